"""The rules that choose r, as a fraction of the SD: published formulas, and a search of a grid.

Unlike Makowski's paper, his rule follows his code, and Schölzel's is scaled to 0.2 at m = 2. The
search finds the exact maximum of ApEn by branch and bound, and is our own method.
"""

import math

import numpy as np

from apenmon.core.jit import kernel
from apenmon.entropy.counting import bound_short_sum, sort_into_bins
from apenmon.entropy.measure import apen_from_sums, is_usual_window, measure, rough_sums
from apenmon.entropy.workspace import (
    BEFORE,
    FOLLOWING,
    HISTORY,
    IS_ROUGH,
    LONG_SUMS,
    SHORT_SUMS,
    SORTED,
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


_STEEPER = 1.1
"""How much faster the bound rises at the start of a gap than over all of it."""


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
    """The index and value of the first maximum of ApEn over a grid of multiples of its first r.

    Both sums rise with r. So between two measured points ApEn is at most what the upper
    one's `short` and the lower one's `long` combine to. The gap with the highest such bound
    is split until none can hold a better point. Where it is split changes the work, never the
    answer. The sums of the lowest `known` points are there already. With a `first_slot`, each
    point keeps its counts.

    A bound needs no exact r. So far from the peak a point is measured roughly, at some r between
    its own and the next, which is quicker. It then belongs to the gap below it.
    """
    work = (samples, ranks, table, slots, states, weights, unit, n, m, delay, definition, short_hop)
    templates, end = n - m * delay, len(grid) + 1
    # Points count from 1. Point 0 stands for no match but with oneself, `end` for an r beyond all.
    shorts, longs, following = sums[SHORT_SUMS], sums[LONG_SUMS], sums[FOLLOWING]
    is_rough = sums[IS_ROUGH]
    shorts[0] = longs[0] = templates * (weights[1] - weights[templates])
    shorts[end] = longs[end] = 0
    following[known] = end
    for point in range(end + 1):
        is_rough[point] = 0
    can_be_rough = first_slot is None and is_usual_window(n, m, delay, definition)
    if can_be_rough:
        window, ordered = samples[HISTORY, BEFORE : BEFORE + n], samples[SORTED]
        can_be_rough = sort_into_bins(ranks, window, ordered[0], ordered[n - 1], grid[0] * sd)
    if can_be_rough:
        shorts[end] = min(0, bound_short_sum(ranks, n, weights, len(grid)))
    best, best_value = 0, -np.inf
    for point in range(1, known + 1):
        value = apen_from_sums(shorts[point], longs[point], unit, templates, delay, definition)
        if value > best_value:
            best, best_value = point, value
    while True:
        gap, highest, low = -1, best_value, known
        below = below_gap = known * 3 // 4
        while low < end:
            high = following[low]
            if high + is_rough[high] - low > 1:
                bound = apen_from_sums(shorts[high], longs[low], unit, templates, delay, definition)
                if bound > highest or (bound == highest and gap < 0 and low < best):
                    gap, highest, below_gap = low, bound, below
            below, low = low, high
        if gap < 0:
            return best - 1, best_value
        high = following[gap]
        point, farthest = (gap + high) // 2, 0.0
        other = high if high < end else below_gap
        # Kept counts pay only if the same points are visited again, so they keep to the middle.
        if first_slot is None and 0 < best < gap and other > 0:
            # Past the peak, go as far as the bound should allow: it rises about as ln r does.
            own = apen_from_sums(shorts[gap], longs[gap], unit, templates, delay, definition)
            bound = apen_from_sums(shorts[other], longs[gap], unit, templates, delay, definition)
            place, other_place = gap + is_rough[gap] / 2, other + is_rough[other] / 2
            slope = (bound - own) / math.log(other_place / place)
            if slope > 0:
                slope *= _STEEPER if other > gap else 1.0
                farthest = min(place * math.exp(min((best_value - own) / slope, 9.0)), high)
                point = int(farthest - 0.5) if can_be_rough else min(int(farthest), high - 1)
        if high - gap == 1:
            point, farthest = high, 0.0
        else:
            point = max(point, gap + 1)
            following[gap], following[point] = point, high
        is_rough[point] = can_be_rough and point + 0.5 <= farthest
        if is_rough[point]:
            shorts[point], longs[point] = rough_sums(ranks, table, states, weights, n, point)
            continue
        tolerance = grid[point - 1] * sd
        if first_slot is None:
            measured = measure(*work, None, tolerance)
        else:
            measured = measure(*work, first_slot + point - 1, tolerance)
        value, shorts[point], longs[point], _ = measured
        if value > best_value or (value == best_value and point < best):
            best, best_value = point, value
