"""Judges a stream by its stamps and by the pace of its arrival. Our own method."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

from apenmon.core.streams import Chunk
from apenmon.session.live.checks.pace import Pace, PaceLimits

# A header is seldom wrong by more than four times, and a replay is mostly faster than that.
_SLOWEST_REPLAY = 4.4
# As for a file, which is what such a sender plays.
_REPLAY_TOLERANCE = 0.1
_MEASURE_EVERY_S = 0.4
_STRAIGHT_DRIFT_S = 0.1
# Over less time than this, a busy machine can make a replay look like a device.
_SHORTEST_PACE_S = 1.5


@dataclass(frozen=True)
class Fault:
    reason: str
    rate_hz: float | None = None
    """The measured rate, if taking it for the true one would mend the fault."""


class StreamCheck(ABC):
    def __init__(self, limits: PaceLimits, *, is_replay: bool) -> None:
        """`is_replay` is true of a sender that says so. Its pace then means nothing."""
        self.fault: Fault | None = None
        self.stamps_are_wrong = False
        """True while the stamps run at another speed than the time that passes."""
        self.replay_speed: float | None = None
        """Of a sender that does not say that it is a replay, but can be nothing else."""
        self._is_replay = is_replay
        self._limits = replace(limits, tolerance=_REPLAY_TOLERANCE) if is_replay else limits
        # A backlog can grow in a straight line too, but the stamps know nothing of it.
        self._by_stamps = Pace(replace(self._limits, least_straight_drift_s=_STRAIGHT_DRIFT_S))
        self._by_arrival = Pace(self._limits)
        self._signal_s = self._measured_s = 0.0
        self._first_arrival = math.inf

    def add(self, chunk: Chunk, arrival: float) -> None:
        self._signal_s += self._take(chunk, arrival)
        self._by_stamps.add(self._signal_s, float(chunk.times[-1]))
        self._by_arrival.add(self._signal_s, arrival)
        self._first_arrival = min(self._first_arrival, arrival)
        if self._signal_s - self._measured_s >= _MEASURE_EVERY_S:
            self._measured_s = self._signal_s
            self._judge(arrival - self._first_arrival)

    @abstractmethod
    def _take(self, chunk: Chunk, arrival: float) -> float:
        """Keep what is needed of a chunk, and return the seconds of signal that it stands for."""

    @abstractmethod
    def _explain(self, speed: float, *, by_stamps: bool) -> Fault:
        """Why the signal advances at this speed instead of 1."""

    @abstractmethod
    def _fault_in_values(self) -> Fault | None:
        """A fault that shows whatever the speed."""

    def _judge(self, elapsed_s: float) -> None:
        stamps, arrival = self._by_stamps, self._by_arrival
        stamps.measure()
        in_real_time = not self._is_replay and self._keeps_real_time(elapsed_s)
        stamped, paced = stamps.wrong_speed, arrival.wrong_speed if in_real_time else None
        fault = None
        if paced:
            self.stamps_are_wrong = abs(stamps.recent_speed / paced - 1) > self._limits.tolerance
            agree = stamped is not None and abs(stamped / paced - 1) < self._limits.tolerance
            fault = self._explain(stamped if stamped and agree else paced, by_stamps=agree)
        elif stamped and in_real_time and _is_nearer_one(arrival.recent_speed, stamped):
            self.stamps_are_wrong = True
            if stamped < 0.5:
                fault = Fault(f"its time stamps run {1 / stamped:.2g} times too fast for seconds")
        elif stamped:
            fault = self._explain(stamped, by_stamps=True)
        elif stamps.is_right and arrival.is_right:
            self.stamps_are_wrong = False
        fault = self._fault_in_values() or fault
        if fault or (arrival if in_real_time else stamps).is_right:
            self.fault = fault

    def _keeps_real_time(self, elapsed_s: float) -> bool:
        arrival, stamps = self._by_arrival, self._by_stamps
        arrival.measure()
        if elapsed_s < _SHORTEST_PACE_S or math.isnan(stamps.recent_speed):
            return False
        speed = arrival.wrong_speed or arrival.recent_speed
        is_fast = speed >= _SLOWEST_REPLAY * stamps.recent_speed and speed > 2
        if is_fast and arrival.wrong_speed:
            self.replay_speed = speed / stamps.recent_speed
        elif speed < 1 + self._limits.tolerance and (arrival.is_right or arrival.wrong_speed):
            self.replay_speed = None
        return not (is_fast or self.replay_speed)


def _is_nearer_one(speed: float, other: float) -> bool:
    return abs(math.log(speed)) < abs(math.log(other)) / 3
