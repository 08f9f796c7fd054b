"""Filters, resampling, beats, quality, spectrum and suppression."""

__all__: list[str] = []
