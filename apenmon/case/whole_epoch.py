"""Makes one reading of a whole recording or range, for `--epoch all`.

For EEG, a first run of the pipeline finds how long the epoch can be, and a second reads it. It is
bridged across short holes, as any epoch is, but cannot be joined across a gap, so the longest live,
unbroken part is taken.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from itertools import chain, groupby
from typing import TYPE_CHECKING, NamedTuple, Self

from apenmon.core.messages import Message
from apenmon.core.plan import SignalPlan
from apenmon.entropy.settings import SMALLEST_EPOCH
from apenmon.heart.beats import Beat
from apenmon.heart.variability import beats_between
from apenmon.pipeline.events import SIGNAL_BROKE, Output
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.route import split_by_ranges
from apenmon.pipeline.whole_heart import (
    NoEpochError,
    Stretch,
    WholeHeart,
    checked_size,
    running_count,
)

if TYPE_CHECKING:
    from apenmon.case.case import Case

# A beat is labelled only once the next is known, so the heart is read a little further.
_LABEL_DELAY_S = 10.0
_NEVER = 10_000_000
"""A hop after which no second reading comes."""
_CHEAP = {"epoch": SMALLEST_EPOCH, "hop": _NEVER, "m": 2, "r": 0.2, "delay": 1}
# The resampler may hold back the last few samples, and a file may end in padding.
_SPARE_SAMPLES = (0, 1, 2, 8)


class _Part(NamedTuple):
    start_s: float
    end_s: float
    run_start_s: float
    """Where the signal last began or resumed, which sets the grid of the epochs."""

    def within(self, stretch: Stretch) -> Self:
        start_s, end_s = max(self.start_s, stretch.start_s), min(self.end_s, stretch.end_s)
        return self._replace(start_s=start_s, end_s=end_s)


def whole_epochs(case: "Case", stretch: Stretch, executor: Executor | None) -> Iterator[Output]:
    """Yield a whole epoch for each lead whose settings ask for one, after the others' readings."""
    whole = [plan for plan in case.signals if case.settings.section_for(plan.kind).whole_epoch]
    if len(whole) < len(case.signals):
        kinds = {plan.kind for plan in whole}
        for output in case.with_sliding_epochs().outputs(until_s=stretch.end_s, executor=executor):
            if not isinstance(output, Reading) or output.kind not in kinds:
                yield output
    told: set[Message] = set()
    try:
        for plan in whole:
            for output in (_eeg_by_ranges if plan.kind == "eeg" else _heart)(case, plan, stretch):
                if not isinstance(output, Message) or output not in told:
                    yield output
                if isinstance(output, Message):
                    told.add(output)
    except NoEpochError as error:
        raise error.about(case.recording.name) from None


def series_length(case: "Case", stretch: Stretch) -> int:
    """Count the usable values in the stretch of a case with one heart lead, without any ApEn."""
    survey = case.with_settings({"heart": _CHEAP, "measures": []})
    outputs = survey.outputs(until_s=stretch.end_s + _LABEL_DELAY_S)
    beats = (output for output in outputs if isinstance(output, Beat))
    inside = beats_between(beats, stretch.start_s, stretch.end_s)
    return running_count(inside, case.settings.heart)[-1]


def _heart(case: "Case", plan: SignalPlan, stretch: Stretch) -> Iterator[Output]:
    survey = case.with_settings({"eeg": _CHEAP, "heart": _CHEAP})
    stage = WholeHeart([plan], case.settings.heart, stretch)
    pipeline = survey.pipeline(until_s=stretch.end_s + _LABEL_DELAY_S, whole_heart=stage)
    return chain.from_iterable(survey.run(pipeline))


def _eeg_by_ranges(case: "Case", plan: SignalPlan, stretch: Stretch) -> Iterator[Output]:
    """Read the leads apart where their left-out ranges differ, as their parts then do."""
    groups = split_by_ranges(plan, case.record).values()
    failures = []
    for group in groups:
        try:
            yield from _eeg(case, group, stretch)
        except NoEpochError as error:
            failures.append((", ".join(lead.label for lead in group.leads), error))
    if len(failures) == len(groups):
        raise failures[0][1]
    for labels, cause in failures:
        yield Message("no_whole_epoch", "{labels}: {cause}", labels=labels, cause=cause)


def _eeg(case: "Case", plan: SignalPlan, stretch: Stretch) -> Iterator[Output]:
    labels, size = [lead.label for lead in plan.leads], _survey_size(case)
    adjoining = _CHEAP | {"epoch": size, "hop": size}
    survey = case.with_settings({"eeg": adjoining, "heart": _CHEAP, "measures": []})
    marks = []
    for output in survey.outputs(until_s=stretch.end_s):
        if isinstance(output, Message):
            yield output
        elif isinstance(output, Reading) and output.kind == "eeg" and output.channel in labels:
            marks.append(output)
    length_s = size / case.settings.eeg.rate_hz
    tried = None
    # Where the holes are too many to bridge, a part between them may still serve.
    for bridged in (True, False):
        parts = _live_parts(marks, length_s, case.recording.duration_s, bridged=bridged)
        parts = [part.within(stretch) for part in parts]
        parts = [part for part in parts if part.end_s > part.start_s]
        if not parts and marks:
            cause = marks[-1].reason or "the range has no signal"
            raise NoEpochError.of("no_epoch", "There is no epoch: {cause}.", cause=cause)
        nothing = _Part(0, 0, 0).within(stretch)
        part = max(parts, key=lambda part: part.end_s - part.start_s, default=nothing)
        if part != tried and (found := _epoch_of(case, labels, marks, part, stretch.most)):
            notices, epoch, readings = found
            among = ", the longest of {parts} unbroken parts" if len(parts) > 1 else ""
            note = Message("whole_epoch", "{epoch}" + among + ".", epoch=epoch, parts=len(parts))
            yield from notices
            yield note
            yield from readings
            return
        tried = part
    raise NoEpochError.of(
        "too_many_holes",
        "It has too many holes for one epoch of the whole EEG. "
        "Give {--epoch} a number of samples, such as 1024.",
    )


def _epoch_of(
    case: "Case", labels: Sequence[str], marks: Sequence[Reading], part: _Part, most: int | None
) -> tuple[list[Message], Message, list[Reading]] | None:
    """Read the part. Returns the notices, a description and each lead's reading, or None."""
    rate, survey = case.settings.eeg.rate_hz, _survey_size(case)
    skipped = math.ceil((part.start_s - part.run_start_s) * rate - 1e-3)
    count = math.floor((part.end_s - part.run_start_s) * rate + 1e-3) - skipped

    def lost(samples: int) -> int:
        """Bound from above how many of the part's first `samples` any lead has lost."""
        until_s = part.start_s + (samples + survey) / rate
        totals: Counter[str] = Counter()
        for mark in marks:
            if part.start_s + 1e-6 < mark.time_s < until_s and (percent := _missing_percent(mark)):
                totals[mark.channel] += math.ceil(percent / 100 * survey) + 1
        return max(totals.values(), default=0)

    for spare in (*_SPARE_SAMPLES, survey):
        size = min(count - spare - lost(count - spare), most or count)
        size = reach = checked_size(size, "samples in a row", case.settings.eeg)
        # An epoch reaches back past its holes, so it must end that much later.
        while reach < size + lost(reach):
            reach = size + lost(reach)
        end_s = part.run_start_s + (skipped + reach) / rate
        # Hops count from the first whole epoch of a run, so the second ends where it is wanted.
        change = {"eeg": {"epoch": size, "hop": skipped + reach - size or _NEVER}, "heart": _CHEAP}
        outputs = list(case.with_settings(change).outputs(until_s=end_s + 1 / rate))
        last = {
            one.channel: one
            for one in outputs
            if isinstance(one, Reading) and one.channel in labels and one.kind == "eeg"
            if abs(one.time_s - end_s) < 1.5 / rate and not _is_break(one)
        }
        if any(one.epoch is not None for one in last.values()):
            template = "One epoch of {size} samples, from {start_s:.6g} s to {end_s:.6g} s"
            template += ", with its holes bridged" * (reach > size)
            epoch = Message("whole_eeg", template, size=size, start_s=part.start_s, end_s=end_s)
            notices = [output for output in outputs if isinstance(output, Message)]
            return notices, epoch, list(last.values())
    return None


def _live_parts(
    marks: Sequence[Reading], length_s: float, duration_s: float, *, bridged: bool
) -> list[_Part]:
    """Find where a lead has a signal. `marks` are adjoining epochs of `length_s`."""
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
    """Return what a mark lost in short holes. A blank one has that in its reason alone."""
    if mark.reason.code == "too_many_holes":
        return mark.reason.values["percent"]
    return mark.missing_percent if mark.missing_percent > 0 else 0.0


def _is_break(reading: Reading) -> bool:
    return reading.reason.code == SIGNAL_BROKE.code


def _survey_size(case: "Case") -> int:
    return max(SMALLEST_EPOCH, round(case.settings.eeg.rate_hz))
