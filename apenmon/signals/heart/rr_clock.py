"""Beat times for a stream of RR intervals, whose timestamps are too rough to use. Our method."""

from collections import deque
from math import nan
from typing import NamedTuple

_DROPOUT_S = 3.0
_EXACT_DROPOUT_S = 0.05
_SAME_PACKET_S = 0.05
_HISTORY_BEATS = 30
_ALLOWED_DRIFT_S = 2.0
_REAL_TIME_WITHIN = 0.15
_SLEW = 0.05
_IN_STEP_BEATS = 4
_IN_STEP_S = 0.2


class TimedRr(NamedTuple):
    time_s: float
    """Of the beat that ends the interval."""
    rr_ms: float
    dropout_from_s: float
    """When beats began to be lost before this one; NaN if none were."""


class RrClock:
    """Sums the intervals. Timestamps serve only to detect dropouts and to limit drift."""

    def __init__(self) -> None:
        self._time_s = 0.0
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY_BEATS)
        """The stamp and the time of recent beats."""
        self._pending: list[tuple[float, float]] = []
        self._pending_s = 0.0
        self._stamp = 0.0

    def push(self, stamp: float, rr_ms: float, elapsed_s: float) -> list[TimedRr]:
        """Add a value that stands for `elapsed_s` of time."""
        # A stamp that comes late may only be the first of a packet, so wait for all that share it.
        timed = self.flush() if abs(stamp - self._stamp) > _SAME_PACKET_S else []
        if not self._history:
            self._time_s = max(self._time_s, stamp - elapsed_s)
        self._pending.append((rr_ms, elapsed_s))
        self._pending_s += elapsed_s
        self._stamp = stamp
        if self._unexplained_s() <= _DROPOUT_S:
            timed += self.flush()
        return timed

    def flush(self) -> list[TimedRr]:
        """Return the intervals that were held back."""
        dropout_from_s = nan
        if self._pending and (lost_s := self._unexplained_s()) > _DROPOUT_S:
            dropout_from_s = round(self._time_s + self._pending[0][1], 6)
            self._time_s += max(lost_s, self._pending[0][1])
            self._history.clear()
        timed = []
        for rr_ms, elapsed_s in self._pending:
            self._time_s += elapsed_s * (1 + self._slew())
            self._history.append((self._stamp, self._time_s))
            timed.append(TimedRr(round(self._time_s, 6), rr_ms, dropout_from_s))
            dropout_from_s = nan
        self._pending, self._pending_s = [], 0.0
        return timed

    def restart(self, time_s: float) -> None:
        """Begin anew at the next stamp, and no earlier than `time_s`."""
        self._time_s = max(self._time_s, time_s)
        self._history.clear()

    def _lags_s(self) -> list[float]:
        return [stamp - time_s for stamp, time_s in self._history]

    def _unexplained_s(self) -> float:
        if not self._history:
            return 0.0
        lags = self._lags_s()
        # Once beats come in step with their stamps, an earlier backlog no longer explains a delay.
        recent = lags[-_IN_STEP_BEATS:]
        if max(recent) - min(recent) < _IN_STEP_S:
            lags = recent
        return self._stamp - self._time_s - self._pending_s - max(lags)

    def _slew(self) -> float:
        """The fractional correction towards the timestamps; 0 unless they run in real time."""
        if len(self._history) < _HISTORY_BEATS:
            return 0.0
        (first_stamp, first_s), (last_stamp, last_s) = self._history[0], self._history[-1]
        summed_s = last_s - first_s
        if abs(last_stamp - first_stamp - summed_s) > _REAL_TIME_WITHIN * summed_s:
            return 0.0
        if min(self._lags_s()) > _ALLOWED_DRIFT_S:
            return _SLEW
        return -_SLEW if max(self._lags_s()) < -_ALLOWED_DRIFT_S else 0.0


class ExactRrClock:
    """For stamps that are the beat times, so that any time left over was lost."""

    def __init__(self) -> None:
        self._time_s = 0.0
        self._stamp = nan
        self._allowed_s = _EXACT_DROPOUT_S

    def push(self, stamp: float, rr_ms: float, elapsed_s: float) -> list[TimedRr]:
        lost_s = stamp - self._stamp - elapsed_s
        is_dropout = lost_s > self._allowed_s
        from_s = round(self._time_s + min(lost_s, elapsed_s), 6) if is_dropout else nan
        self._time_s = max(self._time_s + elapsed_s, stamp)
        self._stamp, self._allowed_s = stamp, _EXACT_DROPOUT_S
        return [TimedRr(round(self._time_s, 6), rr_ms, from_s)]

    def flush(self) -> list[TimedRr]:
        return []

    def skip(self) -> None:
        """Allow for one interval that was left blank on purpose, such as an ectopic one."""
        self._allowed_s = _DROPOUT_S

    def restart(self, time_s: float) -> None:
        self._time_s, self._stamp = max(self._time_s, time_s), nan
