"""Causal, anti-aliased resampling between any two rates."""

from math import ceil, floor, isclose

import numpy as np
from numpy.typing import NDArray

from apenmon.core.jit import inner_kernel, kernel
from apenmon.core.streams import Floats

_ATTENUATION_DB = 90.0
_TABLE_STEPS = 8192
# Keeps a position that is a whole number, but for rounding, on the right side of it.
_ROUNDING = 1e-6
# Anything larger counts as missing: it would overflow a sum of squares or ring for minutes.
LARGEST_SAMPLE = 1e18
# Whole cycles of both 50 and 60 Hz, so that hum is not taken for an offset.
_OFFSET_S = 0.2


class Resampler:
    """A windowed-sinc low-pass, evaluated wherever an output sample falls.

    Output k is made as soon as the inputs before (k + 1) / output_rate are in, and is NaN
    if one of those since output k - 1 is missing. Each unbroken stretch of a lead is taken
    relative to its opening mean, so that an offset starts no transient here or downstream.
    """

    def __init__(self, input_rate: float, output_rate: float, pass_hz: float, leads: int) -> None:
        self.delay_s = 0.0
        self._ratio = 1.0
        self._width = 1.0
        self._table = np.ones(_TABLE_STEPS + 2)
        if not isclose(input_rate, output_rate, rel_tol=1e-9):
            span_s, self._table = _design(min(input_rate, output_rate) / 2, pass_hz)
            self.delay_s = span_s / 2 - 1 / output_rate
            self._ratio = input_rate / output_rate
            self._width = span_s * input_rate
        self._input_rate = input_rate
        self._weights = np.zeros(ceil(self._width))
        self._recent = np.zeros((leads, 2 * ceil(self._width)))
        self._offsets = np.zeros(leads)
        self._run_lengths = np.zeros(leads, np.int64)
        self.restart()

    def restart(self) -> None:
        """Begin a new grid of outputs at the next input."""
        self._run_lengths[:] = 0
        self._inputs = 0
        self._outputs = 0

    def process(self, samples: Floats) -> tuple[Floats, NDArray[np.int64], Floats]:
        """Resample one column for each lead into one row for each lead.

        Also returns, for each output, the newest row of `samples` that it used, and the
        seconds from that row to the end of the output's own period.
        """
        taken = self._inputs + len(samples)
        numbers = np.arange(self._outputs + 1, floor(taken / self._ratio) + 3)
        ends = numbers * self._ratio
        newest = np.ceil(ends - _ROUNDING).astype(np.int64) - 1
        count = int(newest.searchsorted(taken))
        newest, beyond = newest[:count], ends[:count] - newest[:count]
        values = np.empty((len(self._offsets), count))
        _resample(
            np.require(samples, np.float64, ("C", "W")),
            self._inputs,
            round(_OFFSET_S * self._input_rate),
            newest,
            beyond,
            self._ratio,
            self._width,
            self._table,
            self._weights,
            self._recent,
            self._offsets,
            self._run_lengths,
            values,
        )
        rows = newest - self._inputs
        self._inputs = taken
        self._outputs += count
        return values, rows, beyond / self._input_rate


def _design(stop_hz: float, pass_hz: float) -> tuple[float, Floats]:
    """Design the low-pass by Kaiser's formulas: its span in seconds, and its impulse response."""
    pass_hz = min(max(pass_hz, 0.75 * stop_hz), 0.95 * stop_hz)
    span_s = (_ATTENUATION_DB - 7.95) / (2.285 * 2 * np.pi * (stop_hz - pass_hz))
    times = np.linspace(-span_s / 2, span_s / 2, _TABLE_STEPS + 1)
    window = np.kaiser(_TABLE_STEPS + 1, 0.1102 * (_ATTENUATION_DB - 8.7))
    return span_s, np.append(np.sinc((stop_hz + pass_hz) * times) * window, 0.0)


@kernel
def _resample(
    samples: Floats,
    taken: int,
    opening: int,
    newest: NDArray[np.int64],
    beyond: Floats,
    ratio: float,
    width: float,
    table: Floats,
    weights: Floats,
    recent: Floats,
    offsets: Floats,
    run_lengths: NDArray[np.int64],
    values: Floats,
) -> None:
    # `recent` is a ring that is written twice over, so that the taps are always in one piece.
    taps = recent.shape[1] // 2
    taps_phase = -1.0
    output = 0
    slot = taken % taps
    for row in range(len(samples)):
        for lead in range(len(offsets)):
            sample = samples[row, lead]
            if abs(sample) < LARGEST_SAMPLE:
                if run_lengths[lead] == 0:
                    offsets[lead] = sample
                elif run_lengths[lead] < opening:
                    offsets[lead] += (sample - offsets[lead]) / (run_lengths[lead] + 1)
                run_lengths[lead] += 1
                recent[lead, slot] = recent[lead, slot + taps] = sample - offsets[lead]
            else:
                run_lengths[lead] = 0
        slot = slot + 1 if slot + 1 < taps else 0
        while output < len(newest) and newest[output] == taken + row:
            if beyond[output] != taps_phase:
                taps_phase = beyond[output]
                _fill_taps(taps_phase, width, table, weights)
            # The inputs whose periods overlap that of this output.
            needed = max(1, ceil(ratio - taps_phase - _ROUNDING) + 1)
            for lead in range(len(offsets)):
                total = np.nan
                if run_lengths[lead] >= needed:
                    first = max(0, taps - run_lengths[lead])
                    total = _dot(weights[first:], recent[lead, slot + first : slot + taps])
                values[lead, output] = total
            output += 1


@inner_kernel
def _fill_taps(beyond: float, width: float, table: Floats, weights: Floats) -> None:
    """Fill in the taps, oldest first, with a gain of exactly 1 for a constant."""
    scale = _TABLE_STEPS / width
    # With no branch, no sum and no signed index, this loop is done several taps at a time.
    for tap in range(len(weights)):
        position = (beyond + len(weights) - 1 - tap) * scale
        below = min(int(position), _TABLE_STEPS)
        left, right = table[np.uint64(below)], table[np.uint64(below + 1)]
        weights[tap] = (left + (position - below) * (right - left)) * (position <= _TABLE_STEPS)
    total = 0.0
    for weight in weights:
        total += weight
    for tap in range(len(weights)):
        weights[tap] /= total


@inner_kernel
def _dot(weights: Floats, samples: Floats) -> float:
    # Two sums hide the latency of addition, in an order that never varies.
    even = odd = 0.0
    for tap in range(0, len(weights) - 1, 2):
        first, second = np.uint64(tap), np.uint64(tap + 1)
        even += weights[first] * samples[first]
        odd += weights[second] * samples[second]
    if len(weights) % 2:
        even += weights[-1] * samples[-1]
    return even + odd
