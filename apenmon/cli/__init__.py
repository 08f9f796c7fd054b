"""The command line, one module for each command."""

__all__: list[str] = []
