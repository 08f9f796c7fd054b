"""Reads all the beats in a stretch: as one epoch for `--epoch all`, or in windows of one length.

The intervals are joined across a few gaps, as they are across ectopic beats.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from apenmon.core.messages import InputError, Message
from apenmon.core.plan import Lead, SignalPlan
from apenmon.entropy.settings import LARGEST_EPOCH, SMALLEST_EPOCH, EntropySection
from apenmon.heart.beats import Beat, LabelledBeat
from apenmon.heart.series import HeartSeries
from apenmon.heart.settings import HeartSettings
from apenmon.heart.variability import beats_between, count_gaps, variability
from apenmon.pipeline.events import Output, Waiting
from apenmon.pipeline.heart import HeartReadings
from apenmon.pipeline.reading import Reading

# A series of rates that starts afresh has a few samples less.
_SPARE_RATE_SAMPLES = 4
_DAY_OF_BEATS = 250_000


class Stretch(NamedTuple):
    """The part of a recording that makes one whole epoch."""

    start_s: float = 0.0
    end_s: float = math.inf
    most: int | None = None
    """The epoch is cut to this many values."""
    window: int | None = None
    """In place of one epoch, the heart gives as many of this length as cover the stretch."""


class NoEpochError(InputError):
    """The recording was read, but its stretch cannot make one epoch."""


def checked_size(count: int, unit: str, section: EntropySection) -> int:
    """Return `count` if one epoch can hold that many values."""
    least = section.shortest_epoch
    most = _DAY_OF_BEATS if isinstance(section, HeartSettings) else LARGEST_EPOCH
    if least <= count <= most:
        return count
    template = "The stretch has {count:,} {unit}, and one epoch takes from {least} to {most:,}."
    if count > most:
        template += " Choose a shorter range, or give {--epoch} a number."
    raise NoEpochError.of(
        "epoch_size", template, count=max(count, 0), unit=unit, least=least, most=most
    )


def running_count(beats: Sequence[LabelledBeat], section: HeartSettings) -> list[int]:
    """Count the usable values of the series before each beat, and lastly in all."""
    series = HeartSeries(section)
    added = ([] if math.isnan(beat.rr_ms) else series.add(beat) for beat in beats)
    counts = (sum(not math.isnan(point.value) for point in points) for points in added)
    return list(accumulate(counts, initial=0))


class WholeHeart:
    """A last stage, which holds the sliding readings back and reads the beats at the end."""

    def __init__(
        self, plans: Sequence[SignalPlan], section: HeartSettings, stretch: Stretch
    ) -> None:
        self._plans, self._section, self._stretch = plans, section, stretch
        self._beats: dict[str, list[Beat]] = defaultdict(list)
        self._silences: dict[str, Counter[Message]] = defaultdict(Counter)

    def take(self, outputs: list[Output]) -> list[Output]:
        for output in outputs:
            if isinstance(output, Beat):
                self._beats[output.channel].append(output)
            elif isinstance(output, Waiting) and output.reason.code != "filling":
                self._silences[output.channel][output.reason] += 1
        return [output for output in outputs if not isinstance(output, Reading | Waiting)]

    def finish(self) -> list[Output]:
        leads = [(plan, lead) for plan in self._plans for lead in plan.leads]
        return [output for plan, lead in leads for output in self._read(plan, lead)]

    def _read(self, plan: SignalPlan, lead: Lead) -> Iterator[Output]:
        label, (start_s, end_s, most, window) = lead.label, self._stretch
        beats = beats_between(self._beats[label], start_s, end_s)
        if len(beats) < SMALLEST_EPOCH and (silences := self._silences[label].most_common(1)):
            template = "It gives {count} beats: {cause}."
            raise NoEpochError.of("few_beats", template, count=len(beats), cause=silences[0][0])
        counts = running_count(beats, self._section)
        count, unit = counts[-1], self._unit
        if window and count < window:
            template = "It has {count} {unit}, and entropy is compared in windows of {window}."
            raise NoEpochError.of("under_window", template, count=count, unit=unit, window=window)
        size = checked_size(window or min(count, most or count), unit, self._section)
        section = self._section.model_copy(update={"epoch": size, "hop": 1, "whole_epoch": False})
        if section.rule_warning:
            yield section.rule_warning
        for part in self._windows(beats, counts, window) if window else [beats]:
            yield from self._read_epoch(plan, lead, section, part)

    @property
    def _unit(self) -> str:
        return "usable beats" if self._section.series == "rr" else "samples"

    def _windows(
        self, beats: Sequence[LabelledBeat], counts: Sequence[int], size: int
    ) -> Iterator[Sequence[LabelledBeat]]:
        """Yield the fewest windows that cover the beats, evenly spread, so they may overlap."""
        number = math.ceil(counts[-1] / size)
        spare = 0 if self._section.series == "rr" else _SPARE_RATE_SAMPLES
        for index in range(number):
            skipped = round(index * (counts[-1] - size) / max(number - 1, 1))
            first = bisect_right(counts, skipped - spare) - 1 if skipped > spare else 0
            yield beats[first : bisect_left(counts, skipped + size + spare)]

    def _read_epoch(
        self, plan: SignalPlan, lead: Lead, section: HeartSettings, beats: Sequence[LabelledBeat]
    ) -> Iterator[Output]:
        """Yield the reading of the first epoch that the beats fill."""
        label, size, unit = lead.label, section.epoch, self._unit
        stage, reading = HeartReadings(plan, lead, section), None
        for output in (output for beat in beats for output in stage.take(beat)):
            if isinstance(output, Message):
                yield output
            elif isinstance(output, Reading) and (reading := output).epoch is not None:
                break
        if reading is None or reading.epoch is None:
            yield from filter(None, [reading])
            return
        used = [beat for beat in beats if beat.time_s <= reading.time_s + 1e-6]
        facts = {"channel": label, "size": size, "unit": unit, "gaps": (gaps := count_gaps(used))}
        if 100 * gaps * max(reading.m, 1) > section.ectopic_percent * size:
            template = "{gaps} gaps are too many to join {size} {unit} across"
            reason = Message("too_many_gaps", template, severity="note", **facts)
            yield Reading(reading.time_s, label, plan.kind, "gap", reason=reason)
            return
        joined = ", joined across {gaps} gap" + "s" * (gaps > 1) if gaps else ""
        template = "{channel}: one epoch of {size} {unit}" + joined + "."
        if not self._stretch.window:
            yield Message("whole_epoch", template, severity="note", **facts)
        rate = variability(used, clean=section.clean).get("heart_rate", math.nan)
        yield reading.replace(heart_rate=rate)
