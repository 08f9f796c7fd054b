"""Prediction probability, after Smith, Dutton and Smith, Anesthesiology 84:38, 1996."""

from dataclasses import dataclass
from math import nan

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apenmon.core.jit import allocating_kernel
from apenmon.core.streams import Floats
from apenmon.stats.arguments import as_series, check_same_length
from apenmon.stats.intervals import NO_INTERVAL, Interval, jackknife_margin, t_margin

# The interval leaves out each of this many blocks of a case in turn.
_BLOCKS = 10
_FIXED_BLOCKS, _LEVELS = 12, 8
_Counts = NDArray[np.int64]


@dataclass(frozen=True)
class PredictionProbability:
    pk: float
    """1 if the indicator always rises with the reference, 0 if it always falls, 0.5 by chance."""
    se: float
    """By jackknife, which takes the points as independent."""
    interval: Interval = NO_INTERVAL
    """95 %, from blocks of successive points, so that neighbours may be correlated."""


def prediction_probability(
    indicator: ArrayLike, reference: ArrayLike, *, fixed_reference: bool = False
) -> PredictionProbability:
    """Estimate the probability that `indicator` puts two points in the order of `reference`.

    Over the pairs whose reference differs, PK = (concordant + half of those
    tied in the indicator) / all such pairs. The direction is never flipped:
    negate an indicator that is expected to fall. A constant reference has no
    such pairs, and gives NaN. Takes O(n log n) time, standard error included.
    For `interval`, give the points in the order of time. `fixed_reference` says that the
    reference was set by the experiment, as a dose is, so that only the indicator is uncertain.

    >>> prediction_probability([1, 3, 2, 4], [1, 1, 2, 2]).pk
    0.75
    """
    values, truth = as_series("indicator", indicator), as_series("reference", reference)
    check_same_length(indicator=values, reference=truth)
    count = len(values)
    if count < 2:
        raise ValueError(f"at least 2 points are needed, not {count}")

    order = np.argsort(truth)
    ranks = np.unique(values[order], return_inverse=True)[1].astype(np.int64)
    sizes = np.unique(truth, return_counts=True)[1].astype(np.int64)
    if len(sizes) == 1:
        return PredictionProbability(nan, nan)

    # For each point: its concordant pairs less its discordant ones, and all its pairs.
    balance = _balance_below(ranks, sizes)
    balance -= _balance_below(ranks[::-1].copy(), sizes[::-1].copy())[::-1]
    pairs = count - np.repeat(sizes, sizes)
    all_balance, all_pairs = int(balance.sum()) // 2, int(pairs.sum()) // 2
    pk = (all_pairs + all_balance) / (2 * all_pairs)
    if pairs.max() == all_pairs:
        return PredictionProbability(pk, nan)
    left_out = (all_balance - balance) / (2 * (all_pairs - pairs))
    se = float(np.sqrt((count - 1) * left_out.var()))
    if fixed_reference:
        influence = (balance - pairs * all_balance / all_pairs) / (2 * all_pairs)
        margin = _margin_given_reference(influence, sizes, order * _FIXED_BLOCKS // count)
    else:
        blocks = order * min(_BLOCKS, count) // count
        margin = jackknife_margin(_without_each_block(ranks, sizes, blocks))
    low, high = np.clip([pk - margin, pk + margin], 0, 1).tolist()
    return PredictionProbability(pk, se, (low, high))


def _margin_given_reference(influence: Floats, sizes: _Counts, blocks: _Counts) -> float:
    """Compute half the interval from block sums of each point's influence on PK. Our own method.

    A jackknife would count the planned differences between blocks as noise, and cover 99 %. So
    the mean influence at each level of the reference is taken out first. The variance and its
    degrees of freedom allow for that, after Bell and McCaffrey (Surv Methodol 28:169, 2002).
    """
    count = len(influence)
    levels = (np.repeat(np.cumsum(sizes) - sizes / 2, sizes) * _LEVELS / count).astype(int)
    table = np.zeros((_FIXED_BLOCKS, _LEVELS))
    np.add.at(table, (blocks, levels), 1)
    per_level = np.maximum(table.sum(axis=0), 1)
    rest = influence - (np.bincount(levels, influence, _LEVELS) / per_level)[levels]
    left = np.diag(table.sum(axis=1)) - table / per_level @ table.T
    if (trace := float(np.trace(left))) < 1:
        return nan
    variance = float(np.sum(np.bincount(blocks, rest) ** 2)) * count / trace
    return t_margin(variance**0.5, trace**2 / float(np.sum(left**2)))


def _without_each_block(ranks: _Counts, sizes: _Counts, blocks: _Counts) -> list[float]:
    """Compute PK without each block. `ranks` are in the reference's order, in ties of `sizes`."""
    starts = np.cumsum(sizes) - sizes
    found = []
    for block in np.unique(blocks):
        kept = blocks != block
        left = np.add.reduceat(kept.astype(np.int64), starts)
        pairs = (int(left.sum()) ** 2 - int(left @ left)) // 2
        balance = int(_balance_below(ranks[kept], left).sum())
        found.append((pairs + balance) / (2 * pairs) if pairs else nan)
    return found


@allocating_kernel
def _balance_below(ranks: _Counts, sizes: _Counts) -> _Counts:
    """Count, for each point, the lower ranks less the higher in the groups before its own."""
    tree = np.zeros(ranks.max() + 2, np.int64)  # Fenwick's, of the ranks seen
    equal = np.zeros(len(tree), np.int64)
    balance = np.empty(len(ranks), np.int64)
    seen = 0
    for size in sizes:
        for point in range(seen, seen + size):
            lower, node = 0, ranks[point]
            while node > 0:
                lower += tree[node]
                node &= node - 1
            balance[point] = 2 * lower + equal[ranks[point]] - seen
        for point in range(seen, seen + size):
            equal[ranks[point]] += 1
            node = ranks[point] + 1
            while node < len(tree):
                tree[node] += 1
                node += node & -node
        seen += size
    return balance
