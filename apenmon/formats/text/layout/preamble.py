"""Reads the rate, unit and kind of signal from the lines above a table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal

from apenmon.formats.labels import has_words, words
from apenmon.formats.text.cells.numbers import parse_number
from apenmon.formats.text.cells.units import VOLTAGES, known_unit
from apenmon.formats.text.layout.columns import Layout

_RATE = re.compile(
    r"(?:sampl\w{1,3}[ _]?(?:rate|freq\w*)|\bfs\b|\bs(?:rate|freq)\b|(?:abtast|mess)rate)"
    r"(?: ?[(\[](k?hz)[)\]])?(?:\.*[:=])?[\s\"':=,;]{0,9}(?<!\w)(\d+(?:[.,]\d+)?) ?(k?hz)?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\b(?:units?|in)[\s:=,;\"]{1,5}([^\s,;\"]{1,12})", re.IGNORECASE)
_KINDS: dict[Literal["eeg", "ecg"], str] = {
    "eeg": r"eeg|electroencephalogra\w+",
    "ecg": r"e[ck]g|electrocardiogra\w+|lead i{1,3}",
}


@dataclass(frozen=True)
class Metadata:
    """What is known of a table, apart from its cells."""

    rate: float | None = None
    """In Hz, as the file states it."""
    usual_rate: float | None = None
    """The rate of the device that wrote it. The file's own times overrule it."""
    started: datetime | None = None
    kind: Literal["eeg", "ecg"] | None = None
    """Of the columns whose headings do not say."""
    notes: tuple[str, ...] = ()
    possible_leads: Mapping[int, str] = field(default_factory=dict)
    """By column, the label that it gets if its values show a signal. That is then in µV."""
    advice_if_slow: str = "Export every raw sample instead."


def preamble_text(layout: Layout) -> str:
    return "\n".join(line[:20_000] for line in layout.preamble[-100:])


def read_preamble(layout: Layout) -> tuple[Layout, Metadata]:
    """The layout with the unit that its preamble gives."""
    above = preamble_text(layout)
    unit = next(filter(None, map(known_unit, _UNIT.findall(above))), None)
    if unit in VOLTAGES or (unit and len(layout.columns) == 1):
        columns = (replace(column, unit=column.unit or unit) for column in layout.columns)
        layout = replace(layout, columns=tuple(columns))
    titles = [words(line[:500]) for line in layout.preamble[-100 : -1 if layout.header else None]]
    kinds = [kind for kind, names in _KINDS.items() if any(has_words(names, t) for t in titles)]
    return layout, Metadata(_rate_in(above), kind=kinds[0] if len(kinds) == 1 else None)


def _rate_in(text: str) -> float | None:
    match = _RATE.search(text)
    if not match:
        return None
    mark = "." if re.fullmatch(r"\d\d?,000", match[2]) else "," if "," in match[2] else "."
    factor = 1000 if (match[1] or match[3] or "").lower() == "khz" else 1
    rate = parse_number(match[2], mark) * factor
    return rate if rate > 0 else None
