"""Reads tables of text: lines, then a layout, then cells, then what the columns mean."""

__all__: list[str] = []
