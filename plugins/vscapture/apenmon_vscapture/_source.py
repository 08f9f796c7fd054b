"""The entry point of the first release. apenmon now follows `vscapture:PATH` itself."""

from apenmon.formats.vscapture.follow_numbers import NumbersSource as VsCaptureSource

__all__ = ["VsCaptureSource"]
