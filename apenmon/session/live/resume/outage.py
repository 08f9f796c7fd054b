"""How long a case was interrupted, and so where the first new sample belongs on its clock."""

import time
from collections.abc import Collection

from apenmon.formats.xdf.arrivals import ClockOffset
from apenmon.formats.xdf.reopen import ReopenedRecording
from apenmon.formats.xdf.wall_time import WallTime

_SHORTEST_S = 1.0
_TOLERANCE_S = 1.0
# A sender's measured speed is rough, as a busy computer holds it back.
_SPEED_MARGIN = 3.0
_FAST = 1.2


class Outage:
    """The calendar measures it, since the LSL clock starts again at a reboot.

    A sender that ran on throughout has counted it too, exactly and at its own speed.
    """

    def __init__(self, recording: ReopenedRecording) -> None:
        clock, times = recording.clock, recording.wall_times
        last = times[-1] if times else WallTime(0.0, time.time())
        self._end = last.stamp if clock.newest is None else clock.newest
        self._origin = clock.origin
        self._offsets = dict(clock.offsets)
        self._last_stamps = recording.last_stamps
        self._speed = 1.0
        if len(times) == 3 and last.unix_s > times[1].unix_s:
            self._speed = (last.stamp - times[1].stamp) / (last.unix_s - times[1].unix_s)
        self.is_measurable = time.time() >= last.unix_s
        """False when the computer's clock has been set back since."""
        now = max(last.stamp + time.time() - last.unix_s, self._end + _SHORTEST_S)
        self._ahead_s = now - time.monotonic()

    def now(self) -> float:
        """The present on the case's clock."""
        return time.monotonic() + self._ahead_s

    def now_s(self) -> float:
        """The present in seconds from the start of the case."""
        return 0.0 if self._origin is None else self.now() - self._origin

    def shift(self, unbroken_keys: Collection[str], first: ClockOffset) -> float:
        """Seconds to add to all new offsets, given the first offset of a signal."""
        now = self.now()
        if first.key in unbroken_keys and first.key in self._last_stamps:
            old_offset = self._offsets[first.key]
            by_sender, by_calendar = first.stamp + old_offset - self._end, now - self._end
            factor = _SPEED_MARGIN * self._speed if self._speed > _FAST else 1.0
            agrees = by_calendar - _TOLERANCE_S <= by_sender <= factor * by_calendar + _TOLERANCE_S
            if by_sender > 0 and (agrees or not self.is_measurable):
                return old_offset - first.offset
        return now - (first.stamp + first.offset)
