"""Turns the cells of one column into numbers: measurements, times or the codes of texts."""

import math
import re
from collections.abc import Sequence
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.numbers import decimal_mark, may_be_thousands, parse_cell
from apenmon.core.streams import Floats
from apenmon.core.time_format import DAY_S, SECONDS_PER, Stamp, names_minutes_first, parse_stamp
from apenmon.core.units import is_non_gas_unit
from apenmon.formats.labels import Meaning, has_words, meaning_of_label
from apenmon.formats.text.cells import VOLTAGES, is_missing, is_number, known_unit, number_in
from apenmon.formats.text.layout import UNUSED, Column, Layout

MOST_TEXTS = 10_000

_LONGEST_TEXT = 200
_CELLS_SAMPLED = 500
_LARGEST_VALUE = 1e100
_NAMES_AN_AGENT = r"^(agent|agent aa|aa agent|agent (id|name|type)|gas type|drug)$"
_WHOLE = re.compile(r" *-?\d+ *")
# Without brackets, a whole number is as likely a channel's: "Ch 10 uV".
_STEP = re.compile(
    r"(?:[(\[]|\bin |[ _](?=0[.,]|1/))[x×*]? ?"
    r"(?:(?:1e|10\^|10(?=-))(?P<power>-?\d\d?)|1/(?P<parts>[1-9]\d*)|(?P<size>\d+(?:[.,]\d+)?))"
    r" ?(?P<unit>[^\d\s]+?)[)\]]?$",
    re.IGNORECASE,
)
_COARSEST_STEP_UV = 10
_LONGEST_USUAL_RR_S = 2.5
_MINUTES_CACHED = 4096
_ZONE = re.compile(r"(?<=\d) ?(?:Z|[+-]\d\d:?\d\d)$")


class Step(NamedTuple):
    """A multiple of a unit in a heading, such as "EEG (0.1 uV)", "RR (1/256 s)" or "t (10 ms)".

    The cells may count such steps. But it may also be the resolution or the range of plain values.
    """

    size: float
    unit: str
    is_power: bool
    """It is written as 1e-3 or 10^-3, which is neither of those."""

    @classmethod
    def of(cls, heading: str, meaning: Meaning | None) -> "Step | None":
        match = _STEP.search(heading.replace("−", "-"))
        unit = known_unit(match["unit"]) if match else None
        if match is None or unit is None:
            return None
        power = match["power"]
        if power or match["parts"]:
            size = 10.0 ** int(power) if power else 1 / int(match["parts"])
        else:
            size = parse_cell(match["size"], decimal_mark([match["size"]]) or ".")
        if unit in SECONDS_PER:
            fits = meaning in (None, "time", "rr")  # "BIS (15 s)" names a smoothing,
        else:
            fits = unit in VOLTAGES or (size < 1 and unit != "MAC")  # and "0.5 MAC" a level.
        return cls(size, unit, bool(power)) if fits and size not in (0, 1) else None

    def scale(self, values: Floats, meaning: Meaning | None) -> float | None:
        """Find what a cell is in `unit`, by the column's first values. None if that is in doubt."""
        are_whole = not np.any(values % 1)
        if self.is_power:
            return self.size
        if self.size < 1:
            return self.size if are_whole else 1.0
        is_resolution = are_whole and math.gcd(*map(int, np.unique(np.diff(values)))) == self.size
        if is_resolution or (meaning == "rr" and self._would_be_too_long(values)):
            return 1.0
        if self.unit in (*SECONDS_PER, "nV"):
            return self.size
        is_fine = self.unit == "µV" and self.size <= _COARSEST_STEP_UV
        return self.size if are_whole and is_fine else None

    def _would_be_too_long(self, intervals: Floats) -> bool:
        typical_s = np.median(intervals) * SECONDS_PER.get(self.unit, 0)
        return bool(typical_s < _LONGEST_USUAL_RR_S < typical_s * self.size)


class ColumnParser:
    """Turns one column's cells into numbers, block after block.

    Texts become codes that index `texts`. Anything missing or unreadable becomes NaN.
    """

    def __init__(self, column: Column, layout: Layout) -> None:
        self.described = column
        self.label, self.unit = column.label, column.unit
        self.meaning = column.meaning or _meaning_of(column)
        self.content = "text" if self.meaning in ("marker", "agent") else column.content
        self.stamps = StampParser(column.label)
        self.texts: list[str] = []
        self.has_more_texts = False
        """Whether texts beyond the first `MOST_TEXTS` were taken as missing."""
        self.is_plain = True
        """Whether numpy's parser could have read the last block."""
        self.unreadable = 0
        self.first_unreadable = ""
        self._codes: dict[str, float] = {}
        self._mark = column.decimal
        self._layout = layout
        self._scale = column.scale
        self._step = Step.of(column.label, self.meaning)
        """Kept until the values show whether they count such steps."""
        self.doubtful_step: Step | None = None
        self._last_block = np.empty(0)

    @property
    def mark(self) -> str:
        """The decimal mark, as far as it is known."""
        return self._mark or self._layout.decimal or "."

    def read(self, cells: Floats | Sequence[str], lines: Floats) -> Floats:
        if isinstance(cells, np.ndarray):
            values = cells
        elif self.label == UNUSED or not (self.content or self._infer_content(cells)):
            values = np.full(len(cells), np.nan)
        elif self.content == "text":
            values = np.fromiter(map(cache(self._code), cells), np.float64, len(cells))
        else:
            is_stamp = self.content == "stamp"
            values = self.stamps.parse(cells) if is_stamp else self._numbers(cells, lines)
            self._count_unreadable(cells, values, lines)
        values = np.where(np.abs(values) < _LARGEST_VALUE, values, np.nan)
        if self._step and self.content == "number" and np.any(np.abs(values) > 0):
            self._settle_step(self._step, values[np.isfinite(values)])
        if self._mark is None and not np.isnan(values).all():
            self._last_block = values
        return values * self._scale

    def may_hide_mark(self, cells: Floats | Sequence[str], has_round_thousand: bool) -> bool:
        """Whether numpy may have parsed the column's first mark, which may be one of thousands."""
        if self._mark or not isinstance(cells, np.ndarray):
            return False
        is_signal = self.meaning in (None, "eeg", "ecg", "rr")
        return (is_signal and has_round_thousand) or bool(np.any(np.floor(cells) < cells))

    def _settle_step(self, step: Step, values: Floats) -> None:
        scale, self._step = step.scale(values, self.meaning), None
        if scale is None:
            self.unit, self.doubtful_step = None, step
        else:
            self.unit, self._scale = step.unit, scale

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

    def _numbers(self, cells: Sequence[str], lines: Floats) -> Floats:
        text = "\n".join(cells)
        if self._mark is None and ("." in text or "," in text):
            self._settle_mark(cells, lines)
        mark, unit = self.mark, self.unit
        parse_formatted = cache(lambda cell: number_in(cell, mark, unit))
        thousands = "." if mark == "," else ","

        def parse(cell: str) -> float:
            if "_" in cell or thousands in cell:
                return parse_formatted(cell)
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                return parse_formatted(cell)

        values = None if "_" in text or thousands in text else _parse_plain_or_empty(text)
        if values is None:
            values = np.fromiter(map(parse, cells), np.float64, len(cells))
        self.is_plain = not parse_formatted.cache_info().currsize and "" not in cells
        return values

    def _settle_mark(self, cells: Sequence[str], lines: Floats) -> None:
        """Find the decimal mark, and refuse a number such as 1,200 if nothing settles it."""
        distinct = dict.fromkeys(cells)
        marked = [cell for cell in distinct if "." in cell or "," in cell][:_CELLS_SAMPLED]
        earlier = np.unique(np.abs(self._last_block))
        whole = [f"{size:.0f}" for size in earlier[np.isfinite(earlier)][-4 * _CELLS_SAMPLED :]]
        whole += [cell for cell in distinct if _WHOLE.fullmatch(cell)][: 4 * _CELLS_SAMPLED]
        separator, elsewhere = self._layout.separator, self._layout.decimal
        self._mark = decimal_mark(marked + whole, separator, is_series=True, elsewhere=elsewhere)
        if self.meaning in (None, "eeg", "ecg") and may_be_thousands(marked + whole, self._mark):
            self._mark = None
        # An interval of 1,024 is in ms, or is refused later as too long for its stated unit.
        for cell in marked if self._mark is None and self.meaning != "rr" else ():
            try:
                number_in(cell, None, self.unit)
            except InputError as error:
                line = lines[cells.index(cell)]
                raise InputError.of(
                    "line", "On line {line:.0f}, {error}", line=line, error=error
                ) from None

    def _count_unreadable(self, cells: Sequence[str], values: Floats, lines: Floats) -> None:
        blanks = np.flatnonzero(np.isnan(values)).tolist()
        rows = [row for row in blanks if not is_missing(cells[row])]
        self.unreadable += len(rows)
        if rows and not self.first_unreadable:
            self.first_unreadable = f"line {lines[rows[0]]:.0f}: {cells[rows[0]].strip()[:40]!r}"


class StampParser:
    """Reads a column of dates or clock times as seconds since the midnight before its first."""

    def __init__(self, heading: str = "") -> None:
        self.first_cell = ""
        self.has_clock = False
        self.has_seconds = False
        self.zoned: Stamp | None = None
        """The first stamp with a time zone. All the others are converted to that zone."""
        self._zone_text = ""
        self._minutes_first = names_minutes_first(heading)
        self._first = Stamp(None, {})
        """The first stamp with a date, under each order of its fields that is still possible."""
        self._minutes: dict[str, float] = {}
        self._last_clock_s = math.nan
        self._midnights = 0

    @property
    def possible_days(self) -> tuple[date, ...]:
        """The dates that the first stamp may have. Empty if the column has none."""
        return tuple(sorted(set(self._first.likely_dates.values())))

    @property
    def day(self) -> date | None:
        """The first date, unless there is none or it may be read in two ways."""
        return self.possible_days[0] if len(self.possible_days) == 1 else None

    @property
    def is_utc(self) -> bool:
        return self.zoned is not None and self.zoned.is_utc

    def parse(self, cells: Sequence[str]) -> Floats:
        """Parse the column's next cells into seconds, counting midnights. NaN if unparsable."""
        seconds = np.fromiter(map(self._parse_cached, cells), np.float64, len(cells))
        known = np.flatnonzero(np.isfinite(seconds))
        if len(known) and not self._first.dates:
            steps = np.diff(seconds[known], prepend=self._last_clock_s)
            passed = np.cumsum((steps < -DAY_S / 2).astype(int) - (steps > DAY_S - 60))
            self._last_clock_s = seconds[known[-1]]
            seconds[known] += DAY_S * (self._midnights + passed)
            self._midnights += int(passed[-1])
        return seconds

    def parse_one(self, cell: str) -> float:
        stamp = parse_stamp(cell, minutes_first=self._minutes_first)
        if stamp is None or (self._first.dates and not stamp.dates):
            return math.nan
        days = self._days_since_first(stamp) if stamp.dates else 0
        if days is None:
            return math.nan
        self.first_cell = self.first_cell or cell.strip()
        self.has_clock |= stamp.clock_s is not None
        self.has_seconds |= stamp.has_seconds
        seconds = days * DAY_S + (stamp.clock_s or 0.0)
        if stamp.zone_s is None:
            return seconds
        if self.zoned is None:
            self.zoned, self._zone_text = stamp, "".join(_ZONE.findall(cell))
        return seconds - stamp.zone_s + (self.zoned.zone_s or 0)

    def _parse_cached(self, cell: str) -> float:
        """Parse with a cache of minutes: most stamps differ from the last only in seconds."""
        # A stamp in the first zone needs no conversion, so its zone can go.
        minute, _, second = cell.removesuffix(self._zone_text).rpartition(":")
        start = self._minutes.get(minute)
        if start is not None and second.replace(".", "", 1).isdecimal() and float(second) < 60:
            return start + float(second)
        seconds = self.parse_one(cell)
        if minute.count(":") == 1 and re.fullmatch(r"\d\d(\.\d+)?", second) and "+" not in minute:
            if len(self._minutes) > _MINUTES_CACHED:
                self._minutes.clear()
            if not math.isnan(seconds):
                self._minutes[minute] = round(seconds - float(second))
        return seconds

    def _days_since_first(self, stamp: Stamp) -> int | None:
        first = self._first if self._first.dates else stamp
        firsts, dates, likely = first.dates, stamp.dates, first.likely_dates
        days = {order: (dates[order] - firsts[order]).days for order in firsts if order in dates}
        # A recording runs into the next day, not the next month or year. Only that, and no
        # mistyped date, speaks for an unusual order.
        fitting = (count for order, count in days.items() if order in likely or 0 <= count <= 7)
        nearest = min(fitting, key=abs, default=None)
        if nearest is not None:
            possible = {order: firsts[order] for order in days if days[order] == nearest}
            self._first = first._replace(dates=possible)
        return nearest


def _parse_plain_or_empty(text: str) -> Floats | None:
    """Parse plain numbers, one to a line, fast. Empty cells are why numpy's parser most fails."""
    plain = [cell or "nan" for cell in text.replace(",", ".").split("\n")]
    try:
        return np.fromiter(map(float, plain), np.float64, len(plain))
    except ValueError:
        return None


def _meaning_of(column: Column) -> Meaning | None:
    """Tell what a column holds, by its heading, its unit and the type of its cells."""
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
