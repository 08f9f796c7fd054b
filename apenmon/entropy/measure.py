"""Computes ApEn of the window at one tolerance, by updating the match counts or recounting."""

import math

import numpy as np

from apenmon.core.jit import inner_kernel, kernel
from apenmon.entropy.counting import build_table, count_block, find_reach, find_rows
from apenmon.entropy.simd import fetch
from apenmon.entropy.updating import add_template, update_counts
from apenmon.entropy.workspace import (
    AGE,
    BEFORE,
    BLOCK,
    BRUHN,
    CASTIGLIONI,
    HISTORY,
    LONG,
    LONG_SHIFT,
    REACH,
    SCRATCH_SLOT,
    SORTED,
    TOLERANCE,
    Floats,
    Integers,
    Ranks,
)


@inner_kernel
def apen_from_sums(
    short: int, long: int, unit: float, templates: int, delay: int, definition: int
) -> float:
    """ApEn from the two sums of `measure`. It rises with `short` and falls with `long`."""
    if definition == BRUHN:
        return (short - long) / unit / templates
    if definition == CASTIGLIONI:
        short_pairs, long_pairs = (templates + delay) ** 2, templates**2
        return math.log((short + short_pairs) / short_pairs / ((long + long_pairs) / long_pairs))
    if delay == 1:
        return (short / (templates + 1) - long / templates) / unit
    # The two divisors may share a factor, so different sums can tie. In whole numbers, they do.
    divisor = (templates + delay) * templates
    rest = short % (templates + delay) * templates - long % templates * (templates + delay)
    whole = short // (templates + delay) - long // templates + rest // divisor
    return (whole + rest % divisor / divisor) / unit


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
    delay: int,
    definition: int,
    short_hop: int,
    slot: int | None,
    tolerance: float,
) -> tuple[float, int, int, bool]:
    """Update or recount a slot's matches for this window and tolerance, whichever is quicker.

    The first arguments are a `Workspace`. Returns ApEn; the weighted counts of lengths m
    and m + 1, each summed and less its greatest possible sum; and whether it recounted.

    With no slot it recounts and keeps nothing. That is compiled apart, and much sooner.
    """
    history, ordered, counts = samples[HISTORY], samples[SORTED], slots[SCRATCH_SLOT]
    templates, recount = n - m * delay, True
    if slot is not None:
        counts = slots[slot]
        if states[slot, AGE] <= short_hop:
            recount = not update_counts(
                samples, ranks, n, m, delay, states[slot], tolerance, counts
            )
        states[slot, AGE], states[slot, TOLERANCE] = 0, tolerance
    if recount:
        find_reach(ordered, n, tolerance, ranks[REACH])
        for i in range(templates):
            counts[i] = 0
        for first in range(0, n - m, BLOCK - m):
            if n > BLOCK or states[SCRATCH_SLOT, AGE] > 0:
                build_table(ranks, table, n, m * delay, first)
            find_rows(ranks, n)
            count_block(ranks, table, n, m, delay, counts)
        states[SCRATCH_SLOT, AGE] = 0

    short = long = 0
    if definition != BRUHN:
        # The last templates exist at length m only: the samples after them match nothing.
        whole = slots[SCRATCH_SLOT]
        plus = np.int64(1)  # a literal would be compiled as one more signature
        for last in range(templates, templates + delay):
            history[BEFORE + last + m * delay] = np.nan
            whole[last] = 1 + add_template(
                history, last, m, delay, tolerance, last, counts, whole, plus
            )
            counts = whole
        for last in range(templates, templates + delay):
            short += weights[whole[last]]
    for i in range(templates):
        short += fetch(weights, counts[i] & LONG - 1)
        long += fetch(weights, counts[i] >> LONG_SHIFT)
    short_templates = templates + delay * (definition != BRUHN)
    short -= short_templates * weights[short_templates]
    long -= templates * weights[templates]
    return apen_from_sums(short, long, unit, templates, delay, definition), short, long, recount
