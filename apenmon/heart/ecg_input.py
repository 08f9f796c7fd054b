"""Turns one lead of ECG into labelled beats, with the user's corrections.

A line is drawn across a short hole. An interval is lost if the hole leaves one of its two beats in
doubt, or may hide a beat between them. That is our own method.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from math import inf, isnan, nan

import numpy as np

from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Floats
from apenmon.heart.beat_detector import LOWEST_RATE_HZ, BeatDetector, Heartbeat, NoHeartbeat
from apenmon.heart.beats import BeatEvent, BeatGap, LabelledBeat, NoBeats, RrCleaner
from apenmon.heart.settings import HeartSettings

LONGEST_HOLE_S = 1.2
_MISSING = Message("samples_missing", "missing samples")
_LOST = Message("heartbeat_lost", "the heartbeat was lost for a moment")
# Larger values are garbage, and their squares would overflow.
_MAX_AMPLITUDE = 1e30
_RESOLUTION_SAMPLES = 0.1
# A rate that was measured from time stamps may fall a little short of the nominal one.
_RATE_TOLERANCE = 0.99
# The P and T waves of a beat lie within this time of its R peak.
_COMPLEX_S = 0.5


class EcgInput:
    """Finds and labels the beats of one lead. A hole too long to bridge starts a new detector."""

    def __init__(self, rate: float, section: HeartSettings, label: str) -> None:
        if rate < _RATE_TOLERANCE * LOWEST_RATE_HZ:
            found = f"is sampled at {rate:g} Hz" if rate else "has no regular sampling rate"
            raise InputError.of(
                "ecg_rate_too_low",
                "{channel} {found}, and beats are found only in ECG of at least {lowest_hz} Hz. "
                "Check {--rate}, or give {--kind:rr} if it holds RR intervals.",
                channel=label,
                found=found,
                lowest_hz=LOWEST_RATE_HZ,
            )
        self._rate = rate
        self._section = section
        self._detector: BeatDetector | None = None
        self._cleaner = RrCleaner(self._section)
        self._count = 0
        self._missing = 0
        self._anchors: dict[int, float] = {}
        """The time of one sample in each recent second of the stretch, by second."""
        self._per_second = round(rate)
        self._holes = EcgHoles(rate)
        self._hole_times = np.empty(0)
        """Of the missing samples since the last one, while they may yet be bridged."""
        self._last_value = nan
        self._is_last_in_doubt = False
        self.editor = BeatEditor()

    def push(self, times: Floats, values: Floats) -> list[BeatEvent]:
        present = np.abs(values) < _MAX_AMPLITUDE
        changes = np.flatnonzero(present[1:] != present[:-1]) + 1
        events: list[BeatEvent] = []
        for start, stop in pairwise([0, *changes.tolist(), len(values)] if len(values) else []):
            if present[start]:
                events += self._bridge_hole(float(values[start]))
                events += self._detect(times[start:stop], values[start:stop])
                continue
            self._hole_times = np.append(self._hole_times, times[start:stop])
            if self._detector is None or len(self._hole_times) > round(LONGEST_HOLE_S * self._rate):
                missing, self._hole_times = self._hole_times, np.empty(0)
                events += self._report_missing(missing)
        return events

    def stop(self, time_s: float) -> list[BeatEvent]:
        detector, self._detector, self._hole_times = self._detector, None, np.empty(0)
        return self._label_beats(detector.finish(), is_last=True) if detector else []

    def resolution_ms(self, intervals: Floats) -> float:
        return _RESOLUTION_SAMPLES * 1000 / self._rate

    def _bridge_hole(self, next_value: float) -> list[BeatEvent]:
        times, self._hole_times = self._hole_times, np.empty(0)
        if not len(times):
            return []
        line = self._holes.fill(self._count, len(times), self._last_value, next_value)
        return self._detect(times, line)

    def _detect(self, times: Floats, values: Floats) -> list[BeatEvent]:
        if self._detector is None:
            self._detector = BeatDetector(self._rate, self._section.longest_ms / 1000)
            self._count, self._anchors, self._holes = 0, {}, EcgHoles(self._rate)
        self._last_value = float(values[-1])
        for index in range(-self._count % self._per_second, len(times), self._per_second):
            self._anchors[(self._count + index) // self._per_second] = float(times[index])
        self._count += len(times)
        events = self._label_beats(self._detector.push(values))
        while len(self._anchors) > 5:
            del self._anchors[next(iter(self._anchors))]
        return events

    def _report_missing(self, times: Floats) -> list[BeatEvent]:
        events: list[BeatEvent] = []
        if self._detector is not None:
            events += [*self.stop(times[0]), BeatGap(round(float(times[0]), 6), _MISSING)]
        for index in range((-self._missing - 1) % self._per_second, len(times), self._per_second):
            events.append(NoBeats(round(float(times[index]), 6), "gap", _MISSING))
        self._missing += len(times)
        return events

    def _label_beats(
        self, found: list[Heartbeat | NoHeartbeat], *, is_last: bool = False
    ) -> list[BeatEvent]:
        timed = [item._replace(time_s=self._stream_time(item.time_s)) for item in found]
        detected = {new.time_s: old.time_s for new, old in zip(timed, found, strict=True)}
        second, anchor_s = max(self._anchors.items())
        events: list[BeatEvent] = []
        for edited in self.editor.push(timed) + (self.editor.flush() if is_last else []):
            time_s = edited.time_s
            # Holes are placed by the detector's count of samples.
            counted_s = time_s - anchor_s + second * self._per_second / self._rate
            item = edited._replace(time_s=detected.get(time_s, counted_s))
            if isinstance(item, NoHeartbeat):
                reason = Message("no_heartbeat", "no heartbeat found: {cause}", cause=item.cause)
                blank = NoBeats(time_s, "artefact" if item.cause == "noise" else "flat", reason)
                events += [BeatGap(time_s, reason), blank]
            elif isnan(item.rr_ms):
                self._cleaner = RrCleaner(self._section)
                events.append(BeatGap(time_s, _LOST))
                events.append(LabelledBeat(time_s, nan, "first", nan, nan))
                self._is_last_in_doubt = self._is_in_doubt(item)
            elif self._is_lost(item):
                self._cleaner.skip_hole()
                rate = self._cleaner.heart_rate
                events.append(LabelledBeat(time_s, item.rr_ms, "hole", item.rr_ms, rate))
            else:
                is_next_cut = self._holes.touch(item.time_s, item.time_s + item.next_ms / 1000)
                next_ms = nan if is_next_cut else item.next_ms
                label, clean_ms = self._cleaner.classify(item.rr_ms, next_ms, noisy=item.noisy)
                rate = self._cleaner.heart_rate
                events.append(LabelledBeat(time_s, item.rr_ms, label, clean_ms, rate))
        return events

    def _is_lost(self, beat: Heartbeat) -> bool:
        """Judge the next interval. One that hides a beat in a hole is longer than usual."""
        follows_doubt, self._is_last_in_doubt = self._is_last_in_doubt, self._is_in_doubt(beat)
        if follows_doubt or self._is_last_in_doubt:
            return True
        has_hole = self._holes.touch(beat.time_s - beat.rr_ms / 1000, beat.time_s)
        return has_hole and not self._cleaner.is_usual(beat.rr_ms)

    def _is_in_doubt(self, beat: Heartbeat) -> bool:
        """Whether a hole lies as near as this beat to the moment at which a beat was due.

        If the hole took the QRS complex, the detector may have found the T or P wave in its place.
        """
        late_s = self._cleaner.lateness_ms(beat.rr_ms) / 1000
        if isnan(late_s):
            return self._holes.touch(beat.time_s - _COMPLEX_S, beat.time_s + _COMPLEX_S)
        mirrored_s = beat.time_s - max(-_COMPLEX_S, min(2 * late_s, _COMPLEX_S))
        return self._holes.touch(*sorted((beat.time_s, mirrored_s)))

    def _stream_time(self, seconds: float) -> float:
        """Follow the stream's clock, which drifts from a count of samples at the nominal rate."""
        sample = seconds * self._rate
        second = min(max(int(sample // self._per_second), 0), (self._count - 1) // self._per_second)
        return round(self._anchors[second] + (sample - second * self._per_second) / self._rate, 6)


# A hole this near an R peak lies in its QRS complex, and can shift it.
_QRS_MARGIN_S = 0.06
_MEMORY_S = 40.0


class EcgHoles:
    """Bridges the holes of one stretch of ECG. Times are in seconds from its first sample."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._spans: deque[tuple[float, float]] = deque()

    def fill(self, first: int, count: int, before: float, after: float) -> Floats:
        """Make `count` samples to stand in from sample number `first` on."""
        start_s, end_s = first / self._rate, (first + count) / self._rate
        self._spans.append((start_s - _QRS_MARGIN_S, end_s + _QRS_MARGIN_S))
        while self._spans[0][1] < start_s - _MEMORY_S:
            self._spans.popleft()
        # A level line would be taken for a lead that is off.
        if after == before:
            after += 1e-6 * abs(before) or 1e-12
        return np.linspace(before, after, count + 2)[1:-1]

    def touch(self, start_s: float, end_s: float) -> bool:
        """Whether a hole lies in this interval, or in a QRS complex at its ends."""
        return any(first_s < end_s and last_s > start_s for first_s, last_s in self._spans)


_SAME_BEAT_S = 0.05
_Found = Heartbeat | NoHeartbeat


class BeatEditor:
    """Applies a user's corrections to the detected beats. Times are those of the stream.

    An interval that no edit touches stays as it was detected. A beat is held back until the next,
    whose interval an edit may change. A beat can be added only inside a run of beats, and not
    within 50 ms of one that stays.
    """

    def __init__(self, added_s: Sequence[float] = (), removed_s: Sequence[float] = ()) -> None:
        self._added, self._removed = sorted(added_s), sorted(removed_s)
        self._held: Heartbeat | None = None
        self._detected_s = -inf
        self._interval_changed = False

    def push(self, found: list[_Found]) -> list[_Found]:
        if not self._added and not self._removed:
            return found
        edited: list[_Found] = []
        for item in found:
            if isinstance(item, NoHeartbeat):
                edited += [*self.flush(), item]
            else:
                edited += self._take(item)
        return edited

    def flush(self) -> list[_Found]:
        held, self._held, self._interval_changed = self._held, None, False
        return [held] if held else []

    def _take(self, beat: Heartbeat) -> list[_Found]:
        edited = self.flush() if isnan(beat.rr_ms) else []
        is_removed = bool(
            _between(self._removed, beat.time_s - _SAME_BEAT_S, beat.time_s + _SAME_BEAT_S)
        )
        after_s = beat.time_s if isnan(beat.rr_ms) else self._detected_s
        self._detected_s = beat.time_s
        for time_s in _between(self._added, after_s, beat.time_s - (not is_removed) * _SAME_BEAT_S):
            if self._held is None or time_s - self._held.time_s > _SAME_BEAT_S:
                self._interval_changed = True
                edited += self._hold(Heartbeat(time_s, nan, nan, False))
                self._interval_changed = True
        if is_removed:
            self._interval_changed = True
            return edited
        return edited + self._hold(beat)

    def _hold(self, beat: Heartbeat) -> list[_Found]:
        before = self._held
        if self._interval_changed:
            rr_ms = round(1000 * (beat.time_s - before.time_s), 3) if before else nan
            beat = beat._replace(rr_ms=rr_ms, noisy=False)
            before = before and before._replace(next_ms=rr_ms)
        self._held, self._interval_changed = beat, False
        return [before] if before else []


def _between(times: list[float], start_s: float, end_s: float) -> list[float]:
    return times[bisect_left(times, start_s) : bisect_right(times, end_s)]
