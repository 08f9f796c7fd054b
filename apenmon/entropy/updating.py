"""Updates the match counts when the window slides or the tolerance changes. Our own method."""

import numpy as np

from apenmon.core.jit import inner_kernel
from apenmon.entropy.counting import find_reach
from apenmon.entropy.simd import LANES, lane_numbers, larger, load, magnitude, store, total, where
from apenmon.entropy.workspace import (
    AGE,
    BEFORE,
    BLOCK,
    HISTORY,
    LONG,
    ORDER,
    REACH,
    SHORT,
    SORTED,
    TOLERANCE,
    Floats,
    Integers,
    Ranks,
)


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
    added = lane_numbers() * 0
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
            change = where(lane_numbers() <= stop - 1 - first, change, 0)
        store(target, first, load(source, first, LANES) + change)
        added = added + change
    return total(added)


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
    """Bring a slot's counts to this window and tolerance. False if it gave up half-way."""
    history, ordered, old = samples[HISTORY], samples[SORTED], state[TOLERANCE]
    _slide(history, n, m, delay, old, int(state[AGE]), counts)
    if tolerance == old:
        return True
    order, reach = ranks[ORDER], ranks[REACH]
    find_reach(ordered, n, max(old, tolerance), reach)
    window, budget = history[BEFORE : BEFORE + n], 16 + n * (1 + (n - 1) // BLOCK) // 2
    return _change_tolerance(
        window, ordered, order, reach, m, delay, old, tolerance, budget, counts
    )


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
def _change_tolerance(
    window: Floats,
    ordered: Floats,
    order: Ranks,
    reach: Ranks,
    m: int,
    delay: int,
    old: float,
    new: float,
    budget: int,
    counts: Integers,
) -> bool:
    """Add or remove the matches whose distance lies between tolerances `old` and `new`.

    `reach` is for the wider. After `budget` pairs of samples it returns False: counts are invalid.
    """
    n = len(window)
    narrow, wide, sign = (old, new, 1) if old < new else (new, old, -1)
    for rank in range(n):
        other = np.int64(reach[rank]) - 1
        while ordered[np.uint64(other)] - ordered[rank] > narrow:
            budget -= 1
            if budget < 0:
                return False
            one, two = np.int64(order[rank]), np.int64(order[other])
            i, j = (one, two) if one < two else (two, one)
            other -= 1
            ahead, step = 1, delay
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
    return True
