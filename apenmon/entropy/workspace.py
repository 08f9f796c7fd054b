"""The arrays that the kernels work in. They are few, because each adds to the cost of a call."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.entropy.limits import DEFINITIONS, LARGEST_M
from apenmon.entropy.simd import LANES

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Ranks = NDArray[np.uint32]

SAMPLE_ENTROPY = "sample"
"""A definition for a `Window` alone, which then measures sample entropy in place of ApEn."""
_DEFINITIONS = (*DEFINITIONS, SAMPLE_ENTROPY)
BRUHN, CASTIGLIONI, SAMPLE = map(_DEFINITIONS.index, ("bruhn", "castiglioni", SAMPLE_ENTROPY))

BLOCK = 64 * LANES
"""The samples that one bitset covers."""
BEFORE = 128
"""The samples kept from before the window, and so the longest hop that counts can follow."""
PADDING = 2 * LANES
MOST_POINTS = 100
"""In a grid of r."""
BINS = 8192

# One integer holds both counts of a template: length m in the low bits, m + 1 in the high.
LONG_SHIFT = 32
SHORT = 1
LONG = 1 << LONG_SHIFT

# The rows of `Workspace.samples`.
HISTORY = 0  # BEFORE samples, then the window
SORTED = 1  # the window in rising order, then NaN
INCOMING = 2  # new samples on their way in; scratch at other times

# The rows of `Workspace.ranks`.
ORDER = 0  # the position in the window of each ordered sample
COLUMN = 1  # for each position, its column in the bitsets
LOCAL = 2  # for each rank, where the table's bitset of the lower ranks starts
LOWER = 3  # for each position, LANES times the first rank that matches it
UPPER = 4  # for each position, LANES times the first rank beyond those
REACH = 5  # for each rank, the first rank beyond those that match it
SPARE = 6
BIN = 7  # for each position, the bin of its sample
BELOW_BIN = 8  # these rows hold, for each of BINS, LANES times its first rank

# A slot holds the counts at one tolerance: a row of `Workspace.counts` and of `Workspace.states`.
SCRATCH_SLOT = 0  # for counts that are not kept; its state describes the table
MAIN_SLOT = 1  # the configured r
QUERY_SLOT = 2  # `SlidingApEn.apen_at`
GRID_SLOTS = 3  # the first of the slots for a grid's points

# The columns of `Workspace.states`.
AGE = 0  # samples that have come since the slot was counted
TOLERANCE = 1

# The rows of a search's sums, which have a column for each point of the grid, from 1.
SHORT_SUMS, LONG_SUMS, FOLLOWING, IS_ROUGH = range(4)


class Workspace(NamedTuple):
    samples: Floats
    ranks: Ranks
    table: Integers
    """Bitset k holds the k smallest samples of a block. Scratch follows, and last the columns
    in which a template of length m + 1 can end."""
    counts: Integers
    """Matches among the first n − m·delay templates, which exist at both lengths."""
    states: Floats
    weights: Integers
    """What a count adds to a sum, in units of 1 / `unit`."""
    unit: float
    n: int
    m: int
    delay: int
    definition: int
    short_hop: int
    """Up to this hop, updating the counts is quicker than counting afresh."""


def allocate(n: int, m: int, delay: int, definition: str, slots: int) -> Workspace:
    code = _DEFINITIONS.index(definition)
    if code in (CASTIGLIONI, SAMPLE):
        weights, unit = np.arange(2 * n, dtype=np.int64), 1.0  # a count may be doubled
    else:
        weights, unit = _logarithms(n.bit_length())
    width = (n + delay + PADDING) // LANES * LANES + LANES
    ranks = aligned((BELOW_BIN + BINS // width + 1, width), np.uint32)
    ranks[COLUMN, :n] = _columns(n, delay)
    return Workspace(
        samples=aligned((INCOMING + 1, BEFORE + width), np.float64),
        ranks=ranks,
        table=aligned((min(n, BLOCK) + 2 + LARGEST_M, LANES), np.int64),
        counts=aligned((slots, width), np.int64),
        states=np.full((slots, 2), np.inf),
        weights=weights,
        unit=unit,
        n=n,
        m=m,
        delay=delay,
        definition=code,
        short_hop=min(BEFORE, (n - m * delay) // 2, 2 + 2 * math.ceil(n / BLOCK)),
    )


def _columns(n: int, delay: int) -> Integers:
    """Each position's column in the bitsets."""
    if delay == 1:
        return np.arange(n)
    step, phase = np.divmod(np.arange(n), delay)
    return phase * (n // delay) + np.minimum(phase, n % delay) + step


def aligned(shape: tuple[int, int], dtype: type) -> NDArray:
    """Zeros that start on a cache line, so that no bitset straddles a third one."""
    size = shape[0] * shape[1]
    raw: NDArray = np.zeros(size + 64, dtype)
    skip = -raw.ctypes.data % 64 // raw.itemsize
    return raw[skip : skip + size].reshape(shape)


@cache
def _logarithms(bits: int) -> tuple[Integers, float]:
    """Fixed-point ln k for k < 2**bits, and its unit.

    Integer sums do not depend on their order. Each entry is the sum over its prime
    factors, so that equal products of counts tie exactly.
    """
    size = 1 << bits
    unit = 2.0 ** (58 - bits)  # ln k < 16, so 2**bits terms stay below 2**62
    rounded = np.rint(np.log(np.arange(1, size)) * unit).astype(np.int64)
    logarithms = np.zeros(size, np.int64)
    for number in range(2, size):
        if logarithms[number] == 0:
            power = number
            while power < size:
                logarithms[power::power] += rounded[number - 1]
                power *= number
    return logarithms, unit
