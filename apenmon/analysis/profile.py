"""The ApEn(r) curve of one segment, and how near each rule comes to its maximum."""

import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TextIO

import numpy as np

from apenmon.case.case import Case, plan_case
from apenmon.case.whole_epoch import whole_outputs, with_sliding_epochs
from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Floats, Kind, Quality
from apenmon.entropy.apen import Profile, apen, apen_profile, select_r
from apenmon.entropy.dimension import select_m
from apenmon.entropy.limits import FORMULA_M_RANGES, RULES, outside_its_fit
from apenmon.entropy.settings import LARGEST_EPOCH, EntropySection
from apenmon.formats.csv_output import number_cell, text_cell
from apenmon.heart.beats import Beat
from apenmon.pipeline.events import Output
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import override_settings

# One segment of one lead, filtered and quality-checked exactly as in the monitor.


_MIN_LENGTH = 20
_MILDEST_FIRST = ("ok", "suppressed", "coarse")


@dataclass(frozen=True, eq=False)
class Segment:
    values: Floats
    end_s: float
    channel: str
    kind: Kind
    quality: Quality
    reason: str


def read_segment(
    case: Case, start_s: float | None, duration_s: float | None, notify: Callable[[str], None]
) -> Segment:
    """Read a segment of the first lead. By default it is the first good epoch."""
    plan = case.signals[0]
    if case.settings.section_for(plan.kind).whole_epoch:
        end_s = (start_s or 0.0) + (duration_s or math.inf)
        for output in whole_outputs(case, plan, start_s or 0.0, end_s):
            if isinstance(output, Message):
                notify(str(output))
            elif isinstance(output, Reading):
                return _segment_of(output)
    reader = _SegmentReader(with_sliding_epochs(case), notify)
    if start_s is None and duration_s is None:
        return reader.first_good_epoch()
    read = reader.eeg if reader.kind == "eeg" else reader.heart
    return read(start_s or 0.0, duration_s)


class _SegmentReader:
    def __init__(self, case: Case, notify: Callable[[str], None]) -> None:
        self._case, self._notify = case, notify
        self.kind = case.signals[0].kind
        self._channel = case.signals[0].leads[0].label
        self._notified: set[str] = set()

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
        """Joins the monitor's overlapping epochs, and cuts them to the sample."""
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
            self._notify(f"Only {len(values) / rate:.4g} s of the stretch could be read.")
        end_s = round(used[-1].time_s - (len(joined) - first - len(values)) / rate, 6)
        worst = max(used, key=_severity)
        return Segment(values, end_s, self._channel, self.kind, worst.quality, _reason(worst))

    def heart(self, start_s: float, duration_s: float | None) -> Segment:
        """Finds the segment's beats, and then reads one epoch that holds just those."""
        heart = self._case.settings.heart
        even = heart.series == "rate"
        span_s = (heart.epoch_s or math.inf) if duration_s is None else duration_s
        times: list[float] = []
        for beat in self._outputs(hop=10_000_000):
            if not isinstance(beat, Beat) or beat.time_s <= start_s:
                continue
            if beat.time_s > start_s + span_s:
                break
            if beat.rr_ms > 0 and (even or not heart.clean or beat.label == "normal"):
                times.append(beat.time_s)
            if duration_s is None and not even and len(times) == heart.epoch:
                break
        if not times or (duration_s is None and not even and len(times) < heart.epoch):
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
            if reading.time_s > times[0] and reading.quality == "gap":
                raise _no_profile(reading.time_s, str(reading.reason))
            if reading.time_s >= end_s and reading.epoch is not None:
                return _segment_of(reading)
        raise self._too_short(start_s)

    def _outputs(self, **changes: Any) -> Iterator[Output]:
        settings = self._case.settings
        # The pipeline's own m and r matter only to `coarse`, which is judged at the best r.
        table, r = ("eeg", 0.2) if self.kind == "eeg" else ("heart", "max")
        if settings.section_for(self.kind).m == "auto":
            changes["m"] = 2
        revised = override_settings(settings, {"measures": [], table: {"r": r, **changes}})
        for output in plan_case(self._case.recording, revised).outputs():
            if isinstance(output, Message) and str(output) not in self._notified:
                self._notified.add(str(output))
                self._notify(str(output))
            elif isinstance(output, Beat | Reading) and output.channel == self._channel:
                yield output

    def _readings(self, **changes: Any) -> Iterator[Reading]:
        return (output for output in self._outputs(**changes) if isinstance(output, Reading))

    def _too_short(self, start_s: float) -> InputError:
        recording = self._case.recording
        return InputError(
            f"{recording.name} lasts {recording.duration_s:.6g} s, and has too little signal from "
            f"{start_s:g} s on. Give an earlier --start, or a shorter --duration or --epoch."
        )


def _segment_of(reading: Reading) -> Segment:
    if reading.epoch is None or reading.quality == "flat":
        raise _no_profile(reading.time_s, str(reading.reason))
    quality, reason = reading.quality, _reason(reading)
    return Segment(reading.epoch, reading.time_s, reading.channel, reading.kind, quality, reason)


def _reason(reading: Reading) -> str:
    """Why the quality is not ok. An ok reading's reason is about the trend, so is dropped."""
    return "" if reading.quality == "ok" else str(reading.reason)


def _severity(reading: Reading) -> int:
    mild = reading.quality in _MILDEST_FIRST
    return _MILDEST_FIRST.index(reading.quality) if mild else len(_MILDEST_FIRST)


def _checked_length(count: float, unit: str) -> int:
    if not _MIN_LENGTH - 0.5 < count < LARGEST_EPOCH + 0.5:
        raise InputError(
            f"The stretch has {count:,.0f} {unit}, and a profile needs from {_MIN_LENGTH} to "
            f"{LARGEST_EPOCH:,}. Change --duration."
        )
    return round(count)


def _no_profile(time_s: float, reason: str) -> InputError:
    return InputError(
        f"There is no profile at {time_s:.6g} s: {reason}. "
        "Choose another stretch with --start and --duration."
    )


# The ApEn(r) curve of a segment, and how near each rule comes to its maximum.


_USUAL_R = 0.2
_COLUMNS = ("time_s", "channel", "quality", "m", "rule", "r", "apen", "shortfall")


@dataclass(frozen=True)
class Choice:
    rule: str
    r: float = math.nan
    apen: float = math.nan
    why_blank: str = ""


@dataclass(frozen=True, eq=False)
class Comparison:
    segment: Segment
    m: int
    delay: int
    definition: str
    curve: Profile
    choices: list[Choice]

    @property
    def maximum(self) -> float:
        return float(self.curve.apen.max())

    def describe(self) -> str:
        segment, delay = self.segment, f"delay {self.delay}, " if self.delay > 1 else ""
        return (
            f"{segment.channel}: {len(segment.values):,} values ending at {segment.end_s:.1f} s, "
            f"m = {self.m}, {delay}{self.definition} definition"
        )

    def caution(self) -> str:
        segment = self.segment
        return "" if segment.quality == "ok" else f"Quality is {segment.quality}: {segment.reason}."


def compare_rules(segment: Segment, section: EntropySection) -> Comparison:
    """Every rule, the usual 0.2, and the user's own fraction or tolerance."""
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
    return Comparison(
        segment, m, section.delay, section.definition, apen_profile(x, m, **options), choices
    )


def write_table(comparison: Comparison, table: TextIO) -> None:
    """A row for each rule, then one for each point of the curve, whose `rule` is empty."""
    segment, curve = comparison.segment, comparison.curve
    shared = (number_cell(segment.end_s), text_cell(segment.channel), segment.quality, comparison.m)
    points = [Choice("", r, value) for r, value in zip(curve.r, curve.apen, strict=True)]
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for row in comparison.choices + points:
        numbers = (row.r, row.apen, comparison.maximum - row.apen)
        writer.writerow([*shared, row.rule, *map(number_cell, numbers)])


def summary(comparison: Comparison) -> list[str]:
    """The rules' rows, aligned for a terminal."""
    n, m, delay = len(comparison.segment.values), comparison.m, comparison.delay
    warnings = [
        outside_its_fit(one.rule, n, m, delay) for one in comparison.choices if not one.why_blank
    ]
    lines = [f"{'rule':<10}{'r':>7}{'ApEn':>8}{'shortfall':>11}"]
    for choice in comparison.choices:
        numbers = f"{choice.r:7.3f}{choice.apen:8.3f}{comparison.maximum - choice.apen:z11.3f}"
        lines.append(f"{choice.rule:<10}{'  ' + choice.why_blank if choice.why_blank else numbers}")
    return lines + [text for text in warnings if text]
