"""A recording that can repeat a live session exactly."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from apenmon.config.settings import Settings
from apenmon.core.streams import Marker
from apenmon.formats.xdf.arrivals import Arrival
from apenmon.pipeline.events import TypedGas
from apenmon.record.case_record import CaseRecord, RecordingWithRecord, event_of
from apenmon.record.edits import Edit
from apenmon.record.entries import GasEntry

RecordItem = Marker | TypedGas | Edit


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


def stored_record(items: Sequence[RecordItem]) -> CaseRecord:
    originals = [
        event_of(item)
        if isinstance(item, Marker)
        else GasEntry(time_s=item.time_s, percent=item.percent)
        for item in items
        if not isinstance(item, Edit) and math.isfinite(item.time_s)
    ]
    return CaseRecord.starting_with(originals, (item for item in items if isinstance(item, Edit)))
