"""Finds the peaks of an ECG that may be beats, and matches them with the shapes of recent beats.

The ECG is resampled to 200 Hz and filtered into bands. Each peak of the QRS envelope is measured,
and matched with templates to time its R wave. This is the first half of our own beat detector.

Every filter is a symmetric FIR whose delay is taken out, so row k belongs to second k / 200 of the
input. The sums run in a fixed order, so chunking cannot change a bit of the result.
"""

import math
from typing import NamedTuple

import numpy as np

from apenmon.core.jit import allocating_kernel, inner_kernel, kernel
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
    """Resamples and filters one unbroken stretch of finite samples."""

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
    """Filter a series, and return the middle `count` values."""
    result = np.zeros(count)
    skipped = (len(values) - len(taps) + 1 - count) // 2
    for tap in range(len(taps)):
        shifted = values[skipped + tap :]
        for index in range(count):
            result[index] += taps[tap] * shifted[index]
    return result


BEHIND = round(0.6 * RATE)
AHEAD = round(0.4 * RATE)
"""The rows that must lie around a peak before it can be described."""

_SEPARATION = round(0.08 * RATE)
# Where hum or an offset starts or stops, the filters ring.
_EDGE = round(0.04 * RATE)
_STRIDE = 4
# In a mostly flat signal, a peak of fewer A/D steps than this is quantisation noise.
_FEWEST_STEPS = 0.6


class Peak(NamedTuple):
    """A peak of the QRS envelope, which may be a beat."""

    time_s: float
    height: float
    broad: float
    """The height with the slow waves left in."""
    contrast: float
    """The height over that of the envelope between the peaks nearby."""
    broad_contrast: float
    flat_share: float
    """The share of the time just before or after it in which the raw signal did not change."""

    @property
    def row(self) -> int:
        return round(self.time_s * RATE)

    @property
    def steepness(self) -> float:
        return self.height / self.broad


def find_peaks(rows: Floats, first_row: int, start: int, stop: int) -> list[Peak]:
    """Describe the peaks from row `start` up to `stop`. `rows` begin at `first_row`."""
    found = _measure_peaks(rows, start - first_row, stop - first_row)
    return [Peak((row + first_row) / RATE, *rest) for row, *rest in found.tolist()]


@allocating_kernel
def _measure_peaks(rows: Floats, start: int, stop: int) -> Floats:
    found = np.empty((max(0, stop - start) // _SEPARATION + 1, 6))
    count = 0
    for row in range(max(start, _EDGE), min(stop, len(rows) - _EDGE)):
        height = rows[row, STEEP]
        if height <= rows[row - 1, STEEP] or height < rows[row + 1, STEEP]:
            continue
        highest, broad = True, 0.0
        for other in range(max(0, row - _SEPARATION), min(len(rows), row + _SEPARATION + 1)):
            neighbour = rows[other, STEEP]
            highest &= neighbour < height or (neighbour == height and other >= row)
            if abs(other - row) <= _SEPARATION // 2:
                broad = max(broad, rows[other, BROAD])
        first, last = max(0, row - BEHIND), min(len(rows), row + AHEAD)
        step, before, after = math.inf, 0, 0
        for other in range(first, last):
            if rows[other, STEP] > 0:
                step = min(step, rows[other, STEP])
            elif other > row:
                after += 1
            elif other > row - AHEAD:
                before += 1
        flicker = before + after > AHEAD // 5 and height < _FEWEST_STEPS * step
        has_earlier, has_later = row >= AHEAD, last == row + AHEAD
        if not highest or flicker or broad == 0 or not (has_earlier or has_later):
            continue
        found[count, 0] = row
        found[count, 1] = height
        found[count, 2] = broad
        # The noisier side counts, or the edge of a burst of noise would stand out.
        earlier = _lower_third(rows, STEEP, first, row) if has_earlier else 0.0
        later = _lower_third(rows, STEEP, row, last) if has_later else 0.0
        found[count, 3] = height / max(earlier, later, 1e-6 * height)
        found[count, 4] = broad / max(_lower_third(rows, BROAD, first, last), 1e-6 * broad)
        found[count, 5] = max(before, after) / AHEAD
        count += 1
    return found[:count]


@allocating_kernel
def _lower_third(rows: Floats, column: int, first: int, last: int) -> float:
    """The 33rd percentile of a column, by insertion sort: numpy's compiles far more slowly."""
    ordered = np.empty((last - first) // _STRIDE + 1)
    size = 0
    for row in range(first, last, _STRIDE):
        place = size
        while place and ordered[place - 1] > rows[row, column]:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = rows[row, column]
        size += 1
    return ordered[size // 3]


_TEMPLATES = 12
_SEARCH = round(0.07 * RATE)
_HALF_SHAPE = round(0.1 * RATE)
_LENGTH = 2 * _HALF_SHAPE + 1
_ALIKE = 0.8
_INVERSION_BEATS = 3


class Candidate(NamedTuple):
    """A peak compared with recent beats. Two must agree with it, as one may be false."""

    peak: Peak
    time_s: float
    """The time of the R wave, interpolated between samples."""
    similarity: float
    """1 for the same shape and size."""
    correlation: float
    """1 for the same shape at any size."""
    inversion: float
    """1 for the shape of one of the last few beats, upside down."""


class BeatShapes:
    """Keeps the shapes of the recent beats, and compares a peak with them."""

    def __init__(self) -> None:
        self._templates = np.zeros((_TEMPLATES, _LENGTH))
        self._shape = np.zeros(_LENGTH)

    def compare(self, rows: Floats, first_row: int, peak: Peak) -> Candidate:
        row, fraction, similarity, correlation, inversion = _locate_r_wave(
            rows, peak.row - first_row, self._templates, self._shape
        )
        time_s = (row + first_row + fraction) / RATE
        return Candidate(peak, time_s, similarity, correlation, inversion)

    def remember(self, rows: Floats, first_row: int, peak: Peak) -> None:
        self.compare(rows, first_row, peak)
        self._templates[1:] = self._templates[:-1]
        self._templates[0] = self._shape


@kernel
def _locate_r_wave(
    rows: Floats, row: int, templates: Floats, shape: Floats
) -> tuple[int, float, float, float, float]:
    """Find the R wave near a peak of the envelope, and leave the beat's samples in `shape`.

    Of the turning points nearby, the one is taken that makes the beat most like the known
    ones, so that a complex whose R and S are equally tall is always timed by the same one.
    A beat like no other is timed by its largest wave.
    """
    chosen, fraction, best = row, 0.0, -1.0
    similarity = correlation = inversion = 0.0
    for turn in range(max(1, row - _SEARCH), min(len(rows) - 1, row + _SEARCH + 1)):
        left, here, right = rows[turn - 1, SHAPE], rows[turn, SHAPE], rows[turn + 1, SHAPE]
        if not (left < here >= right or left > here <= right):
            continue
        _copy_shape(rows, turn, shape)
        votes = most_alike = most_correlated = 0.0
        for beat in range(len(templates)):
            product = own = other = 0.0
            for index in range(_LENGTH):
                product += shape[index] * templates[beat, index]
                own += shape[index] * shape[index]
                other += templates[beat, index] * templates[beat, index]
            if product == 0:
                continue
            alike = 2 * product / (own + other)
            correlated = product / (math.sqrt(own) * math.sqrt(other))
            similarity = max(similarity, min(most_alike, alike))
            correlation = max(correlation, min(most_correlated, correlated))
            most_alike, most_correlated = max(most_alike, alike), max(most_correlated, correlated)
            if beat < _INVERSION_BEATS:
                inversion = max(inversion, -correlated)
            votes += max(0.0, correlated - _ALIKE)
        score = 1 + votes if votes > 0 else abs(here) / (abs(here) + rows[row, BROAD])
        if score > best:
            chosen, best = turn, score
            fraction = 0.5 * (left - right) / (left - 2 * here + right)
    _copy_shape(rows, chosen, shape)
    return chosen, fraction, similarity, correlation, inversion


@inner_kernel
def _copy_shape(rows: Floats, centre: int, shape: Floats) -> None:
    for index in range(_LENGTH):
        shape[index] = rows[min(max(centre - _HALF_SHAPE + index, 0), len(rows) - 1), SHAPE]
