"""Evenly sampled heart rate in bpm, by counting fractions of intervals. Lu 2008 may differ."""

from collections import deque


class InstantaneousRate:
    """Each sample is the mean rate over the two sampling periods around it."""

    def __init__(self, rate_hz: float) -> None:
        self._period_s = 1 / rate_hz
        self._elapsed_s = 0.0
        self._beats = 0.0
        self._ticks = 0
        self._counts: deque[float] = deque(maxlen=3)

    def push(self, duration_s: float, beats_a_minute: float) -> list[tuple[float, float]]:
        """Add a stretch of one rate. Returns (seconds before its end, rate) for each sample."""
        end_s = self._elapsed_s + duration_s
        samples = []
        while (tick_s := self._ticks * self._period_s) <= end_s:
            self._ticks += 1
            self._counts.append(self._beats + (tick_s - self._elapsed_s) * beats_a_minute / 60)
            if len(self._counts) == 3:
                rate = 60 * (self._counts[2] - self._counts[0]) / (2 * self._period_s)
                # Rounding keeps the samples inside one interval equal to each other.
                samples.append((end_s - tick_s, round(rate, 6)))
        self._elapsed_s = end_s
        self._beats += duration_s * beats_a_minute / 60
        return samples
