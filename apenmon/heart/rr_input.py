"""Turns one column of RR intervals into labelled beats.

A stream's time stamps are too rough to use as beat times, so the intervals are summed instead.
That is our own method.
"""

from bisect import bisect
from collections import deque
from collections.abc import Sequence
from math import isfinite, nan
from statistics import median
from typing import NamedTuple

import numpy as np

from apenmon.core.messages import Message
from apenmon.core.streams import Floats
from apenmon.heart.beats import BeatEvent, BeatGap, LabelledBeat, LostBeats, RrCleaner
from apenmon.heart.rr_units import VALUES_TO_GUESS_UNIT, guess_unit, parse_rr_unit, to_milliseconds
from apenmon.heart.settings import HeartSettings

_BEATS_LOST = Message("beats_lost", "beats were lost in transmission")
LONGEST_DROPOUT_S = 10.0
"""Up to this, the intervals on both sides of a dropout are joined, as across an ectopic beat."""
# Anything longer is a code for "no value", not a time that went by.
_LONGEST_PAUSE_MS = 60_000
_SAME_BEAT_S = 0.02


class TimedRr(NamedTuple):
    time_s: float
    """Of the beat that ends the interval."""
    rr_ms: float
    dropout_from_s: float
    """When beats began to be lost before this one; NaN if none were."""


class RrInput:
    """Works out the unit, gives each beat a time, and labels it."""

    def __init__(
        self,
        unit: str | None,
        section: HeartSettings,
        label: str,
        *,
        exact_times: bool = False,
        ectopic_s: Sequence[float] = (),
    ) -> None:
        self._ectopic_s = ectopic_s
        self._given_unit = parse_rr_unit(unit) if unit and unit.strip() else None
        self._unit: str | None = None
        self._section = section
        self._label = label
        self._pending: list[tuple[float, float, bool]] = []
        """Stamps and values that wait for the unit."""
        self._clock = ExactRrClock() if exact_times else RrClock()
        self._cleaner = RrCleaner(self._section)
        self._held: TimedRr | None = None
        self._last_s = nan
        """The time of the last beat, while its run lasts."""
        self._after_gap = False
        self._blanks_reported = False
        self._after_blank = False

    def push(self, times: Floats, values: Floats) -> list[BeatEvent]:
        events: list[BeatEvent] = []
        for stamp, value in zip(times.tolist(), values.tolist(), strict=True):
            if value == 0 or not isfinite(value):
                self._after_blank |= value != 0
                events += self._notice_of_blanks()
                continue
            after_blank, self._after_blank = self._after_blank, False
            if self._unit is not None:
                events += self._take(stamp, value, after_blank, self._unit)
            else:
                self._pending.append((stamp, value, after_blank))
                if len(self._pending) >= VALUES_TO_GUESS_UNIT:
                    events += self._choose_unit()
        return events

    def stop(self, time_s: float) -> list[BeatEvent]:
        events = self._choose_unit() if self._pending else []
        events += self._label_all(self._clock.flush())
        events += self._end_run()
        self._clock.restart(time_s)
        return events

    def resolution_ms(self, intervals: Floats) -> float:
        return resolution_of(intervals)

    def _choose_unit(self) -> list[BeatEvent]:
        pending, self._pending = self._pending, []
        values = [value for _, value, _ in pending]
        unit = self._unit = self._given_unit or guess_unit(values)
        events = self._notice_of_unit(unit, to_milliseconds(median(values), unit))
        for stamp, value, after_blank in pending:
            events += self._take(stamp, value, after_blank, unit)
        return events

    def _notice_of_unit(self, unit: str, typical_ms: float) -> list[BeatEvent]:
        if self._given_unit is None:
            text = "{channel}: RR intervals are read in {unit}, going by their values."
            if unit == "ms":
                text += " If the device counts in 1/1024 s, give {--unit:1/1024}."
            return [Message("rr_unit_guessed", text, channel=self._label, unit=unit)]
        if self._section.shortest_ms <= typical_ms <= self._section.longest_ms:
            return []
        warning = Message(
            "rr_unit_wrong",
            "{channel}: read in {unit}, the intervals are about {typical_ms:g} ms. "
            "That is not plausible: check {--unit}.",
            severity="warning",
            channel=self._label,
            unit=unit,
            typical_ms=typical_ms,
        )
        return [warning]

    def _notice_of_blanks(self) -> list[BeatEvent]:
        if self._blanks_reported or self._unit is None:
            return []
        self._blanks_reported = True
        text = "{channel}: zeros and empty values are not beats, and are skipped."
        return [Message("rr_blanks_skipped", text, channel=self._label)]

    def _take(self, stamp: float, value: float, after_blank: bool, unit: str) -> list[BeatEvent]:
        if after_blank and isinstance(self._clock, ExactRrClock):
            self._clock.skip()
        rr_ms = to_milliseconds(value, unit)
        elapsed_ms = rr_ms if 0 < rr_ms <= _LONGEST_PAUSE_MS else 0.0
        return self._label_all(self._clock.push(stamp, rr_ms, elapsed_ms / 1000))

    def _label_all(self, intervals: list[TimedRr]) -> list[BeatEvent]:
        events: list[BeatEvent] = []
        for interval in intervals:
            time_s, rr_ms, dropout_from_s = interval
            if isfinite(dropout_from_s):
                events += self._dropout(interval)
            if rr_ms > self._section.longest_ms:
                pause = Message("long_pause", "no beat for {pause_s:.3g} s", pause_s=rr_ms / 1000)
                events += [*self._end_run(), BeatGap(time_s, pause)]
                events.append(LabelledBeat(time_s, nan, "impossible", nan, nan))
                self._after_gap = False
                continue
            if self._after_gap:
                self._after_gap = False
                start_s = round(time_s - max(rr_ms, 0) / 1000, 6)
                events.append(LabelledBeat(start_s, nan, "first", nan, nan))
            events += self._label_held(rr_ms)
            self._held, self._last_s = interval, time_s
            if not self._cleaner.needs_next(rr_ms):
                events += self._label_held(nan)
        return events

    def _dropout(self, after: TimedRr) -> list[BeatEvent]:
        lost_s = after.time_s - after.rr_ms / 1000 - self._last_s
        if not lost_s <= LONGEST_DROPOUT_S:
            return [*self._end_run(), BeatGap(after.dropout_from_s, _BEATS_LOST)]
        events = self._label_held(nan)
        beats = lost_s / 60 * self._cleaner.heart_rate
        self._cleaner.skip_hole()
        self._after_gap = True
        return [*events, LostBeats(max(1, round(beats if isfinite(beats) else lost_s)))]

    def _label_held(self, next_ms: float) -> list[BeatEvent]:
        held, self._held = self._held, None
        if held is None:
            return []
        label, clean_ms = self._cleaner.classify(held.rr_ms, next_ms)
        # A file's own classes add to what the timing shows.
        if label == "normal" and self._is_classed_ectopic(held.time_s):
            label = "ectopic"
        elif label == "normal" and self._is_classed_ectopic(held.time_s - clean_ms / 1000):
            label = "post-ectopic"
        return [LabelledBeat(held.time_s, held.rr_ms, label, clean_ms, self._cleaner.heart_rate)]

    def _is_classed_ectopic(self, time_s: float) -> bool:
        times = self._ectopic_s
        return bisect(times, time_s - _SAME_BEAT_S) < bisect(times, time_s + _SAME_BEAT_S)

    def _end_run(self) -> list[BeatEvent]:
        events = self._label_held(nan)
        self._cleaner = RrCleaner(self._section)
        self._last_s, self._after_gap = nan, self._unit is not None
        return events


_DROPOUT_S = 3.0
_EXACT_DROPOUT_S = 0.05
_SAME_PACKET_S = 0.05
_HISTORY_BEATS = 30
_ALLOWED_DRIFT_S = 2.0
_REAL_TIME_WITHIN = 0.15
_SLEW = 0.05
_IN_STEP_BEATS = 4
_IN_STEP_S = 0.2


class RrClock:
    """Times beats by summing the intervals. Stamps only detect dropouts and limit drift."""

    def __init__(self) -> None:
        self._time_s = 0.0
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY_BEATS)
        """The stamp and the time of recent beats."""
        self._pending: list[tuple[float, float]] = []
        self._pending_s = 0.0
        self._stamp = 0.0

    def push(self, stamp: float, rr_ms: float, elapsed_s: float) -> list[TimedRr]:
        """Add a value that stands for `elapsed_s` of time."""
        # A stamp that comes late may only be the first of a packet, so wait for all that share it.
        timed = self.flush() if abs(stamp - self._stamp) > _SAME_PACKET_S else []
        if not self._history:
            self._time_s = max(self._time_s, stamp - elapsed_s)
        self._pending.append((rr_ms, elapsed_s))
        self._pending_s += elapsed_s
        self._stamp = stamp
        if self._unexplained_s() <= _DROPOUT_S:
            timed += self.flush()
        return timed

    def flush(self) -> list[TimedRr]:
        """Return the intervals that were held back."""
        dropout_from_s = nan
        if self._pending and (lost_s := self._unexplained_s()) > _DROPOUT_S:
            dropout_from_s = round(self._time_s + self._pending[0][1], 6)
            self._time_s += max(lost_s, self._pending[0][1])
            self._history.clear()
        timed = []
        for rr_ms, elapsed_s in self._pending:
            self._time_s += elapsed_s * (1 + self._slew())
            self._history.append((self._stamp, self._time_s))
            timed.append(TimedRr(round(self._time_s, 6), rr_ms, dropout_from_s))
            dropout_from_s = nan
        self._pending, self._pending_s = [], 0.0
        return timed

    def restart(self, time_s: float) -> None:
        """Begin anew at the next stamp, and no earlier than `time_s`."""
        self._time_s = max(self._time_s, time_s)
        self._history.clear()

    def _lags_s(self) -> list[float]:
        return [stamp - time_s for stamp, time_s in self._history]

    def _unexplained_s(self) -> float:
        if not self._history:
            return 0.0
        lags = self._lags_s()
        # Once beats come in step with their stamps, an earlier backlog no longer explains a delay.
        recent = lags[-_IN_STEP_BEATS:]
        if max(recent) - min(recent) < _IN_STEP_S:
            lags = recent
        return self._stamp - self._time_s - self._pending_s - max(lags)

    def _slew(self) -> float:
        """The fractional correction towards the timestamps; 0 unless they run in real time."""
        if len(self._history) < _HISTORY_BEATS:
            return 0.0
        (first_stamp, first_s), (last_stamp, last_s) = self._history[0], self._history[-1]
        summed_s = last_s - first_s
        if abs(last_stamp - first_stamp - summed_s) > _REAL_TIME_WITHIN * summed_s:
            return 0.0
        if min(self._lags_s()) > _ALLOWED_DRIFT_S:
            return _SLEW
        return -_SLEW if max(self._lags_s()) < -_ALLOWED_DRIFT_S else 0.0


class ExactRrClock:
    """Times beats by stamps that are exact, so that any time left over was lost."""

    def __init__(self) -> None:
        self._time_s = 0.0
        self._stamp = nan
        self._allowed_s = _EXACT_DROPOUT_S

    def push(self, stamp: float, rr_ms: float, elapsed_s: float) -> list[TimedRr]:
        lost_s = stamp - self._stamp - elapsed_s
        is_dropout = lost_s > self._allowed_s
        from_s = round(self._time_s + min(lost_s, elapsed_s), 6) if is_dropout else nan
        self._time_s = max(self._time_s + elapsed_s, stamp)
        self._stamp, self._allowed_s = stamp, _EXACT_DROPOUT_S
        return [TimedRr(round(self._time_s, 6), rr_ms, from_s)]

    def flush(self) -> list[TimedRr]:
        return []

    def skip(self) -> None:
        """Allow for one interval that was left blank on purpose, such as an ectopic one."""
        self._allowed_s = _DROPOUT_S

    def restart(self, time_s: float) -> None:
        self._time_s, self._stamp = max(self._time_s, time_s), nan


def resolution_of(intervals: Floats) -> float:
    """Estimate the step that the intervals were rounded to; 0 if too few repeat to tell.

    It is the usual distance between neighbouring values. The smallest would mislead: steps of
    7.8 ms that were rounded to whole milliseconds leave some values 1 ms apart.
    """
    ordered = np.sort(intervals)
    tenth = len(ordered) // 10
    # In the tails, values are missing by chance.
    distances = np.diff(ordered[tenth : len(ordered) - tenth])
    steps = np.sort(distances[distances > 0])
    if not len(steps):
        distances = np.diff(ordered)
        steps = np.sort(distances[distances > 0])
    if not len(steps) or 2 * len(steps) > len(distances):
        return 0.0
    usual = steps[2 * len(steps) // 3]
    return round(float(steps[np.abs(steps - usual) < 0.4 * usual].mean()), 3)
