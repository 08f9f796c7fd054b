"""Readings as rows: the CSV table, and the numbers for LSL and XDF."""
