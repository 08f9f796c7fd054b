"""Splits text into lines and cells, and parses a cell as a number, unit or timestamp."""
