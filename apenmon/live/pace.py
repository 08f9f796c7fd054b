"""Judges a stream by how fast its signal advances against its stamps and its arrival.

The method is our own. It works on the lag: the clock's time minus the seconds of signal so far.
Late delivery raises the lag for a moment and a gap raises it once, but a wrong rate moves it all
the time. So a window is cut into parts, and the lowest lag must move the same way from nearly every
part to the next.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from apenmon.core.messages import Message
from apenmon.core.streams import Chunk, Floats

_BIN_S = 0.2
_PARTS = 7
_FEWEST_POINTS = 5
_CONFIRM_S = 0.3
_STRAIGHT = 0.15
# A clock that all but stands still measures nothing.
_HIGHEST_SPEED = 5000.0
# A header is seldom wrong by more than four times, and a replay is mostly faster than that.
_SLOWEST_REPLAY = 4.4
# As for a file, which is what such a sender plays.
_REPLAY_TOLERANCE = 0.1
_MEASURE_EVERY_S = 0.4
_STRAIGHT_DRIFT_S = 0.1
# Over less time than this, a busy machine can make a replay look like a device.
_SHORTEST_PACE_S = 1.5


@dataclass(frozen=True)
class PaceLimits:
    tolerance: float
    """The share by which the speed may differ from 1."""
    windows_s: tuple[float, ...]
    """Seconds of signal, shortest first. A short window shows a large error soon."""
    least_drift_s: float
    """The change of lag that uneven delivery alone may cause."""
    least_straight_drift_s: float = math.inf
    """A smaller change that counts if the lag moves in a straight line."""


class Pace:
    """Measures a signal's speed: its seconds in a second of the clock, so 1 is right."""

    def __init__(self, limits: PaceLimits) -> None:
        self._limits = limits
        self._points: deque[tuple[float, float]] = deque()
        self._packet_ends: deque[float] = deque(maxlen=20)
        self._settled_lag = math.nan
        self._suspect_since = math.inf
        self.wrong_speed: float | None = None
        """The speed, while it is steadily beyond the tolerance."""
        self.recent_speed = math.nan
        """The speed of late, steady or not."""
        self.is_right = False
        """True when the speed is known to be right. It may be neither right nor wrong."""

    def add(self, signal_s: float, clock_s: float) -> None:
        lag, points = clock_s - signal_s, self._points
        if not math.isfinite(lag):
            return
        self._packet_ends.append(signal_s)
        if not points:
            self._settled_lag = lag
        if points and signal_s // _BIN_S == points[-1][0] // _BIN_S:
            if lag < points[-1][1]:
                points[-1] = signal_s, lag
            return
        points.append((signal_s, lag))
        while len(points) > _PARTS and points[0][0] < signal_s - self._limits.windows_s[-1]:
            points.popleft()

    def measure(self) -> None:
        limits, points = self._limits, self._points
        if len(points) < _FEWEST_POINTS or points[-1][0] - points[0][0] < 0.7 * limits.windows_s[0]:
            return
        times, lags = np.array(points).T
        is_long_enough = times[-1] - times[0] >= limits.windows_s[0]
        if lags.max() - lags.min() < limits.tolerance * limits.windows_s[0] / 2:
            self.wrong_speed, self.recent_speed, self.is_right = None, 1.0, bool(is_long_enough)
            self._settled_lag, self._suspect_since = float(lags.min()), math.inf
            return
        # Packets that wait for a link's next turn are late by up to their own length.
        least_s = max(limits.least_drift_s, 1.3 * median(np.diff(times).tolist()))
        packet_s = float(np.diff(self._packet_ends).max())
        least_straight_s = max(limits.least_straight_drift_s, 1.3 * packet_s)
        jitter_s = median(np.abs(np.diff(lags, 2)).tolist())
        starts = np.searchsorted(times, times[-1] - np.array(limits.windows_s))
        suspect, speeds = None, []
        for start in np.minimum(starts, len(times) - _FEWEST_POINTS).tolist():
            slope, drift_s, is_straight = _slope(times[start:], lags[start:])
            needed_s = min(least_s, least_straight_s) if is_straight else least_s
            is_steady = drift_s > max(needed_s, 4 * jitter_s)
            speeds.append(1 / max(1 + slope, 1 / _HIGHEST_SPEED))
            # A backlog that drains only brings the lag back to where it was.
            is_draining = slope < 0 and lags[-1] > self._settled_lag - needed_s
            is_off = abs(speeds[-1] - 1) > limits.tolerance and speeds[-1] < _HIGHEST_SPEED
            if is_steady and is_off and not is_draining:
                suspect = speeds[-1]
        # In the middle of a burst, the newest samples look later than they will at its end.
        clock_s = times[-1] + lags[-1]
        self._suspect_since = min(self._suspect_since, clock_s) if suspect else math.inf
        is_sure = self.wrong_speed or abs(clock_s - self._suspect_since) > _CONFIRM_S
        self.wrong_speed = suspect if is_sure or (suspect and suspect > 1) else None
        self.recent_speed = speeds[1]
        error = max(abs(speed - 1) for speed in speeds[1:3])
        self.is_right = is_long_enough and not suspect and error < 0.7 * limits.tolerance
        if self.is_right and abs(speeds[0] - 1) < limits.tolerance:
            self._settled_lag = float(lags[starts[1] :].min())


def _slope(times: Floats, lags: Floats) -> tuple[float, float, bool]:
    """Return the slope of the lowest lags, their drift if it is steady, and if it is straight."""
    count = min(_PARTS, len(times))
    edges = np.arange(count + 1) * len(times) // count
    span = times[-1] - times[0]
    centres = np.add.reduceat(times, edges[:-1]) / np.diff(edges)
    # The lowest lag of a part is at its edge, until the slope is taken out.
    rough = median((np.diff(lags[edges[:-1]]) / np.diff(times[edges[:-1]])).tolist())
    lowest = np.minimum.reduceat(lags - rough * times, edges[:-1]) + rough * centres
    slopes = np.diff(lowest) / np.diff(centres)
    usual = median(slopes.tolist())
    overall = float((lowest[-1] - lowest[0]) / (centres[-1] - centres[0]))
    sign, size = math.copysign(1, usual), abs(usual)
    is_steady = (
        np.sort(sign * slopes)[1 if count == _PARTS else 0] > 0.3 * size
        and sign * overall > 0.6 * size
    )
    is_straight = count == _PARTS and np.sum(np.abs(slopes - usual) > _STRAIGHT * size) <= 1
    return usual, min(size, sign * overall) * span if is_steady else 0.0, bool(is_straight)


@dataclass(frozen=True)
class Fault:
    """What is wrong with a sender."""

    reason: Message
    """Its values are rounded as they are shown, so that faults that read alike are equal."""
    rate_hz: float | None = None
    """The measured rate, if taking it for the true one would mend the fault."""


class StreamCheck(ABC):
    """Compares the pace of a stream's stamps and of its arrival, and finds its `fault`."""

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
        """Say why the signal advances at this speed instead of 1."""

    @abstractmethod
    def _fault_in_values(self) -> Fault | None:
        """Find a fault that shows whatever the speed."""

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
                template = "its time stamps run {times:.2g} times too fast for seconds"
                fault = Fault(Message("fast_stamps", template, times=float(f"{1 / stamped:.2g}")))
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
