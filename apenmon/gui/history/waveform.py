"""The last seconds of one channel's trace."""

import numpy as np

from apenmon.gui.history.table import Rows
from apenmon.pipeline.outputs import Trace

KEPT_S = 12.0


class Waveform:
    def __init__(self) -> None:
        self.unit: str | None = None
        self._count = 0
        self._data = np.empty((2, 0))

    def add(self, trace: Trace) -> None:
        if not len(trace.times):
            return
        self.unit = trace.unit
        oldest_s = trace.times[-1] - KEPT_S
        new = slice(int(np.searchsorted(trace.times, oldest_s)), None)
        times, values = trace.times[new], trace.values[new]
        if self._count + len(times) > self._data.shape[1]:
            # A new array, so that the rows which are being drawn stay as they are.
            first = int(np.searchsorted(self._data[0, : self._count], oldest_s))
            kept = self._data[:, first : self._count]
            self._count = kept.shape[1]
            self._data = np.empty((2, 2 * (self._count + len(times))))
            self._data[:, : self._count] = kept
        rows = slice(self._count, self._count + len(times))
        self._data[0, rows], self._data[1, rows] = times, values
        self._count = rows.stop

    def rows(self) -> Rows:
        return Rows(self._data[0, : self._count], {"value": self._data[1, : self._count]})
