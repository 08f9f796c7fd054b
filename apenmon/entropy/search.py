"""Finds the exact maximum of ApEn over a grid of r by branch and bound. Our own method."""

import numpy as np

from apenmon.core.jit import inner_kernel, kernel
from apenmon.entropy.measure import apen_from_sums, measure
from apenmon.entropy.workspace import (
    FOLLOWING,
    HINTS,
    LONG_SUMS,
    SHORT_SUMS,
    Floats,
    Integers,
    Ranks,
)

_HINT_MARGIN = 0.015
"""How much the next window's curve may differ, in ApEn, before the hints fall short."""


@kernel
def find_maximum(
    samples: Floats,
    ranks: Ranks,
    table: Integers,
    slots: Integers,
    states: Floats,
    weights: Integers,
    unit: float,
    n: int,
    m: int,
    delay: int,
    definition: int,
    short_hop: int,
    grid: Floats,
    sd: float,
    first_slot: int | None,
    sums: Integers,
    known: int,
) -> tuple[int, float]:
    """The index and value of the first maximum of ApEn over a rising grid of r.

    Both sums rise with r. So between two measured points ApEn is at most what the upper
    one's `short` and the lower one's `long` combine to. The gap with the highest such bound
    is split until none can hold a better point. The hints in `sums` say where, and are left ready
    for the next window. They change the work, never the answer. The sums of the lowest `known`
    points are there already. With a `first_slot`, each point keeps its counts.
    """
    work = (samples, ranks, table, slots, states, weights, unit, n, m, delay, definition, short_hop)
    templates, end = n - m * delay, len(grid) + 1
    # Points count from 1. Point 0 stands for no match but with oneself, `end` for all.
    shorts, longs, following = sums[SHORT_SUMS], sums[LONG_SUMS], sums[FOLLOWING]
    shorts[0] = longs[0] = templates * (weights[1] - weights[templates])
    shorts[end] = longs[end] = 0
    following[known] = end
    best, best_value = 0, -np.inf
    for point in range(1, known + 1):
        value = apen_from_sums(shorts[point], longs[point], unit, templates, delay, definition)
        if value > best_value:
            best, best_value = point, value
    while True:
        gap, highest, low = -1, best_value, known
        while low < end:
            high = following[low]
            if high - low > 1:
                bound = apen_from_sums(shorts[high], longs[low], unit, templates, delay, definition)
                if bound > highest or (bound == highest and gap < 0 and low < best):
                    gap, highest = low, bound
            low = high
        if gap < 0:
            break
        point = middle = (gap + following[gap]) // 2
        nearest = end
        for hint in range(gap + 1, following[gap]):
            if sums[HINTS, hint] and abs(hint - middle) < nearest:
                point, nearest = hint, abs(hint - middle)
        following[gap], following[point] = point, following[gap]
        tolerance = grid[point - 1] * sd
        if first_slot is None:
            measured = measure(*work, None, tolerance)
        else:
            measured = measure(*work, first_slot + point - 1, tolerance)
        value, shorts[point], longs[point], _ = measured
        if value > best_value or (value == best_value and point < best):
            best, best_value = point, value
    if first_slot is None:  # kept counts pay only if the same points are visited again
        ceiling = best_value - _HINT_MARGIN
        _update_hints(sums, known, end, ceiling, unit, templates, delay, definition)
    return best - 1, best_value


@inner_kernel
def _update_hints(
    sums: Integers,
    known: int,
    end: int,
    ceiling: float,
    unit: float,
    templates: int,
    delay: int,
    definition: int,
) -> None:
    """Mark the fewest points that would have kept every gap's bound below `ceiling`."""
    shorts, longs, hints = sums[SHORT_SUMS], sums[LONG_SUMS], sums[HINTS]
    low = known
    while low < end:
        high = sums[FOLLOWING, low]
        for point in range(low + 1, high):
            share = (point - low) / (high - low)
            shorts[point] = shorts[low] + np.int64(share * (shorts[high] - shorts[low]))
            longs[point] = longs[low] + np.int64(share * (longs[high] - longs[low]))
        low = high
    low = known
    for point in range(known + 1, end):
        hints[point] = (
            apen_from_sums(shorts[point + 1], longs[low], unit, templates, delay, definition)
            >= ceiling
        )
        if hints[point]:
            low = point
