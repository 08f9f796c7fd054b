"""Sample counters, which reveal lost packets."""

from dataclasses import dataclass

import numpy as np

from apenmon.core.streams import Floats

_SHORTEST_CYCLE = 8
_LARGEST_LOSS = 2**31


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


def find_counter(column: int, values: Floats) -> SampleCounter | None:
    """Whole numbers that nearly always rise by one, or by two as OpenBCI's Daisy does."""
    values = values[np.isfinite(values)]
    if len(values) < 3 or np.any(values != np.round(values)):
        return None
    steps = np.diff(values)
    step = float(np.median(steps))
    if step not in (1, 2) or np.mean(steps == step) < 0.8:
        return None
    span = float(values.max() - values.min()) + step
    wraps = steps[steps < 0]
    if len(wraps) and span >= _SHORTEST_CYCLE:
        # Losses may hide the highest value, but a cycle is nearly always a power of two.
        power = 2.0 ** np.ceil(np.log2(values.max() + 1)) if values.min() >= 0 else span
        exact = np.mean(wraps == step - span) > 0.5 and len(wraps) > 1
        return SampleCounter(column, step, span if exact else float(power))
    return SampleCounter(column, step, None) if step == 1 and not len(wraps) else None
