"""Colours, sizes, the style sheet, and the formats of numbers."""
