"""Counts every template's matches from scratch, 1024 comparisons at a time. Our own method.

The samples that match one sample are a range of ranks. With a table of the k smallest
samples as bitsets over time, that range is the XOR of two rows. Templates match where the
bitsets of consecutive samples, each shifted by one column, all have a bit.

With a delay τ, the columns are laid out as x[0], x[τ], x[2τ] … then x[1], x[1 + τ] … and so on,
so that a template is still a run of neighbouring columns.
"""

import numpy as np

from apenmon.core.jit import inner_kernel
from apenmon.entropy import simd
from apenmon.entropy import workspace as ws
from apenmon.entropy.simd import LANES, count_both, load, next_columns, store, where
from apenmon.entropy.workspace import BLOCK, LONG, LONG_SHIFT, Floats, Integers, Ranks

_TILE = 16
"""Ranks are compared with ranks in squares of this size."""
_ROW = np.uint32(LANES)
_LEVELS = 1 << 29
_BINS_PER_STEP = 3
_MARGIN = _BINS_PER_STEP * ws.MOST_POINTS + 2
"""The empty bins at each end."""


@inner_kernel
def find_reach(ordered: Floats, n: int, tolerance: float, ranks: Ranks) -> None:
    """Fill REACH. Integer levels compare faster, and give a rank that is at most the right one."""
    levels, reach = ranks[ws.SPARE], ranks[ws.REACH]
    low, scale, within = ordered[0], _LEVELS / (ordered[n - 1] - ordered[0]), -2
    if 0 < scale < 1e290:
        within += int(min(tolerance * scale, _LEVELS))
    else:
        low = scale = 0.0
    for rank in range(n):
        levels[rank] = np.int32((ordered[rank] - low) * scale)
    for beyond in range(n, n + _TILE):
        levels[beyond] = 3 * _LEVELS
    start = 0
    for first in range(0, n, _TILE):
        limits = load(levels, first, _TILE) + within
        highest = levels[np.uint64(min(first + _TILE, n) - 1)] + within
        found = limits * 0 + start
        while True:
            found = found + _TILE
            for step in range(_TILE):
                found = where(limits < levels[np.uint64(start + step)], found - 1, found)
            if levels[np.uint64(start + _TILE - 1)] > highest:
                break
            start += _TILE
        store(reach, first, found)
    for rank in range(n):
        # Subtract as the definition does: `sample + tolerance` would round differently.
        if ordered[reach[rank]] - ordered[rank] <= tolerance:
            reach[rank] = max(reach[rank], reach[rank - 1] if rank else reach[rank])
            while ordered[reach[rank]] - ordered[rank] <= tolerance:
                reach[rank] += 1


@inner_kernel
def find_rows(ranks: Ranks, n: int) -> None:
    """Fill LOWER and UPPER from REACH, which is enough since matching is mutual."""
    order, reach, ending = ranks[ws.ORDER], ranks[ws.REACH], ranks[ws.SPARE]
    lower, upper = ranks[ws.LOWER], ranks[ws.UPPER]
    for rank in range(n):
        ending[rank] = 0
    for rank in range(n):
        ending[reach[rank]] += LANES
    ended = np.uint64(0)
    for rank in range(n):
        ended += ending[rank]
        position = order[rank]
        lower[position], upper[position] = ended, reach[rank] * LANES


@inner_kernel
def sort_into_bins(ranks: Ranks, window: Floats, low: float, high: float, step: float) -> bool:
    """Prepare `find_rough_rows` for a window of one block. False if it needs too many bins."""
    below, scale = ranks.reshape(-1)[ws.BELOW_BIN * ranks.shape[1] :], _BINS_PER_STEP / step
    if not (0 < scale < 1e290 and (high - low) * scale < ws.BINS - 2 * _MARGIN - 1):
        return False
    bins, end = ranks[ws.BIN], int((high - low) * scale) + 2 * _MARGIN + 1
    for at in range(end):
        below[at] = 0
    for position in range(len(window)):
        bins[position] = np.int32((window[position] - low) * scale) + _MARGIN
    for position in range(len(window)):
        below[bins[position]] += LANES
    total = 0
    for at in range(end):
        below[at], total = total, total + below[at]
    return True


@inner_kernel
def find_rough_rows(ranks: Ranks, n: int, steps: int) -> None:
    """Fill LOWER and UPPER for a tolerance between `steps` and one step more, without a search.

    Samples up to 3·steps + 1 bins apart count as matching. That takes in all those within the
    smaller tolerance and none beyond the larger, with a bin to spare for rounding.
    """
    below = ranks.reshape(-1)[ws.BELOW_BIN * ranks.shape[1] :]
    apart = _BINS_PER_STEP * steps + 1
    for position in range(n):
        own = np.int64(ranks[ws.BIN, position])
        ranks[ws.LOWER, position] = simd.fetch(below, own - apart)
        ranks[ws.UPPER, position] = simd.fetch(below, own + apart + 1)


@inner_kernel
def bound_short_sum(ranks: Ranks, n: int, weights: Integers, steps: int) -> int:
    """The most that `measure` can give as the sum of length 2, up to a tolerance of `steps`.

    A template has no more matches than either of its samples, and if the signal is smooth and the
    tolerance large, hardly fewer.
    """
    find_rough_rows(ranks, n, steps)
    lower, upper, matches = ranks[ws.LOWER], ranks[ws.UPPER], ranks[ws.SPARE]
    for i in range(n - 1):
        matches[i] = min(upper[i] - lower[i], upper[i + 1] - lower[i + 1]) // _ROW
    short = 0
    for i in range(n - 1):
        short += simd.fetch(weights, matches[i])
    return short - (n - 1) * weights[n - 1]


@inner_kernel
def build_table(
    ranks: Ranks, table: Integers, n: int, span: int | np.int64, first: int | np.int64
) -> None:
    """Fill `table` with the prefix bitsets of the block that starts at column `first`.

    A template of length m + 1 ends `span` samples after its start.
    """
    members, columns = np.uint64(0), ranks[ws.SPARE]
    if n <= BLOCK and ranks[ws.COLUMN, 1] == 1:  # one block, whose columns are the positions
        members, columns = np.uint64(n), ranks[ws.ORDER]
        for rank in range(n):
            ranks[ws.LOCAL, rank] = rank * LANES
    else:
        for rank in range(n):
            column = np.uint64(np.int64(ranks[ws.COLUMN, ranks[ws.ORDER, rank]]) - first)
            ranks[ws.LOCAL, rank], columns[members] = members * LANES, column
            members += np.uint64(column < np.uint64(BLOCK))
    ranks[ws.LOCAL, n] = members * LANES
    row = simd.lane_numbers(LANES) * 0
    store(table, 0, row)
    for member in range(np.int64(members)):
        row = row ^ simd.one_column(columns[member])
        store(table, (member + 1) * LANES, row)
    for position in range(span):
        column = np.uint64(np.int64(ranks[ws.COLUMN, position]) - first)
        if column < np.uint64(BLOCK):
            row = row ^ simd.one_column(column)
    store(table, (len(table) - 1) * LANES, row)


@inner_kernel
def sum_block(ranks: Ranks, table: Integers, n: int, weights: Integers) -> tuple[int, int, int]:
    """Count the usual window, of one block with m = 2 and no delay, and keep only the sums.

    Returns the weighted counts of all the templates of lengths 2 and 3, each summed, and the
    count of the last one of length 2.
    """
    lower, upper = ranks[ws.LOWER], ranks[ws.UPPER]
    one = two = simd.lane_numbers(LANES) * 0
    short = long = found = 0
    for i in range(n):
        row = load(table, upper[i], LANES) ^ load(table, lower[i], LANES)
        # The first steps count 0, which weighs nothing.
        found = count_both(row & one, row & two)
        short += weights[np.uint64(found & LONG - 1)]
        long += weights[np.uint64(found >> LONG_SHIFT)]
        one, two = next_columns(row), next_columns(row & one)
    return short, long, found & LONG - 1


@inner_kernel
def count_block(
    ranks: Ranks, table: Integers, n: int, m: int, delay: int, start: int, counts: Integers
) -> None:
    """Add each template's matches among the templates that lie wholly in the table's block.

    With no delay, the templates before `start` may be left out.
    """
    lower, upper, row_of = ranks[ws.LOWER], ranks[ws.UPPER], ranks[ws.LOCAL]
    ends = load(table, (len(table) - 1) * LANES, LANES)
    runs, span = (len(table) - 1 - m) * LANES, m * delay
    # Run k holds the columns whose last k samples matched those before sample i. The usual m has
    # a loop of its own, which keeps its runs in registers.
    if m == 2:
        for phase in range(start, start + delay):
            one = two = ends ^ ends
            for step in range((n - phase + delay - 1) // delay):
                i = phase + step * delay
                row = load(table, row_of[upper[np.uint64(i)] // _ROW], LANES)
                row = row ^ load(table, row_of[lower[np.uint64(i)] // _ROW], LANES)
                # The first two steps find nothing, and add it beyond the last template.
                counts[np.uint64(i - span if step >= 2 else n)] += count_both(two, two & row)
                one, two = next_columns(row), next_columns(row & one) & ends
        return
    for phase in range(start, start + delay):
        for i in range(phase, n, delay):
            row = load(table, row_of[upper[np.uint64(i)] // _ROW], LANES)
            row = row ^ load(table, row_of[lower[np.uint64(i)] // _ROW], LANES)
            short = row
            for at in range(runs, runs + m * LANES, LANES):
                longer = next_columns(row & short)
                short = load(table, at, LANES)
                store(table, at, longer)
            if i >= start + span:
                counts[np.uint64(i - span)] += count_both(short & ends, short & ends & row)
