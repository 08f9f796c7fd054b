"""Reads tables of text: lines, then a layout, then cells, then what the columns mean."""
