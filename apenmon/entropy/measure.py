"""Computes ApEn of the window at one tolerance, by updating the match counts or recounting."""

import math

import numpy as np

from apenmon.core.jit import kernel
from apenmon.entropy.counting import build_table, count_block, find_ranges, find_reach
from apenmon.entropy.updating import add_template, change_tolerance, slide
from apenmon.entropy.workspace import (
    AGE,
    BEFORE,
    BLOCK,
    BRUHN,
    CASTIGLIONI,
    HISTORY,
    LONG,
    LONG_SHIFT,
    ORDER,
    REACH,
    SCRATCH_SLOT,
    SORTED,
    TOLERANCE,
    Floats,
    Integers,
    Ranks,
)


@kernel
def apen_from_sums(short: int, long: int, unit: float, templates: int, definition: int) -> float:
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
    states: Floats,
    weights: Integers,
    unit: float,
    n: int,
    m: int,
    definition: int,
    short_hop: int,
    slot: int,
    tolerance: float,
) -> tuple[float, int, int, bool]:
    """Update or recount a slot's matches for this window and tolerance, whichever is quicker.

    The first arguments are a `Workspace`. Returns ApEn; the weighted counts of lengths m
    and m + 1, each summed and less its greatest possible sum; and whether it recounted.
    """
    history, ordered, counts = samples[HISTORY], samples[SORTED], slots[slot]
    templates = n - m
    recount = slot == SCRATCH_SLOT or states[slot, AGE] > short_hop
    if not recount:
        old = states[slot, TOLERANCE]
        slide(history, n, m, old, int(states[slot, AGE]), counts)
        if tolerance != old:
            find_reach(ordered, n, max(old, tolerance), ranks[REACH])
            window = history[BEFORE : BEFORE + n]
            budget = 16 + n * (1 + (n - 1) // BLOCK) // 2
            recount = not change_tolerance(
                window, ordered, ranks[ORDER], ranks[REACH], m, old, tolerance, budget, counts
            )
    if recount:
        find_reach(ordered, n, tolerance, ranks[REACH])
        find_ranges(ranks, n)
        for i in range(templates):
            counts[i] = 0
        for first in range(0, templates, BLOCK - m):
            if n > BLOCK or states[SCRATCH_SLOT, AGE] > 0:
                build_table(ranks, table, n, first)
            count_block(ranks, table, n, m, counts)
        states[SCRATCH_SLOT, AGE] = 0
    if slot != SCRATCH_SLOT:
        states[slot, AGE], states[slot, TOLERANCE] = 0, tolerance

    short = long = 0
    if definition != BRUHN:
        # The last template exists at length m only: the sample after it matches nothing.
        whole = slots[SCRATCH_SLOT]
        history[BEFORE + n] = np.nan
        plus = np.int64(1)  # a literal would be compiled as one more signature
        found = add_template(history, templates, m, tolerance, templates, counts, whole, plus)
        counts, short = whole, weights[found + 1]
    for i in range(templates):
        short += weights[np.uint64(counts[i] & LONG - 1)]
        long += weights[np.uint64(counts[i] >> LONG_SHIFT)]
    short_templates = templates + (definition != BRUHN)
    short -= short_templates * weights[short_templates]
    long -= templates * weights[templates]
    return apen_from_sums(short, long, unit, templates, definition), short, long, recount
