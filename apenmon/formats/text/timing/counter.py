"""Sample counters, which reveal lost packets."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats

_SHORTEST_CYCLE = 8
_LARGEST_LOSS = 2**31
# Rows that are up to this many places out of order are put back.
FARTHEST_SWAP = 8
"""In rows."""
_ROWS_AROUND = 32


@dataclass(frozen=True)
class SampleCounter:
    column: int
    step: float
    cycle: float | None
    """The modulus at which it wraps around, if it does."""

    def sample_steps(self, values: Floats, before: float) -> Floats:
        """The number of samples from the previous row to each row: 1 where none was lost."""
        steps = np.diff(values, prepend=before)
        if self.cycle:
            steps %= self.cycle
        steps = np.round(steps / self.step)
        # After a reset, the length of the loss is unknown, but there was one.
        steps[(steps < 0) | (steps > _LARGEST_LOSS)] = 2
        return np.where(steps >= 1, steps, 1.0)

    def order(self, values: Floats) -> NDArray[np.intp]:
        """The rows in counted order. A row came late if it fills a hole just behind it."""
        steps = np.nan_to_num(np.diff(values, prepend=values[:1]) / self.step, nan=1.0)
        cycle = self.cycle / self.step if self.cycle else _LARGEST_LOSS
        forward = steps % cycle
        is_late = forward >= cycle - min(FARTHEST_SWAP, cycle / 4)
        if not is_late.any():
            return np.arange(len(values))
        counts = np.cumsum(forward - cycle * is_late)
        _, places, uses = np.unique(counts, return_inverse=True, return_counts=True)
        is_late &= uses[places] == 1
        return np.argsort(np.cumsum(forward - cycle * is_late), kind="stable")

    def is_contradicted(self, values: Floats, stamps: Floats) -> bool:
        """Whether the stamps run on evenly across most of the long losses that it shows."""
        lost = self.sample_steps(values[self.order(values)], math.nan) - 1
        spans = stamps[2 * _ROWS_AROUND :] - stamps[: -2 * _ROWS_AROUND]
        lost = lost[_ROWS_AROUND:-_ROWS_AROUND][np.isfinite(spans)]
        spans = spans[np.isfinite(spans)]
        is_long = lost >= 2 * _ROWS_AROUND
        if not is_long.any() or (usual := np.median(spans)) <= 0:
            return False
        return bool(np.mean(spans[is_long] < 1.5 * usual) > 0.5)


def find_counter(column: int, values: Floats) -> SampleCounter | None:
    """Whole numbers that nearly always rise by one, or by two as OpenBCI's Daisy does."""
    values = values[np.isfinite(values)]
    if len(values) < 3 or np.any(values != np.round(values)):
        return None
    steps = np.diff(values)
    step = float(np.median(steps))
    # A swap of two rows upsets three steps, but they still add up.
    adds_up = len(values) > 9 and np.mean(values[8:] - values[:-8] == 8 * step) > 0.5
    if step not in (1, 2) or np.mean(steps == step) < (0.5 if adds_up else 0.8):
        return None
    span = float(values.max() - values.min()) + step
    wraps = steps[steps < -min(FARTHEST_SWAP * step, span / 4)]
    if len(wraps) and span >= _SHORTEST_CYCLE:
        # Losses may hide the highest value, but a cycle is nearly always a power of two.
        power = 2.0 ** np.ceil(np.log2(values.max() + 1)) if values.min() >= 0 else span
        exact = np.mean(wraps == step - span) > 0.5 and len(wraps) > 1
        return SampleCounter(column, step, span if exact else float(power))
    return SampleCounter(column, step, None) if step == 1 and not len(wraps) else None
