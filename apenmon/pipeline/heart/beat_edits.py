"""Applies a user's corrections to the detected beats of one ECG lead."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import inf, isnan, nan

from apenmon.record.entries import BeatEntry
from apenmon.signals.heart.beat_detector import Heartbeat, NoHeartbeat

_SAME_BEAT_S = 0.05
_Found = Heartbeat | NoHeartbeat


class BeatEditor:
    """Times are those of the stream. An interval that no edit touches stays as it was detected.

    A beat is held back until the next, whose interval an edit may change. A beat can be added
    only inside a run of beats, and not within 50 ms of one that stays.
    """

    def __init__(self, edits: Sequence[BeatEntry]) -> None:
        self._added = sorted(edit.time_s for edit in edits if edit.change == "added")
        self._removed = sorted(edit.time_s for edit in edits if edit.change == "removed")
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
