"""Where samples come from: LSL, files and the simulator."""

__all__: list[str] = []
