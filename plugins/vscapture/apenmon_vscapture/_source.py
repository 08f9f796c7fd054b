"""The entry point of the first release. apenmon now follows `vscapture:PATH` itself."""

from apenmon.session.live.vscapture.numbers import NumbersSource as VsCaptureSource

__all__ = ["VsCaptureSource"]
