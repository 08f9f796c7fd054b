"""The series for ApEn: RR intervals in ms, or evenly sampled heart rate in beats a minute.

The heart rate is sampled by counting fractions of intervals. Lu 2008 may differ.
"""

from collections import deque
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from apenmon.core.streams import Floats
from apenmon.entropy.settings import LARGEST_EPOCH
from apenmon.heart.beats import LabelledBeat
from apenmon.heart.settings import HeartSettings


class SeriesPoint(NamedTuple):
    """One value of the series, or NaN for an excluded beat. Both count towards the hop."""

    time_s: float
    value: float


class HeartSeries:
    """The series of one unbroken run of beats. It keeps more than an epoch, which may grow."""

    def __init__(self, section: HeartSettings) -> None:
        self._clean = section.clean
        self._rate = InstantaneousRate(section.rate_hz) if section.series == "rate" else None
        kept = max(LARGEST_EPOCH, section.epoch)
        self._values = _RecentRows(5, kept)
        """Each value, and the `_counts` before its own interval."""
        self._intervals = _RecentRows(1, kept)
        self._beats = self._abnormal = self._lost = self._dropouts = 0
        self._before = self._counts
        self._last_ms = nan
        self._is_in_hole = False
        self.points = 0

    @property
    def size(self) -> int:
        return self._values.size

    def add(self, beat: LabelledBeat) -> list[SeriesPoint]:
        """Count a beat. Each point returned must then be passed to `take`, in order."""
        self._before = self._counts
        is_lost = beat.label == "hole"
        self._lost += is_lost
        self._dropouts += is_lost and not self._is_in_hole
        self._is_in_hole = is_lost
        self._beats += not is_lost
        self._abnormal += beat.label not in ("normal", "hole")
        value = beat.analysed_ms(clean=self._clean)
        if not isnan(value):
            self._intervals.append(value)
            self._last_ms = value
        if self._rate is None:
            return [SeriesPoint(beat.time_s, value)]
        if beat.rr_ms <= 0 or (self._clean and beat.label == "extra"):
            return []
        # Time cannot be left out of an even series, so the last normal rate is held instead.
        duration_ms = beat.clean_ms if self._clean else beat.rr_ms
        rate = 60_000 / (duration_ms if isnan(self._last_ms) else self._last_ms)
        samples = self._rate.push(duration_ms / 1000, rate)
        return [SeriesPoint(round(beat.time_s - early_s, 6), sample) for early_s, sample in samples]

    def lose(self, intervals: int) -> None:
        """Count a dropout, in which these intervals never came."""
        self._lost += intervals
        self._dropouts += 1

    def take(self, point: SeriesPoint) -> None:
        self.points += 1
        if not isnan(point.value):
            self._values.append(point.value, *self._before)

    def epoch(self, size: int) -> Floats:
        values = self._values.last(size)[:, 0].copy()
        values.flags.writeable = False
        return values

    def abnormal_share(self, size: int) -> float:
        """The abnormal fraction of the beats that the epoch spans, or of all until it is full."""
        beats, abnormal, _, _ = self._counts_since(size)
        return abnormal / beats if beats else 0.0

    def lost_share(self, size: int) -> float:
        """The fraction of the epoch's intervals that a hole in the ECG or a dropout took."""
        beats, _, lost, _ = self._counts_since(size)
        return lost / (beats + lost) if lost else 0.0

    def dropout_share(self, size: int) -> float:
        """The fraction of the epoch's intervals that follow a dropout or a hole in the ECG."""
        beats, _, _, dropouts = self._counts_since(size)
        return dropouts / beats if beats else 0.0

    def intervals(self, size: int) -> Floats:
        """The RR intervals that the epoch was made from, in ms."""
        count = size if self._rate is None else self._counts_since(size)[0]
        return self._intervals.last(count)[:, 0]

    @property
    def _counts(self) -> tuple[int, ...]:
        return self._beats, self._abnormal, self._lost, self._dropouts

    def _counts_since(self, size: int) -> tuple[int, ...]:
        if self.size < size:
            return self._counts
        _, *before = self._values.last(size)[0].tolist()
        return tuple(now - int(then) for now, then in zip(self._counts, before, strict=True))


class InstantaneousRate:
    """Samples the heart rate evenly: the mean over the two sampling periods around each time."""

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


class _RecentRows:
    """The newest rows of a growing table, at least `kept` of them."""

    def __init__(self, columns: int, kept: int) -> None:
        self._rows, self._kept = np.empty((256, columns)), kept
        self.size = 0

    def append(self, *row: float) -> None:
        if self.size == len(self._rows):
            kept = self._rows[-self._kept :]
            self._rows, self.size = np.concatenate([kept, np.empty_like(kept)]), len(kept)
        self._rows[self.size] = row
        self.size += 1

    def last(self, count: int) -> Floats:
        return self._rows[max(0, self.size - count) : self.size]
