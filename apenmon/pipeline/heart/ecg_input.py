"""From one lead of ECG to labelled beats."""

from itertools import pairwise
from math import isnan, nan

import numpy as np

from apenmon.config.heart import HeartSettings
from apenmon.core.errors import InputError
from apenmon.core.streams import Floats
from apenmon.pipeline.heart.beat_edits import BeatEditor
from apenmon.pipeline.heart.beat_events import (
    BeatEvent,
    BeatGap,
    LabelledBeat,
    NoBeats,
    new_cleaner,
)
from apenmon.signals.heart.beat_detector import LOWEST_RATE_HZ, BeatDetector, Heartbeat, NoHeartbeat
from apenmon.signals.heart.ecg_holes import LONGEST_HOLE_S, EcgHoles

# Larger values are garbage, and their squares would overflow.
_MAX_AMPLITUDE = 1e30
_RESOLUTION_SAMPLES = 0.1
# A rate that was measured from time stamps may fall a little short of the nominal one.
_RATE_TOLERANCE = 0.99


class EcgInput:
    """Runs a new detector on each stretch between holes that are too long to bridge."""

    def __init__(self, rate: float, section: HeartSettings, label: str) -> None:
        if rate < _RATE_TOLERANCE * LOWEST_RATE_HZ:
            found = f"is sampled at {rate:g} Hz" if rate else "has no regular sampling rate"
            raise InputError(
                f"{label} {found}, and beats are found only in ECG of at least {LOWEST_RATE_HZ} "
                "Hz. Check --rate, or give --kind rr if it holds RR intervals."
            )
        self._rate = rate
        self._section = section
        self._detector: BeatDetector | None = None
        self._cleaner = new_cleaner(self._section)
        self._count = 0
        self._missing = 0
        self._anchors: dict[int, float] = {}
        """The time of one sample in each recent second of the stretch, by second."""
        self._per_second = round(rate)
        self._holes = EcgHoles(rate)
        self._hole_times = np.empty(0)
        """Of the missing samples since the last one, while they may yet be bridged."""
        self._last_value = nan
        self.editor = BeatEditor(())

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
            events += [*self.stop(times[0]), BeatGap(round(float(times[0]), 6), "missing samples")]
        for index in range((-self._missing - 1) % self._per_second, len(times), self._per_second):
            events.append(NoBeats(round(float(times[index]), 6), "gap", "missing samples"))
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
                reason = f"no heartbeat found: {item.cause}"
                blank = NoBeats(time_s, "artefact" if item.cause == "noise" else "flat", reason)
                events += [BeatGap(time_s, reason), blank]
            elif isnan(item.rr_ms):
                self._cleaner = new_cleaner(self._section)
                events.append(BeatGap(time_s, "the heartbeat was lost for a moment"))
                events.append(LabelledBeat(time_s, nan, "first", nan, nan))
            elif self._holes.touch(item.time_s - item.rr_ms / 1000, item.time_s):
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

    def _stream_time(self, seconds: float) -> float:
        """Follow the stream's clock, which drifts from a count of samples at the nominal rate."""
        sample = seconds * self._rate
        second = min(max(int(sample // self._per_second), 0), (self._count - 1) // self._per_second)
        return round(self._anchors[second] + (sample - second * self._per_second) / self._rate, 6)
