"""Where readings go: CSV, XDF, LSL and the terminal."""

__all__: list[str] = []
