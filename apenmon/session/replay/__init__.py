"""A recording replayed at a chosen speed, with pause and seek."""
