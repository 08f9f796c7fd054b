"""Gives each row of a wave its own time. Our own method.

The rows of a packet share a stamp, so they are spread from it at the wave's rate. GE stamps only
the second, in which a packet may begin anywhere, so there the count goes on unless it is well off.
"""

import re
from collections.abc import Iterable

import numpy as np

from apenmon.core.streams import Chunk
from apenmon.formats.text.devices.vscapture_waves import Wave
from apenmon.formats.vscapture.moments import Moment

_COUNT_TOLERANCE_S = 0.6
_JUMP_S = 2.0
_FRACTION = re.compile(r":\d\d\.\d")


class WaveRows:
    """How the lines are cut into calls never changes a time."""

    def __init__(self, wave: Wave, rate: float) -> None:
        self.first: Moment | None = None
        self._wave = wave
        self._rate = rate
        self._stamp = ""
        self._moment = Moment(0.0)
        self._stamp_s = self._start_s = 0.0
        self._count = 0
        self._doubted: tuple[Moment, float] | None = None

    def parse(self, lines: Iterable[str]) -> Chunk:
        """The samples, with times in seconds from the first stamp."""
        times, values = [], []
        for line in lines:
            if (row := self._wave.parse(line)) is None:
                continue
            for value in (row[1],) if row[0] == self._stamp else self._begin_packet(*row):
                times.append(self._start_s + self._count / self._rate)
                values.append(value)
                self._count += 1
        return Chunk(np.array(times), np.array(values, dtype=np.float64).reshape(-1, 1))

    def _begin_packet(self, stamp: str, value: float) -> tuple[float, ...]:
        """The values to put out. A row that jumps waits for the next: its stamp may be torn."""
        if (moment := Moment.parse(stamp)) is None:
            return ()
        if self.first is None:
            self.first = self._moment = moment
        values: tuple[float, ...] = (value,)
        doubted, self._doubted = self._doubted, None
        if abs(step_s := moment.since(self._moment)) > _JUMP_S:
            if doubted is None or abs(moment.since(doubted[0])) > _JUMP_S:
                self._doubted = moment, value
                return ()
            values = (doubted[1], value)
        self._stamp, self._moment = stamp, moment
        self._stamp_s = round(self._stamp_s + step_s, 6)
        counted_s = self._start_s + self._count / self._rate
        if _FRACTION.search(stamp) or abs(counted_s - self._stamp_s) > _COUNT_TOLERANCE_S:
            self._start_s, self._count = self._stamp_s, 0
        return values
