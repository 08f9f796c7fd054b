"""XDF files, from apenmon and from other recorders."""

__all__: list[str] = []
