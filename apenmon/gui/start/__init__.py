"""The start page: choosing a source and how to read it."""

__all__: list[str] = []
