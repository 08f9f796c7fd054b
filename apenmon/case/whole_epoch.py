"""`--epoch all`: one reading of a whole recording or range, by the monitor's own stages.

A first pass finds how long the epoch is. The heart's intervals are joined across a few gaps, as
they are across ectopic beats. EEG is bridged across short holes, as in any epoch, and cannot be
joined across a gap, so its longest live, unbroken part is taken.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from apenmon.case.case import Case, plan_case
from apenmon.core.messages import InputError, Message, as_message
from apenmon.core.plan import SignalPlan
from apenmon.entropy.settings import LARGEST_EPOCH, SMALLEST_EPOCH, EntropySection
from apenmon.heart.beats import Beat, BeatInput, LabelledBeat
from apenmon.heart.ecg_input import EcgInput
from apenmon.heart.rr_input import RrInput
from apenmon.heart.series import HeartSeries
from apenmon.heart.variability import beats_between, count_gaps, variability
from apenmon.pipeline.events import SIGNAL_BROKE, Output, Waiting
from apenmon.pipeline.heart import HeartReadings
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import override_settings

_NEVER = 10_000_000
"""A hop after which no second reading comes."""
_CHEAP = {"epoch": SMALLEST_EPOCH, "hop": _NEVER, "m": 2, "r": 0.2, "delay": 1}
# The resampler may hold back the last few samples, and a file may end in padding.
_SPARE_SAMPLES = (0, 1, 2, 8)


class NoEpochError(InputError):
    """The recording was read, but its stretch cannot make one epoch."""


def batch_outputs(
    case: Case, *, until_s: float = math.inf, executor: Executor | None = None
) -> Iterator[Output]:
    """`Case.outputs`, for settings that may ask for whole epochs."""
    whole = [plan for plan in case.signals if case.settings.section_for(plan.kind).whole_epoch]
    if len(whole) < len(case.signals):
        kinds = {plan.kind for plan in whole}
        for output in with_sliding_epochs(case).outputs(until_s=until_s, executor=executor):
            if not isinstance(output, Reading) or output.kind not in kinds:
                yield output
    told: set[Message] = set()
    for output in (one for plan in whole for one in whole_outputs(case, plan, 0.0, until_s)):
        if not isinstance(output, Message) or output not in told:
            yield output
        if isinstance(output, Message):
            told.add(output)


def with_sliding_epochs(case: Case) -> Case:
    """The case with epochs of the default length wherever whole ones were asked for."""
    names = [name for name in ("eeg", "heart") if getattr(case.settings, name).whole_epoch]
    return _replanned(case, {name: {"whole_epoch": False} for name in names}) if names else case


def whole_outputs(
    case: Case, plan: SignalPlan, start_s: float, end_s: float, most: int | None = None
) -> Iterator[Output]:
    """A reading for each lead, of at most `most` values, with the notices and the heart's beats."""
    labels = [lead.label for lead in plan.leads]
    seconds = _CHEAP | dict.fromkeys(("epoch", "hop"), _survey_size(case))
    eeg = seconds if plan.kind == "eeg" else _CHEAP
    survey = _replanned(case, {"eeg": eeg, "heart": _CHEAP, "measures": []})
    # A beat is labelled only once the next is known, so the heart is read a little further.
    outputs = list(survey.outputs(until_s=end_s if plan.kind == "eeg" else end_s + 10))
    yield from (output for output in outputs if isinstance(output, Message))
    if plan.kind == "eeg":
        marks = [one for one in outputs if isinstance(one, Reading) and one.kind == "eeg"]
        marks = [one for one in marks if one.channel in labels]
        yield from _eeg(case, labels, marks, (start_s, end_s), most)
        return
    for lead in plan.leads:
        own = [one for one in outputs if isinstance(one, Beat) and one.channel == lead.label]
        yield from own
        beats = beats_between(own, start_s, end_s)
        waits = [one for one in outputs if isinstance(one, Waiting) and one.channel == lead.label]
        causes = Counter(one.reason for one in waits if one.reason.code != "filling")
        if len(beats) < SMALLEST_EPOCH and causes:
            raise NoEpochError(
                f"{case.recording.name}: It gives {len(beats)} beats: "
                f"{causes.most_common(1)[0][0]}."
            )
        section = case.settings.heart
        source: BeatInput = (
            EcgInput(plan.rate, section, lead.label)
            if plan.kind == "ecg"
            else RrInput(plan.unit_of(lead), section, lead.label)
        )
        yield from _heart(case, plan, lead.label, source, beats, most)


def _heart(
    case: Case,
    plan: SignalPlan,
    label: str,
    source: BeatInput,
    beats: Sequence[LabelledBeat],
    most: int | None,
) -> Iterator[Output]:
    series, count = HeartSeries(case.settings.heart), 0
    for beat in beats:
        if not math.isnan(beat.rr_ms):
            count += sum(not math.isnan(point.value) for point in series.add(beat))
    unit = "usable beats" if case.settings.heart.series == "rr" else "samples"
    size = _checked(min(count, most or count), unit, case, case.settings.heart)
    section = override_settings(case.settings, {"heart": {"epoch": size, "hop": 1}}).heart
    if section.rule_warning:
        yield as_message(section.rule_warning, "warning")
    stage = HeartReadings(label, plan.kind, section, source)
    blanks: list[Reading] = []
    for output in (output for beat in beats for output in stage.take(beat)):
        if isinstance(output, Message):
            yield output
        elif isinstance(output, Reading) and output.epoch is None:
            blanks = [output]
        elif isinstance(output, Reading) and output.epoch is not None:
            used = [beat for beat in beats if beat.time_s <= output.time_s + 1e-6]
            rate = variability(used, clean=section.clean).get("heart_rate", math.nan)
            reading, gaps = replace(output, heart_rate=rate), count_gaps(used)
            if 100 * gaps * max(reading.m, 1) > section.ectopic_percent * size:
                reason = Message(
                    "too_many_gaps",
                    "{gaps} gaps are too many to join {size} {unit} across",
                    gaps=gaps,
                    size=size,
                    unit=unit,
                )
                yield Reading(reading.time_s, label, plan.kind, "gap", reason=reason)
                return
            joined = f", joined across {gaps} gap{'s' * (gaps > 1)}" if gaps else ""
            yield as_message(f"{label}: one epoch of {size} {unit}{joined}.")
            if reading.quality != "flat":
                measures = PluginMeasures(case.settings.measures)
                extras = measures.compute(output.epoch, section.rate_hz if section.epoch_s else 0.0)
                reading = replace(reading, extras=extras)
                yield from measures.take_notices()
            yield reading
            return
    yield from blanks


def _eeg(
    case: Case,
    labels: Sequence[str],
    marks: Sequence[Reading],
    span: tuple[float, float],
    most: int | None,
) -> Iterator[Output]:
    length_s = _survey_size(case) / case.settings.eeg.rate_hz

    def overlap_s(part: _Part) -> float:
        return min(part.end_s, span[1]) - max(part.start_s, span[0])

    tried = None
    # Where the holes are too many to bridge, a part between them may still serve.
    for bridged in (True, False):
        parts = _live_parts(marks, length_s, case.recording.duration_s, bridged=bridged)
        parts = [one for one in parts if overlap_s(one) > 0]
        if not parts and marks:
            raise NoEpochError(
                f"{case.recording.name}: There is no epoch: "
                f"{marks[-1].reason or 'the range has no signal'}."
            )
        part = max(parts, key=overlap_s, default=_Part(0, 0, 0))
        part = part._replace(start_s=max(part.start_s, span[0]), end_s=min(part.end_s, span[1]))
        if part != tried and (found := _epoch_of(case, labels, marks, part, most)):
            notices, text, readings = found
            yield from notices
            longest = f", the longest of {len(parts)} unbroken parts" * (len(parts) > 1)
            yield as_message(f"{text}{longest}.")
            yield from readings
            return
        tried = part
    raise NoEpochError(
        f"{case.recording.name} has too many holes for one epoch of the whole EEG. "
        "Give --epoch a number of samples, such as 1024."
    )


def _epoch_of(
    case: Case, labels: Sequence[str], marks: Sequence[Reading], part: "_Part", most: int | None
) -> tuple[list[Message], str, list[Reading]] | None:
    """The run's notices, a description, and each lead's reading; None if no lead has an epoch."""
    rate, survey = case.settings.eeg.rate_hz, _survey_size(case)
    skipped = math.ceil((part.start_s - part.run_start_s) * rate - 1e-3)
    count = math.floor((part.end_s - part.run_start_s) * rate + 1e-3) - skipped

    def lost(samples: int) -> int:
        """At least as many of the part's first `samples` as any lead has cut out."""
        until_s = part.start_s + (samples + survey) / rate
        totals: Counter[str] = Counter()
        for mark in marks:
            if part.start_s + 1e-6 < mark.time_s < until_s and (percent := _missing_percent(mark)):
                totals[mark.channel] += math.ceil(percent / 100 * survey) + 1
        return max(totals.values(), default=0)

    for spare in (*_SPARE_SAMPLES, survey):
        size = min(count - spare - lost(count - spare), most or count)
        size = reach = _checked(size, "samples in a row", case, case.settings.eeg)
        # An epoch reaches back past its holes, so it must end that much later.
        while reach < size + lost(reach):
            reach = size + lost(reach)
        end_s = part.run_start_s + (skipped + reach) / rate
        # Hops count from the first whole epoch of a run, so the second ends where it is wanted.
        change = {"eeg": {"epoch": size, "hop": skipped + reach - size or _NEVER}, "heart": _CHEAP}
        outputs = list(_replanned(case, change).outputs(until_s=end_s + 1 / rate))
        last = {
            one.channel: one
            for one in outputs
            if isinstance(one, Reading) and one.channel in labels and one.kind == "eeg"
            if abs(one.time_s - end_s) < 1.5 / rate and not _is_break(one)
        }
        if any(one.epoch is not None for one in last.values()):
            text = f"One epoch of {size} samples, from {part.start_s:.6g} s to {end_s:.6g} s"
            notices = [output for output in outputs if isinstance(output, Message)]
            return notices, text + ", with its holes bridged" * (reach > size), list(last.values())
    return None


class _Part(NamedTuple):
    start_s: float
    end_s: float
    run_start_s: float
    """Where the signal last began or resumed, which sets the grid of the epochs."""


def _live_parts(
    marks: Sequence[Reading], length_s: float, duration_s: float, *, bridged: bool
) -> list[_Part]:
    """The stretches in which a lead has a signal. `marks` are adjoining epochs of `length_s`."""
    parts: list[_Part] = []
    run_start_s, is_open = None, False
    for (end_s, is_break), same_time in groupby(marks, lambda mark: (mark.time_s, _is_break(mark))):
        if is_break:
            if is_open:
                parts[-1] = parts[-1]._replace(end_s=end_s)
            run_start_s, is_open = None, False
            continue
        run_start_s = end_s - length_s if run_start_s is None else run_start_s
        was_open = is_open
        is_open = any(
            mark.epoch is not None or (bridged and _missing_percent(mark)) for mark in same_time
        )
        if is_open and was_open:
            parts[-1] = parts[-1]._replace(end_s=end_s)
        elif is_open:
            parts.append(_Part(end_s - length_s, end_s, run_start_s))
    if is_open:
        parts[-1] = parts[-1]._replace(end_s=min(duration_s, parts[-1].end_s + length_s))
    return parts


def _missing_percent(mark: Reading) -> float:
    """What a mark lost in short holes. One that is blank for them has that in its reason alone."""
    if mark.reason.code == "too_many_holes":
        return mark.reason.values["percent"]
    return mark.missing_percent if mark.missing_percent > 0 else 0.0


def _is_break(reading: Reading) -> bool:
    return reading.reason.code == SIGNAL_BROKE.code


def _survey_size(case: Case) -> int:
    return max(SMALLEST_EPOCH, round(case.settings.eeg.rate_hz))


def _checked(count: int, unit: str, case: Case, section: EntropySection) -> int:
    if section.shortest_epoch <= count <= LARGEST_EPOCH:
        return count
    advice = "Choose a shorter range, or give --epoch a number." if count > LARGEST_EPOCH else ""
    raise NoEpochError(
        f"{case.recording.name}: The stretch has {max(count, 0):,} {unit}, and one epoch takes "
        f"from {section.shortest_epoch} to {LARGEST_EPOCH:,}. {advice}".strip()
    )


def _replanned(case: Case, changes: dict[str, Any]) -> Case:
    return plan_case(case.recording, override_settings(case.settings, changes))
