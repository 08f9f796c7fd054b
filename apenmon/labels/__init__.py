"""Infers what a channel holds from its label and unit, in the same way for every format."""
