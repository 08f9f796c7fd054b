"""The ApEn(r) curve of one segment, and how near each rule comes to its maximum.

The segment is filtered and checked for quality exactly as in the monitor.
"""

import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, TextIO

import numpy as np

from apenmon.case.case import Case
from apenmon.core.messages import NO_REASON, InputError, Message, Text, as_message
from apenmon.core.progress import Progress
from apenmon.core.streams import Floats, Kind, Quality
from apenmon.entropy.apen import Profile, apen, apen_profile, select_r
from apenmon.entropy.dimension import select_m
from apenmon.entropy.limits import FORMULA_M_RANGES, RULES, outside_its_fit
from apenmon.entropy.settings import LARGEST_EPOCH, EntropySection
from apenmon.formats.csv_output import code_column, number_cell, text_cell
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.whole_heart import Stretch

_MIN_LENGTH = 20
_MILDEST_FIRST = ("ok", "suppressed", "coarse")
_LOSSES = ("intervals_lost", "many_dropouts")
_SLOWEST_BEAT_S = 3.0
_USUAL_R = 0.2
_COLUMNS = ("time_s", "channel", "quality", "m", "rule", "r", "apen", "shortfall")


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of one lead, with the worst quality of its epochs."""

    values: Floats
    end_s: float
    channel: str
    kind: Kind
    quality: Quality
    reason: Message


def read_segment(
    case: Case, start_s: float | None, duration_s: float | None, notify: Callable[[Message], object]
) -> Segment:
    """Read a segment of the first lead. By default it is the first good epoch."""
    plan = case.signals[0]
    if case.settings.section_for(plan.kind).whole_epoch:
        end_s = (start_s or 0.0) + (duration_s or math.inf)
        for reading in case.each_reading(Progress(notify), whole=Stretch(start_s or 0.0, end_s)):
            if (reading.kind, reading.channel) == (plan.kind, plan.leads[0].label):
                return _segment_of(reading)
    reader = _SegmentReader(case.with_sliding_epochs(), notify)
    if start_s is None and duration_s is None:
        return reader.first_good_epoch()
    read = reader.eeg if reader.kind == "eeg" else reader.heart
    return read(start_s or 0.0, duration_s)


class _SegmentReader:
    def __init__(self, case: Case, notify: Callable[[Message], object]) -> None:
        # The recording may be read several times, and each notice is passed on once.
        self._case, self._notify = case, cache(notify)
        self.kind = case.signals[0].kind
        self._channel = case.signals[0].leads[0].label

    def first_good_epoch(self) -> Segment:
        fallback = None
        for reading in self._readings():
            if reading.quality == "ok":
                return _segment_of(reading)
            if fallback is None or (fallback.epoch is None and reading.epoch is not None):
                fallback = reading
        if fallback is None:
            raise InputError(self._case.explain_no_readings())
        return _segment_of(fallback)

    def eeg(self, start_s: float, duration_s: float | None) -> Segment:
        """Join the monitor's overlapping epochs, and cut them to the sample."""
        eeg = self._case.settings.eeg
        rate = eeg.rate_hz
        wanted = eeg.epoch if duration_s is None else _checked_length(duration_s * rate, "samples")
        size = min(eeg.epoch, wanted)
        hop = eeg.hop if eeg.hop < size else size // 2
        used: list[Reading] = []
        for reading in self._readings(epoch=size, hop=hop):
            # How many samples of the segment have passed by the end of this epoch.
            passed = round(max(reading.time_s - start_s, 0) * rate)
            if passed <= size:
                used = [reading] if passed > 0 else []
            else:
                used.append(reading)
            if passed >= wanted:
                break
        if not used:
            raise self._too_short(start_s)
        pieces = [_segment_of(used[0]).values]
        for before, after in pairwise(used):
            values = _segment_of(after).values
            if not np.array_equal(_segment_of(before).values[hop:], values[:-hop]):
                raise _no_profile(after.time_s, "the signal broke off")
            pieces.append(values[-hop:])
        joined = np.concatenate(pieces)
        early = len(joined) - round((used[-1].time_s - start_s) * rate)
        if early < 0 and duration_s is not None and -early >= wanted:
            raise _no_profile(start_s, "there is no signal")
        # Where the signal begins after `start_s`, so does the segment.
        first = max(early, 0)
        values = joined[first : first + wanted]
        if len(values) < (wanted if duration_s is None else _MIN_LENGTH):
            raise self._too_short(start_s)
        if len(values) < wanted:
            read_s = len(values) / rate
            self._notify(as_message(f"Only {read_s:.4g} s of the stretch could be read."))
        end_s = round(used[-1].time_s - (len(joined) - first - len(values)) / rate, 6)
        worst = max(used, key=_severity)
        return Segment(values, end_s, self._channel, self.kind, worst.quality, worst.reason)

    def heart(self, start_s: float, duration_s: float | None) -> Segment:
        """Find the segment's beats, and then read one epoch that holds just those."""
        heart = self._case.settings.heart
        even = heart.series == "rate"
        span_s = (heart.epoch_s or math.inf) if duration_s is None else duration_s
        count = heart.epoch if duration_s is None and not even else None
        times = self._beat_times(start_s, span_s, count)
        if not times or len(times) < (count or 0):
            raise self._too_short(start_s)
        size, end_s = heart.epoch, times[-1]
        if even and duration_s is None:
            end_s = start_s + span_s
        elif even:
            size = _checked_length((end_s - times[0]) * heart.rate_hz, "samples")
            end_s -= 1 / heart.rate_hz
        else:
            size = _checked_length(len(times), "usable beats")
        for reading in self._readings(epoch=size, hop=1):
            # An earlier epoch may have lost too many beats, all from before the segment.
            is_earlier = reading.time_s < end_s and reading.reason.code in _LOSSES
            if reading.time_s > times[0] and reading.quality == "gap" and not is_earlier:
                raise _no_profile(reading.time_s, reading.reason)
            if reading.time_s >= end_s and reading.epoch is not None:
                return _segment_of(reading)
        raise self._too_short(start_s)

    def _beat_times(self, start_s: float, span_s: float, count: int | None) -> list[float]:
        """List the beats that count within a span, or else the first `count` of them."""
        case, heart = self._replanned(hop=10_000_000), self._case.settings.heart
        takes_all = heart.series == "rate" or not heart.clean
        # The whole recording is read only if the beats do not come at once.
        for length_s in (count * _SLOWEST_BEAT_S, math.inf) if count else (span_s,):
            # A beat is labelled only once the next ones are known.
            results = case.results(Progress(self._notify), until_s=start_s + length_s + 10)
            times = [
                beat.time_s
                for beat in case.readings_in(results).beats
                if start_s < beat.time_s <= start_s + length_s
                if beat.rr_ms > 0 and (takes_all or beat.label == "normal")
            ]
            if count and len(times) >= count:
                break
        return times[:count]

    def _replanned(self, **changes: Any) -> Case:
        # The pipeline's own m and r matter only to `coarse`, which is judged at the best r.
        table, r = ("eeg", 0.2) if self.kind == "eeg" else ("heart", "max")
        if self._case.settings.section_for(self.kind).m == "auto":
            changes["m"] = 2
        return self._case.with_settings({"measures": [], table: {"r": r, **changes}})

    def _readings(self, **changes: Any) -> Iterator[Reading]:
        readings = self._replanned(**changes).each_reading(Progress(self._notify))
        return (reading for reading in readings if reading.channel == self._channel)

    def _too_short(self, start_s: float) -> InputError:
        return InputError.of(
            "too_short",
            "{name} lasts {duration_s:.6g} s, and has too little signal from {start_s:g} s on. "
            "Give an earlier {--start}, or a shorter {--duration} or {--epoch}.",
            name=self._case.recording.name,
            duration_s=self._case.recording.duration_s,
            start_s=start_s,
        )


def _segment_of(reading: Reading) -> Segment:
    if reading.epoch is None or reading.quality == "flat":
        raise _no_profile(reading.time_s, reading.reason)
    quality, reason = reading.quality, reading.reason
    return Segment(reading.epoch, reading.time_s, reading.channel, reading.kind, quality, reason)


def _severity(reading: Reading) -> int:
    mild = reading.quality in _MILDEST_FIRST
    return _MILDEST_FIRST.index(reading.quality) if mild else len(_MILDEST_FIRST)


def _checked_length(count: float, unit: str) -> int:
    if not _MIN_LENGTH - 0.5 < count < LARGEST_EPOCH + 0.5:
        template = "The stretch has {size}, and a profile needs from {limits}. Change {--duration}."
        size, limits = f"{count:,.0f} {unit}", f"{_MIN_LENGTH} to {LARGEST_EPOCH:,}"
        raise InputError.of("profile_length", template, size=size, limits=limits)
    return round(count)


def _no_profile(time_s: float, reason: Text) -> InputError:
    template = (
        "There is no profile at {time_s:.6g} s: {reason}. "
        "Choose another stretch with {--start} and {--duration}."
    )
    return InputError.of("no_profile", template, time_s=time_s, reason=reason)


@dataclass(frozen=True)
class Choice:
    """The r that a rule chooses, and ApEn there."""

    rule: str
    r: float = math.nan
    apen: float = math.nan
    why_blank: str = ""


@dataclass(frozen=True, eq=False)
class Comparison:
    """A segment's curve, with each rule's choice."""

    segment: Segment
    m: int
    section: EntropySection
    curve: Profile
    choices: list[Choice]

    @property
    def maximum(self) -> float:
        return float(self.curve.apen.max())

    def describe(self) -> str:
        segment, section = self.segment, self.section
        delay = f"delay {section.delay}, " if section.delay > 1 else ""
        return (
            f"{segment.channel}: {len(segment.values):,} values ending at {segment.end_s:.1f} s, "
            f"m = {self.m}, {delay}{section.definition} definition"
        )

    def caution(self) -> Message:
        quality, reason = self.segment.quality, self.segment.reason
        caution = Message("quality", "Quality is {quality}: {why}.", quality=quality, why=reason)
        return NO_REASON if quality == "ok" else caution


def compare_rules(segment: Segment, section: EntropySection) -> Comparison:
    """Try every rule, the usual 0.2, and the user's own fraction or tolerance."""
    x, options = segment.values, section.engine_options
    m = select_m(x, delay=section.delay) if section.m == "auto" else section.m
    choices = []
    for rule in RULES:
        covered = FORMULA_M_RANGES.get(rule)
        if covered and m not in covered:
            choices.append(Choice(rule, why_blank=f"needs m from {covered[0]} to {covered[-1]}"))
        elif math.isnan(r := select_r(x, m, rule, **options)):
            choices.append(Choice(rule, why_blank="gives no r for so smooth a signal"))
        else:
            choices.append(Choice(rule, r, apen(x, m, r, **options)))
    own = [] if isinstance(section.r, str) or section.r == _USUAL_R else [section.r]
    choices += [Choice("fixed", r, apen(x, m, r, **options)) for r in (_USUAL_R, *own)]
    if section.tolerance is not None:
        value = apen(x, m, tolerance=section.tolerance, **options)
        choices.append(Choice("tolerance", section.tolerance / float(x.std()), value))
    return Comparison(segment, m, section, apen_profile(x, m, **options), choices)


def write_table(comparison: Comparison, table: TextIO, code: str = "") -> None:
    """Write a row for each rule, then one for each point of the curve, whose `rule` is empty."""
    segment, curve = comparison.segment, comparison.curve
    shared = (number_cell(segment.end_s), text_cell(segment.channel), segment.quality, comparison.m)
    points = [Choice("", r, value) for r, value in zip(curve.r, curve.apen, strict=True)]
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow([*_COLUMNS, *(last := code_column(code))])
    for row in comparison.choices + points:
        numbers = (row.r, row.apen, comparison.maximum - row.apen)
        writer.writerow([*shared, row.rule, *map(number_cell, numbers), *last.values()])


def summary(comparison: Comparison) -> list[Text]:
    """Give the rules' rows, aligned for a terminal, and then any warnings."""
    n, m, delay = len(comparison.segment.values), comparison.m, comparison.section.delay
    warnings = [
        outside_its_fit(choice.rule, n, m, delay)
        for choice in comparison.choices
        if not choice.why_blank
    ]
    lines = [f"{'rule':<10}{'r':>7}{'ApEn':>8}{'shortfall':>11}"]
    for choice in comparison.choices:
        numbers = f"{choice.r:7.3f}{choice.apen:8.3f}{comparison.maximum - choice.apen:z11.3f}"
        lines.append(f"{choice.rule:<10}{'  ' + choice.why_blank if choice.why_blank else numbers}")
    return [*lines, *filter(None, warnings)]
