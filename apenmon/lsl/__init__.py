"""Lab Streaming Layer: discovery and inlets."""

__all__: list[str] = []
