"""Labels each RR interval, from the beats before it and at most one after."""

from collections import deque
from itertools import pairwise
from math import isnan, nan
from statistics import fmean, median
from typing import Literal, NamedTuple

Label = Literal[
    "first", "normal", "ectopic", "post-ectopic", "extra", "missed", "long", "impossible"
]

_REFERENCE_BEATS = 7
_SPREAD_BEATS = 60
_SPREADS = 5.0
_WIDEST = 0.3
_NEW_RHYTHM_BEATS = 4
_RATE_BEATS = 8
_FEWEST_RATE_BEATS = 3


class Judged(NamedTuple):
    label: Label
    rr_ms: float
    """With the intervals of extra beats just before it added."""


class RrCleaner:
    """Follows one unbroken run of beats."""

    def __init__(self, shortest_ms: float, deviation: float) -> None:
        """An interval within the fraction `deviation` of the recent ones is always normal."""
        self._shortest_ms = shortest_ms
        self._deviation = deviation
        self._normal: deque[float] = deque(maxlen=_REFERENCE_BEATS)
        self._changes: deque[float] = deque(maxlen=_SPREAD_BEATS)
        self._strays: deque[float] = deque(maxlen=_NEW_RHYTHM_BEATS)
        self._beats: deque[float] = deque(maxlen=_RATE_BEATS)
        self._carried_ms = 0.0
        self._last: Label = "first"
        self._reference = self._limit = nan

    @property
    def heart_rate(self) -> float:
        """Beats a minute over the last few true beats, ectopic ones included."""
        return 60_000 / fmean(self._beats) if len(self._beats) >= _FEWEST_RATE_BEATS else nan

    def needs_next(self, rr_ms: float) -> bool:
        """Whether the label depends on the interval that follows."""
        rr_ms += self._carried_ms
        return not self._normal or (rr_ms < self._reference and not self._fits(rr_ms))

    def judge(self, rr_ms: float, next_ms: float = nan) -> Judged:
        if rr_ms <= 0:
            return Judged("impossible", rr_ms)
        rr_ms = round(rr_ms + self._carried_ms, 3)
        label = self._label(rr_ms, next_ms)
        self._carried_ms = rr_ms if label == "extra" else 0.0
        if label not in ("normal", "extra", "impossible") and self._is_new_rhythm(rr_ms):
            self._normal.clear()
            self._normal.extend(self._strays)
            self._beats.clear()
            self._beats.extend(list(self._strays)[:-1])
            label = "normal"
        if label == "normal":
            self._learn(rr_ms)
        if label not in ("extra", "missed", "impossible"):
            self._beats.append(rr_ms)
        if label != "extra":
            self._last = label
        return Judged(label, rr_ms)

    def _label(self, rr_ms: float, next_ms: float) -> Label:
        reference = self._reference
        if isnan(reference):
            if rr_ms < self._shortest_ms:
                return "impossible"
            # With nothing to go by, the shorter of two unlike intervals is the early one.
            if next_ms > (1 + _WIDEST) * rr_ms:
                return "ectopic"
            if rr_ms > (1 + _WIDEST) * next_ms:
                return "long"
            return "post-ectopic" if self._last == "ectopic" else "normal"
        fits = self._fits(rr_ms)
        if rr_ms < reference and not fits and abs(rr_ms + next_ms - reference) <= self._limit:
            return "extra"
        if rr_ms < self._shortest_ms:
            return "impossible"
        if rr_ms < reference and not fits:
            return "ectopic"
        if self._last == "ectopic":
            return "post-ectopic"
        if fits:
            return "normal"
        beats = round(rr_ms / reference)
        return "missed" if beats > 1 and abs(rr_ms / beats - reference) <= self._limit else "long"

    def _fits(self, rr_ms: float) -> bool:
        """Near the recent median or the last normal interval, which follows breathing."""
        return min(abs(rr_ms - self._reference), abs(rr_ms - self._normal[-1])) <= self._limit

    def _is_new_rhythm(self, rr_ms: float) -> bool:
        self._strays.append(rr_ms)
        return len(self._strays) == _NEW_RHYTHM_BEATS and all(
            abs(one - other) <= self._deviation * max(one, other)
            for one, other in pairwise(self._strays)
        )

    def _learn(self, rr_ms: float) -> None:
        if self._normal and self._last == "normal":
            self._changes.append(abs(rr_ms - self._normal[-1]))
        self._strays.clear()
        self._normal.append(rr_ms)
        self._reference = median(self._normal)
        narrowest = self._deviation * self._reference
        widest = _WIDEST * self._reference
        known = len(self._changes) >= _REFERENCE_BEATS
        usual = _SPREADS * median(self._changes) if known else widest
        self._limit = max(narrowest, min(usual, widest))
