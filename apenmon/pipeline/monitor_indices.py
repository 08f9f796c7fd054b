"""Passes on the indices of another monitor, such as BIS, to be drawn beside ours."""

import math

import numpy as np

from apenmon.pipeline.events import AttachStream, Samples
from apenmon.pipeline.outputs import MonitorIndex

# A file may repeat an index at the rate of its waveform.
_SHORTEST_STEP_S = 0.9


class MonitorIndices:
    def __init__(self) -> None:
        self._columns: dict[str, tuple[tuple[int, str], ...]] = {}
        self._last_s: dict[str, float] = {}

    def attach(self, event: AttachStream) -> None:
        self._columns[event.key] = event.indices

    def push(self, event: Samples) -> list[MonitorIndex]:
        found = []
        for column, name in self._columns.get(event.key, ()):
            values = np.asarray(event.chunk.samples[:, column], dtype=np.float64)
            times = event.chunk.times + event.offset
            # A file's scaling can put 0 and 100 a hair outside.
            valid = np.isfinite(times) & (np.abs(values - 50) <= 50.05)
            for time_s, value in zip(times[valid].tolist(), values[valid].tolist(), strict=True):
                if time_s >= self._last_s.get(name, -math.inf) + _SHORTEST_STEP_S:
                    self._last_s[name] = time_s
                    found.append(MonitorIndex(time_s, name, value))
        return found
