"""The sink behind the window.

It is filled on the session's thread and only read by the window's, so a window
that freezes drops frames and nothing else.
"""

from bisect import bisect_right, insort
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from operator import attrgetter
from threading import Lock
from typing import Any

import numpy as np

from apenmon.core.streams import Marker
from apenmon.gui.history.channel import ChannelHistory, ChannelSnapshot
from apenmon.gui.history.table import NO_ROWS, Rows, Table
from apenmon.labels.indices import INDEX_NAMES
from apenmon.pipeline.drugs.course import DrugCourse
from apenmon.pipeline.outputs import (
    Beat,
    ClockStart,
    GasLevel,
    MonitorIndex,
    Notice,
    Output,
    Revision,
    Rewind,
    Trace,
    Waiting,
)
from apenmon.pipeline.reading import Reading
from apenmon.record.case_record import CaseRecord

_MAX_NOTICES = 200
_INDEX_HOLD_S = 12.0
_ORIGINS: tuple[Any, ...] = ("", "measured", "typed")
_time_of = attrgetter("time_s")


class History:
    def __init__(self) -> None:
        self._lock = Lock()
        self._channels: dict[str, ChannelHistory] = {}
        self._gas = Table()
        self._indices: dict[str, Table] = {}
        self._markers: list[Marker] = []
        self._frozen_markers: tuple[Marker, ...] | None = ()
        self._notices: deque[Notice] = deque(maxlen=_MAX_NOTICES)
        self.record = CaseRecord()
        self.drugs = DrugCourse()
        self.rewinds = 0
        """How often what had been kept was changed, by going back or by an edit."""
        self.started: datetime | None = None
        """The local date and time of second 0."""

    def write(self, outputs: Sequence[Output]) -> None:
        for output in outputs:
            # One at a time, so that a long batch does not hold up a frame.
            with self._lock:
                self._add(output)

    def close(self) -> None:
        """The history outlives its session: it can still be looked at and exported."""

    def snapshot(self, label: str) -> ChannelSnapshot:
        with self._lock:
            channel = self._channels.get(label)
            return channel.snapshot() if channel else ChannelSnapshot(label)

    def snapshots(self) -> list[ChannelSnapshot]:
        """A snapshot of every channel so far, even one that a reconnected device lacks."""
        with self._lock:
            return [channel.snapshot() for channel in self._channels.values()]

    def gas(self) -> Rows:
        with self._lock:
            return self._gas.rows()

    def gas_levels(self) -> list[GasLevel]:
        rows = self.gas()
        columns = (rows.times, rows["et"], rows["ce"], rows["origin"])
        return [
            GasLevel(time_s, et, ce, _ORIGINS[int(origin)])
            for time_s, et, ce, origin in zip(*(one.tolist() for one in columns), strict=True)
        ]

    def monitor_index(self) -> tuple[str, Rows]:
        """The name of another monitor's index, or "", and its column "value"."""
        with self._lock:
            name = next((name for name in INDEX_NAMES if name in self._indices), "")
            return name, self._indices[name].rows() if name else NO_ROWS

    def markers(self) -> tuple[Marker, ...]:
        """In order of time. It is the same object until they change."""
        with self._lock:
            if self._frozen_markers is None:
                # The record has the last word on its own markers.
                others = (one for one in self._markers if one not in self.record.past_markers)
                self._frozen_markers = tuple(sorted([*self.record.markers, *others], key=_time_of))
            return self._frozen_markers

    def notices(self) -> tuple[Notice, ...]:
        with self._lock:
            return tuple(self._notices)

    def _add(self, output: Output) -> None:
        match output:
            case Trace():
                self._channel(output.channel).add_trace(output)
            case Reading():
                channel = self._channel(output.channel)
                channel.add_reading(output, len(self._channels))
            case Beat():
                self._channel(output.channel).add_beat(output)
            case Waiting():
                self._channel(output.channel).set_waiting(output)
            case GasLevel():
                values = {"et": output.et, "ce": output.ce, "origin": _ORIGINS.index(output.origin)}
                self._gas.append(output.time_s, values)
            case MonitorIndex():
                self._add_index(output)
            case Marker():
                insort(self._markers, output, key=_time_of)
                self._frozen_markers = None
            case DrugCourse():
                self.drugs = output
            case Notice():
                self._notices.append(output)
            case CaseRecord():
                self.record, self._frozen_markers = output, None
            case ClockStart():
                self.started = output.started
            case Revision():
                self._revise(output)
            case Rewind():
                self._rewind(output.time_s)

    def _add_index(self, index: MonitorIndex) -> None:
        table = self._indices.setdefault(index.label, Table())
        last_s, steps = table.last_time, np.diff(table.rows().times[-6:])
        if len(steps) and index.time_s - last_s > max(_INDEX_HOLD_S, 2.5 * np.median(steps)):
            table.append(last_s, {})  # The line breaks where the monitor gave no value.
        table.append(index.time_s, {"value": index.value})

    def _channel(self, label: str) -> ChannelHistory:
        if label not in self._channels:
            self._channels[label] = ChannelHistory(label)
        return self._channels[label]

    def _revise(self, revision: Revision) -> None:
        for channel in self._channels.values():
            channel.revise(revision)
        if revision.levels is not None:
            self._gas = Table()
            for level in revision.levels:
                self._add(level)
        self.rewinds += 1

    def _rewind(self, time_s: float) -> None:
        for channel in self._channels.values():
            channel.drop_after(time_s)
        for table in (self._gas, *self._indices.values()):
            table.drop_after(time_s)
        if time_s == -np.inf:
            # The channels may be others now, and the old ones must not share the memory.
            self._channels.clear()
            self._gas = Table()
        del self._markers[bisect_right(self._markers, time_s, key=_time_of) :]
        self._frozen_markers = None
        self.rewinds += 1
