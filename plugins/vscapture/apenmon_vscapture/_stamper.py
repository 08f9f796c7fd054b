"""Puts rows on this computer's clock, since a monitor's own is often wrong by minutes or hours."""

import math
from collections import deque

from apenmon.plugin import SourceLostError

_DAY_S = 86_400
_ARRIVALS_COMPARED = 3
_LONGEST_LEAD_S = 120.0


class Stamper:
    """Estimates the offset between the two clocks from the least delayed of the last arrivals."""

    def __init__(self, now: float) -> None:
        self._last_stamp = self._last_arrival = now
        self._offsets: deque[float] = deque(maxlen=_ARRIVALS_COMPARED)

    def stamp(self, clocks_s: list[float], now: float) -> list[float]:
        """Unix times for rows that arrived together. They never go back or pass `now`."""
        ages = [_wrap_to_half_day(clocks_s[-1] - clock_s) for clock_s in clocks_s]
        if any(age > now - self._last_arrival + _LONGEST_LEAD_S for age in ages):
            raise SourceLostError("old rows were copied into the file")
        self._last_arrival, late_s = now, 0.0
        if not math.isnan(offset := now - clocks_s[-1]):
            self._offsets.append(offset)
            late_s = max(_wrap_to_half_day(offset - earlier) for earlier in self._offsets)
        stamps = []
        for age in ages:
            stamp = now - late_s - (age if age > 0 else 0.0)
            self._last_stamp = min(now, max(self._last_stamp, stamp))
            stamps.append(self._last_stamp)
        return stamps


def _wrap_to_half_day(seconds: float) -> float:
    return (seconds + _DAY_S / 2) % _DAY_S - _DAY_S / 2
