"""Resamples an ECG to 200 Hz, and filters it into the bands that the beat detector uses.

Every filter is a symmetric FIR whose delay is taken out, so row k belongs to second k / 200
of the input. The sums run in a fixed order, so chunking cannot change a bit of the result.
"""

import math

import numpy as np

from apenmon.core.jit import allocating_kernel
from apenmon.core.streams import Floats

RATE = 200.0
SHAPE, STEEP, BROAD, STEP = range(4)
"""The columns: the ECG without drift and hum; the envelopes of its steep part and of all of
it; and the smallest change between raw samples since the row before, 0 if there was none."""

_LOW_PASS_HZ = 36.0
_LOW_PASS_REACH_S = 0.08
_TABLE_STEPS = 1024


def _hann(reach_s: float) -> Floats:
    window = np.hanning(2 * round(reach_s * RATE) + 3)[1:-1]
    return window / window.sum()


def _high_pass(reach_s: float) -> Floats:
    taps = -_hann(reach_s)
    taps[len(taps) // 2] += 1
    return taps


def _low_pass_table() -> Floats:
    """One side of a windowed sinc that is 60 dB down from 48 Hz: below mains and Nyquist."""
    seconds = np.linspace(0, _LOW_PASS_REACH_S, _TABLE_STEPS + 1)
    window = np.kaiser(2 * _TABLE_STEPS + 1, 5.6)[_TABLE_STEPS:]
    return np.append(np.sinc(2 * _LOW_PASS_HZ * seconds) * (window - window[-1]), 0.0)


_LOW_PASS = _low_pass_table()
_SHAPE_TAPS = _high_pass(0.12)
_STEEP_TAPS = np.convolve(_high_pass(0.05), _high_pass(0.05))
_ENVELOPE_TAPS = _hann(0.07)
_REACH = len(_SHAPE_TAPS) // 2 + len(_ENVELOPE_TAPS) // 2


class EcgBands:
    """Filters one unbroken stretch of finite samples."""

    def __init__(self, rate: float) -> None:
        self._step = rate / RATE
        self._reach = _LOW_PASS_REACH_S * rate
        self._raw = np.empty(0)
        self._raw_start = 0
        self._offset = math.nan
        self._next_row = -_REACH
        self._smooth = np.empty(0)
        self._steps = np.empty(0)

    def push(self, samples: Floats) -> Floats:
        """Return the rows that the new samples complete."""
        if math.isnan(self._offset) and len(samples):
            self._offset = float(samples[0])
        self._raw = np.concatenate([self._raw, samples - self._offset])
        newest = self._raw_start + len(self._raw) - 1
        return self._rows_before(math.floor((newest - self._reach) / self._step))

    def flush(self) -> Floats:
        """Return the remaining rows, as if the last sample were held."""
        if not len(self._raw):
            return np.empty((0, 4))
        newest = self._raw_start + len(self._raw) - 1
        return self._rows_before(math.floor(newest / self._step) + 1 + _REACH)

    def _rows_before(self, stop: int) -> Floats:
        if stop <= self._next_row or not len(self._raw):
            return np.empty((0, 4))
        smooth, steps = _resample(
            self._raw, self._raw_start, self._next_row, stop, self._step, self._reach, _LOW_PASS
        )
        self._next_row = stop
        unneeded = max(0, math.floor(stop * self._step - self._reach) - 1 - self._raw_start)
        self._raw, self._raw_start = self._raw[unneeded:], self._raw_start + unneeded

        smooth = np.concatenate([self._smooth, smooth])
        steps = np.concatenate([self._steps, steps])
        self._smooth, self._steps = smooth[-2 * _REACH :], steps[-2 * _REACH :]
        count = len(smooth) - 2 * _REACH
        if count <= 0:
            return np.empty((0, 4))
        wider = count + len(_ENVELOPE_TAPS) - 1
        shape = _filter(smooth, _SHAPE_TAPS, wider)
        steep = _filter(smooth, _STEEP_TAPS, wider)
        rows = np.empty((count, 4))
        rows[:, SHAPE] = shape[len(_ENVELOPE_TAPS) // 2 :][:count]
        rows[:, STEEP] = np.sqrt(_filter(steep * steep, _ENVELOPE_TAPS, count))
        rows[:, BROAD] = np.sqrt(_filter(shape * shape, _ENVELOPE_TAPS, count))
        rows[:, STEP] = steps[_REACH:-_REACH]
        return rows


@allocating_kernel
def _resample(
    raw: Floats, raw_start: int, start: int, stop: int, step: float, reach: float, table: Floats
) -> tuple[Floats, Floats]:
    smooth = np.empty(stop - start)
    steps = np.empty(stop - start)
    last = len(raw) - 1
    scale = (len(table) - 2) / reach
    for row in range(start, stop):
        centre = row * step
        total = weights = 0.0
        for index in range(math.ceil(centre - reach), math.floor(centre + reach) + 1):
            place = abs(index - centre) * scale
            cell = int(place)
            weight = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
            total += weight * raw[min(max(index - raw_start, 0), last)]
            weights += weight
        # Dividing keeps a large offset from leaking in as the phase changes.
        smooth[row - start] = total / weights
        smallest = 0.0
        for index in range(math.floor(centre - step), math.ceil(centre)):
            if 0 <= index - raw_start < last:
                change = abs(raw[index - raw_start + 1] - raw[index - raw_start])
                if change > 0 and (smallest == 0 or change < smallest):
                    smallest = change
        steps[row - start] = smallest
    return smooth, steps


@allocating_kernel
def _filter(values: Floats, taps: Floats, count: int) -> Floats:
    """The middle `count` values of the filtered series."""
    result = np.zeros(count)
    skipped = (len(values) - len(taps) + 1 - count) // 2
    for tap in range(len(taps)):
        shifted = values[skipped + tap :]
        for index in range(count):
            result[index] += taps[tap] * shifted[index]
    return result
