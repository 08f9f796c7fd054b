"""Computes ApEn of the window at one tolerance, by updating the match counts or recounting.

Updating them when the window slides or the tolerance changes is our own method.
"""

import math

import numpy as np

from apenmon.core.jit import inner_kernel, kernel
from apenmon.entropy.counting import (
    build_table,
    count_block,
    find_reach,
    find_rough_rows,
    find_rows,
    sum_block,
)
from apenmon.entropy.simd import (
    LANES,
    fetch,
    lane_numbers,
    larger,
    load,
    magnitude,
    store,
    total,
    where,
)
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
    SAMPLE,
    SCRATCH_SLOT,
    SHORT,
    SORTED,
    SPARE,
    TOLERANCE,
    Floats,
    Integers,
    Ranks,
)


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
    short_templates = templates + delay * (definition not in (BRUHN, SAMPLE))
    is_usual = slot is None and is_usual_window(n, m, delay, definition)
    short = long = 0
    if recount:
        find_reach(ordered, n, tolerance, ranks)
        find_rows(ranks, n)
        for i in range(0 if is_usual else templates):
            counts[i] = 0
        for first in range(0, n - m, BLOCK - m):
            if n > BLOCK or states[SCRATCH_SLOT, AGE] > 0:
                build_table(ranks, table, n, m * delay, first)
            if is_usual:
                short, long, of_last = sum_block(ranks, table, n, weights)
                # Sample entropy leaves out the last template's row and column.
                short -= (2 * of_last - 1) * (definition == SAMPLE)
            else:
                # Sample entropy needs only the totals, and matching is mutual. So a template is
                # compared with no later block, and its matches in earlier ones count twice.
                start = first * (slot is None and definition == SAMPLE and delay == 1)
                for i in range(start, min(first + BLOCK - m, templates) if start else 0):
                    counts[i] *= 2
                count_block(ranks, table, n, m, delay, start, counts)
        states[SCRATCH_SLOT, AGE] = 0

    if not is_usual:
        short, long = _sum_counts(
            history,
            counts,
            slots[SCRATCH_SLOT],
            weights,
            m,
            delay,
            templates,
            short_templates,
            tolerance,
        )
    short -= short_templates * weights[short_templates]
    long -= templates * weights[templates]
    return apen_from_sums(short, long, unit, templates, delay, definition), short, long, recount


@inner_kernel
def is_usual_window(n: int, m: int, delay: int, definition: int) -> bool:
    """Whether `sum_block` can count it."""
    return n <= BLOCK and m == 2 and delay == 1 and definition != BRUHN


@inner_kernel
def rough_sums(
    ranks: Ranks, table: Integers, states: Floats, weights: Integers, n: int, steps: int
) -> tuple[int, int]:
    """Sums that lie between those of `measure` at `steps` and at one more, for a usual window."""
    if states[SCRATCH_SLOT, AGE] > 0:
        build_table(ranks, table, n, np.int64(2), np.int64(0))
        states[SCRATCH_SLOT, AGE] = 0
    find_rough_rows(ranks, n, steps)
    short, long, _ = sum_block(ranks, table, n, weights)
    return short - (n - 1) * weights[n - 1], long - (n - 2) * weights[n - 2]


@inner_kernel
def _sum_counts(
    history: Floats,
    counts: Integers,
    scratch: Integers,
    weights: Integers,
    m: int,
    delay: int,
    templates: int,
    short_templates: int,
    tolerance: float,
) -> tuple[int, int]:
    """Sum the weighted counts of both lengths, with the templates that exist at length m only."""
    plus = np.int64(1)  # a literal would be compiled as one more signature
    for last in range(templates, short_templates):
        history[BEFORE + last + m * delay] = np.nan  # the sample after it matches nothing
        scratch[last] = 1 + add_template(
            history, last, m, delay, tolerance, last, counts, scratch, plus
        )
        counts = scratch
    short = long = 0
    for last in range(templates, short_templates):
        short += weights[scratch[last]]
    for i in range(templates):
        short += fetch(weights, counts[i] & LONG - 1)
        long += fetch(weights, counts[i] >> LONG_SHIFT)
    return short, long


@inner_kernel
def apen_from_sums(
    short: int, long: int, unit: float, templates: int, delay: int, definition: int
) -> float:
    """ApEn from the two sums of `measure`. It rises with `short` and falls with `long`."""
    if definition == BRUHN:
        return (short - long) / unit / templates
    if definition == SAMPLE:
        pairs = templates * (templates - 1)  # without self-matches
        return math.log((short + pairs) / (long + pairs)) if long + pairs else np.nan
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


_FEW_LANES = 4


@inner_kernel
def update_counts(
    samples: Floats,
    ranks: Ranks,
    n: int,
    m: int,
    delay: int,
    state: Floats,
    tolerance: float,
    counts: Integers,
) -> bool:
    """Bring a slot's counts to this window and tolerance.

    The matches that change are those whose distance lies between the old and the new tolerance.
    If they are so many that a recount is quicker, it returns False, and the counts are invalid.
    """
    history, ordered, old = samples[HISTORY], samples[SORTED], state[TOLERANCE]
    _slide(history, n, m, delay, old, int(state[AGE]), counts)
    if tolerance == old:
        return True
    narrow, wide, sign = (old, tolerance, 1) if old < tolerance else (tolerance, old, -1)
    order, reach, changing = ranks[ORDER], ranks[REACH], ranks[SPARE]
    find_reach(ordered, n, wide, ranks)
    # Listed first, since a branch on each rank could not be predicted.
    found = np.uint64(0)
    for rank in range(n):
        changing[found] = rank
        found += np.uint64(ordered[np.uint64(reach[rank] - 1)] - ordered[rank] > narrow)
    window, budget = history[BEFORE : BEFORE + n], 16 + n * (1 + (n - 1) // BLOCK) // 2
    for rank in changing[:found]:
        other = np.uint64(reach[rank] - 1)
        while ordered[other] - ordered[rank] > narrow:
            budget -= 1
            if budget < 0:
                return False
            one, two = int(np.int64(order[rank])), int(np.int64(order[other]))
            lag = abs(one - two)
            first = (one + two - lag) >> 1
            if delay == 1 and m < _FEW_LANES:
                _flip_neighbours(window, first, lag, m, narrow, wide, sign, counts)
            else:
                _flip(window, first, first + lag, m, delay, narrow, wide, sign, counts)
            other -= np.uint64(1)
    return True


@inner_kernel
def _slide(
    history: Floats, n: int, m: int, delay: int, tolerance: float, hop: int, counts: Integers
) -> None:
    """Subtract the templates that left, and add those that entered."""
    kept = n - m * delay - hop
    source = counts[hop:]
    for step in range(2 * hop):
        entering = step >= hop
        template = kept + step - hop if entering else step - hop
        stop, sign = (template, 1) if entering else (kept, -1)
        found = add_template(history, template, m, delay, tolerance, stop, source, counts, sign)
        source = counts
        if entering:
            counts[template] = found + SHORT + LONG


@inner_kernel
def add_template(
    history: Floats,
    template: int,
    m: int,
    delay: int,
    tolerance: float,
    stop: int,
    source: Integers,
    target: Integers,
    sign: int | np.int64,
) -> int:
    """Compare one template with those before `stop`, and return the sum of what was added.

    `target` becomes `source` with the matches added or, for a `sign` of -1, taken away.
    A negative `template` lies before the window.
    """
    added = lane_numbers(LANES) * 0
    own, span = np.uint64(BEFORE + template), m * delay
    for first in range(0, stop, LANES):
        distance = magnitude(load(history, BEFORE + first, LANES) - history[own])
        for k in range(delay, span, delay):
            step = magnitude(load(history, BEFORE + first + k, LANES) - history[own + np.uint64(k)])
            distance = larger(distance, step)
        step = magnitude(
            load(history, BEFORE + first + span, LANES) - history[own + np.uint64(span)]
        )
        change = where(step <= tolerance, sign * (SHORT + LONG), sign * SHORT)
        change = where(distance <= tolerance, change, 0)
        if first + LANES > stop:
            change = where(lane_numbers(LANES) <= stop - 1 - first, change, 0)
        store(target, first, load(source, first, LANES) + change)
        added = added + change
    return total(added)


@inner_kernel
def _flip(
    window: Floats,
    i: int,
    j: int,
    m: int,
    delay: int,
    narrow: float,
    wide: float,
    sign: int,
    counts: Integers,
) -> None:
    """Add or remove the matches that hinge on samples `i` < `j`, which match only at `wide`."""
    n, ahead, step = len(window), 1, delay
    while ahead <= m and j + step < n and abs(window[i + step] - window[j + step]) <= wide:
        ahead, step = ahead + 1, step + delay
    # Two templates may hold several such pairs. Only the first of them flips it.
    for behind in range(m + 1):
        if j < n - m * delay:
            length = behind + ahead
            change = SHORT * (behind < m <= length) + LONG * (length > m)
            counts[i] += sign * change
            counts[j] += sign * change
        i, j = i - delay, j - delay
        if i < 0 or abs(window[i] - window[j]) > narrow:
            break


@inner_kernel
def _flip_neighbours(
    window: Floats,
    i: int,
    lag: int,
    m: int,
    narrow: float,
    wide: float,
    sign: int,
    counts: Integers,
) -> None:
    """Do as `_flip` without a branch, for a delay of 1. Each lane is a template near `i`.

    Lanes that lie before the window or after its last template add 0 to the padding there.
    """
    first = i - (_FEW_LANES - 1)
    behind = lane_numbers(_FEW_LANES) * -1 + (_FEW_LANES - 1)
    short = long = where(behind <= (i if i < m else m), sign, 0)
    long = where(behind * -1 <= len(window) - m - 1 - i - lag, long, 0)
    for k in range(m + 1):
        own = load(window, first + k, _FEW_LANES)
        distance = magnitude(own - load(window, first + k + lag, _FEW_LANES))
        if_narrow, if_wide = where(distance <= narrow, long, 0), where(distance <= wide, long, 0)
        short, long = long, where(behind <= k, if_wide, if_narrow)
    change = where(behind <= m - 1, short, 0) + long * LONG
    store(counts, first, load(counts, first, _FEW_LANES) + change)
    store(counts, first + lag, load(counts, first + lag, _FEW_LANES) + change)
