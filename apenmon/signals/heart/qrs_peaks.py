"""The peaks of the QRS envelope, each a possible beat."""

import math
from typing import NamedTuple

import numpy as np

from apenmon.core.jit import allocating_kernel
from apenmon.core.streams import Floats
from apenmon.signals.heart.ecg_bands import BROAD, RATE, STEEP, STEP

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
