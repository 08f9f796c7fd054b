"""Turns the cells of one column into numbers, block after block."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from apenmon.core.streams import Floats
from apenmon.core.units import is_non_gas_unit
from apenmon.formats.labels import Meaning, has_words, meaning_of_label
from apenmon.formats.text.cells.numbers import decimal_mark, is_missing, is_number, parse_number
from apenmon.formats.text.cells.timestamps import TimestampParser
from apenmon.formats.text.layout.columns import UNUSED, Column

MOST_TEXTS = 10_000

_LONGEST_TEXT = 200
_CELLS_SAMPLED = 500
_LARGEST_VALUE = 1e100
_NAMES_AN_AGENT = r"^(agent|agent aa|aa agent|agent (id|name|type)|gas type|drug)$"


class ColumnParser:
    """Texts become codes that index `texts`. Anything missing or unreadable becomes NaN."""

    def __init__(self, column: Column, usual_mark: str) -> None:
        self.described = column
        self.label, self.unit = column.label, column.unit
        self.meaning = column.meaning or _meaning_of(column)
        self.content = "text" if self.meaning in ("marker", "agent") else column.content
        self.stamps = TimestampParser(column.label)
        self.texts: list[str] = []
        self.has_more_texts = False
        """Whether texts beyond the first `MOST_TEXTS` were taken as missing."""
        self.is_plain = True
        """Whether numpy's parser could have read the last block."""
        self.unreadable = 0
        self.first_unreadable: tuple[int, str] | None = None
        self._codes: dict[str, float] = {}
        self._mark = column.decimal
        self._usual_mark = usual_mark

    @property
    def mark(self) -> str:
        return self._mark or self._usual_mark

    def read(self, cells: Floats | Sequence[str], lines: Floats) -> Floats:
        if isinstance(cells, np.ndarray):
            values = cells
        elif self.label == UNUSED or not (self.content or self._infer_content(cells)):
            values = np.full(len(cells), np.nan)
        elif self.content == "text":
            values = np.fromiter(map(cache(self._code), cells), np.float64, len(cells))
        else:
            values = self.stamps.parse(cells) if self.content == "stamp" else self._numbers(cells)
            self._count_unreadable(cells, values, lines)
        return np.where(np.abs(values) < _LARGEST_VALUE, values * self.described.scale, np.nan)

    def _infer_content(self, cells: Sequence[str]) -> bool:
        filled = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)][:_CELLS_SAMPLED]
        if filled:
            self.content = "number" if 2 * sum(map(is_number, filled)) >= len(filled) else "text"
        return bool(filled)

    def _code(self, cell: str) -> float:
        text = "".join(filter(str.isprintable, " ".join(cell[:_LONGEST_TEXT].split())))
        if is_missing(text) and self.meaning != "agent":
            return math.nan
        if text and text not in self._codes:
            self.has_more_texts = len(self.texts) == MOST_TEXTS
            if not self.has_more_texts:
                self._codes[text] = len(self.texts)
                self.texts.append(text)
        return self._codes.get(text, math.nan)

    def _numbers(self, cells: Sequence[str]) -> Floats:
        if self._mark is None:
            self._mark = decimal_mark(list(dict.fromkeys(cells))[:_CELLS_SAMPLED])
        mark, unit = self.mark, self.unit
        parse_formatted = cache(lambda cell: parse_number(cell, mark, unit))
        thousands = "." if mark == "," else ","

        def parse(cell: str) -> float:
            if "_" in cell or thousands in cell:
                return parse_formatted(cell)
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                return parse_formatted(cell)

        values = _parse_plain_or_empty(cells, thousands)
        if values is None:
            values = np.fromiter(map(parse, cells), np.float64, len(cells))
        self.is_plain = not parse_formatted.cache_info().currsize and "" not in cells
        return values

    def _count_unreadable(self, cells: Sequence[str], values: Floats, lines: Floats) -> None:
        blanks = np.flatnonzero(np.isnan(values)).tolist()
        rows = [row for row in blanks if not is_missing(cells[row])]
        self.unreadable += len(rows)
        if rows and self.first_unreadable is None:
            self.first_unreadable = int(lines[rows[0]]), cells[rows[0]].strip()[:40]


def _parse_plain_or_empty(cells: Sequence[str], thousands: str) -> Floats | None:
    """Fast path for plain numbers with empty cells, the usual reason that numpy's parser fails."""
    text = "\n".join(cells)
    if "_" in text or thousands in text:
        return None
    plain = [cell or "nan" for cell in text.replace(",", ".").split("\n")]
    try:
        return np.fromiter(map(float, plain), np.float64, len(cells))
    except ValueError:
        return None


def _meaning_of(column: Column) -> Meaning | None:
    """What a column holds, by its heading, its unit and the type of its cells."""
    if column.content == "stamp":
        return "time"
    if has_words(_NAMES_AN_AGENT, column.label) and column.content != "number":
        return "agent"
    found = meaning_of_label(column.label)
    if found in ("gas", "mac") and is_non_gas_unit(column.unit):
        return "other"
    if column.unit == "bpm":
        return "other" if found == "rr" else "heart rate"
    return found
