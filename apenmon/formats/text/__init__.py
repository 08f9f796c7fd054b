"""Reads text tables, in the order of the folders: cells, layout, parsing, timing, content."""
