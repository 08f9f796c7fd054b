"""Puts rows on this computer's clock, since a monitor's own is often wrong by minutes or hours."""

import math
from collections import deque

from apenmon.core.errors import SourceLostError
from apenmon.formats.text.cells.timestamps import nearest

_ARRIVALS_COMPARED = 3
_LONGEST_LEAD_S = 120.0
_SAME_CLOCK_S = 3.0
_LEAST_GAIN_S = 0.1


class Stamper:
    """Estimates the offset between the two clocks from the least delayed of the last arrivals."""

    def __init__(self, now: float) -> None:
        self._last_stamp = self._last_arrival = now
        self._offsets: deque[float] = deque(maxlen=_ARRIVALS_COMPARED)
        self._late_s = 0.0

    def stamp(
        self, clocks_s: list[float], now: float, wave_offset: float = math.nan
    ) -> list[float]:
        """Unix times for rows that arrived together. They never go back.

        Rows on the clock of the waves take the waves' offset, and so stay in step with them, even
        if that puts them a moment after `now`.
        """
        ages = [nearest(clocks_s[-1] - clock_s) for clock_s in clocks_s]
        if any(age > now - self._last_arrival + _LONGEST_LEAD_S for age in ages):
            raise SourceLostError("old rows were copied into the file")
        # The first rows may have waited while the monitor got ready.
        waited_s = 0.0 if self._offsets else now - self._last_arrival
        self._last_arrival, late_s = now, 0.0
        if not math.isnan(offset := now - clocks_s[-1]):
            self._offsets.append(offset)
            late_s = max(nearest(offset - earlier) for earlier in self._offsets)
            by_waves = nearest(offset - wave_offset)
            # While a backlog drains, each row is less late than the one before.
            latest_s = max(late_s + waited_s + _SAME_CLOCK_S, self._late_s - _LEAST_GAIN_S)
            if -_SAME_CLOCK_S < by_waves < latest_s:
                late_s = by_waves
            self._late_s = late_s
        stamps = []
        for age in ages:
            stamp = now - late_s - (age if age > 0 else 0.0)
            self._last_stamp = min(now - min(late_s, 0.0), max(self._last_stamp, stamp))
            stamps.append(self._last_stamp)
        return stamps
