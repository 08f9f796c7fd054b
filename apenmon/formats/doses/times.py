"""Turns the times of a table of doses into seconds from the start of the recording."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from apenmon.core.messages import InputError
from apenmon.formats.doses.numbers import NumberStyle

_DAY_S = 86_400
_LEAD_IN_S = 6 * 3600
"""How long before the recording a dose by the clock may be."""
_LIVE_DURATION_S = 3600.0
"""Stands in for the unknown length of a live case, to choose the day of a clock time."""
_UNKNOWN_UNTIL_YEAR = 1985
"""EDF writes 1 January 1985 for a date that it does not know."""
_SECONDS = {"ms": 1e-3, r"s|secs?|seconds?": 1.0, r"mins?|minutes?": 60.0, r"h|hrs?|hours?": 3600.0}
_NUMBER = re.compile(r"([-+]?[\d.,' ]*\d(?:e[-+]?\d+)?) ?([a-z]*)")
_CLOCK = re.compile(
    r"(?:(?P<date>.*?\d),?[ t]+)??(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|[+-]\d\d:?\d\d)?"
)
_DATE_FORMATS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%b %d %Y")
_SUMMER_TIME = (
    "In this computer's time zone the clocks change during the case, and the table's are taken "
    "not to. If they did, its later times are an hour off: give seconds from the start."
)


class DoseTimes:
    """`started` is the local time of second 0, when that is known."""

    def __init__(
        self, heading: str, style: NumberStyle, started: datetime | None, duration_s: float
    ) -> None:
        self.notes: dict[str, None] = {}
        self._heading = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading).lower()
        self._style, self._started = style, started
        self._latest_s = duration_s + _LEAD_IN_S
        self._duration_s = duration_s if math.isfinite(duration_s) else _LIVE_DURATION_S
        self._is_elapsed = bool(re.search(r"elapsed|since|\bmm?:ss", self._heading)) and not (
            re.search(r"clock|^time\W+hh", self._heading)
        )
        self._last_s = -_LEAD_IN_S

    def prepare(self, cells: Sequence[str]) -> None:
        """Times such as 0:10:00 count from the start, if they fit that way and not by the clock."""
        clocks = [match for cell in cells if (match := _CLOCK.fullmatch(cell.lower()))]
        if self._is_elapsed or not clocks:
            return
        if any(one["date"] or one["half"] or not one["second"] for one in clocks):
            return
        first_s = min(map(_seconds_of_day, clocks))
        by_clock = self._started and 0 <= self._by_clock(first_s) <= self._duration_s
        if not by_clock and first_s < min(3600, self._duration_s) and "clock" not in self._heading:
            self._is_elapsed = True
            self.notes["Its times are taken as the time since the start of the recording."] = None

    def seconds(self, cell: str) -> float:
        text = cell.lower()
        if clock := _CLOCK.fullmatch(text):
            return self._elapsed(clock) if self._is_elapsed else self._clock(clock)
        if (number := _NUMBER.fullmatch(text)) and (scale := self._scale(number[2])):
            plain = self._style.plain(number[1])
            with suppress(ValueError):
                if abs(seconds := float(plain) * scale) < 100 * _DAY_S:
                    return seconds
        raise InputError(
            f"{cell!r} is no time. Give seconds from the start of the recording, such as 600, or a "
            "clock time, such as 08:15:00."
        )

    def _scale(self, unit: str) -> float | None:
        for pattern, scale in _SECONDS.items():
            if re.search(rf"\b({pattern})\b", unit or self._heading):
                return scale
        if unit or re.search(r"clock|uhr|hh", self._heading):
            return None
        self.notes["Its times are taken as seconds. For minutes, head them time_min."] = None
        return 1.0

    def _elapsed(self, clock: re.Match[str]) -> float:
        if clock["second"] or re.search(r"\bhh?:mm", self._heading):
            return _seconds_of_day(clock)
        if re.search(r"\bmm?:ss", self._heading):
            return _seconds_of_day(clock) / 60
        raise InputError(f"{clock[0]} may be hours or minutes. Write h:mm:ss, such as 0:10:00.")

    def _clock(self, clock: re.Match[str]) -> float:
        if self._started is None:
            raise InputError(
                f"{clock[0]} is a clock time, but the recording has no start time. Give seconds "
                "from its start."
            )
        of_day_s = _seconds_of_day(clock)
        if clock["date"] and self._started.year > _UNKNOWN_UNTIL_YEAR:
            moments = (_moment(day, of_day_s, clock["zone"]) for day in _dates(clock["date"]))
            seconds = min(((one - self._started).total_seconds() for one in moments), key=abs)
        elif clock["zone"]:
            raise InputError(f"{clock[0]} has a time zone but no date to go by. Give local time.")
        else:
            seconds = self._by_clock(of_day_s)
            # In a recording of over a day, the order of the rows tells the days apart.
            while seconds < self._last_s - _DAY_S / 2 and seconds + _DAY_S <= self._duration_s:
                seconds += _DAY_S
        if not -_LEAD_IN_S <= seconds <= self._latest_s:
            raise InputError(
                f"{clock[0]} is far from the recording, which starts at "
                f"{self._started:%Y-%m-%d %H:%M:%S}. Check the date and the clock."
            )
        self._last_s = round(seconds)
        if _changes_summer_time(self._started, seconds):
            self.notes[_SUMMER_TIME] = None
        self.notes[f"By the clock, the recording starts at {self._started:%H:%M:%S}."] = None
        return seconds

    def _by_clock(self, of_day_s: float) -> float:
        """On whichever day puts it nearest to the recording."""
        assert self._started is not None
        midnight = datetime.combine(self._started.date(), time())
        seconds = (of_day_s - (self._started - midnight).total_seconds()) % _DAY_S
        return seconds - _DAY_S if seconds > (_DAY_S + self._duration_s) / 2 else seconds


def _seconds_of_day(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = float((clock["second"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(clock["minute"]) + seconds


def _changes_summer_time(started: datetime, seconds: float) -> bool:
    if started.year <= _UNKNOWN_UNTIL_YEAR:
        return False
    moments = started, started + timedelta(seconds=seconds)
    # A clock time in the hour that is repeated may be meant either way.
    folds = (one.replace(fold=fold) for one in moments for fold in (0, 1))
    return len({one.astimezone().utcoffset() for one in folds}) > 1


def _dates(text: str) -> list[date]:
    """Each way to read the date. The one nearest to the recording is meant."""
    found = []
    for layout in _DATE_FORMATS:
        with suppress(ValueError):
            found.append(datetime.strptime(" ".join(re.findall(r"\w+", text)), layout).date())
    if not found:
        raise InputError(f"{text!r} is no date. Write it as 2024-03-31.")
    return found


def _moment(day: date, of_day_s: float, zone: str | None) -> datetime:
    """In this computer's zone, as a recording's start is."""
    moment = datetime.combine(day, time()) + timedelta(seconds=of_day_s)
    if zone:
        zoned = datetime.fromisoformat(moment.isoformat() + zone.upper())
        return zoned.astimezone().replace(tzinfo=None)
    return moment
