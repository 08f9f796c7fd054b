"""Appends samples to the window, and updates its sorted order and standard deviation.

The SD is rounded exactly as `numpy.std` rounds it, since one bit of difference in the tolerance
would decide a tie the other way.
"""

import math
from functools import lru_cache

import numpy as np

from apenmon.core.jit import inner_kernel, kernel
from apenmon.entropy.simd import LANES, lane, larger, load, smaller
from apenmon.entropy.workspace import (
    AGE,
    BEFORE,
    HISTORY,
    INCOMING,
    ORDER,
    PADDING,
    REACH,
    SORTED,
    SPARE,
    Floats,
    Integers,
    Ranks,
)

NOT_FINITE = -1.0


@kernel
def append_samples(
    samples: Floats,
    ranks: Ranks,
    table: Integers,
    states: Floats,
    plan: Integers,
    n: int,
    filled: int | np.int64,
    hop: int,
) -> float:
    """Append `hop` incoming samples to the `filled` ones, and return the window's SD.

    That is NaN for a window that is constant or not yet full. If a sample is not finite,
    nothing changes and the result is NOT_FINITE.
    """
    history, ordered, incoming = samples[HISTORY], samples[SORTED], samples[INCOMING]
    finite = True
    for i in range(hop):
        finite &= abs(incoming[i]) < np.inf
    if not finite:
        return NOT_FINITE
    kept = BEFORE + n - hop
    for i in range(kept):
        history[i] = history[np.uint64(i + hop)]
    for i in range(hop):
        history[np.uint64(kept + i)] = incoming[i]
    if filled + hop < n:
        return np.nan

    for slot in range(len(states)):
        states[slot, AGE] += hop if filled == n else np.inf
    window = history[BEFORE : BEFORE + n]
    scratch = table.reshape(-1)
    if filled == n and hop == 1:
        replace_oldest(ordered, ranks[ORDER], n, window[n - 1])
    elif filled == n and hop <= n // 4:
        sort(window[n - hop :], incoming, ranks[REACH], ranks[SPARE], scratch)
        merge(ordered, ranks[ORDER], n, incoming, ranks[REACH], hop)
    else:
        sort(window, ordered, ranks[ORDER], ranks[SPARE], scratch)
        for k in range(n, n + PADDING):
            ordered[k] = np.nan
    if ordered[0] == ordered[n - 1]:
        return np.nan
    return standard_deviation(window, max(-ordered[0], ordered[n - 1]), plan, incoming)


@kernel
def difference_sd(samples: Floats, plan: Integers, n: int) -> float:
    """The SD of the window's first differences."""
    window, steps = samples[HISTORY][BEFORE:], samples[INCOMING]
    for i in range(n - 1):
        steps[i] = window[i + 1] - window[i]
    largest = max(-samples[SORTED, 0], samples[SORTED, n - 1])
    return standard_deviation(steps[: n - 1], largest, plan, steps[n:])


@inner_kernel
def sort(values: Floats, ordered: Floats, order: Ranks, keys: Ranks, scratch: Integers) -> None:
    """Fill `ordered` and `order` so that `ordered[k] == values[order[k]]` rises.

    Two radix passes on the values scaled to integers leave so little out of place that
    insertion sort finishes it. If outliers crowd the rest into a few keys, heapsort takes over.
    """
    n = len(values)
    low, high = _extremes(values)
    bits = np.uint64(2)  # with no sign, no index needs a test for one
    while bits < 12 and 4 << bits < n:
        bits += np.uint64(1)
    size = 1 << bits
    mask, scale = np.uint64(size - 1), (size * size - 1) / (high - low)
    if 0 < scale < np.inf:
        fine, first_pass = scratch.view(np.uint32), ordered.view(np.uint32)
        coarse = fine[size:]
        for k in range(size):
            fine[k] = coarse[k] = 0
        for i in range(n):
            keys[i] = np.int32((values[i] - low) * scale)
        for key in keys[:n]:
            fine[key & mask] += 1
            coarse[key >> bits] += 1
        below_fine = below_coarse = 0
        for k in range(size):
            fine[k], below_fine = below_fine, below_fine + fine[k]
            coarse[k], below_coarse = below_coarse, below_coarse + coarse[k]
        for i, key in enumerate(keys[:n]):
            first_pass[fine[key & mask]] = (i << bits) + (key >> bits)
            fine[key & mask] += 1
        for entry in first_pass[:n]:
            order[coarse[entry & mask]] = entry >> bits
            coarse[entry & mask] += 1
    else:
        for i in range(n):
            order[i] = i
    if not _insertion_sort(values, ordered, order):
        _heap_sort(values, ordered, order)


@inner_kernel
def _extremes(values: Floats) -> tuple[float, float]:
    low = high = values[0]
    whole = len(values) // LANES * LANES
    if whole:
        lows = highs = load(values, 0, LANES)
        for at in range(LANES, whole, LANES):
            run = load(values, at, LANES)
            lows, highs = smaller(run, lows), larger(run, highs)
        for at in range(LANES):
            low, high = min(low, lane(lows, at)), max(high, lane(highs, at))
    for value in values[whole:]:
        low, high = min(low, value), max(high, value)
    return low, high


@inner_kernel
def _insertion_sort(values: Floats, ordered: Floats, order: Ranks) -> bool:
    """Finish the sort. If that is far from linear, return False with `order` a permutation."""
    budget = 32 * len(values)
    highest = -np.inf
    for k in range(len(values)):
        position = order[k]
        value = values[position]
        if value >= highest:
            ordered[k] = highest = value
            continue
        at = k
        while at > 0 and ordered[at - 1] > value:
            ordered[at], order[at] = ordered[at - 1], order[at - 1]
            at -= 1
        ordered[at], order[at] = value, position
        budget -= k - at
        if budget < 0:
            return False
    return True


@inner_kernel
def _heap_sort(values: Floats, ordered: Floats, order: Ranks) -> None:
    end = len(values)
    root = end // 2
    while end > 0:
        if root > 0:
            root -= 1
            position = order[root]
        else:
            end -= 1
            position = order[end]
            ordered[end], order[end] = values[order[0]], order[0]
            if end == 0:
                break
        at = root
        while 2 * at + 1 < end:
            child = 2 * at + 1
            if child + 1 < end:
                child += values[order[child + 1]] > values[order[child]]
            if values[order[child]] <= values[position]:
                break
            order[at] = order[child]
            at = child
        order[at] = position


@inner_kernel
def merge(
    ordered: Floats, order: Ranks, n: int, new_ordered: Floats, new_order: Ranks, hop: int
) -> None:
    """Drop the `hop` oldest samples from the order, and merge as many sorted new ones in."""
    kept = 0
    for k in range(n):
        position = order[k] - hop
        ordered[np.uint64(kept)], order[np.uint64(kept)] = ordered[k], position
        kept += position >= 0
    for new in range(hop - 1, -1, -1):
        value = new_ordered[new]
        while kept > 0 and ordered[np.uint64(kept - 1)] > value:
            source, target = np.uint64(kept - 1), np.uint64(kept + new)
            ordered[target], order[target] = ordered[source], order[source]
            kept -= 1
        ordered[kept + new], order[kept + new] = value, new_order[new] + n - hop


@inner_kernel
def replace_oldest(ordered: Floats, order: Ranks, n: int, value: float) -> None:
    """Do as `merge` for one sample, moving only the ranks between the old and the new."""
    hole = 0
    for k in range(n):
        hole += k * (order[k] == 0)
        order[k] -= 1
    while hole > 0 and ordered[np.uint64(hole - 1)] > value:
        source, target = np.uint64(hole - 1), np.uint64(hole)
        ordered[target], order[target] = ordered[source], order[source]
        hole -= 1
    while hole < n - 1 and ordered[np.uint64(hole + 1)] < value:
        source, target = np.uint64(hole + 1), np.uint64(hole)
        ordered[target], order[target] = ordered[source], order[source]
        hole += 1
    ordered[hole], order[hole] = value, n - 1


_UNROLL = 8
_PAIRWISE_BLOCK = 128


@lru_cache(maxsize=64)
def summation_plan(n: int) -> Integers:
    """Plan numpy's pairwise sum, in postfix: a run's length, or 0 to add the last two sums."""

    def steps(length: int) -> list[int]:
        if length <= _PAIRWISE_BLOCK:
            return [length]
        half = length // 2 // _UNROLL * _UNROLL
        return [*steps(half), *steps(length - half), 0]

    return np.array(steps(n), np.int64)


@inner_kernel
def standard_deviation(values: Floats, largest: float, plan: Integers, stack: Floats) -> float:
    """Compute `numpy.std(values)`. `largest` bounds their magnitude; `stack` is scratch."""
    # A power of two changes no rounding, and keeps the squares from vanishing or overflowing.
    scale = 2.0**600 if largest < 1e-100 else 2.0**-600 if largest > 1e100 else 1.0
    mean = 0.0
    for squared in (False, True):
        at = depth = 0
        for length in plan:
            if length == 0:
                depth -= 1
                stack[depth - 1] += stack[depth]
                continue
            stop = at + length
            run = 0.0
            if length >= _UNROLL:
                terms = load(values, at, _UNROLL) * scale - mean
                sums = terms * terms if squared else terms
                at += _UNROLL
                while at + _UNROLL <= stop:
                    terms = load(values, at, _UNROLL) * scale - mean
                    sums = sums + (terms * terms if squared else terms)
                    at += _UNROLL
                run = (lane(sums, 0) + lane(sums, 1)) + (lane(sums, 2) + lane(sums, 3))
                run += (lane(sums, 4) + lane(sums, 5)) + (lane(sums, 6) + lane(sums, 7))
            while at < stop:
                term = values[at] * scale - mean
                run += term * term if squared else term
                at += 1
            stack[depth] = run
            depth += 1
        mean = stack[0] / len(values)
    return math.sqrt(mean) / scale
