"""Finds the parts of a table: separator, preamble, header, columns and footer."""
