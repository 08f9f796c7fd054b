"""Counts matches at all the small r of a grid from one pass over the pairs. Our own method.

Sorted by their first sample, templates that match at a small r are close in rank: they lie in a
band beside the diagonal of the matrix of distances. Each distance in the band is rounded to the
grid and kept in one byte, so counting at a point of the grid compares 64 distances at a time.

Distances are taken between integer levels, 65,536 to a step of the grid. The few that fall
less than two levels above a point are taken again from the samples, so the counts are exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.jit import inner_kernel, kernel
from apenmon.entropy import simd
from apenmon.entropy.simd import anywhere, larger, load, magnitude, smaller, store, where
from apenmon.entropy.workspace import (
    BEFORE,
    HISTORY,
    LONG_SUMS,
    ORDER,
    SHORT_SUMS,
    Floats,
    Integers,
    Ranks,
    aligned,
)

Pairs = NDArray[np.int16]
Levels = NDArray[np.int32]
Counts = NDArray[np.uint8]
BandArguments = tuple[Pairs, Levels, Counts, Floats, Ranks, Integers, int, int, int, int]
"""Those of `sum_band` that never change for a window."""

LARGEST_BANDED_N = 4096
"""In a longer window the band holds too few points to pay."""
_DEPTH = 127
"""The neighbours in rank on each side. With the template itself, a count then fits a byte."""
_RUN, _RUN_BYTES = 32, 64
"""The ranks in one vector."""
_MARGIN = _DEPTH + 1
"""The columns before the first rank, which match nothing."""
_GROUP = 4
"""The points that are counted in one pass."""
_MOST_POINTS = 32
_LEVEL_BITS = 16
_STEP = 1 << _LEVEL_BITS
_HIGHEST_LEVEL = 1 << 29
_STRETCH = 1 + 2.0**-22
"""Puts each point between 0.01 and 0.5 above its level, so that a lower distance surely matches."""
_TOO_FAR = _MOST_POINTS * 0x0101

# The rows of `Band.levels`. From `_SAMPLES` on, one for each sample of the sorted templates.
_BY_TIME, _POSITION, _DEPTHS, _SAMPLES = range(4)
_EXISTS = _GROUP
"""The row of `Band.counts` that follows one for each point of a group."""


class Band(NamedTuple):
    pairs: Pairs
    """Row d holds, for each rank, how many points of the grid lie below its distance to the
    template d ranks higher: at length m in the low byte, and at m + 1 in the high."""
    levels: Levels
    counts: Counts
    """Two bytes for each rank, as in `pairs`."""


def allocate_band(n: int, m: int, delay: int) -> Band:
    # An odd number of cache lines in a row spreads a column over the whole cache.
    width = (2 * _MARGIN + n + delay) // _RUN * _RUN + 2 * _RUN | _RUN
    pairs = aligned((_DEPTH + 1, width), np.int16)
    pairs.fill(_TOO_FAR)
    levels = aligned((_SAMPLES + m + 1, width), np.int32)
    levels.fill(-_HIGHEST_LEVEL)
    return Band(pairs, levels, aligned((_EXISTS + 1, 2 * width), np.uint8))


@kernel
def sum_band(
    pairs: Pairs,
    levels: Levels,
    counts: Counts,
    samples: Floats,
    ranks: Ranks,
    weights: Integers,
    n: int,
    m: int,
    delay: int,
    templates: int,
    grid: Floats,
    sd: float,
    sums: Integers,
) -> int:
    """Fill `sums` as `measure` would for the lowest points of the grid, and return how many.

    The first arguments are a `Band`. The grid holds the multiples of its first point.
    `templates` is the number of those of length m.
    """
    window, order = samples[HISTORY, BEFORE : BEFORE + n], ranks[ORDER]
    long_templates = n - m * delay
    base, scale = window[order[0]], _STRETCH * _STEP / (grid[0] * sd)
    if not (0 < scale < 1e290 and (window[order[n - 1]] - base) * scale < _HIGHEST_LEVEL):
        return 0
    by_time, positions, first = levels[_BY_TIME], levels[_POSITION], levels[_SAMPLES]
    for position in range(n):
        by_time[position] = np.int32((window[position] - base) * scale)
    count = 0
    for rank in range(n):
        positions[np.uint64(count)] = order[rank]
        count += order[rank] < templates
    for k in range(m + 1):
        for rank in range(templates):
            levels[_SAMPLES + k, _MARGIN + rank] = simd.fetch(by_time, positions[rank] + k * delay)
    for rank in range(templates):
        counts[_EXISTS, 2 * rank] = 255
        counts[_EXISTS, 2 * rank + 1] = 255 * (positions[rank] < long_templates)
    end = _MARGIN + templates
    for beyond in range(_RUN + _DEPTH + 1):
        first[end + beyond] = _HIGHEST_LEVEL + (beyond + 1) * (_MOST_POINTS + 1) * _STEP

    held = _MOST_POINTS
    for run in range(_MARGIN, end, _RUN):
        levels[_DEPTHS, run] = 0
        gaps = load(first, run + _DEPTH + 1, _RUN) - load(first, run, _RUN)
        while held and anywhere(gaps <= held * _STEP + 1):
            held -= 1
    if held < _GROUP:
        return 0
    _round_distances(pairs, levels, window, m, delay, end, grid, sd, held)

    for lowest in range((held - 1) % _GROUP + 2 - _GROUP, held, _GROUP):
        _count_group(pairs, levels, counts, end, lowest)
        for point in range(lowest if lowest > 1 else 1, lowest + _GROUP):
            row, short, long = counts[point - lowest], 0, 0
            for at in range(0, 2 * templates, 2):
                short += simd.fetch(weights, row[np.uint64(at)])
                long += simd.fetch(weights, row[np.uint64(at + 1)])
            sums[SHORT_SUMS, point] = short - templates * weights[templates]
            sums[LONG_SUMS, point] = long - long_templates * weights[long_templates]
    return held


@inner_kernel
def _depth(levels: Levels, run: int, point: int) -> int:
    """How many ranks away, at most, a template of this run can have a match at this point."""
    first = levels[_SAMPLES]
    own = load(first, run, _RUN)
    # A lower point has shown how deep it is at the least.
    for d in range(levels[_DEPTHS, run] + 1, _DEPTH, 8):
        gaps = smaller(load(first, run + d, _RUN) - own, own - load(first, run - d, _RUN))
        if not anywhere(gaps <= point * _STEP + 1):
            return d - 1
    return _DEPTH


@inner_kernel
def _round_distances(
    pairs: Pairs,
    levels: Levels,
    window: Floats,
    m: int,
    delay: int,
    end: int,
    grid: Floats,
    sd: float,
    held: int,
) -> None:
    width, octets = levels.shape[1], pairs.view(np.int8)
    # Half a step from any point, equal samples raise no doubt.
    bottom = _STEP // 2
    for run in range(_MARGIN, end, _RUN):
        first, last = _SAMPLES * width + run, (_SAMPLES + m) * width + run
        own_first, own_last = load(levels, first, _RUN), load(levels, last, _RUN)
        depth = _depth(levels, run, held)
        twos = simd.as_halves(own_first * 0 + 2)  # in the low halves, which are the remainders
        for d in range(1, depth + 1):
            short = larger(load(levels, first + d, _RUN) - own_first, bottom)
            row = first + width
            while row < last:
                step = load(levels, row + d, _RUN) - load(levels, row, _RUN)
                short, row = larger(short, magnitude(step)), row + width
            long = larger(short, magnitude(load(levels, last + d, _RUN) - own_last))
            steps = simd.as_halves(short >> _LEVEL_BITS ^ long & -_STEP)
            store(octets, 2 * (d * width + run), smaller(steps, _MOST_POINTS))
            doubts = simd.shortfall(smaller(simd.as_halves(short), simd.as_halves(long)), twos)
            if simd.any_bit(doubts):
                for column in range(run, min(run + _RUN, end - d)):
                    if simd.lane(doubts, 2 * (column - run)):
                        one = levels[_POSITION, column - _MARGIN]
                        other = levels[_POSITION, column - _MARGIN + d]
                        pairs[d, column] = _round_exactly(window, one, other, m, delay, grid, sd)
        for d in range(depth + 1, _DEPTH + 1):
            store(pairs, d * width + run, own_first * 0 + _TOO_FAR)


@inner_kernel
def _round_exactly(
    window: Floats, one: int, other: int, m: int, delay: int, grid: Floats, sd: float
) -> int:
    """An entry of `Band.pairs`, from the samples of the templates at two positions."""
    short = long = 0
    for lag in range(0, m * delay + 1, delay):
        short = long
        if one + lag >= len(window) or other + lag >= len(window):
            return short + (_MOST_POINTS << 8)
        distance = abs(window[one + lag] - window[other + lag])
        while long < _MOST_POINTS and distance > grid[long] * sd:
            long += 1
    return short + (long << 8)


@inner_kernel
def _count_group(pairs: Pairs, levels: Levels, counts: Counts, end: int, lowest: int) -> None:
    """Fill `counts` for the point `lowest` and those after it, once the group before is done."""
    width, row = pairs.shape[1], counts.shape[1]
    for run in range(_MARGIN, end, _RUN):
        one = two = three = four = simd.as_bytes(load(pairs, 0, _RUN)) * 0 + 1
        levels[_DEPTHS, run] = depth = _depth(levels, run, lowest + 3)
        for d in range(1, depth + 1):
            for at in (d * width + run, d * width + run - d):
                below = simd.as_bytes(load(pairs, at, _RUN))
                one = where(below < lowest, one + 1, one)
                two = where(below < lowest + 1, two + 1, two)
                three = where(below < lowest + 2, three + 1, three)
                four = where(below < lowest + 3, four + 1, four)
        column = 2 * (run - _MARGIN)
        exists = load(counts, _EXISTS * row + column, _RUN_BYTES)
        store(counts, column, one & exists)
        store(counts, row + column, two & exists)
        store(counts, 2 * row + column, three & exists)
        store(counts, 3 * row + column, four & exists)
