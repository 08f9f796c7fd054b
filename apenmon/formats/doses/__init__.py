"""A table of doses, as people save it."""
