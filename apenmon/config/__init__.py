"""Validated settings, and the TOML files that hold them."""
