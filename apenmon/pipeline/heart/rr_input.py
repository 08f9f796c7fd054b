"""From one column of RR intervals to labelled beats."""

from math import isfinite, nan
from statistics import median

from apenmon.config.heart import HeartSettings
from apenmon.core.streams import Floats
from apenmon.pipeline.heart.beat_events import BeatEvent, BeatGap, LabelledBeat, new_cleaner
from apenmon.pipeline.outputs import Notice
from apenmon.signals.heart.rr_clock import ExactRrClock, RrClock, TimedRr
from apenmon.signals.heart.rr_resolution import resolution_of
from apenmon.signals.heart.rr_units import (
    VALUES_TO_GUESS_UNIT,
    guess_unit,
    parse_rr_unit,
    to_milliseconds,
)

# Anything longer is a code for "no value", not a time that went by.
_LONGEST_PAUSE_MS = 60_000


class RrInput:
    """Works out the unit, gives each beat a time, and labels it."""

    def __init__(
        self, unit: str | None, section: HeartSettings, label: str, *, exact_times: bool = False
    ) -> None:
        self._given_unit = parse_rr_unit(unit) if unit and unit.strip() else None
        self._unit: str | None = None
        self._section = section
        self._label = label
        self._pending: list[tuple[float, float, bool]] = []
        """Stamps and values that wait for the unit."""
        self._clock = ExactRrClock() if exact_times else RrClock()
        self._cleaner = new_cleaner(self._section)
        self._held: TimedRr | None = None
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
        typical_ms = to_milliseconds(median(values), unit)
        events: list[BeatEvent] = []
        if self._given_unit is None:
            other = " If the device counts in 1/1024 s, give --unit 1/1024." if unit == "ms" else ""
            text = f"{self._label}: RR intervals are read in {unit}, going by their values."
            events.append(Notice(text + other))
        elif not self._section.shortest_ms <= typical_ms <= self._section.longest_ms:
            text = f"{self._label}: read in {unit}, the intervals are about {typical_ms:g} ms."
            events.append(Notice(text + " That is no heartbeat: check --unit.", warning=True))
        for stamp, value, after_blank in pending:
            events += self._take(stamp, value, after_blank, unit)
        return events

    def _notice_of_blanks(self) -> list[BeatEvent]:
        if self._blanks_reported or self._unit is None:
            return []
        self._blanks_reported = True
        return [Notice(f"{self._label}: zeros and empty values are not beats, and are skipped.")]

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
                events += [*self._end_run(), BeatGap(dropout_from_s, "beats were lost on the way")]
            if rr_ms > self._section.longest_ms:
                events += self._end_run()
                events.append(BeatGap(time_s, f"no beat for {rr_ms / 1000:.3g} s"))
                events.append(LabelledBeat(time_s, nan, "impossible", nan, nan))
                self._after_gap = False
                continue
            if self._after_gap:
                self._after_gap = False
                start_s = round(time_s - max(rr_ms, 0) / 1000, 6)
                events.append(LabelledBeat(start_s, nan, "first", nan, nan))
            events += self._label_held(rr_ms)
            self._held = interval
            if not self._cleaner.needs_next(rr_ms):
                events += self._label_held(nan)
        return events

    def _label_held(self, next_ms: float) -> list[BeatEvent]:
        held, self._held = self._held, None
        if held is None:
            return []
        label, clean_ms = self._cleaner.classify(held.rr_ms, next_ms)
        return [LabelledBeat(held.time_s, held.rr_ms, label, clean_ms, self._cleaner.heart_rate)]

    def _end_run(self) -> list[BeatEvent]:
        events = self._label_held(nan)
        self._cleaner = new_cleaner(self._section)
        self._after_gap = self._unit is not None
        return events
