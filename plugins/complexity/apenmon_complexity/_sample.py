"""Sample entropy, counted with bitsets in plain numpy, so that there is nothing to compile."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_M = 2
_R = 0.2
# Templates are matched a block at a time, which keeps memory linear in the epoch's length.
_BLOCK = 1024


class _BitLayout(NamedTuple):
    """Where the samples of a block lie in a set: bit b of word w is sample w + b * words.

    So the set of the samples that come one later is the same set, one word further on,
    and nothing needs shifting.
    """

    words: int
    word: NDArray[np.intp]
    sample: NDArray[np.intp]
    flag: NDArray[np.uint64]
    starts: NDArray[np.uint64]
    """The set of the samples at which a template starts."""


class SampleEntropy:
    """-ln(A / B) with m = 2 and r = 0.2 SD, after Richman and Moorman.

    Among the first N - m templates, B counts the pairs that match over m samples and A
    those that match over m + 1. Two samples match when they differ by at most r.
    """

    label = "Sample entropy"

    def compute(self, epoch: NDArray[np.float64], rate: float) -> float:
        if len(epoch) < _M + 2 or not -math.inf < epoch.min() < epoch.max() < math.inf:
            return math.nan
        shorter, longer = _count_pairs(epoch, _R * float(epoch.std()))
        return math.log(shorter / longer) if longer else math.nan


def _count_pairs(epoch: NDArray[np.float64], tolerance: float) -> tuple[int, int]:
    """Count the ordered pairs of different templates that match over m and m + 1 samples."""
    size, templates = len(epoch), len(epoch) - _M
    order = np.argsort(epoch)
    ascending = epoch[order]
    # The samples near sample i are those with ranks from low[i] up to high[i].
    rank, low, high = np.empty((3, size), dtype=np.intp)
    rank[order] = np.arange(size)
    low[order] = np.searchsorted(ascending, ascending - tolerance, side="left")
    high[order] = np.searchsorted(ascending, ascending + tolerance, side="right")

    shorter = longer = -templates  # Every template matches itself.
    for first in range(0, templates, _BLOCK):
        words, word, sample, flag, starts = _bit_layout(min(_BLOCK, templates - first))
        # One allocation, which the allocator keeps: several would be paged in at every call.
        table, above, below = np.empty((3, size + 1, words + _M), dtype=np.uint64)
        # Row k of the table becomes the set of the k smallest samples.
        table[:] = 0
        table[rank[first + sample] + 1, word] = flag
        np.bitwise_or.accumulate(table, axis=0, out=table)
        table.take(high, axis=0, out=above[:size], mode="clip")
        table.take(low, axis=0, out=below[:size], mode="clip")
        above ^= below
        # Transposed, so that the loops below run along the long axis.
        near, spare = table.reshape(words + _M, -1), below.reshape(words + _M, -1)
        near[:] = above.T
        matches = np.bitwise_and(near[:words, :templates], starts, out=spare[:words, :templates])
        for step in range(1, _M + 1):
            if step == _M:
                shorter += int(np.bitwise_count(matches).sum())
            matches &= near[step : step + words, step : step + templates]
        longer += int(np.bitwise_count(matches).sum())
    return shorter, longer


@cache
def _bit_layout(templates: int) -> _BitLayout:
    words = -(-templates // 64)
    word, bit = np.indices((words + _M, 64)).reshape(2, -1)
    index = word + bit * words
    flag = np.uint64(1) << bit.astype(np.uint64)
    starts = np.where(index < templates, flag, np.uint64(0)).reshape(-1, 64)[:words].sum(axis=1)
    used = index < templates + _M
    return _BitLayout(words, word[used], index[used], flag[used], starts[:, None])
