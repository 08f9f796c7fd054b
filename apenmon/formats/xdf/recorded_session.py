"""A recording that can repeat a live session exactly."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from apenmon.config.settings import Settings
from apenmon.formats.xdf.arrivals import Arrival
from apenmon.record.case_record import RecordingWithRecord


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedSession(RecordingWithRecord):
    settings: Settings
    """The settings when the session began."""
    continuation_tracks: frozenset[int]
    """The tracks that go on from an earlier one, at another rate or with other channels."""
    until_s: float
    """Where the monitor was told to stop. A few samples more may have been recorded."""
    arrivals: Callable[[], Iterator[Arrival]]
    """Everything that reached the monitor, in the order in which it did."""
