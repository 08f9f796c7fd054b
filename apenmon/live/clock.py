"""Converts the time stamps of every live stream to one clock. All times are in seconds.

The sender's stamps are preferred. Arrival times correct their jumps and drift only
when the signal runs in real time, so a fast replay keeps its own stamps.
"""

import math
import threading
from collections import deque
from collections.abc import Callable

import numpy as np

from apenmon.core.liblsl import local_clock
from apenmon.core.streams import Floats
from apenmon.core.system import clock_steps_s, steady_time

_SAME_CLOCK_S = 30.0
_SAME_CLOCK_IN_REAL_TIME_S = 2.0
_WINDOW_S = 10.0
_SHORTEST_WINDOW_S = 2.0
_DELAY_BIN_S = 0.1
_JUMP_S = 0.9
_MAX_DRIFT_S = 0.3
_GAS_TIMEOUT_S = 0.2
_FIRST_GAS_TIMEOUT_S = 1.2
_SHORTEST_SLEEP_S = 3.0
_SAME_MOMENT_S = 0.05
_FOLLOW_STEP_S = 0.2


class SessionClock:
    """Timing shared by the streams of one session, on a clock that runs through sleep."""

    def __init__(self, unix_offset: float) -> None:
        """`unix_offset` is this machine's LSL clock minus `steady_time`."""
        self.changed = threading.Condition()
        self.ahead_s = 0.0
        """The session's clock minus this machine's LSL clock, which may stop during sleep."""
        self.origin: Callable[[], float | None] = lambda: None
        """Gives second 0 of the case on the session's clock, once it is known."""
        self._unix_offset = unix_offset
        self._steps_s = clock_steps_s()
        self.shifts = [0.0, unix_offset - self._steps_s]
        """For each sender's clock seen so far, the seconds to add to its stamps."""
        self.delay_s: float | None = None
        """How long after its stamp the signal usually arrives; None unless it keeps real time."""
        self.newest: tuple[float, float] | None = None
        """The newest stamp of a signal, and when it arrived."""
        self.first_stamp = math.inf
        self.first_arrival = math.inf
        """The first stamp of a signal, and when it arrived."""
        self.newest_gas_stamp: float | None = None
        """The newest stamp of the gas stream; None while there is none."""
        self._gas_timeout_s = _FIRST_GAS_TIMEOUT_S

    def now(self) -> float:
        """The session's time. It counts a sleep, and ignores a step of the computer's clock."""
        with self.changed:
            before, unix, steps_s, lsl = (
                local_clock(),
                steady_time(),
                clock_steps_s(),
                local_clock(),
            )
            # A thread that was held up between the readings must not be taken for a sleeper.
            if lsl - before < _SAME_MOMENT_S:
                leap_s, self._unix_offset = self._unix_offset - (lsl - unix), lsl - unix
                if leap_s > _SHORTEST_SLEEP_S:
                    self.ahead_s += leap_s
                    self.shifts += [shift + leap_s for shift in self.shifts]
                if abs(steps_s - self._steps_s) > _JUMP_S:
                    # Senders that stamp with the time of day have stepped with it.
                    self._steps_s = steps_s
                    self.shifts.append(self.unix_shift - steps_s)
            return lsl + self.ahead_s

    @property
    def unix_shift(self) -> float:
        """Seconds to add to `steady_time`."""
        return self._unix_offset + self.ahead_s

    def case_time(self, stamp: float) -> float | None:
        """Seconds from the start of the case, which a signal must have begun."""
        origin = self.origin()
        return None if origin is None or self.newest is None else max(0.0, round(stamp - origin, 4))

    def place(self, stamp: float, arrival: float, speed: float | None) -> float:
        """The time of a marker: by its stamp if that is on a known clock, or else by arrival."""
        with self.changed:
            expected = self.expected(arrival)
            shifted = (stamp + shift for shift in self.shifts)
            best = min(shifted, key=lambda candidate: abs(candidate - expected))
            is_fast = speed is not None or self._is_ahead()
            earliest = min(expected, self.first_stamp) if is_fast else expected
        lead_s = _SAME_CLOCK_S + 3 * (speed or 0) if is_fast else _SAME_CLOCK_IN_REAL_TIME_S
        return best if earliest - _SAME_CLOCK_S <= best <= expected + lead_s else expected

    def _is_ahead(self) -> bool:
        """Whether the signal has come faster than real time."""
        if self.delay_s is not None or self.newest is None:
            return False
        stamp, arrival = self.newest
        return stamp - self.first_stamp > arrival - self.first_arrival + _JUMP_S

    def wait_for_gas(self, speed: float | None = None) -> None:
        """Let the gas catch up in a fast replay, where a brief delay is minutes of signal."""

        def gas_has_caught_up() -> bool:
            if self.newest_gas_stamp is None or self.newest is None:
                return True
            is_fast = (speed or 0) > 1 or self._is_ahead()
            return self.newest_gas_stamp >= self.newest[0] or not is_fast

        with self.changed:
            is_first = self.newest_gas_stamp == -math.inf
            timeout_s = self._gas_timeout_s if is_first else _GAS_TIMEOUT_S
            if not self.changed.wait_for(gas_has_caught_up, timeout_s):
                self._gas_timeout_s = _GAS_TIMEOUT_S

    def set_gas_stamp(self, stamp: float | None) -> None:
        with self.changed:
            self.newest_gas_stamp = stamp
            self.changed.notify_all()

    def expected(self, arrival: float) -> float:
        """The stamp that a sample arriving now should have."""
        if self.delay_s is not None:
            return arrival - self.delay_s
        return arrival if self.newest is None else self.newest[0] + arrival - self.newest[1]


class StreamClock:
    """Estimates the offset from one connection's stamps to the session's clock."""

    def __init__(
        self, session: SessionClock, rate: float, *, is_signal: bool, speed: float | None = None
    ) -> None:
        """`speed` is given by a sender that replays a recording, whose stamps are exact."""
        self.follows_arrival = False
        """Set while the stamps are known to run at the wrong speed."""
        self.is_placed = False
        """Set if the source has put its stamps on `steady_time` itself."""
        self._session = session
        self._rate = rate
        self._is_signal = is_signal
        self._speed = speed
        self._shift: float | None = None
        self._last_stamp = 0.0
        self._count = 0
        self.is_real_time = False
        self._delays: deque[tuple[float, float]] = deque()

    def offset(self, stamps: Floats, arrival: float, correction: float) -> float:
        """Seconds to add to these stamps. `correction` is LSL's, between the machines."""
        known = stamps[np.isfinite(stamps)] + correction
        with self._session.changed:
            if len(known):
                first, last = float(known[0]), float(known[-1])
                if self.is_placed:
                    self._shift = self._session.unix_shift
                elif self._shift is None:
                    self._shift = self._first_shift(first, last, arrival)
                elif self._count == 1 and last < self._last_stamp - _SAME_CLOCK_S:
                    self._shift = self._shift_from_zero(first, last, arrival, self._shift)
                elif self.follows_arrival:
                    self._shift = self._shift_by_arrival(last, arrival, self._shift)
                elif self._speed is None:
                    self._shift += self._shift_change(last, len(stamps), arrival, self._shift)
                self._last_stamp = last
                self._count += len(stamps)
                if self._is_signal:
                    self._session.first_stamp = min(self._session.first_stamp, first + self._shift)
                    self._session.first_arrival = min(self._session.first_arrival, arrival)
                    self._session.newest = last + self._shift, arrival
        return correction + (self._shift or 0.0)

    def correct_after_stall(self, last_stamp: float, arrival: float, correction: float) -> bool:
        """Shift the clock, and return True, if the sender's stamps take no account of a stall."""
        if not (self.is_real_time and self._rate and self._shift is not None and self._delays):
            return False
        stamp = last_stamp + correction
        late_by = arrival - stamp - self._shift - min(seen for _, seen in self._delays)
        if not late_by > _JUMP_S:
            return False
        self._shift += late_by
        self._last_stamp = math.nan
        return True

    def _shift_by_arrival(self, last: float, arrival: float, shift: float) -> float:
        self.is_real_time = False
        self._delays.clear()
        wanted = arrival - (self._session.delay_s or 0.0) - last
        return wanted if abs(wanted - shift) > _FOLLOW_STEP_S else shift

    def _shift_from_zero(self, first: float, last: float, arrival: float, shift: float) -> float:
        """Find the shift of stamps that count from 0, whose first LSL replaced with the present."""
        if not (self._is_signal and self._rate):
            return self._first_shift(first, last, arrival)
        self._session.shifts.append(shift + self._last_stamp + 1 / self._rate - first)
        return self._session.shifts[-1]

    def _first_shift(self, first: float, last: float, arrival: float) -> float:
        expected = self._session.expected(arrival)
        real_time = self._session.delay_s is not None
        # Beside a signal faster than real time, accept any time that it has already passed.
        first_stamp = self._session.first_stamp
        earliest = expected if real_time or self._is_signal else min(expected, first_stamp)

        def error(shift: float) -> float:
            return max(first + shift - expected, earliest - last - shift, 0.0)

        best = min(self._session.shifts, key=error)
        allowed = _SAME_CLOCK_IN_REAL_TIME_S if real_time else _SAME_CLOCK_S
        if error(best) <= allowed + 3 * (self._speed or 0):
            return best
        self._session.shifts.append(expected - last)
        return expected - last

    def _shift_change(self, last: float, count: int, arrival: float, shift: float) -> float:
        """The change of shift that a jump or a drift of the stamps calls for."""
        delay = arrival - (last + shift)
        usual = self._session.delay_s
        change = 0.0
        if usual is not None and (self._rate == 0 or not self._is_signal):
            # Sparse values are sent as they are measured, so their arrival is their time.
            return delay - usual if abs(delay - usual) > _JUMP_S else 0.0
        if self.is_real_time and self._rate:
            step = last - self._last_stamp - count / self._rate
            late_by = delay - min(seen for _, seen in self._delays)
            # After a real gap the samples arrive as late as their stamps say.
            if abs(step) > _JUMP_S and abs(late_by) > _JUMP_S and step * late_by < 0:
                change = -step if abs(step + late_by) < _JUMP_S else late_by
        if self._is_signal:
            change += self._measure_drift(arrival, delay - change)
        return change

    def _measure_drift(self, arrival: float, delay: float) -> float:
        """Decide whether the stream runs in real time, and return any drift to correct."""
        delays = self._delays
        if delays and arrival - delays[-1][0] < _DELAY_BIN_S:
            delays[-1] = delays[-1][0], min(delays[-1][1], delay)
            return 0.0
        delays.append((arrival, delay))
        while len(delays) > 4 and delays[0][0] < arrival - _WINDOW_S:
            delays.popleft()
        span = arrival - delays[0][0]
        if span < _SHORTEST_WINDOW_S:
            return 0.0
        middle = arrival - span / 2
        early = min(seen for when, seen in delays if when <= middle)
        late = min((seen for when, seen in delays if when > middle), default=math.inf)
        if abs(late - early) > 0.1 + 0.02 * span:
            # Ever earlier samples mean a fast replay. Late ones are only a passing delay.
            if late < early - span / 4:
                self.is_real_time, self._session.delay_s = False, None
            return 0.0
        self.is_real_time = True
        if self._session.delay_s is None:
            self._session.delay_s = min(early, late)
        drift = min(early, late) - self._session.delay_s
        if abs(drift) <= _MAX_DRIFT_S or self._rate == 0:
            return 0.0
        self._delays = deque((when, seen - drift) for when, seen in delays)
        return drift
