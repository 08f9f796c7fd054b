"""Parses the rows, block by block, into a `Table` of numbers."""
