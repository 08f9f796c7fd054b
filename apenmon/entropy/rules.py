"""The rules that choose r, as a fraction of the SD: published formulas, and a search of a grid.

Unlike Makowski's paper, his rule follows his code, and Schölzel's is scaled to 0.2 at m = 2. The
search finds the exact maximum of ApEn by branch and bound, and is our own method.
"""

import math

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

# Division gives the number that 0.07 denotes; 7 * 0.01 is one bit above it.
MAX_GRID = np.arange(1, 101) / 100
PARABOLA_GRID = np.arange(2, 121, 2) / 100
GRIDS = {"max": MAX_GRID, "parabola": PARABOLA_GRID}

FORMULA_COEFFICIENTS = {
    "lu": {2: (-0.02, 0.23), 3: (-0.06, 0.43), 4: (-0.11, 0.65)},
    "chon": {
        2: (-0.036, 0.26),
        3: (-0.08, 0.46),
        4: (-0.12, 0.62),
        5: (-0.16, 0.78),
        6: (-0.19, 0.91),
        7: (-0.2, 1.0),
    },
}
"""Intercept and slope, by rule and m."""


def lu_or_chon(rule: str, n: int, m: int, roughness: float) -> float:
    """r by Lu's or Chon's formula. `roughness` is the SD of the first differences over the SD.

    On very smooth signals the line falls to zero or below. That is no tolerance: NaN.
    """
    intercept, slope = FORMULA_COEFFICIENTS[rule][m]
    r = (intercept + slope * math.sqrt(roughness)) / (n / 1000) ** 0.25
    return r if r > 0 else math.nan


def makowski(n: int, m: int) -> float:
    """Makowski's r. Positive for every m while n is below 1.27 million, beyond `LARGEST_N`."""
    return 0.2811 * (m - 1) + 0.0049 * math.log(n) - 0.02 * (m - 1) * math.log(n)


def scholzel(m: int) -> float:
    return 0.2 * ((1.3334 + 0.5627 * math.log(m)) / (1.3334 + 0.5627 * math.log(2)))


def vertex(r: float, step: float, before: float, top: float, after: float) -> float:
    """The r at the vertex of the parabola through ApEn at r − step, r and r + step."""
    rise, fall = top - before, top - after
    return r + step / 2 * (rise - fall) / (rise + fall)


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
