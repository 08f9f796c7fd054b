"""Finds R peaks in streaming ECG of any polarity or unit. Our own method, not Pan-Tompkins.

`qrs` gives the peaks that may be beats. `BeatChooser` decides which are, by scoring each possible
sequence of beats in the next second. `HeartbeatEvidence` then tells a heart from noise, in which
any detector finds peaks too.
"""

from collections import deque
from collections.abc import Sequence
from itertools import takewhile
from math import inf, isnan, log, nan
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from apenmon.core.streams import Floats
from apenmon.heart.qrs import (
    AHEAD,
    BEHIND,
    RATE,
    STEP,
    BeatShapes,
    Candidate,
    EcgBands,
    Peak,
    find_peaks,
)

LOWEST_RATE_HZ = 100

_LOOK_AHEAD = round(1.1 * RATE)
_SECOND = round(RATE)
_CHECK_EVERY = _SECOND // 4
_LEAD_OFF = _SECOND // 2
_DOUBTFUL = -0.2


class Heartbeat(NamedTuple):
    time_s: float
    rr_ms: float
    """NaN for the first beat of a run."""
    next_ms: float
    """What the following interval seems to be so far; NaN if it is not in sight."""
    noisy: bool
    """Whether this beat or the one before it could as well be a peak of noise."""


class NoHeartbeat(NamedTuple):
    """Says that no heartbeat is found, once a second for as long as that lasts."""

    time_s: float
    cause: Literal["noise", "flat line"]


class BeatDetector:
    """Finds the beats in one unbroken stretch of finite samples, timed from its first.

    Each step waits for a fixed number of rows and looks no further, so that the
    beats are the same in any chunking. More than `longest_s` without a beat ends a run.
    """

    def __init__(self, rate: float, longest_s: float = 3.0) -> None:
        self._longest_s = longest_s
        self._bands = EcgBands(rate)
        self._rows = np.empty((0, 4))
        self._first_row = 0
        self._searched = 0
        self._next_check = _LEAD_OFF
        self._peaks: deque[Peak] = deque()
        self._shapes = BeatShapes()
        self._chooser = BeatChooser()
        self._evidence = HeartbeatEvidence()
        self._last_s = nan
        self._doubtful = False
        self._went_flat = self._flat_before = False

    def push(self, samples: Floats) -> list[Heartbeat | NoHeartbeat]:
        rows = self._bands.push(samples)
        return self._advance(rows, AHEAD, _LOOK_AHEAD) if len(rows) else []

    def finish(self) -> list[Heartbeat | NoHeartbeat]:
        """Classify the last peaks without waiting for more samples."""
        return self._advance(self._bands.flush(), 0, 0)

    def _advance(self, rows: Floats, margin: int, look_ahead: int) -> list[Heartbeat | NoHeartbeat]:
        self._rows = np.concatenate([self._rows, rows])
        stop = max(self._searched, self._first_row + len(self._rows) - margin)
        self._peaks.extend(find_peaks(self._rows, self._first_row, self._searched, stop))
        self._searched = stop
        decidable = stop - look_ahead
        events: list[Heartbeat | NoHeartbeat] = []
        while self._peaks and (row := self._peaks[0].row) < decidable:
            events += self._check_silence(row)
            if not self._chooser.is_negligible(self._peaks[0]):
                events += self._decide(min(row + _LOOK_AHEAD, stop))
            self._peaks.popleft()
        events += self._check_silence(decidable)
        unneeded = max(0, decidable - max(BEHIND, _SECOND) - self._first_row)
        self._rows, self._first_row = self._rows[unneeded:], self._first_row + unneeded
        return events

    def _decide(self, end: int) -> list[Heartbeat]:
        """Decide whether the oldest peak is a beat, from all the peaks before row `end`."""
        end_s = end / RATE
        candidates = [
            self._shapes.compare(self._rows, self._first_row, peak)
            for peak in takewhile(lambda peak: peak.time_s < end_s, self._peaks)
            if not self._chooser.is_negligible(peak)
        ]
        run = self._chooser.best_sequence(candidates, end_s)
        if not run or run[0] is not candidates[0]:
            return []
        beat = run[0]
        interval_s = beat.time_s - self._last_s
        # A synthetic ECG can be flat between all of its beats.
        lead_off = self._went_flat and not self._flat_before
        broken = interval_s > self._longest_s or (
            lead_off and interval_s > 1.5 * self._chooser.usual_s > 0
        )
        self._flat_before, self._went_flat = self._went_flat and not broken, False
        self._shapes.remember(self._rows, self._first_row, beat.peak)
        self._chooser.accept(beat)
        if not self._evidence.add(run):
            self._last_s = nan
            return []
        self._last_s = beat.time_s
        doubtful_before, self._doubtful = self._doubtful, _evidence_of(beat) < _DOUBTFUL
        rr_ms = nan if broken else round(1000 * interval_s, 3)
        next_ms = 1000 * (run[1].time_s - beat.time_s) if len(run) > 1 else nan
        return [Heartbeat(beat.time_s, rr_ms, next_ms, self._doubtful or doubtful_before)]

    def _check_silence(self, row: int) -> list[NoHeartbeat]:
        silences = []
        while self._next_check < row:
            tick, self._next_check = self._next_check, self._next_check + _CHECK_EVERY
            steps = self._rows[: tick - self._first_row, STEP]
            self._went_flat |= not np.count_nonzero(steps[-_LEAD_OFF:])
            if tick % _SECOND:
                continue
            # The R wave may lie a little before the peak of its envelope, which is still to come.
            if tick / RATE - self._last_s > self._longest_s + 0.1:
                self._evidence.reset()
                self._last_s = nan
            if isnan(self._last_s) and tick >= self._longest_s * RATE:
                moving = np.count_nonzero(steps[-_SECOND:]) > _SECOND // 10
                silences.append(NoHeartbeat(tick / RATE, "noise" if moving else "flat line"))
        return silences


# Credits and costs are natural logarithms of ratios: 0.7 is a doubling of height.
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
        tallest = max((candidate.peak for candidate in candidates), key=lambda peak: peak.height)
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
        ranked = sorted(self._recent, key=lambda recent: recent.height * recent.steepness)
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


_THRESHOLD = 1.5
_LARGEST_TOTAL = 6.0
# What the tallest peaks of Gaussian noise reach.
_NOISE_CONTRAST = 3.7
_NOISE_BROAD_CONTRAST = 5.0
_NOISE_SIMILARITY = 0.88
_CLICK_INVERSION = 0.93
_CLICK_STEEPNESS = 0.75
_CLICK_MEMORY = 10
_TOO_MANY_CLICKS = 3


class HeartbeatEvidence:
    """Decides whether the chosen peaks come from a heart, or from noise.

    Beats stand out from their background, or repeat their shape; peaks of noise do neither.
    The evidence is summed, so that a short burst of noise does not undo a heart that was found.
    """

    def __init__(self) -> None:
        self._total = 0.0
        self._found = False
        self._clicks: deque[bool] = deque(maxlen=_CLICK_MEMORY)
        self._clicking = False

    def add(self, run: Sequence[Candidate]) -> bool:
        """Add the first peak's evidence. Return whether it is a beat, given the later ones too."""
        weights = [_evidence_of(beat) for beat in run]
        projected = self._total + sum(weights)
        self._total = min(max(self._total + weights[0], 0.0), _LARGEST_TOTAL)
        self._found = projected > 0 if self._found else projected >= _THRESHOLD and weights[0] > 0
        self._clicks.append(_is_click(run[0]))
        clicks = sum(self._clicks)
        self._clicking = clicks > 0 if self._clicking else clicks >= _TOO_MANY_CLICKS
        if self._clicking:
            self.reset()
        return self._found

    def reset(self) -> None:
        self._total, self._found = 0.0, False


def _evidence_of(beat: Candidate) -> float:
    """The evidence that a peak is a beat: above 0 for one that noise would hardly give."""
    if _is_click(beat):
        return -_THRESHOLD
    peak = beat.peak
    # A swing of the baseline stands out among the slow waves alone.
    broad = min(peak.broad_contrast, 2.5 * peak.contrast)
    contrast = max(peak.contrast / _NOISE_CONTRAST, broad / _NOISE_BROAD_CONTRAST)
    return min(1.5 * log(contrast), _THRESHOLD) + 8 * max(0.0, beat.similarity - _NOISE_SIMILARITY)


def _is_click(beat: Candidate) -> bool:
    """Whether a peak is a click: it stands out like a beat, but points up and down by turns."""
    return beat.inversion > _CLICK_INVERSION and beat.peak.steepness > _CLICK_STEEPNESS
