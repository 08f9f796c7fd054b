"""Sorting a window, and keeping it sorted as it slides."""

import numpy as np

from apenmon.core.jit import inner_kernel
from apenmon.entropy.workspace import Floats, Integers, Ranks


@inner_kernel
def sort(values: Floats, ordered: Floats, order: Ranks, keys: Ranks, bins: Integers) -> None:
    """Fill `ordered` and `order` so that `ordered[k] == values[order[k]]` rises.

    Two radix passes on the values scaled to integers leave so little out of place that
    insertion sort finishes it. If outliers crowd the rest into a few keys, heapsort takes over.
    """
    n = len(values)
    low = high = values[0]
    for value in values:
        low = value if value < low else low
        high = value if value > high else high
    bits = 2
    while bits < 12 and 2 << bits < n:
        bits += 1
    size = 1 << bits
    scale = (size * size - 1) / (high - low)
    if 0 < scale < np.inf:
        for k in range(2 * size):
            bins[k] = 0
        for i in range(n):
            keys[i] = np.uint32((values[i] - low) * scale)
        for i in range(n):
            bins[np.uint32(keys[i] & size - 1)] += 1
            bins[np.uint32(size + (keys[i] >> bits))] += 1
        fine = coarse = 0
        for k in range(size):
            bins[k], fine = fine, fine + bins[k]
            bins[size + k], coarse = coarse, coarse + bins[size + k]
        first_pass = ordered.view(np.uint32)
        for i in range(n):
            digit = np.uint32(keys[i] & size - 1)
            first_pass[np.uint32(bins[digit])] = i
            bins[digit] += 1
        for k in range(n):
            digit = np.uint32(size + (keys[first_pass[k]] >> bits))
            order[np.uint32(bins[digit])] = first_pass[k]
            bins[digit] += 1
    else:
        for i in range(n):
            order[i] = i
    if not _insertion_sort(values, ordered, order):
        _heap_sort(values, ordered, order)


@inner_kernel
def _insertion_sort(values: Floats, ordered: Floats, order: Ranks) -> bool:
    """Return False, with `order` still a permutation, if the work is far from linear."""
    budget = 32 * len(values)
    highest = -np.inf
    for k in range(len(values)):
        position = order[k]
        value = values[position]
        if value >= highest:
            ordered[k] = highest = value
            continue
        at = k
        while at > 0 and ordered[at - 1] > value:
            ordered[at], order[at] = ordered[at - 1], order[at - 1]
            at -= 1
        ordered[at], order[at] = value, position
        budget -= k - at
        if budget < 0:
            return False
    return True


@inner_kernel
def _heap_sort(values: Floats, ordered: Floats, order: Ranks) -> None:
    end = len(values)
    root = end // 2
    while end > 0:
        if root > 0:
            root -= 1
            position = order[root]
        else:
            end -= 1
            position = order[end]
            ordered[end], order[end] = values[order[0]], order[0]
            if end == 0:
                break
        at = root
        while 2 * at + 1 < end:
            child = 2 * at + 1
            if child + 1 < end:
                child += values[order[child + 1]] > values[order[child]]
            if values[order[child]] <= values[position]:
                break
            order[at] = order[child]
            at = child
        order[at] = position


@inner_kernel
def merge(
    ordered: Floats, order: Ranks, n: int, new_ordered: Floats, new_order: Ranks, hop: int
) -> None:
    """Drop the `hop` oldest samples from the order, and merge as many sorted new ones in."""
    kept = 0
    for k in range(n):
        position = order[k] - hop
        ordered[np.uint64(kept)], order[np.uint64(kept)] = ordered[k], position
        kept += position >= 0
    for new in range(hop - 1, -1, -1):
        value = new_ordered[new]
        while kept > 0 and ordered[np.uint64(kept - 1)] > value:
            source, target = np.uint64(kept - 1), np.uint64(kept + new)
            ordered[target], order[target] = ordered[source], order[source]
            kept -= 1
        ordered[kept + new], order[kept + new] = value, new_order[new] + n - hop


@inner_kernel
def replace_oldest(ordered: Floats, order: Ranks, n: int, value: float) -> None:
    """`merge` for one sample, which moves only the ranks between the old and the new."""
    hole = 0
    for k in range(n):
        hole += k * (order[k] == 0)
        order[k] -= 1
    while hole > 0 and ordered[np.uint64(hole - 1)] > value:
        source, target = np.uint64(hole - 1), np.uint64(hole)
        ordered[target], order[target] = ordered[source], order[source]
        hole -= 1
    while hole < n - 1 and ordered[np.uint64(hole + 1)] < value:
        source, target = np.uint64(hole + 1), np.uint64(hole)
        ordered[target], order[target] = ordered[source], order[source]
        hole += 1
    ordered[hole], order[hole] = value, n - 1
