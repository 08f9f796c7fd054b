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
from apenmon.entropy.workspace import BLOCK, Floats, Integers, Ranks

_TILE = 8
"""Ranks are compared with ranks in squares of this size."""


@inner_kernel
def find_reach(ordered: Floats, n: int, tolerance: float, reach: Ranks) -> None:
    """For each rank, the first rank that lies more than `tolerance` above it."""
    start = 0
    for first in range(0, n, _TILE):
        # Subtract as the definition does: `low + tolerance` would round differently.
        negated = load(ordered, first, _TILE) * -1.0
        highest = ordered[min(first + _TILE, n) - 1]
        found = where(negated <= 0.0, start, start)  # `start` in every lane
        while True:
            for step in range(_TILE):
                near = negated + ordered[np.uint64(start + step)] <= tolerance
                found = where(near, found + 1, found)
            if not ordered[np.uint64(start + _TILE - 1)] - highest <= tolerance:
                break
            start += _TILE
        store(reach, first, found)


@inner_kernel
def find_rows(ranks: Ranks, n: int) -> None:
    """Fill LOWER and UPPER from REACH, which is enough since matching is mutual."""
    order, reach, row_of = ranks[ws.ORDER], ranks[ws.REACH], ranks[ws.LOCAL]
    lower, upper, ending = ranks[ws.LOWER], ranks[ws.UPPER], ranks[ws.SPARE]
    for rank in range(n):
        ending[rank] = 0
    for rank in range(n):
        ending[reach[rank]] += 1
    ended = np.uint64(0)
    for rank in range(n):
        ended += ending[rank]
        lower[order[rank]], upper[order[rank]] = row_of[ended], row_of[reach[rank]]


@inner_kernel
def build_table(ranks: Ranks, table: Integers, n: int, span: int, first: int) -> None:
    """Fill `table` with the prefix bitsets of the block that starts at column `first`.

    A template of length m + 1 ends `span` samples after its start.
    """
    members = np.uint64(0)
    for rank in range(n):
        column = np.uint64(np.int64(ranks[ws.COLUMN, ranks[ws.ORDER, rank]]) - first)
        ranks[ws.LOCAL, rank], ranks[ws.SPARE, members] = members * LANES, column
        members += np.uint64(column < np.uint64(BLOCK))
    ranks[ws.LOCAL, n] = members * LANES
    row = simd.lane_numbers(LANES) * 0
    store(table, 0, row)
    for member in range(np.int64(members)):
        row = row ^ simd.one_column(ranks[ws.SPARE, member])
        store(table, (member + 1) * LANES, row)
    for position in range(span):
        column = np.uint64(np.int64(ranks[ws.COLUMN, position]) - first)
        if column < np.uint64(BLOCK):
            row = row ^ simd.one_column(column)
    store(table, (len(table) - 1) * LANES, row)


@inner_kernel
def count_block(
    ranks: Ranks, table: Integers, n: int, m: int, delay: int, counts: Integers
) -> None:
    """Add each template's matches among the templates that lie wholly in the table's block."""
    lower, upper = ranks[ws.LOWER], ranks[ws.UPPER]
    ends = load(table, (len(table) - 1) * LANES, LANES)
    runs, span = (len(table) - 1 - m) * LANES, m * delay
    # Run k holds the columns whose last k samples matched those before sample i. The usual m has
    # a loop of its own, which keeps its runs in registers.
    if m == 2:
        for phase in range(delay):
            one = two = ends ^ ends
            for step in range((n - phase + delay - 1) // delay):
                i = phase + step * delay
                row = load(table, upper[np.uint64(i)], LANES)
                row = row ^ load(table, lower[np.uint64(i)], LANES)
                # The first two steps find nothing, and add it beyond the last template.
                counts[np.uint64(i - span if step >= 2 else n)] += count_both(two, two & row)
                one, two = next_columns(row), next_columns(row & one) & ends
        return
    for phase in range(delay):
        for i in range(phase, n, delay):
            row = load(table, upper[np.uint64(i)], LANES) ^ load(table, lower[np.uint64(i)], LANES)
            short = row
            for at in range(runs, runs + m * LANES, LANES):
                longer = next_columns(row & short)
                short = load(table, at, LANES)
                store(table, at, longer)
            if i >= span:
                counts[np.uint64(i - span)] += count_both(short & ends, short & ends & row)
