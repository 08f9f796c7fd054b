"""Parses dates and clock times in the common formats."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from apenmon.core.streams import Floats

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
