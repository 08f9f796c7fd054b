"""What a study is asked to do: its subjects, and what is the same for all of them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.config.settings import Settings
from apenmon.core.errors import InputError
from apenmon.core.streams import Floats
from apenmon.pharma.patient import Patient
from apenmon.record.case_record import CaseRecord
from apenmon.record.ranges import names_event, resolve_bounds, resolve_range

EFFECT_SITE = "effect site"
"""The name of the target of PK, when that is not a recorded channel."""


class Span(NamedTuple):
    """Seconds from the start of a recording."""

    start_s: float = 0.0
    end_s: float = math.inf
    written: tuple[str, ...] = ()
    """Until it is resolved: where it was given, and the range or its two bounds."""

    def resolved(self, record: CaseRecord) -> "Span":
        match self.written:
            case origin, text:
                return Span(*resolve_range(record, text, origin))
            case origin, start, end:
                return Span(*resolve_bounds(record, start, end, origin))
        return self

    def contains(self, times: Floats) -> NDArray[np.bool_]:
        return (times >= self.start_s) & (times <= self.end_s)

    def __str__(self) -> str:
        if self.written:
            return " to ".join(self.written[1:])
        end = f"{self.end_s:g} s" if math.isfinite(self.end_s) else "the end"
        return f"{self.start_s:g} s to {end}"


@dataclass(frozen=True)
class Subject:
    path: Path
    name: str = ""
    """Unique within the study."""
    span: Span = field(default_factory=Span)
    awake: Span | None = None
    gas: str | None = None
    doses: str | None = None
    patient: Patient = field(default_factory=Patient)


@dataclass(frozen=True)
class Protocol:
    settings: Settings
    reference: str | None = None
    rising: bool = True
    """Whether the indicators are expected to rise with the reference."""
    baselines: Mapping[str, float] = field(default_factory=dict)
    """E0 by indicator, for the subjects that have no awake stretch."""
    sweep: bool = False
    floor: bool = False
    """Whether the level that the effect falls to is fitted, instead of being 0."""
    hold_gas: bool = False
    """Whether sparse measured values hold until the next, instead of being interpolated."""


def parse_span(text: str, origin: str) -> Span:
    """A range that names events is resolved later, for each case."""
    span = Span(written=(origin, text))
    return span if names_event(text) else span.resolved(CaseRecord())


def span_between(start: str, end: str, origin: str) -> Span:
    """Parse a start and an end, each a time or an event. Either may be empty."""
    span = Span(written=(origin, start, end))
    return span if names_event(f"{start} {end}") else span.resolved(CaseRecord())


def parse_baselines(texts: Iterable[str]) -> dict[str, float]:
    baselines = {}
    for text in texts:
        name, _, number = text.rpartition("=")
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not name.strip() or not 0 < value < math.inf:
            raise InputError(
                f"--e0 {text!r} needs an indicator and a number above 0, such as apen_fixed=1.3."
            )
        baselines[name.strip()] = value
    return baselines
