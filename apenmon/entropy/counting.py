"""Counts every template's matches from scratch, 1024 comparisons at a time. Our own method.

The samples that match one sample are a range of ranks. With a table of the k smallest
samples as bitsets over time, that range is the XOR of two rows. Templates match where the
bitsets of consecutive samples, each shifted by one column, all have a bit.
"""

import numpy as np

from apenmon.core.jit import kernel
from apenmon.entropy.simd import (
    LANES,
    count_bits,
    lane_numbers,
    load,
    next_columns,
    store,
    total,
    where,
)
from apenmon.entropy.workspace import (
    BLOCK,
    LOCAL,
    LONG_SHIFT,
    LOWER,
    ORDER,
    REACH,
    SPARE,
    UPPER,
    Floats,
    Integers,
    Ranks,
)

_TILE = 8
"""Ranks are compared with ranks in squares of this size."""


@kernel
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


@kernel
def find_ranges(ranks: Ranks, n: int) -> None:
    """Turn REACH into each position's range of ranks. Matching is mutual, which gives LOWER."""
    for rank in range(n):
        ranks[SPARE, rank] = 0
    for rank in range(n):
        ranks[SPARE, ranks[REACH, rank]] += 1
    lower = 0
    for rank in range(n):
        lower += ranks[SPARE, rank]
        position = ranks[ORDER, rank]
        ranks[LOWER, position], ranks[UPPER, position] = lower, ranks[REACH, rank]


@kernel
def build_table(ranks: Ranks, table: Integers, n: int, first: int) -> None:
    """Fill `table` with the prefix bitsets of the block that starts at position `first`."""
    members = np.uint64(0)
    for rank in range(n):
        column = np.uint64(np.int64(ranks[ORDER, rank]) - first)
        ranks[LOCAL, rank], ranks[SPARE, members] = members, column
        members += np.uint64(column < np.uint64(BLOCK))
    ranks[LOCAL, n] = members
    row = lane_numbers() * 0
    store(table, 0, row)
    for member in range(np.int64(members)):
        place = np.int64(ranks[SPARE, member])
        in_lane = (lane_numbers() ^ (place & LANES - 1)) <= 0
        row = where(in_lane, row ^ (1 << place // LANES), row)
        store(table, (member + 1) * LANES, row)


@kernel
def count_block(ranks: Ranks, table: Integers, n: int, m: int, counts: Integers) -> None:
    """Add each template's matches among the templates that lie wholly in the table's block."""
    present = load(table, ranks[LOCAL, n] * LANES, LANES)
    one = two = present ^ present
    runs = (len(table) - m) * LANES
    for i in range(n):
        row = load(table, ranks[LOCAL, ranks[UPPER, i]] * LANES, LANES)
        row = row ^ load(table, ranks[LOCAL, ranks[LOWER, i]] * LANES, LANES)
        # Run k holds the columns whose last k samples matched those before sample i.
        if m == 2:  # the usual case keeps its runs in registers
            short = two
            one, two = next_columns(row), next_columns(row & one)
        else:
            short = row
            for at in range(runs, runs + m * LANES, LANES):
                longer = next_columns(row & short)
                short = load(table, at, LANES)
                store(table, at, longer)
        if i >= m:
            both = count_bits(short & present) + (count_bits(short & row) << LONG_SHIFT)
            counts[np.uint64(i - m)] += total(both)
