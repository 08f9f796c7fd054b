"""Beats and their labels: each RR interval is normal, ectopic, missed and so on.

An interval is labelled from the beats before it and at most one after. The rules are our own.
"""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from math import nan, remainder, sqrt
from statistics import fmean, median
from typing import Literal, NamedTuple, Protocol

from apenmon.core.messages import Message
from apenmon.core.streams import Floats
from apenmon.heart.settings import HeartSettings

RrLabel = Literal[
    "first", "normal", "ectopic", "post-ectopic", "extra", "missed", "long", "impossible", "noisy",
    "hole",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Beat:
    """A heartbeat. `rr_ms` is the interval that it ends: NaN for the first after a gap."""

    time_s: float
    channel: str
    rr_ms: float
    label: str
    heart_rate: float = nan
    nn_ms: float = nan
    """The interval as it was analysed: whole again after an extra beat, and NaN if left out."""


class LabelledBeat(NamedTuple):
    """A beat and the interval that it ends."""

    time_s: float
    rr_ms: float
    label: RrLabel
    clean_ms: float
    """The interval with the extra beats inside it taken out."""
    heart_rate: float

    def analysed_ms(self, *, clean: bool) -> float:
        """The interval that enters the series, of the normal ones or of all; otherwise NaN."""
        if clean:
            return self.clean_ms if self.label == "normal" else nan
        return self.rr_ms if self.rr_ms > 0 and self.label != "hole" else nan


class BeatGap(NamedTuple):
    """Ends the current unbroken run of beats, if there is one."""

    time_s: float
    reason: Message


class LostBeats(NamedTuple):
    """Says that about this many intervals are missing, in a dropout too short to end the run."""

    intervals: int


class NoBeats(NamedTuple):
    """Says that an ECG holds no beats, once a second for as long as that lasts."""

    time_s: float
    quality: Literal["artefact", "flat", "gap"]
    reason: Message


BeatEvent = LabelledBeat | BeatGap | LostBeats | NoBeats | Message


class BeatInput(Protocol):
    """Turns the samples of one lead into labelled beats."""

    def push(self, times: Floats, values: Floats) -> list[BeatEvent]: ...

    def stop(self, time_s: float) -> list[BeatEvent]:
        """Return the beats that are still buffered. Any later samples start a new run."""

    def resolution_ms(self, intervals: Floats) -> float:
        """The timing resolution of these intervals: smaller differences mean nothing."""


_REFERENCE_BEATS = 7
_CHANGE_BEATS = 60
_LIMIT_FACTOR = 5.0
_WIDEST = 0.3
_NEW_RHYTHM_BEATS = 4
_MOST_EXTRAS = 2
_RECENT_BEATS = 16
_RATE_BEATS = 8
_FEWEST_RATE_BEATS = 3


class LabelledRr(NamedTuple):
    label: RrLabel
    rr_ms: float
    """With the intervals of extra beats just before it added."""


class RrCleaner:
    """Labels the intervals of one unbroken run of beats, in ms."""

    def __init__(self, section: HeartSettings) -> None:
        self._shortest_ms = section.shortest_ms
        self._deviation = section.deviation_percent / 100
        """An interval within this fraction of the recent ones is always normal."""
        self._normal: deque[float] = deque(maxlen=_REFERENCE_BEATS)
        self._changes: deque[float] = deque(maxlen=_CHANGE_BEATS)
        self._recent: deque[LabelledRr] = deque(maxlen=_RECENT_BEATS)
        self._beats: deque[float] = deque(maxlen=_RATE_BEATS)
        self._carried_ms = 0.0
        self._extras = self._skipped = 0
        self._last: RrLabel = "first"
        self._reference = self._limit = nan

    @property
    def heart_rate(self) -> float:
        """Beats a minute over the last few true beats, ectopic ones included."""
        return 60_000 / fmean(self._beats) if len(self._beats) >= _FEWEST_RATE_BEATS else nan

    def needs_next(self, rr_ms: float) -> bool:
        """Whether the label depends on the interval that follows."""
        return not self._normal or self._prematurity(rr_ms + self._carried_ms) > self._limit / 2

    def is_usual(self, rr_ms: float) -> bool:
        """Whether the rhythm is regular, and this interval is about as long as the recent ones."""
        return abs(rr_ms - self._reference) <= self._limit and not self._is_irregular()

    def lateness_ms(self, rr_ms: float) -> float:
        """How long after the nearest due time this interval ends; NaN with no regular rhythm."""
        return nan if self._is_irregular() else remainder(rr_ms, self._reference)

    def classify(self, rr_ms: float, next_ms: float = nan, *, noisy: bool = False) -> LabelledRr:
        """Label an interval. `noisy` says that one of its two beats may not be a beat at all."""
        if rr_ms <= 0:
            self._skip()
            return LabelledRr("impossible", rr_ms)
        rr_ms = round(rr_ms + self._carried_ms, 3)
        label = self._label(rr_ms, next_ms) if self._normal else self._first_label(rr_ms, next_ms)
        if label == "normal" and not self._carried_ms:
            self._extras = 0
        self._carried_ms = rr_ms if label == "extra" else 0.0
        if label == "extra":
            self._extras += 1
            return LabelledRr(label, rr_ms)
        if noisy or label == "impossible":
            label = "noisy" if noisy else label
            self._skip()
        else:
            self._skipped = 0
            label = self._update_rhythm(LabelledRr(label, rr_ms))
        self._last = label
        return LabelledRr(label, rr_ms)

    def skip_hole(self) -> None:
        """Pass over an interval in which samples are missing."""
        self._carried_ms, self._last = 0.0, "hole"
        self._skip()

    def _skip(self) -> None:
        """Count an unusable interval. After a few, the heart rate is stale and is cleared."""
        self._skipped += 1
        if self._skipped >= _FEWEST_RATE_BEATS:
            self._beats.clear()

    def _first_label(self, rr_ms: float, next_ms: float) -> RrLabel:
        """Label an interval that has no normal one before it. Of two unlike, neither is trusted."""
        if rr_ms < self._shortest_ms:
            return "impossible"
        unlike = 1 + max(_WIDEST, self._deviation)
        if next_ms > unlike * rr_ms:
            return "ectopic"
        if self._last == "ectopic":
            return "post-ectopic"
        return "long" if rr_ms > unlike * next_ms else "normal"

    def _label(self, rr_ms: float, next_ms: float) -> RrLabel:
        early_ms = self._prematurity(rr_ms)
        early = early_ms > self._limit
        # Extra beats without end are a rate that has doubled.
        if early and self._extras < _MOST_EXTRAS and self._spans_beats(1, rr_ms + next_ms):
            return "extra"
        if rr_ms < self._shortest_ms:
            return "impossible"
        # A beat that is only a little early is recognised by its compensatory pause.
        pause = next_ms - max(self._reference, self._normal[-1])
        if early or (early_ms > self._limit / 2 and early_ms + pause > 1.25 * self._limit):
            return "ectopic"
        if self._last == "ectopic":
            return "post-ectopic"
        # A healthy heart slows more abruptly than it speeds up.
        slowing = max(1.5 * self._limit, _WIDEST * self._reference)
        if rr_ms <= max(self._reference, self._normal[-1]) + slowing:
            return "normal"
        beats = round(rr_ms / self._reference)
        return "missed" if beats > 1 and self._spans_beats(beats, rr_ms) else "long"

    def _prematurity(self, rr_ms: float) -> float:
        """How early a beat is, in ms.

        It counts below both the recent median and the last normal interval, which tracks breathing.
        """
        return min(self._reference, self._normal[-1]) - rr_ms

    def _spans_beats(self, beats: int, rr_ms: float) -> bool:
        """Whether `rr_ms` is `beats` normal intervals. In an irregular rhythm that is chance."""
        slack = self._deviation * self._reference * sqrt(beats)
        return abs(rr_ms - beats * self._reference) <= slack and not self._is_irregular()

    def _is_irregular(self) -> bool:
        return 3 * sum(interval.label != "normal" for interval in self._recent) > _RECENT_BEATS

    def _update_rhythm(self, judged: LabelledRr) -> RrLabel:
        """Update the reference, and relabel the interval if it confirms a new rhythm."""
        label, rr_ms = judged
        self._recent.append(judged)
        if label == "normal":
            if self._last == "normal":
                self._changes.append(abs(rr_ms - self._normal[-1]))
            self._normal.append(rr_ms)
        elif rhythm := self._new_rhythm():
            label = "normal"
            self._normal = deque(rhythm, maxlen=_REFERENCE_BEATS)
            self._beats = deque(rhythm[:-1], maxlen=_RATE_BEATS)
            self._recent.clear()
        elif self._is_irregular():
            # Ectopic beats must not become the reference. An early beat and its pause cancel.
            mean_ms = fmean(interval.rr_ms for interval in self._recent)
            if not abs(mean_ms - self._reference) <= self._limit:
                self._normal = deque([mean_ms], maxlen=_REFERENCE_BEATS)
        if label != "missed":
            self._beats.append(rr_ms)
        if self._normal:
            self._set_limits()
        return label

    def _new_rhythm(self) -> list[float]:
        """The last few intervals, if none was normal but they agree with each other."""
        latest = list(self._recent)[-_NEW_RHYTHM_BEATS:]
        intervals = [interval.rr_ms for interval in latest if interval.label != "normal"]
        agree = all(
            abs(earlier - later) <= self._deviation * max(earlier, later)
            for earlier, later in pairwise(intervals)
        )
        return intervals if agree and len(intervals) == _NEW_RHYTHM_BEATS else []

    def _set_limits(self) -> None:
        self._reference = median(self._normal)
        widest = _WIDEST * self._reference
        known = len(self._changes) >= _REFERENCE_BEATS
        usual = _LIMIT_FACTOR * median(self._changes) if known else widest
        self._limit = max(self._deviation * self._reference, min(usual, widest))
