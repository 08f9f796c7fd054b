"""Entering and mending the case record. Nothing here needs a running session."""
