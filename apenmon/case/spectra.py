"""Keeps one channel's spectrogram and the last seconds of its trace, in bounded memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apenmon.case.table import Rows, reallocated
from apenmon.core.streams import Floats
from apenmon.eeg.spectrum import SPECTRUM_STEP_HZ
from apenmon.pipeline.events import Trace

MAX_BINS = 128
_STEP_DB = 0.4
_MIN_INTERVAL_S = 0.9
KEPT_S = 12.0


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """A snapshot. Each spectrum is its peak in dB, and each bin's steps of 0.4 dB below it."""

    times: Floats
    peaks_db: Floats
    depths: NDArray[np.uint8]
    step_hz: float

    def decibels_near(self, times: Floats) -> NDArray[np.float32]:
        """Return the nearest spectrum to each time, one to a row."""
        after = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        before = (after - 1).clip(min=0)
        rows = np.where(times - self.times[before] < self.times[after] - times, before, after)
        peaks = self.peaks_db[rows, None].astype(np.float32)
        return peaks - self.depths[rows] * np.float32(_STEP_DB)


class SpectrogramBuffer:
    def __init__(self, length: int) -> None:
        self._pooled = -(-length // MAX_BINS)
        self._bins = length // self._pooled
        self._count = 0
        self._times = np.empty(0)
        self._peaks_db = np.empty(0)
        self._depths = np.empty((0, self._bins), np.uint8)

    def add(self, time_s: float, power: Floats, max_rows: int) -> None:
        if self._count and time_s - self._times[self._count - 1] < _MIN_INTERVAL_S:
            return
        if self._count == len(self._times):
            kept = self._thinned() if self._count >= max_rows else np.arange(self._count)
            self._keep(kept, max(len(kept) + 1, min(max_rows, 2 * len(kept) + 256)))
        if self._pooled > 1:
            power = power[: self._bins * self._pooled].reshape(self._bins, -1).mean(axis=1)
        decibels = 10 * np.log10(np.fmin(np.fmax(power, 1e-30), 1e30))
        peak = decibels.max()
        self._times[self._count], self._peaks_db[self._count] = time_s, peak
        self._depths[self._count] = np.minimum((peak - decibels) / _STEP_DB + 0.5, 255)
        self._count += 1

    def drop_after(self, time_s: float) -> None:
        kept = np.searchsorted(self._times[: self._count], time_s, side="right")
        self._keep(np.arange(kept), len(self._times))

    def snapshot(self) -> Spectrogram | None:
        if not self._count:
            return None
        rows = slice(0, self._count)
        step_hz = SPECTRUM_STEP_HZ * self._pooled
        return Spectrogram(self._times[rows], self._peaks_db[rows], self._depths[rows], step_hz)

    def _thinned(self) -> NDArray[np.intp]:
        """Choose the rows to keep: the newest quarter, and twice as many spread over the rest."""
        recent = self._count * 3 // 4
        moments = np.linspace(self._times[0], self._times[recent], self._count // 2, endpoint=False)
        older = np.searchsorted(self._times[:recent], moments)
        return np.union1d(older, np.arange(recent, self._count))

    def _keep(self, rows: NDArray[np.intp], capacity: int) -> None:
        """Move to new arrays, so that a snapshot in use stays as it is."""
        self._times = reallocated(self._times, rows, capacity)
        self._peaks_db = reallocated(self._peaks_db, rows, capacity)
        self._depths = reallocated(self._depths, rows, capacity)
        self._count = len(rows)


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
