"""The standard deviation, rounded exactly as `numpy.std` rounds it.

One bit of difference in the tolerance would decide a tie the other way.
"""

import math
from functools import lru_cache

import numpy as np

from apenmon.core.jit import inner_kernel
from apenmon.entropy.simd import lane, load
from apenmon.entropy.workspace import Floats, Integers

_UNROLL = 8
_PAIRWISE_BLOCK = 128


@lru_cache(maxsize=64)
def summation_plan(n: int) -> Integers:
    """numpy's pairwise sum in postfix: a run's length, or 0 to add the last two sums."""

    def steps(length: int) -> list[int]:
        if length <= _PAIRWISE_BLOCK:
            return [length]
        half = length // 2 // _UNROLL * _UNROLL
        return [*steps(half), *steps(length - half), 0]

    return np.array(steps(n), np.int64)


@inner_kernel
def standard_deviation(values: Floats, largest: float, plan: Integers, stack: Floats) -> float:
    """`numpy.std(values)`. `largest` bounds their magnitude; `stack` is scratch."""
    # A power of two changes no rounding, and keeps the squares from vanishing or overflowing.
    scale = 2.0**600 if largest < 1e-100 else 2.0**-600 if largest > 1e100 else 1.0
    mean = 0.0
    for squared in (False, True):
        at = depth = 0
        for length in plan:
            if length == 0:
                depth -= 1
                stack[depth - 1] += stack[depth]
                continue
            stop = at + length
            run = 0.0
            if length >= _UNROLL:
                terms = load(values, at, _UNROLL) * scale - mean
                sums = terms * terms if squared else terms
                at += _UNROLL
                while at + _UNROLL <= stop:
                    terms = load(values, at, _UNROLL) * scale - mean
                    sums = sums + (terms * terms if squared else terms)
                    at += _UNROLL
                run = (lane(sums, 0) + lane(sums, 1)) + (lane(sums, 2) + lane(sums, 3))
                run += (lane(sums, 4) + lane(sums, 5)) + (lane(sums, 6) + lane(sums, 7))
            while at < stop:
                term = values[at] * scale - mean
                run += term * term if squared else term
                at += 1
            stack[depth] = run
            depth += 1
        mean = stack[0] / len(values)
    return math.sqrt(mean) / scale
