"""Runs a source through the pipeline into sinks, live, replayed or in batch."""

__all__: list[str] = []
