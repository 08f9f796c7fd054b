"""Measures how fast a signal advances against a clock. Our own method.

It works on the lag: the clock's time minus the seconds of signal so far. Late delivery raises the
lag for a moment and a gap raises it once, but a wrong rate moves it all the time. So a window is
cut into parts, and the lowest lag must move the same way from nearly every part to the next.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from apenmon.core.streams import Floats

_BIN_S = 0.2
_PARTS = 7
_FEWEST_POINTS = 5
_CONFIRM_S = 0.3
_STRAIGHT = 0.15
# A clock that all but stands still measures nothing.
_HIGHEST_SPEED = 5000.0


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
    """A speed is seconds of signal in a second of the clock, so 1 is right."""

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
    """The usual slope of the lowest lags, their drift if it holds throughout, and if in a line."""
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
