"""Decides whether a peak is a beat, by scoring each possible beat sequence of the next second.

Our own method. Credits and costs are natural logarithms of ratios: 0.7 is a doubling of height.
"""

from collections import deque
from collections.abc import Sequence
from math import inf, log
from statistics import median
from typing import NamedTuple

from apenmon.signals.heart.beat_shapes import Candidate
from apenmon.signals.heart.qrs_peaks import Peak

_REFRACTORY_S = 0.2
_RECENT_BEATS = 9
_NEGLIGIBLE_SHARE = 0.06
_SHARE_OF_HEIGHT = 0.27
_SHARE_OF_BROAD = 0.45
_LEAST_CONTRAST = 2.3
_CLEAR_CONTRAST = 4.0
_CLEAR_CREDIT = 0.35
_BROAD_DISCOUNT = 0.7
_LARGER_CREDIT = 0.6
_MOST_CREDIT = 1.0
_SIMILAR_CREDIT = 0.8
_SIMILAR = 0.9
_SHARP_SHARE = 0.8
_EARLY_S = 0.55
_EARLY_COST = 1.0
_LATE_COST = 0.6
_WAVE_COST = 2.0
_WAVE_SHARE = 0.6
_T_WAVE_S = 0.45
_P_WAVE_S = 0.32
_OVERDUE_S = 2.0
_ASYSTOLE_S = 30.0
_FLAT_SHARE = 0.75


class _Level(NamedTuple):
    height: float
    broad: float


class _Run(NamedTuple):
    score: float
    last: Peak | None
    beats: tuple[Candidate, ...]


class BeatChooser:
    """Scores runs of peaks: credit for looking like a beat, cost for an unlikely rhythm."""

    def __init__(self) -> None:
        self._last: Peak | None = None
        self._recent: deque[Peak] = deque(maxlen=_RECENT_BEATS)
        self._similarities: deque[float] = deque(maxlen=_RECENT_BEATS)
        self._intervals: deque[float] = deque(maxlen=_RECENT_BEATS)
        self._level = _Level(0.0, 0.0)
        self._steepness = 0.0
        self._is_stable = False
        """Whether the recent beats resemble each other, and so can be trusted as a model."""
        self.usual_s = 0.0
        """The median of the recent RR intervals in seconds; 0 until there are some."""

    def is_negligible(self, peak: Peak) -> bool:
        """Whether a peak is within the refractory period, or too small to be worth scoring."""
        return self._last is not None and (
            peak.time_s - self._last.time_s < _REFRACTORY_S
            or (peak.height < _NEGLIGIBLE_SHARE * self._level.height and not self._is_overdue(peak))
        )

    def best_sequence(self, candidates: Sequence[Candidate], end_s: float) -> tuple[Candidate, ...]:
        """The likeliest beats among the candidates, which are all there are until `end_s`."""
        tallest = max((each.peak for each in candidates), key=lambda peak: peak.height)
        runs = [_Run(0.0, self._last, ())]
        for candidate in candidates:
            peak = candidate.peak
            level = self._level
            if self._last is None or (
                tallest.height < level.height and self._may_shrink(candidate)
            ):
                level = _Level(tallest.height, tallest.broad)
            credit = self._credit(candidate, level)
            if credit < -_LATE_COST:
                continue
            scores = [run.score - self._cost(run.last, peak) for run in runs]
            score = max(scores)
            runs.append(_Run(score + credit, peak, (*runs[scores.index(score)].beats, candidate)))
        return max(runs, key=lambda run: run.score - self._late_cost(run.last, end_s)).beats

    def accept(self, beat: Candidate) -> None:
        peak = beat.peak
        if self._last is not None:
            if self._is_overdue(peak) and peak.height < self._level.height / 2:
                self._recent.clear()
            self._intervals.append(peak.time_s - self._last.time_s)
            self.usual_s = median(self._intervals)
        self._last = peak
        self._similarities.append(beat.similarity)
        self._is_stable = median(self._similarities) >= _SIMILAR
        if self._recent and peak.contrast < _CLEAR_CONTRAST and beat.similarity < _SIMILAR:
            return
        self._recent.append(peak)
        # Nearly the tallest, so that P waves once mistaken for beats cannot keep the level low.
        ranked = sorted(self._recent, key=lambda each: each.height * each.steepness)
        model = ranked[-1 - len(ranked) // 4]
        self._steepness = model.steepness
        self._level = _Level(model.height, model.broad)

    def _is_overdue(self, peak: Peak) -> bool:
        return self._last is not None and peak.time_s - self._last.time_s > _OVERDUE_S

    def _may_shrink(self, candidate: Candidate) -> bool:
        """Whether this may be a beat that has become small, and not the P wave of a pause."""
        peak = candidate.peak
        if self._last is None or not self._is_overdue(peak):
            return False
        if peak.time_s - self._last.time_s > _ASYSTOLE_S:
            return True
        if candidate.correlation >= _SIMILAR:
            return True
        return peak.contrast > _CLEAR_CONTRAST and (self._is_sharp(peak) or not self._is_stable)

    def _credit(self, candidate: Candidate, level: _Level) -> float:
        peak = candidate.peak
        if self._is_stable and peak.flat_share > _FLAT_SHARE and candidate.correlation < _SIMILAR:
            # The jump into a flat line, or out of it.
            return -inf
        steep = log(peak.height / (_SHARE_OF_HEIGHT * level.height))
        broad = log(peak.broad / (_SHARE_OF_BROAD * level.broad))
        # A wide beat is low among the steep waves, but so is a slow swing of the baseline.
        size = max(steep, min(broad, steep + 1.0))
        size += _CLEAR_CREDIT * _ramp(log(peak.contrast / _CLEAR_CONTRAST), 0.0, 0.7)
        similar = _ramp(candidate.similarity, 0.8, 0.95)
        if self._is_sharp(peak) and similar == 1:
            # A small normal beat among tall ectopic ones.
            size = max(size, 0.0)
        elif not self._is_sharp(peak):
            # P and T waves repeat as faithfully as beats do.
            similar *= _ramp(size, -0.3, 0.0)
        contrast = log(max(peak.contrast, _BROAD_DISCOUNT * peak.broad_contrast) / _LEAST_CONTRAST)
        # Of two peaks that both pass, such as a pacing spike and its beat, the larger wins.
        larger = _LARGER_CREDIT * _ramp(broad, 0.0, 2.0)
        return min(size, contrast, _MOST_CREDIT) + _SIMILAR_CREDIT * similar + larger

    def _is_sharp(self, peak: Peak) -> bool:
        return peak.steepness >= _SHARP_SHARE * self._steepness

    def _cost(self, last: Peak | None, peak: Peak) -> float:
        if last is None:
            return 0.0
        interval_s = peak.time_s - last.time_s
        if interval_s < _REFRACTORY_S:
            return inf
        cost = self._late_cost(last, peak.time_s)
        early_s = min(0.75 * self.usual_s, _EARLY_S)
        if interval_s < early_s:
            cost += _EARLY_COST * log(early_s / interval_s)
        ratio = peak.height / last.height
        if interval_s < _T_WAVE_S and ratio < _WAVE_SHARE:
            cost += _WAVE_COST * log(_WAVE_SHARE / ratio)
        if interval_s < _P_WAVE_S and ratio > 1 / _WAVE_SHARE:
            cost += _WAVE_COST * log(_WAVE_SHARE * ratio)
        return cost

    def _late_cost(self, last: Peak | None, time_s: float) -> float:
        if last is None or not self.usual_s:
            return 0.0
        return _LATE_COST * _ramp((time_s - last.time_s) / self.usual_s, 1.3, 1.9)


def _ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, rising to 1 at `high`."""
    return 0.0 if value <= low else 1.0 if value >= high else (value - low) / (high - low)
