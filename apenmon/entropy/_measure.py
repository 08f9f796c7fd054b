"""ApEn of the window at one tolerance, and at the best of many."""

import math

import numpy as np

from apenmon._jit import kernel
from apenmon.entropy._counting import build_table, count_block, find_ranges, find_reach
from apenmon.entropy._updating import add_template, retune, slide
from apenmon.entropy._workspace import (
    AGE,
    BLOCK,
    BRUHN,
    CASTIGLIONI,
    GRID_SLOTS,
    HISTORY,
    LONG,
    LONG_SHIFT,
    ORDER,
    ORDERED,
    PAST,
    REACH,
    SCRATCH_SLOT,
    TOLERANCE,
    Floats,
    Integers,
    Ranks,
)


@kernel
def combine(short: int, long: int, unit: float, templates: int, definition: int) -> float:
    """ApEn from the two sums of `measure`. It rises with `short` and falls with `long`."""
    if definition == BRUHN:
        return (short - long) / unit / templates
    if definition == CASTIGLIONI:
        short_pairs, long_pairs = (templates + 1) ** 2, templates**2
        return math.log((short + short_pairs) / short_pairs / ((long + long_pairs) / long_pairs))
    return (short / (templates + 1) - long / templates) / unit


@kernel
def measure(
    samples: Floats,
    ranks: Ranks,
    table: Integers,
    slots: Integers,
    stamps: Floats,
    weights: Integers,
    unit: float,
    n: int,
    m: int,
    definition: int,
    short_hop: int,
    slot: int,
    tolerance: float,
) -> tuple[float, int, int, bool]:
    """Bring a slot's counts to this window and tolerance, by the shorter way.

    The first arguments are a `Workspace`. Returns ApEn; the weighted counts of lengths m
    and m + 1, each summed and less its greatest possible sum; and whether it counted afresh.
    """
    history, ordered, counts = samples[HISTORY], samples[ORDERED], slots[slot]
    templates = n - m
    recount = slot == SCRATCH_SLOT or stamps[slot, AGE] > short_hop
    if not recount:
        old = stamps[slot, TOLERANCE]
        slide(history, n, m, old, int(stamps[slot, AGE]), counts)
        if tolerance != old:
            find_reach(ordered, n, max(old, tolerance), ranks[REACH])
            window = history[PAST : PAST + n]
            allowance = 16 + n * (1 + (n - 1) // BLOCK) // 2
            recount = not retune(
                window, ordered, ranks[ORDER], ranks[REACH], m, old, tolerance, allowance, counts
            )
    if recount:
        find_reach(ordered, n, tolerance, ranks[REACH])
        find_ranges(ranks, n)
        for i in range(templates):
            counts[i] = 0
        for first in range(0, templates, BLOCK - m):
            if n > BLOCK or stamps[SCRATCH_SLOT, AGE] > 0:
                build_table(ranks, table, n, first)
            count_block(ranks, table, n, m, counts)
        stamps[SCRATCH_SLOT, AGE] = 0
    if slot != SCRATCH_SLOT:
        stamps[slot, AGE], stamps[slot, TOLERANCE] = 0, tolerance

    short = long = 0
    if definition != BRUHN:
        # The last template exists at length m only: the sample after it matches nothing.
        whole = slots[SCRATCH_SLOT]
        history[PAST + n] = np.nan
        plus = np.int64(1)  # a literal would be compiled as one more signature
        found = add_template(history, templates, m, tolerance, templates, counts, whole, plus)
        counts, short = whole, weights[found + 1]
    for i in range(templates):
        short += weights[np.uint64(counts[i] & LONG - 1)]
        long += weights[np.uint64(counts[i] >> LONG_SHIFT)]
    short_templates = templates + (definition != BRUHN)
    short -= short_templates * weights[short_templates]
    long -= templates * weights[templates]
    return combine(short, long, unit, templates, definition), short, long, recount


@kernel
def find_maximum(
    samples: Floats,
    ranks: Ranks,
    table: Integers,
    slots: Integers,
    stamps: Floats,
    weights: Integers,
    unit: float,
    n: int,
    m: int,
    definition: int,
    short_hop: int,
    grid: Floats,
    sd: float,
    keep_counts: bool,
) -> tuple[int, float]:
    """The index and value of the first maximum of ApEn over a rising grid of r.

    Both sums rise with r. So between two measured points ApEn is at most what the upper
    one's `short` and the lower one's `long` combine to. The gap with the highest such bound
    is halved until none can hold a better point.
    """
    work = (samples, ranks, table, slots, stamps, weights, unit, n, m, definition, short_hop)
    templates, end = n - m, len(grid) + 1
    # Points count from 1. Point 0 stands for no match but with oneself, `end` for all.
    notes = np.zeros((3, end + 1), np.int64)
    shorts, longs, following = notes[0], notes[1], notes[2]
    longs[0], following[0] = templates * (weights[1] - weights[templates]), end
    best, best_value = 0, -np.inf
    while True:
        gap, highest, low = -1, best_value, 0
        while low < end:
            high = following[low]
            if high - low > 1:
                bound = combine(shorts[high], longs[low], unit, templates, definition)
                if bound > highest or (bound == highest and gap < 0 and low < best):
                    gap, highest = low, bound
            low = high
        if gap < 0:
            return best - 1, best_value
        point = (gap + following[gap]) // 2
        following[gap], following[point] = point, following[gap]
        slot = GRID_SLOTS + point - 1 if keep_counts else SCRATCH_SLOT
        value, shorts[point], longs[point], _ = measure(*work, slot, grid[point - 1] * sd)
        if value > best_value or (value == best_value and point < best):
            best, best_value = point, value
