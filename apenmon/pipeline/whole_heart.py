"""Makes one reading of all the beats in a stretch, for `--epoch all`.

The intervals are joined across a few gaps, as they are across ectopic beats.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from apenmon.core.messages import InputError, Message
from apenmon.core.plan import Lead, SignalPlan
from apenmon.entropy.settings import LARGEST_EPOCH, SMALLEST_EPOCH, EntropySection
from apenmon.heart.beats import Beat
from apenmon.heart.series import HeartSeries
from apenmon.heart.settings import HeartSettings
from apenmon.heart.variability import beats_between, count_gaps, variability
from apenmon.pipeline.events import Output, Waiting
from apenmon.pipeline.heart import HeartReadings
from apenmon.pipeline.reading import Reading


class Stretch(NamedTuple):
    """The part of a recording that makes one whole epoch."""

    start_s: float = 0.0
    end_s: float = math.inf
    most: int | None = None
    """The epoch is cut to this many values."""


class NoEpochError(InputError):
    """The recording was read, but its stretch cannot make one epoch."""


def checked_size(count: int, unit: str, section: EntropySection) -> int:
    """Return `count` if one epoch can hold that many values."""
    if section.shortest_epoch <= count <= LARGEST_EPOCH:
        return count
    template = "The stretch has {count:,} {unit}, and one epoch takes from {least} to {most:,}."
    if count > LARGEST_EPOCH:
        template += " Choose a shorter range, or give {--epoch} a number."
    least, most = section.shortest_epoch, LARGEST_EPOCH
    raise NoEpochError.of(
        "epoch_size", template, count=max(count, 0), unit=unit, least=least, most=most
    )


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
        label, (start_s, end_s, most) = lead.label, self._stretch
        beats = beats_between(self._beats[label], start_s, end_s)
        if len(beats) < SMALLEST_EPOCH and (silences := self._silences[label].most_common(1)):
            template = "It gives {count} beats: {cause}."
            raise NoEpochError.of("few_beats", template, count=len(beats), cause=silences[0][0])
        series = HeartSeries(self._section)
        points = (
            point for beat in beats if not math.isnan(beat.rr_ms) for point in series.add(beat)
        )
        count = sum(not math.isnan(point.value) for point in points)
        unit = "usable beats" if self._section.series == "rr" else "samples"
        size = checked_size(min(count, most or count), unit, self._section)
        section = self._section.model_copy(update={"epoch": size, "hop": 1, "whole_epoch": False})
        if section.rule_warning:
            yield section.rule_warning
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
        yield Message("whole_epoch", template, severity="note", **facts)
        rate = variability(used, clean=section.clean).get("heart_rate", math.nan)
        yield replace(reading, heart_rate=rate)
