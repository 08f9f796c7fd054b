"""Cuts a table's text into lines and cells, and tells what a cell holds."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise
from statistics import median
from typing import NamedTuple, TextIO

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats

# Finds the unit in a column's heading.


SECONDS_PER = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
VOLTAGES = ("nV", "µV", "mV", "V")

_SPELLINGS = {
    "ns": "ns|nanos(econds?)?",
    "µs": "[uµμ]s(ec)?|micros(econds?)?",
    "ms": "ms|msecs?|millis(econds?)?",
    "s": "s|se[ck]s?|seconds?|sekunden",
    "min": "mins?|minute[sn]?",
    "h": "h|hours?",
    "1/1024 s": "1/1024s?",
    "nV": "nv|nanovolts?",
    "µV": "[uµμ]v|microvolts?",
    "mV": "mv|millivolts?",
    "V": "v|volts?",
    "vol%": "vol-?%|%vol|volpct|%v/v",
    "%": "%|percent|pct",
    "kPa": "kpa",
    "mmHg": "mmhg",
    "MAC": "x?mac",
    "bpm": "bpm|1?/min|beats/min",
}
_UNIT = re.compile(
    "|".join(f"({spelling.replace('(', '(?:')})" for spelling in _SPELLINGS.values())
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_ENDING = re.compile(r"(?:.*[_\s/,]|.*[a-z](?=[A-Z][a-z])|)(vol ?%|[^_\s/,]+)|.*(%)")


def known_unit(text: str) -> str | None:
    match = _UNIT.fullmatch(re.sub(r"[\s.]", "", text.lower()).strip("()[]'"))
    return list(_SPELLINGS)[match.lastindex - 1] if match and match.lastindex else None


def split_heading(heading: str) -> tuple[str, str | None]:
    """ "ecg [uV]" gives ("ecg", "µV"). "rr_ms" gives ("rr_ms", "ms")."""
    if (match := _BRACKETED.fullmatch(heading)) and (unit := known_unit(match[2])):
        return match[1] or heading, unit
    if heading.lower().endswith(("kpa", "pct")):
        return heading, known_unit(heading[-7:]) or known_unit(heading[-3:])
    match = _ENDING.fullmatch(heading)
    unit = known_unit(match[1]) if match and match[1] else None
    if unit in ("V", "h") and "_" not in heading[-2:]:
        # Lead V and channel H are names.
        return heading, None
    return heading, unit or ("%" if heading.endswith("%") else None)


# Parses numbers with either decimal mark, thousands separators or a trailing unit.


_MISSING = frozenset({"", "-", "--", "---", "–", "—", ".", "?", "nan", "na", "n/a", "null", "none"})
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?")
_WITH_UNIT = re.compile(r"(.*[\d)]) ?([^\d\s().,-][^\d]{0,11})")
_LONGEST_NUMBER = 64


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_spreadsheet_error(cell: str) -> bool:
    return re.match(r"#(N/?[AV]\b|[A-Z/0]+[!?])", cell) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    unit = unit_in(cell)
    return any(not math.isnan(parse_number(cell, mark, unit)) for mark in ".,")


def unit_in(cell: str) -> str | None:
    """The unit typed beside a number, as in "647 ms"."""
    match = _WITH_UNIT.fullmatch(_normalize(cell))
    return known_unit(match[2]) if match else None


def parse_number(cell: str, decimal: str, unit: str | None = None) -> float:
    """NaN unless the cell is a number, alone or followed by `unit`."""
    text = _normalize(cell)
    if unit and (match := _WITH_UNIT.fullmatch(text)) and known_unit(match[2]) == unit:
        text = match[1]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    thousands = "," if decimal == "." else "."
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    elif _GROUPED[thousands].fullmatch(text):
        text = text.replace(thousands, "")
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of a column. None if it has none, or only ambiguous ones like 1,234."""
    votes = {".": 0, ",": 0}
    ambiguous = {".": 0, ",": 0}
    whole = []
    for cell in cells:
        match = re.fullmatch(r"[-+(]?([\d.,' ]+)\D*(?:[eE][-+]?\d+)?", _normalize(cell)[:40])
        digits = match[1].strip() if match else ""
        marks = re.findall("[.,]", digits)
        if not marks:
            whole += [int(digits)] if digits.isdecimal() else []
        elif len(marks) > 1 and len(set(marks)) == 1:
            votes["," if marks[0] == "." else "."] += bool(_GROUPED[marks[0]].fullmatch(digits))
        elif len(marks) == 1 and _GROUPED[marks[0]].fullmatch(digits):
            ambiguous[marks[0]] += digits[1] == marks[0]
        else:
            votes[marks[-1]] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # 1.024 among values like 987 is a thousand and twenty-four.
    if any(ambiguous.values()) and whole and 100 <= median(whole) < 1000:
        return "," if ambiguous["."] > ambiguous[","] else "."
    return None


def _normalize(cell: str) -> str:
    text = cell.strip()
    if len(text) > _LONGEST_NUMBER:
        return ""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")


# Cuts a file into blocks of whole lines, and a line into cells.


LONGEST_LINE = 2**20
BLOCK_CHARACTERS = 2**20
COMMENT_STARTS = ("#", "%", "//", "```")
SPACES = " "
"""As a separator, it stands for any run of white space."""

_INVISIBLE = ("\x00", "\x1a", "\ufeff")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+(?:[ \t][(\[][^ \t]*[)\]])?)')


def blocks(file: TextIO) -> Iterator[str]:
    """Yield the text in blocks of whole lines. The last block is never a short remainder."""
    line = 1
    block = ""
    while more := file.read(BLOCK_CHARACTERS):
        if not more.endswith("\n"):
            more += file.readline(LONGEST_LINE + 1)
        if len(more) - more.rfind("\n", 0, -1) - 1 > LONGEST_LINE and more.strip("\x00"):
            number = line + more.count("\n", 0, -1)
            raise InputError(f"Line {number} is longer than the limit, {LONGEST_LINE} characters.")
        line += more.count("\n")
        for character in _INVISIBLE:
            more = more.replace(character, "")
        if block.endswith("\n") and len(more) >= BLOCK_CHARACTERS // 2:
            yield block
            block = ""
        block += more
    yield block


def is_comment(line: str) -> bool:
    """Whether the line is a comment. A spreadsheet error (#N/A) is not: it stands for a value."""
    text = line.lstrip()
    return text.startswith(COMMENT_STARTS) and not is_spreadsheet_error(text)


def split(line: str, separator: str | None) -> list[str]:
    """The cells, without their quotes. With no separator, the line is one cell."""
    if separator is None:
        return [line.strip().strip('"')]
    if separator == SPACES:
        return [quoted or plain for quoted, plain in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.replace('"', "").split(separator)


def without_padding(cells: list[str], width: int) -> list[str]:
    """Drop the empty cells that a trailing separator leaves beyond the last column."""
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    return cells


def join_broken_quotes(lines: list[str], separator: str | None) -> list[str]:
    """Join a quoted cell that spans lines. Empty lines are left, to keep the line numbers."""
    mark = re.escape(separator or SPACES)
    opens = re.compile(rf'(?:^|{mark}) ?"[^"]*$')
    closes = re.compile(rf'[^"]*"\s*(?:{mark}|$)')
    lines = list(lines)
    for index, line in enumerate(lines):
        if line.count('"') % 2 and opens.search(line):
            following = range(index + 1, min(index + 4, len(lines)))
            last = next((other for other in following if '"' in lines[other]), None)
            if last is not None and lines[last].count('"') % 2 and closes.match(lines[last]):
                joined = " ".join(lines[index : last + 1])
                lines[index : last + 1] = [joined] + [""] * (last - index)
    return lines


# Parses dates and clock times in the common formats.


DAY_S = 86_400
UNDATED = date(1900, 1, 1)
EXCEL_ORIGIN = datetime(1899, 12, 30)

_CLOCK = re.compile(
    r"(?:(?P<date>.*?\d),?[ t_]+)??(?P<first>\d{1,3}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?"
)
_DATE = re.compile(
    r"(?:[a-z]{2,9}\.?,? )??(\d{1,4}|[a-zä]{3,9})([-/. ]) ?(\d\d?|[a-zä]{3,9})[-/., ]{1,2}(\d{1,4})"
)
_MONTHS = (
    *("jan|jän|ene|gen", "feb|fev", "mar|mär|mrt", "apr|abr|avr", "may|mai|mei|mag", "jun|giu"),
    *("jul|lug", "aug|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic"),
)
_LONGEST_STAMP = 48
_CACHE_SIZE = 4096


def nearest(seconds: float) -> float:
    """A difference between two times of day, taken the short way round midnight."""
    return (seconds + DAY_S / 2) % DAY_S - DAY_S / 2


def is_timestamp(cell: str) -> bool:
    return not math.isnan(TimestampParser().parse_one(cell))


def parse_datetime(text: str) -> datetime | None:
    """None unless the text has both a certain date and a time."""
    parser = TimestampParser()
    seconds = parser.parse_one(text)
    return parser.to_datetime(seconds) if parser.day and parser.has_clock else None


class TimestampParser:
    """Reads one column into seconds since the midnight before its first stamp."""

    def __init__(self, heading: str = "") -> None:
        self.first_cell = ""
        self.has_clock = False
        self.has_seconds = False
        self.zone_s: int | None = None
        self.is_utc = False
        """Timestamps end in Z, UTC or GMT, so the local time of the recording is unknown."""
        self._minutes_first = bool(re.search(r"(?<!h.)\b(mm?|min):s", heading.lower()))
        self._first_days: dict[str, date] = {}
        """The first date, under each order of day and month that is still possible."""
        self._days: dict[str, float] = {}
        self._minutes: dict[str, float] = {}
        self._last_clock_s = math.nan
        self._midnights = 0

    @property
    def is_dated(self) -> bool:
        return bool(self._first_days)

    @property
    def day(self) -> date | None:
        """None when there is no date, or when it may be read in two ways."""
        return self.possible_days[0] if len(self.possible_days) == 1 else None

    @property
    def possible_days(self) -> tuple[date, ...]:
        return tuple(sorted(set(self._first_days.values())))

    def to_datetime(self, seconds: float, day: date | None = None) -> datetime:
        """The local time of a parsed value."""
        day = self.day or day
        if day is None:
            return datetime.combine(UNDATED, time()) + timedelta(seconds=seconds % DAY_S)
        to_datetime = datetime.combine(day, time()) + timedelta(seconds=seconds)
        if self.is_utc and day.year > 1970:
            return to_datetime.replace(tzinfo=UTC).astimezone().replace(tzinfo=None)
        return to_datetime

    def parse(self, cells: Sequence[str]) -> Floats:
        """Parse the column's next cells into seconds, counting midnights. NaN if unparsable."""
        seconds = np.fromiter(map(self._parse_cached, cells), np.float64, len(cells))
        known = np.flatnonzero(np.isfinite(seconds))
        if len(known) and not self.is_dated:
            steps = np.diff(seconds[known], prepend=self._last_clock_s)
            passed = np.cumsum((steps < -DAY_S / 2).astype(int) - (steps > DAY_S - 60))
            self._last_clock_s = seconds[known[-1]]
            seconds[known] += DAY_S * (self._midnights + passed)
            self._midnights += int(passed[-1])
        return seconds

    def parse_one(self, cell: str) -> float:
        text = " ".join(cell.lower().split()).strip("'[]")
        if len(text) > _LONGEST_STAMP:
            return math.nan
        clock = _CLOCK.fullmatch(text)
        seconds = self._clock_seconds(clock) if clock else self._day_seconds(text)
        if not self.first_cell and not math.isnan(seconds):
            self.first_cell = cell.strip()
        return seconds

    def _parse_cached(self, cell: str) -> float:
        """Parse with a cache of minutes: most timestamps differ from the last only in seconds."""
        minute, _, second = cell.rpartition(":")
        start = self._minutes.get(minute)
        if start is not None and second.replace(".", "", 1).isdecimal() and float(second) < 60:
            return start + float(second)
        seconds = self.parse_one(cell)
        if minute.count(":") == 1 and re.fullmatch(r"\d\d(\.\d+)?", second) and "+" not in minute:
            if len(self._minutes) > _CACHE_SIZE:
                self._minutes.clear()
            if not math.isnan(seconds):
                self._minutes[minute] = round(seconds - float(second))
        return seconds

    def _clock_seconds(self, clock: re.Match[str]) -> float:
        fields = [int(field) for field in clock.group("first", "second", "third") if field]
        if len(fields) == 2:
            elapsed = not clock["date"] and (clock["fraction"] or self._minutes_first)
            fields = [0, *fields] if elapsed else [*fields, 0]
            self.has_seconds |= bool(elapsed)
        elif fields[1] > 59:
            return math.nan
        hours, minutes, seconds = fields
        if seconds > 60:
            return math.nan
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"] == "p")
        day_s = self._day_seconds(clock["date"]) if clock["date"] else 0.0
        if math.isnan(day_s) or (self.is_dated and not clock["date"]):
            return math.nan
        self.has_clock = True
        self.has_seconds |= bool(clock["third"])
        whole = day_s + 3600 * hours + 60 * minutes - self._zone_change(clock["zone"])
        return whole + float(f"{seconds}.{clock['fraction'] or 0}")

    def _zone_change(self, zone: str | None) -> int:
        if zone is None:
            return 0
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        zone_s = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in zone else 1)
        if self.zone_s is None:
            self.zone_s, self.is_utc = zone_s, zone.isalpha()
        return zone_s - self.zone_s

    def _day_seconds(self, text: str) -> float:
        if text not in self._days:
            if len(self._days) > _CACHE_SIZE:
                self._days.clear()
            self._days[text] = self._days_since_first(_possible_dates(text)) * DAY_S
        return self._days[text]

    def _days_since_first(self, dates: dict[str, date]) -> float:
        self._first_days = self._first_days or dates
        days = {
            order: (dates[order] - first).days
            for order, first in self._first_days.items()
            if order in dates
        }
        if not days:
            return math.nan
        # A recording runs into the next day, not the next month.
        nearest = min(days.values(), key=abs)
        self._first_days = {
            order: self._first_days[order] for order in days if days[order] == nearest
        }
        return nearest


def _possible_dates(text: str) -> dict[str, date]:
    """The date with the day first and with the month first, where each is possible."""
    match = _DATE.fullmatch(text)
    if not match:
        return {}
    first, mark, second, third = match.groups()
    if len(first) == 4 and first.isdecimal():
        orders = dict.fromkeys(("day", "month"), (first, second, third))
    elif len(third) not in (2, 4):
        return {}
    elif not first.isdecimal():
        orders = dict.fromkeys(("day", "month"), (third, first, second))
    elif not second.isdecimal():
        orders = dict.fromkeys(("day", "month"), (third, second, first))
    elif mark == " ":
        return {}
    else:
        orders = {"day": (third, second, first), "month": (third, first, second)}
    dates = {order: day for order, fields in orders.items() if (day := _date(*fields))}
    # Only slashes are common with the month first. VSCapture writes dashes, with the day first.
    if mark != "/" and "day" in dates and dates["day"] != dates.get("month"):
        dates.pop("month", None)
    return dates


def _date(year: str, month: str, day: str) -> date | None:
    names = (number for number, names in enumerate(_MONTHS, 1) if re.match(names, month))
    try:
        full_year = int(year) if len(year) == 4 else 1970 + (int(year) + 30) % 100
        found = date(full_year, int(month) if month.isdecimal() else next(names, 0), int(day))
    except ValueError:
        return None
    return found if 1899 <= found.year < 2200 else None


# Rejoins numbers split at a decimal comma in comma-separated rows, as from VSCapture.


UNREADABLE = "(decimal commas)"


class DecimalCommaJoiner:
    """Joins cells until a row is as wide as its header. An ambiguous cell becomes `UNREADABLE`."""

    def __init__(self, header: Sequence[str]) -> None:
        names = [re.sub("[ _]", "", name.lower()) for name in header]
        self._width = len(names)
        self._gas = names.index("aaet") if "aaet" in names else 0
        self._agent = next((at for at, name in enumerate(names) if name in ("agentaa", "aa")), 0)

    @property
    def is_vscapture(self) -> bool:
        return 0 < self._gas < self._agent

    def rejoin(self, cells: list[str]) -> list[str]:
        """The joined row. VSCapture writes integers before the gas, and the agent's name after."""
        if self.is_vscapture:
            names = (at for at in range(self._agent, len(cells)) if cells[at].strip()[:1].isalpha())
            agent = next(names, None)
            if agent is not None and agent <= 2 * self._agent - self._gas:
                rest = cells[agent:]
                width = self._width - self._agent - 1
                return [
                    *cells[: self._gas],
                    *_rejoin(cells[self._gas : agent], self._agent - self._gas),
                    rest[0],
                    *(_rejoin(rest[1:], width) if len(rest) > width > 0 else [""] * width),
                ]
        return _rejoin(cells, self._width)


def _rejoin(cells: list[str], width: int) -> list[str]:
    """Join from the left and from the right: what both agree on is certain."""
    if len(cells) <= width:
        return cells
    if any(re.fullmatch(r"\s*-?\d*[.,]\d+\s*", cell) for cell in cells):
        return [UNREADABLE] * width
    joinable = [
        bool(re.fullmatch(r"\s*-?\d+", whole) and re.fullmatch(r"\d+\s*", fraction))
        for whole, fraction in pairwise(cells)
    ]
    early = _cell_starts(joinable, len(cells) - width)
    late = [len(cells) - start for start in _cell_starts(joinable[::-1], len(cells) - width)][::-1]
    if len(early) != width + 1:
        return [UNREADABLE] * width
    return [
        ".".join(cells[early[at] : early[at + 1]])
        if early[at : at + 2] == late[at : at + 2]
        else UNREADABLE
        for at in range(width)
    ]


def _cell_starts(joinable: list[bool], joins: int) -> list[int]:
    starts = [0]
    while starts[-1] <= len(joinable):
        is_joined = joins > 0 and starts[-1] < len(joinable) and joinable[starts[-1]]
        joins -= is_joined
        starts.append(starts[-1] + 1 + is_joined)
    return starts


# A file's text, as it is passed through the rewrites.


TOP = 4000
"""An export is known by this many characters at its start."""


class Source(NamedTuple):
    name: str
    first: str
    """The first block of lines."""
    rest: Iterator[str]
    started: datetime | None = None
    notes: Sequence[str] = ()
    """Complete once `rest` has been read."""
