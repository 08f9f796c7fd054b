"""Writes a live case to disk as it runs."""
