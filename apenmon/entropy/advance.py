"""Appends samples to the window, and updates its sorted order and standard deviation."""

import numpy as np

from apenmon.core.jit import kernel
from apenmon.entropy.deviation import standard_deviation
from apenmon.entropy.sorting import merge, replace_oldest, sort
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
    bins = table.reshape(-1)
    if filled == n and hop == 1:
        replace_oldest(ordered, ranks[ORDER], n, window[n - 1])
    elif filled == n and hop <= n // 4:
        sort(window[n - hop :], incoming, ranks[REACH], ranks[SPARE], bins)
        merge(ordered, ranks[ORDER], n, incoming, ranks[REACH], hop)
    else:
        sort(window, ordered, ranks[ORDER], ranks[SPARE], bins)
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
