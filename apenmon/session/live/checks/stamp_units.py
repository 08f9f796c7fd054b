"""Works out the unit of a stream's time stamps from its first chunks. Our own method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from apenmon.core.streams import Chunk, Floats

_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e7: "steps of 100 ns", 1e9: "nanoseconds"}
# The stated rate may be wrong too.
_LARGEST_MISMATCH = 4.5
_SECONDS_UP_TO = 8.0
_ENOUGH_FOR_SECONDS_S = 0.3
_ENOUGH_S = 1.0
_FEWEST_CHUNKS = 4
_SAME_CLOCK_S = 30.0


@dataclass(frozen=True)
class StampUnit:
    per_second: float = 1.0
    name: str = ""
    """Empty for seconds."""
    zero: float = 0.0
    """Seconds to add after scaling."""

    def to_seconds(self, stamps: Floats) -> Floats:
        return stamps / self.per_second + self.zero if self.name else stamps


def unit_by_clock(stamp: float, clocks: Sequence[float]) -> StampUnit:
    """For a sparse stream: the unit in which a stamp shows the time of one of these clocks."""
    for per_second, name in {1.0: "", **_UNITS}.items():
        if any(abs(stamp / per_second - now) < _SAME_CLOCK_S for now in clocks):
            return StampUnit(per_second, name)
    return StampUnit()


def unit_by_signal(
    chunks: Sequence[Chunk], length_s: Callable[[Chunk], float], rate: float
) -> StampUnit | None:
    """The unit in which the stamps keep up with the signal; None until enough has been seen."""
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff([chunk.times[-1] for chunk in chunks]))
    total_s = sum(map(length_s, chunks[1:]))
    if total_s < _ENOUGH_FOR_SECONDS_S:
        return None
    if abs(steps.sum()) < _SECONDS_UP_TO * total_s:
        return StampUnit()
    if total_s < _ENOUGH_S or len(chunks) < _FEWEST_CHUNKS:
        return None
    if steps.sum() - steps.max() < _SECONDS_UP_TO * total_s:
        # One leap is a gap, or a clock that was set.
        return StampUnit()
    if rate and is_counted(chunks, 1.0):
        return StampUnit(rate, "samples")
    mismatches = {unit: abs(math.log(steps.sum() / total_s / unit)) for unit in _UNITS}
    best = min(mismatches, key=mismatches.__getitem__)
    fits = mismatches[best] < math.log(_LARGEST_MISMATCH)
    return StampUnit(best, _UNITS[best]) if fits else StampUnit()


def is_counted(chunks: Sequence[Chunk], step: float) -> bool:
    """Whether the stamps come from a counter with this step, from chunk to chunk as well."""
    with np.errstate(invalid="ignore"):
        between = np.diff([chunk.times[-1] for chunk in chunks])
    per_sample = between / [len(chunk.times) for chunk in chunks[1:]]
    return bool(len(between) and np.mean(np.abs(per_sample / step - 1) < 1e-3) > 0.5)
