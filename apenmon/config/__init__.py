"""Validated settings, and the TOML files that hold them."""

__all__: list[str] = []
