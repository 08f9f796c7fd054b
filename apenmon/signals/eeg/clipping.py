"""Detects clipping, at the declared limits or where samples pile up at an extreme. Our method."""

from math import inf

from apenmon.core.jit import kernel
from apenmon.core.streams import Floats

# About one step of a 16-bit converter, as a share of the range.
_NEAR = 2e-5
# A signal's own extremes are rarer than the values just inside them. At a rail they pile up.
_PILE_UP = 3
_SMALLEST_PILE = 5


def count_clipped(raw: Floats, limits: tuple[float, float] | None) -> int:
    """How many of these unfiltered samples lie at a rail. NaN is skipped."""
    low, high = sorted(limits) if limits else (-inf, inf)
    near = _NEAR * (high - low) if high - low < inf else 0.0
    at_top = _count_at_rail(raw, 1.0, float(high), near)
    return at_top + _count_at_rail(raw, -1.0, -float(low), near)


@kernel
def _count_at_rail(raw: Floats, sign: float, limit: float, near: float) -> int:
    top = second = previous = -inf
    at_top = at_second = at_limit = 0
    held = False
    for index in range(len(raw)):
        value = sign * raw[index]
        at_limit += value >= limit - near
        if value >= second:
            if value > top:
                second, at_second = top, at_top
                top, at_top, held = value, 1, False
            elif value == top:
                at_top += 1
                held |= previous == top
            elif value > second:
                second, at_second = value, 1
            else:
                at_second += 1
        previous = value
    # A limit that the signal passes is no rail.
    declared = at_limit if top <= limit + near else 0
    piled_up = held and at_top >= _SMALLEST_PILE and at_top > _PILE_UP * at_second
    return max(declared, at_top if piled_up else 0)
