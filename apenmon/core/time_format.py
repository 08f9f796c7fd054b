"""Times as text: the one grammar that reads durations, clock times and dates, and their writing.

A recording's start is a local time. Its clock changes to and from summer time as this computer's
does, unless the start carries an offset from UTC that this computer did not have then.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from apenmon.core.messages import InputError
from apenmon.core.numbers import decimal_mark, parse_cell, split_number

DAY_S = 86_400
UNDATED = date(1900, 1, 1)
"""The day of a start that has a time of day but no date."""
EXCEL_ORIGIN = datetime(1899, 12, 30)
SECONDS_PER = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
TIME_UNIT_SPELLINGS = {
    "ns": "ns|nanos(?:econds?)?",
    "µs": "[uµμ]s(?:ec)?|micros(?:econds?)?",
    "ms": "ms|msecs?|millis(?:econds?)?",
    "s": "s|se[ck]s?|seconds?|sekunden",
    "min": "mins?|minute[sn]?",
    "h": "h|hrs|hours?",
}

_EXCEL_RANGE_DAYS = (36_526, 73_051)
_LONGEST_EXCEL_SPAN_DAYS = 2
_UNKNOWN_UNTIL_YEAR = 1985
"""EDF writes 1 January 1985 for a date that it does not know."""
_LONGEST_STAMP = 48
_CLOCK = re.compile(
    r"(?:(?P<date>.*?\d),?[ t_]+)??(?P<first>\d{1,4}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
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


class Stamp(NamedTuple):
    """A date, a time with colons, or both, as written."""

    clock_s: float | None
    """Seconds since midnight, or since the start. None for a date alone."""
    dates: Mapping[str, date]
    """The date with the "day", the "month" or a "year" of two digits first, where possible."""
    has_seconds: bool = False
    has_am_or_pm: bool = False
    zone_s: int | None = None
    is_utc: bool = False
    """It ends in Z, UTC or GMT, so the local time where it was written is unknown."""
    usual_orders: tuple[str, ...] = ()
    """Those of `dates` that are common with its marks: 01.02.2024 is in February."""

    @property
    def likely_dates(self) -> Mapping[str, date]:
        """The dates in a usual order, or all if there is none."""
        usual = {order: day for order, day in self.dates.items() if order in self.usual_orders}
        return usual or self.dates

    @property
    def may_be_elapsed(self) -> bool:
        return not (self.dates or self.has_am_or_pm or self.zone_s is not None)


def parse_stamp(cell: str, *, minutes_first: bool = False) -> Stamp | None:
    """Read a date, a clock time or both. None if the text is neither.

    12:40 is hours and minutes, unless it has a fraction or `minutes_first` is set.
    """
    text = " ".join(cell.lower().split()).strip("'[]")
    if len(text) > _LONGEST_STAMP:
        return None
    clock = _CLOCK.fullmatch(text)
    day = (clock["date"] or "") if clock else text
    dates = _possible_dates(day, has_clock=bool(clock)) if day else {}
    orders = _usual_orders(day)
    if not clock or (day and not dates):
        return Stamp(None, dates, usual_orders=orders) if dates else None
    fields = [int(field) for field in clock.group("first", "second", "third") if field]
    is_minutes = len(fields) == 2 and not day and bool(clock["fraction"] or minutes_first)
    hours, minutes, seconds = [0, *fields] if is_minutes else [*fields, 0][:3]
    if seconds > 60 or (minutes > 59 and not is_minutes):
        return None
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "p")
    zone = clock["zone"] or ""
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    zone_s = (3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in zone else 1)
    return Stamp(
        3600 * hours + 60 * minutes + float(f"{seconds}.{clock['fraction'] or 0}"),
        dates,
        has_seconds=is_minutes or bool(clock["third"]),
        has_am_or_pm=bool(clock["half"]),
        zone_s=zone_s if zone else None,
        is_utc=zone.isalpha(),
        usual_orders=orders,
    )


def names_minutes_first(heading: str) -> bool:
    """Whether a heading such as "Time (mm:ss)" says that 12:40 is minutes and seconds."""
    return re.search(r"(?<!h.)\b(mm?|min):s", heading.lower()) is not None


def parse_datetime(text: str) -> datetime | None:
    """Read a date with a time. None unless the text has both, and the date is certain."""
    stamp = parse_stamp(text)
    days = set(stamp.likely_dates.values()) if stamp else set()
    if stamp is None or stamp.clock_s is None or len(days) != 1:
        return None
    return local_time(days.pop(), stamp.clock_s, is_utc=stamp.is_utc)


def local_time(day: date, clock_s: float, *, is_utc: bool = False) -> datetime:
    """Join a day and the seconds since its midnight. UTC becomes this computer's time."""
    moment = datetime.combine(day, time()) + timedelta(seconds=clock_s)
    if is_utc and day.year > 1970:
        return moment.replace(tzinfo=UTC).astimezone().replace(tzinfo=None)
    return moment


def parse_duration(text: str) -> float | None:
    """Read seconds from "600", "10 min" or "0:10:00", with or without a sign. None if it is none.

    Text that reads in two ways, such as 10:00 or 1,200, raises `InputError`.
    """
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-")
    sign = -1 if text.startswith("-") else 1
    unsigned = text[1:].strip() if text.startswith(("-", "+")) else text
    if not re.match(r"[.,]?\d", unsigned):
        return None
    if ":" in unsigned:
        stamp = parse_stamp(unsigned)
        if stamp is None or stamp.clock_s is None or not stamp.may_be_elapsed:
            return None
        if not stamp.has_seconds:
            raise hours_or_minutes(text)
        return sign * stamp.clock_s
    number, unit = split_number(unsigned)
    unit_s = seconds_per(unit or "s")
    seconds = parse_cell(number, decimal_mark([number])) * unit_s if unit_s else math.nan
    return sign * seconds if math.isfinite(seconds) else None


def hours_or_minutes(text: str) -> InputError:
    """Make the error for a duration such as 10:00."""
    return InputError(f"{text} may be hours or minutes. Write h:mm:ss, such as 0:10:00.")


def are_day_numbers(least: float, most: float) -> bool:
    """Whether times without a unit are a spreadsheet's dates, such as 45356.375."""
    low, high = _EXCEL_RANGE_DAYS
    return low < least < high and most - least < _LONGEST_EXCEL_SPAN_DAYS


def moment_of_day_number(days: float) -> datetime:
    return EXCEL_ORIGIN + timedelta(milliseconds=round(days * DAY_S * 1000))


def refuse_parts_of_a_day(heading: str, least: float, most: float) -> None:
    """Refuse times without a unit that, as seconds, would all fall at the very start."""
    if 0 < least < 1 and most < _LONGEST_EXCEL_SPAN_DAYS:
        raise InputError(
            f"{heading!r} starts at {least:g}, which may be a spreadsheet's part of a day. "
            "Format the column as a time, or put its unit in the heading, such as time_min."
        )


def parse_clock(text: str, started: datetime, near_s: float) -> float:
    """Read a time of day as seconds from the start, on the day that is nearest to `near_s`."""
    stamp = parse_stamp(text if ":" in text else re.sub(r"\.(?=\d\d)", ":", text))
    if stamp is None or stamp.dates or stamp.zone_s is not None or (stamp.clock_s or 0) >= DAY_S:
        raise InputError(
            f"“{text.strip()}” is not a clock time. Type one such as 14:05 or 14:05:30."
        )
    if not (found := seconds_by_clock(stamp.clock_s or 0.0, started, near_s)):
        raise skipped_by_clocks(text.strip())
    return min(found, key=lambda time_s: abs(time_s - near_s))


def skipped_by_clocks(text: str) -> InputError:
    return InputError(
        f"There was no {text} that night, as the clocks went forward. Give the time from the start."
    )


def seconds_by_clock(clock_s: float, started: datetime, near_s: float) -> list[float]:
    """Like `seconds_at`, for seconds since midnight on the day that is nearest to `near_s`."""
    moment = local_time(started.date(), clock_s)
    days = round((near_s - (moment - started.replace(tzinfo=None)).total_seconds()) / DAY_S)
    return seconds_at(started, moment + timedelta(days=days))


def seconds_at(started: datetime, moment: datetime) -> list[float]:
    """List the seconds from the start at which the clock showed `moment`.

    There are none in the hour that summer time skips, and two in the hour that it repeats.
    """
    if moment.tzinfo:
        return [round(moment.timestamp() - started.timestamp(), 6)]
    if not (_follows_this_zone(started) and is_dated(moment)):
        return [(moment - started.replace(tzinfo=None)).total_seconds()]
    instants = sorted({moment.replace(fold=fold).timestamp() for fold in (0, 1)})
    shown = (unix_s for unix_s in instants if datetime.fromtimestamp(unix_s) == moment)
    return [round(unix_s - started.timestamp(), 6) for unix_s in shown]


def seconds_between(started: datetime, moment: datetime) -> float:
    """Count the seconds that passed between two local times. A repeated hour is its first."""
    by_the_face = moment.replace(tzinfo=None) - started.replace(tzinfo=None)
    return min(seconds_at(started, moment), default=by_the_face.total_seconds())


def is_dated(moment: datetime) -> bool:
    return moment.year > _UNKNOWN_UNTIL_YEAR


def _follows_this_zone(started: datetime) -> bool:
    """Whether this computer's clock could have shown this start, and so tells its summer time."""
    try:
        shown = datetime.fromtimestamp(started.timestamp())
    except (OverflowError, OSError, ValueError):
        return False
    return is_dated(started) and shown == started.replace(tzinfo=None)


def round_midnight(step_s: float) -> float:
    """Take a difference between two times of day the short way round midnight."""
    return (step_s + DAY_S / 2) % DAY_S - DAY_S / 2


def seconds_per(unit: str) -> float | None:
    """How many seconds make one of a unit, such as "min". None if it is no unit of time."""
    # After a number, these are neither metres nor the heart rate.
    text = {"m": "min", "hr": "h"}.get(unit.lower(), unit.lower())
    names = (name for name, pattern in TIME_UNIT_SPELLINGS.items() if re.fullmatch(pattern, text))
    return SECONDS_PER.get(next(names, ""))


def format_hms(time_s: float, *, seconds: bool = True) -> str:
    """Write seconds as h:mm:ss, or as h:mm, rounded down. A negative time counts as 0."""
    minutes, second = divmod(int(max(0.0, time_s)), 60)
    text = f"{minutes // 60}:{minutes % 60:02d}"
    return f"{text}:{second:02d}" if seconds else text


def format_clock(started: datetime | None, time_s: float) -> str:
    """Write the local time `time_s` after the start in ISO 8601. Empty if the start is unknown."""
    moment = clock_at(started, time_s)
    return moment.isoformat(timespec="milliseconds") if moment else ""


def clock_at(started: datetime | None, time_s: float) -> datetime | None:
    """The local time `time_s` after the start. None when the start is not known."""
    if started is None:
        return None
    try:
        if _follows_this_zone(started):
            return datetime.fromtimestamp(started.timestamp() + round(time_s, 3))
        return started + timedelta(seconds=round(time_s, 3))
    except (OverflowError, OSError, ValueError):
        return None


def _usual_orders(text: str) -> tuple[str, ...]:
    if "/" in text:
        return "day", "month"
    return ("day", "year") if re.search(r"-\d\d-", text) else ("day",)


@lru_cache(maxsize=256)
def _possible_dates(text: str, *, has_clock: bool) -> Mapping[str, date]:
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
    elif mark == " " and not (has_clock and len(third) == 4):
        return {}  # Three numbers between spaces are three cells.
    else:
        orders = {"day": (third, second, first), "month": (third, first, second)}
    if len(first) == len(third) == 2 and first.isdecimal():
        orders["year"] = first, second, third
    return {order: day for order, fields in orders.items() if (day := _date(*fields))}


def _date(year: str, month: str, day: str) -> date | None:
    named = (number for number, names in enumerate(_MONTHS, 1) if re.match(names, month))
    try:
        full_year = int(year) if len(year) == 4 else 1970 + (int(year) + 30) % 100
        found = date(full_year, int(month) if month.isdecimal() else next(named, 0), int(day))
    except ValueError:
        return None
    return found if 1899 <= found.year < 2200 else None
