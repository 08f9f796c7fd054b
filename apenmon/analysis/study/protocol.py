"""What a study is asked to do: its subjects, and what is the same for all of them."""

import math
import re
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

EFFECT_SITE = "effect site"
"""The name of the target of PK, when that is not a recorded channel."""


class Span(NamedTuple):
    """Seconds from the start of a recording."""

    start_s: float = 0.0
    end_s: float = math.inf

    def contains(self, times: Floats) -> NDArray[np.bool_]:
        return (times >= self.start_s) & (times <= self.end_s)

    def __str__(self) -> str:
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


def parse_span(text: str, origin: str) -> Span:
    start, dash, end = text.replace("–", "-").partition("-")
    if not dash:
        raise InputError(f"{origin}: {text!r} is no range. Write START-END, such as 600-3600.")
    return span_between(start, end, origin)


def span_between(start: str, end: str, origin: str) -> Span:
    """Parse a start and an end time. Either may be empty."""
    span = Span(_seconds(start, 0.0, origin), _seconds(end, math.inf, origin))
    if span.end_s <= span.start_s:
        raise InputError(f"{origin}: the range from {span} is empty. The end must be later.")
    return span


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


def _seconds(text: str, empty: float, origin: str) -> float:
    text = text.strip()
    if not text:
        return empty
    # Two parts could be minutes and seconds, or hours and minutes, so they are refused.
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text):
        hours, minutes, seconds = map(int, clock.groups())
        return 3600.0 * hours + 60 * minutes + seconds
    if re.fullmatch(r"\d+(\.\d+|,\d\d?)?", text):
        return float(text.replace(",", "."))
    raise InputError(
        f"{origin}: {text!r} is no time. Give seconds from the start of the recording, such as "
        "600, or hours, minutes and seconds, such as 0:10:00."
    )
