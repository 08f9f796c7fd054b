"""The peaks of the QRS envelope, each a possible beat, and where exactly its R wave lies."""

import math
from typing import NamedTuple

import numpy as np

from apenmon._jit import kernel
from apenmon._streams import Floats
from apenmon.signals._ecg_bands import BROAD, RATE, SHAPE, STEEP, STEP

BEHIND = round(0.6 * RATE)
AHEAD = round(0.4 * RATE)
"""The rows that must lie around a peak before it can be described."""

_APART = round(0.08 * RATE)
_SEARCH = round(0.07 * RATE)
_HALF_SHAPE = round(0.09 * RATE)
_ALIKE = 0.8
SHAPE_LENGTH = 2 * _HALF_SHAPE + 1


class Peak(NamedTuple):
    time_s: float
    height: float
    broad: float
    """The height with the slow waves left in."""
    background: float
    """The level of the envelope between the peaks nearby."""
    step: float
    """The smallest change between raw samples nearby."""
    still: float
    """The share of the time before or after it in which the raw signal did not change."""


def find_peaks(rows: Floats, first_row: int, start: int, stop: int) -> list[Peak]:
    """Describe the peaks from row `start` up to `stop`. `rows` begin at `first_row`."""
    found = _describe(rows, start - first_row, stop - first_row)
    found[:, 0] = (found[:, 0] + first_row) / RATE
    return [Peak(*values) for values in found.tolist()]


@kernel
def _describe(rows: Floats, start: int, stop: int) -> Floats:
    found = np.empty((max(0, stop - start) // _APART + 1, 6))
    ordered = np.empty(BEHIND + AHEAD)
    count = 0
    for row in range(max(start, 1), min(stop, len(rows) - 1)):
        height = rows[row, STEEP]
        if height <= rows[row - 1, STEEP] or height < rows[row + 1, STEEP]:
            continue
        highest, broad = True, 0.0
        for other in range(max(0, row - _APART), min(len(rows), row + _APART + 1)):
            rival = rows[other, STEEP]
            highest &= rival < height or (rival == height and other >= row)
            if abs(other - row) <= _APART // 2:
                broad = max(broad, rows[other, BROAD])
        if not highest:
            continue
        size, step, before, after = 0, math.inf, 0, 0
        for other in range(max(0, row - BEHIND), min(len(rows), row + AHEAD)):
            if rows[other, STEP] > 0:
                step = min(step, rows[other, STEP])
            elif other > row:
                after += 1
            elif other > row - AHEAD:
                before += 1
            if (other - row) % 4 == 0:
                place = size
                while place and ordered[place - 1] > rows[other, STEEP]:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = rows[other, STEEP]
                size += 1
        found[count, 0] = row
        found[count, 1] = height
        found[count, 2] = broad
        found[count, 3] = ordered[size // 3]
        found[count, 4] = step
        found[count, 5] = max(before, after) / AHEAD
        count += 1
    return found[:count]


@kernel
def locate(rows: Floats, row: int, known: Floats, shape: Floats) -> tuple[int, float, float]:
    """Find the R wave near a peak of the envelope, and write its unit-length `shape`.

    Of the turning points nearby, the one is taken that makes the beat most like the `known`
    shapes, so that a complex whose R and S are equally tall is always timed by the same one.
    A beat like no other is timed by its largest wave. Returns the row, the fraction of a row
    to add, and the correlation with the second most similar known beat.
    """
    chosen, best, likeness = row, -1.0, 0.0
    for turn in range(max(1, row - _SEARCH), min(len(rows) - 1, row + _SEARCH + 1)):
        here = rows[turn, SHAPE]
        if (here - rows[turn - 1, SHAPE]) * (here - rows[turn + 1, SHAPE]) <= 0:
            continue
        _cut(rows, turn, shape)
        first = second = votes = 0.0
        for beat in range(len(known)):
            correlation = 0.0
            for index in range(SHAPE_LENGTH):
                correlation += shape[index] * known[beat, index]
            first, second = max(first, correlation), max(second, min(first, correlation))
            votes += max(0.0, correlation - _ALIKE)
        merit = 1 + votes if votes > 0 else abs(here) / (abs(here) + rows[row, BROAD])
        likeness = max(likeness, second)
        if merit > best:
            chosen, best = turn, merit
    _cut(rows, chosen, shape)
    if best < 0:
        return chosen, 0.0, likeness
    left, middle, right = rows[chosen - 1, SHAPE], rows[chosen, SHAPE], rows[chosen + 1, SHAPE]
    return chosen, 0.5 * (left - right) / (left - 2 * middle + right), likeness


@kernel
def _cut(rows: Floats, centre: int, shape: Floats) -> None:
    energy = 0.0
    for index in range(SHAPE_LENGTH):
        shape[index] = rows[min(max(centre - _HALF_SHAPE + index, 0), len(rows) - 1), SHAPE]
        energy += shape[index] * shape[index]
    scale = 1 / math.sqrt(energy) if energy > 0 else 0.0
    for index in range(SHAPE_LENGTH):
        shape[index] *= scale
