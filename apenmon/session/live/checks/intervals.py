"""Checks that RR intervals add up to the time that passes."""

import math
from collections import deque
from contextlib import suppress
from itertools import pairwise

from apenmon.core.errors import InputError
from apenmon.core.streams import Chunk
from apenmon.session.live.checks.pace import PaceLimits
from apenmon.session.live.checks.stream_check import Fault, StreamCheck
from apenmon.signals.heart.rr_units import MILLISECONDS_PER, parse_rr_unit

# Units of 1/1024 s that are read as ms are 2.4 % off, and change no ApEn.
_LIMITS = PaceLimits(0.05, windows_s=(6.0, 12.0, 24.0, 48.0, 96.0), least_drift_s=2.0)
_LONGEST_S = 60.0
_LARGEST_IN_SECONDS = 20.0


def interval_seconds(chunk: Chunk, column: int, unit: str | None) -> list[float]:
    """Zeros, blanks and codes for "no value" are left out."""
    scale = None
    with suppress(InputError):
        scale = MILLISECONDS_PER[parse_rr_unit(unit)] / 1000 if unit else None
    values = [float(one) for one in chunk.samples[:, column].tolist() if math.isfinite(one)]
    seconds = (one * (scale or (1 if one < _LARGEST_IN_SECONDS else 0.001)) for one in values)
    return [one for one in seconds if 0 < one <= _LONGEST_S]


class IntervalCheck(StreamCheck):
    def __init__(self, column: int, unit: str | None, *, is_replay: bool) -> None:
        super().__init__(_LIMITS, is_replay=is_replay)
        self._column = column
        self._unit = unit
        self._recent: deque[float] = deque(maxlen=20)

    def _take(self, chunk: Chunk, arrival: float) -> float:
        seconds = interval_seconds(chunk, self._column, self._unit)
        self._recent += seconds
        return sum(seconds)

    def _fault_in_values(self) -> Fault | None:
        # Stamps that are summed from the repeats make them look like a replay.
        speed = self.replay_speed
        return self._explain(speed, by_stamps=False) if speed and self._repeats(speed) else None

    def _explain(self, speed: float, *, by_stamps: bool) -> Fault:
        if speed > 1 and self._repeats(speed):
            return Fault("it repeats intervals, where each beat must be sent once")
        cause = "beats are missing" if speed < 1 else "they are not one for each beat"
        return Fault(f"its intervals add up to {100 * speed:.0f} % of the time, so {cause}")

    def _repeats(self, speed: float) -> bool:
        same = sum(one == other for one, other in pairwise(self._recent))
        return same > 0.7 * (1 - 1 / speed) * (len(self._recent) - 1)
