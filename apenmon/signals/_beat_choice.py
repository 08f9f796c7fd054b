"""Decides whether a peak is a beat, by weighing every reading of the second that follows it."""

from collections import deque
from collections.abc import Sequence
from math import inf, log
from statistics import median, median_low

from apenmon.signals._qrs_peaks import Peak

_REFRACTORY_S = 0.2
_REMEMBERED = 9
_SHARE_OF_LEVEL = 0.3
_ABOVE_BACKGROUND = 2.0
_HOPELESS = 0.08
_MOST_CREDIT = 1.0
_LIKENESS_CREDIT = 0.8
_EARLY_COST = 1.0
_LATE_COST = 0.6
_WAVE_COST = 2.0
_OVERDUE_S = 2.0


class BeatChooser:
    """Scores runs of peaks: credit for looking like a beat, cost for an unlikely rhythm."""

    def __init__(self) -> None:
        self._last: Peak | None = None
        self._heights: deque[float] = deque(maxlen=_REMEMBERED)
        self._broads: deque[float] = deque(maxlen=_REMEMBERED)
        self._intervals: deque[float] = deque(maxlen=_REMEMBERED)
        self._level = self._broad_level = 0.0
        self.usual_s = 0.0
        """The median of the recent intervals; 0 until there are some."""

    def is_hopeless(self, peak: Peak) -> bool:
        """A short cut for the ripples between beats."""
        return self._last is not None and (
            peak.time_s - self._last.time_s < _REFRACTORY_S
            or (peak.height < _HOPELESS * self._level and not self._is_overdue(peak))
        )

    def best_run(self, peaks: Sequence[tuple[Peak, float]], end_s: float) -> list[Peak]:
        """The likeliest beats among (peak, likeness) pairs, which are all there is to `end_s`."""
        level, broad_level = self._level, self._broad_level
        lost = self._last is None or self._is_overdue(peaks[0][0])
        if lost:
            tallest = max((peak for peak, _ in peaks), key=lambda peak: peak.height)
            if self._last is None or tallest.height < level:
                level, broad_level = tallest.height, tallest.broad
        runs: list[tuple[float, Peak | None, list[Peak]]] = [(0.0, self._last, [])]
        for peak, likeness in peaks:
            credit = self._credit(peak, likeness, level, broad_level)
            score, _, run = max(
                ((score - self._cost(last, peak), last, run) for score, last, run in runs),
                key=lambda entry: entry[0],
            )
            runs.append((score + credit, peak, [*run, peak]))
        return max(runs, key=lambda entry: entry[0] - self._late_cost(entry[1], end_s))[2]

    def accept(self, peak: Peak) -> None:
        if self._last is not None:
            if self._is_overdue(peak) and peak.height < _SHARE_OF_LEVEL * self._level:
                self._heights.clear()
                self._broads.clear()
            self._intervals.append(peak.time_s - self._last.time_s)
            self.usual_s = median(self._intervals)
        self._last = peak
        self._heights.append(peak.height)
        self._broads.append(peak.broad)
        self._level, self._broad_level = median_low(self._heights), median_low(self._broads)

    def _is_overdue(self, peak: Peak) -> bool:
        return self._last is not None and peak.time_s - self._last.time_s > _OVERDUE_S

    def _credit(self, peak: Peak, likeness: float, level: float, broad_level: float) -> float:
        size = log(peak.height / (_SHARE_OF_LEVEL * level))
        contrast = log(peak.height / (_ABOVE_BACKGROUND * peak.background + 1e-9 * peak.height))
        familiar = min(max((likeness - 0.8) / 0.15, 0.0), 1.0)
        return min(size, contrast, _MOST_CREDIT) + _LIKENESS_CREDIT * familiar

    def _cost(self, last: Peak | None, peak: Peak) -> float:
        if last is None:
            return 0.0
        interval = peak.time_s - last.time_s
        if interval < _REFRACTORY_S:
            return inf
        cost = self._late_cost(last, peak.time_s)
        early = min(0.75 * self.usual_s, 0.6) if self.usual_s else 0.4
        if interval < early:
            cost += _EARLY_COST * log(early / interval)
        ratio = peak.height / last.height
        if interval < 0.42 and ratio < 0.6:
            cost += _WAVE_COST * log(0.6 / ratio)
        if interval < 0.32 and ratio > 1 / 0.6:
            cost += _WAVE_COST * log(0.6 * ratio)
        return cost

    def _late_cost(self, last: Peak | None, time_s: float) -> float:
        if last is None or not self.usual_s:
            return 0.0
        lateness = (time_s - last.time_s) / self.usual_s
        return _LATE_COST * min(max((lateness - 1.3) / 0.6, 0.0), 1.0)
