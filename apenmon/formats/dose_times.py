"""Turns the times in a table of doses into seconds from the start of the recording."""

import math
import re
from bisect import bisect
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone

from apenmon.core.messages import InputError, Message
from apenmon.core.numbers import parse_cell, split_number
from apenmon.core.time_format import (
    DAY_S,
    Stamp,
    are_day_numbers,
    hours_or_minutes,
    is_dated,
    local_time,
    moment_of_day_number,
    names_minutes_first,
    parse_stamp,
    refuse_parts_of_a_day,
    seconds_at,
    seconds_between,
    seconds_by_clock,
    seconds_per,
    skipped_by_clocks,
)
from apenmon.formats.labels import split_camel_case, words

_LEAD_IN_S = 6 * 3600
"""How long before the recording a dose by the clock may be."""
_LIVE_DURATION_S = 3600.0
"""Stands in for the unknown length of a live case, to choose the day of a clock time."""
# The weeks, by month and first day, on whose Sunday the clocks change in Europe, North America,
# Australia or New Zealand, between 01:00 and 04:00.
_WEEKS_OF_CHANGE = ((3, 8), (3, 25), (4, 1), (9, 24), (10, 1), (10, 25), (11, 1))
_IN_SECONDS = Message(
    "time_unit", "Its times are taken as seconds. For minutes, head them time_min."
)
_ELAPSED = Message("time_unit", "Its times are taken as the time since the start of the recording.")


class DoseTimes:
    """Reads one column of times.

    `started` is the local time of second 0, if that is known, with its offset if that is too.
    """

    def __init__(
        self,
        heading: str,
        cells: Sequence[str],
        decimal: str | None,
        started: datetime | None,
        duration_s: float,
    ) -> None:
        self.notes: dict[str, Message] = {}
        self._dates = _spreadsheet_dates(heading, cells, decimal)
        self._heading = heading = split_camel_case(heading).replace("_", " ").lower()
        self._decimal, self._started = decimal, started
        self._latest_s = duration_s + _LEAD_IN_S
        self._duration_s = duration_s if math.isfinite(duration_s) else _LIVE_DURATION_S
        self._last_s = -_LEAD_IN_S
        stamps = {cell: stamp for cell in cells if ":" in cell and (stamp := parse_stamp(cell))}
        self._is_live = math.isinf(duration_s)
        offsets = {stamp.zone_s for stamp in stamps.values()} - {None}
        self._offsets_suffice = bool(started and started.tzinfo) or len(offsets) > 1
        if started and not started.tzinfo and is_dated(started):
            zoned = started.astimezone() if self._is_live else _zoned(started, [*stamps.values()])
            self._started = zoned
        self._is_elapsed = bool(re.search(r"elapsed|since|from|\bmm?:ss", heading)) and not (
            re.search(r"clock|^(?!.*(elapsed|since|from)).*hh", heading)
        )
        if not self._is_elapsed and self._fit_as_elapsed(stamps):
            self._is_elapsed = True
            self.notes["elapsed"] = _ELAPSED

    def seconds(self, cell: str) -> list[float]:
        """Read a cell. It has two readings in the hour that comes twice as summer time ends."""
        cell = self._dates.get(cell, cell)
        stamp = parse_stamp(cell, minutes_first=names_minutes_first(self._heading))
        if stamp and stamp.clock_s is not None:
            if self._is_elapsed and stamp.may_be_elapsed:
                if not stamp.has_seconds and not re.search(r"\bhh?:mm", self._heading):
                    raise hours_or_minutes(cell)
                return [stamp.clock_s]
            if stamp.zone_s is None and re.search(r"\b(utc|gmt)\b", self._heading):
                stamp = stamp._replace(zone_s=0)
            if _is_time_of_day(cell, stamp):
                return self._clock(cell, stamp)
        number, unit = split_number(cell)
        if abs(seconds := parse_cell(number, self._decimal) * self._unit_s(unit)) < 100 * DAY_S:
            return [seconds]
        raise InputError(
            f"{cell!r} is not a time. Give seconds from the start of the recording, such as 600, "
            "or a clock time, such as 08:15:00 or 2024-03-31 08:15:00."
        )

    def _fit_as_elapsed(self, stamps: dict[str, Stamp]) -> bool:
        """Whether times such as 0:10:00 fit the recording from its start, and not by the clock."""
        if not stamps or "clock" in self._heading:
            return False
        if not all(cell.count(":") > 1 and stamp.may_be_elapsed for cell, stamp in stamps.items()):
            return False
        first_s = min(stamp.clock_s or 0.0 for stamp in stamps.values())
        by_clock = self._by_clock(first_s, self._started) if self._started else []
        is_inside = any(0 <= time_s <= self._duration_s for time_s in by_clock)
        fits = not is_inside and first_s < min(3600, self._duration_s)
        if fits and any(-3600 < time_s < 0 for time_s in by_clock):
            raise InputError(
                f"The recording starts at {self._started:%H:%M:%S}, so these times may be by the "
                "clock or from its start. Head their column clock or elapsed."
            )
        return fits

    def _unit_s(self, unit: str) -> float:
        """Find the seconds in the unit beside a number, or else in the heading. NaN for none."""
        if not unit and re.search(r"hh|mm", self._heading):
            return math.nan
        if stated := list(filter(None, map(seconds_per, words(unit or self._heading).split()))):
            return min(stated) if not unit or seconds_per(unit) else math.nan
        if unit or re.search(r"clock|uhr", self._heading):
            return math.nan
        self.notes["seconds"] = _IN_SECONDS
        return 1.0

    def _clock(self, cell: str, stamp: Stamp) -> list[float]:
        if (started := self._started) is None:
            raise InputError(
                f"{cell} is a clock time, but the recording has no start time. Give seconds from "
                "its start."
            )
        if not started.tzinfo and len(seconds_at(started, started)) > 1:
            raise _unplaced(started)
        if stamp.zone_s == 0 and not (self._offsets_suffice or self._is_live):
            raise InputError(
                f"{cell} is in UTC, but the recording does not say how far its clock was from UTC. "
                "Give the recorder's local time."
            )
        if stamp.dates and is_dated(started):
            found = seconds_at(started, _moment(stamp, started))
        elif stamp.zone_s is not None:
            raise InputError(f"{cell} has a time zone but no date to go by. Give local time.")
        else:
            clock_s = stamp.clock_s or 0.0
            found = self._by_clock(clock_s, started)
            # In a recording of over a day, the order of the rows tells the days apart.
            while (
                found
                and found[0] < self._last_s - DAY_S / 2
                and found[0] + DAY_S <= self._duration_s
            ):
                found = seconds_by_clock(clock_s, started, found[0] + DAY_S)
        if not found:
            raise skipped_by_clocks(cell)
        if not -_LEAD_IN_S <= found[0] <= self._latest_s:
            raise InputError(
                f"{cell} is far from the recording, which starts at {started:%Y-%m-%d %H:%M:%S}. "
                "Check the date and the clock."
            )
        is_placed = self._is_live or (stamp.zone_s is not None and self._offsets_suffice)
        if not is_placed and (night := _change_elsewhere(started, found[0])):
            raise InputError(
                f"In some countries the clocks changed on {night}, and not on this computer, so "
                f"{cell} may be an hour out. Give seconds from the start of the recording."
            )
        self._last_s = round(found[0])
        template = "By the clock, the recording starts at {started:%H:%M:%S}."
        self.notes["clock"] = Message("by_clock", template, started=started)
        return [found[0], *(later for later in found[1:] if later <= self._duration_s)]

    def _by_clock(self, clock_s: float, started: datetime) -> list[float]:
        """Place a time of day on whichever day puts it nearest to the recording's first."""
        return seconds_by_clock(clock_s, started, min(self._duration_s, DAY_S) / 2)


def with_date(day: str, clock: str) -> str:
    """Join a clock time to its date, which may be a spreadsheet's day number."""
    if re.fullmatch(r"\d{5}", day) and are_day_numbers(int(day), int(day)):
        day = str(moment_of_day_number(int(day)).date())
    return f"{day} {clock}".strip()


def _spreadsheet_dates(heading: str, cells: Sequence[str], decimal: str | None) -> dict[str, str]:
    """Give the date and time of each cell, if the column has lost its format in a spreadsheet."""
    days = {cell: parse_cell(cell, decimal) for cell in cells if cell and ":" not in cell}
    has_unit = any(map(seconds_per, words(split_camel_case(heading)).split()))
    # Whole numbers are seconds, since a date without a time places no dose.
    if has_unit or not any(day % 1 for day in days.values()) or any(map(math.isnan, days.values())):
        return {}
    refuse_parts_of_a_day(heading, least := min(days.values()), most := max(days.values()))
    if not are_day_numbers(least, most):
        return {}
    return {cell: str(moment_of_day_number(day)) for cell, day in days.items()}


def settle_by_order(readings: Sequence[list[float]]) -> list[list[float]]:
    """Drop the readings that would put the rows out of order, if the rows can be in order."""
    kept, earliest_s, latest_s = [], -math.inf, math.inf
    for times in readings:
        kept.append([time_s for time_s in times if time_s >= earliest_s])
        earliest_s = min(kept[-1], default=math.inf)
    if not all(kept):
        return list(readings)
    for times in reversed(kept):
        times[:] = [time_s for time_s in times if time_s <= latest_s]
        latest_s = max(times)
    return kept


def only_reading(times: list[float], cell: str) -> float:
    if len(times) > 1:
        raise InputError(
            f"{cell} came twice that night, as the clocks went back. Add its date and offset, as "
            "in 2024-10-27 02:30+01:00, or give seconds from the start."
        )
    return round(times[0], 3)


def _moment(stamp: Stamp, started: datetime) -> datetime:
    """Of the ways to read a date, the one nearest to the recording is meant."""
    moments = (local_time(day, stamp.clock_s or 0.0) for day in stamp.dates.values())
    moment = min(moments, key=lambda moment: abs(moment - started.replace(tzinfo=None)))
    if stamp.zone_s is None or abs(stamp.zone_s) >= DAY_S:
        return moment
    return moment.replace(tzinfo=timezone(timedelta(seconds=stamp.zone_s)))


def _zoned(started: datetime, stamps: list[Stamp]) -> datetime:
    """Give a start the offset that the table's own times show for that moment.

    Times in UTC show nothing of the place.
    """
    dated = (_moment(stamp, started) for stamp in stamps if stamp.dates)
    moments = sorted(moment for moment in dated if moment.tzinfo and is_dated(moment))
    is_here = all(moment.astimezone().utcoffset() == moment.utcoffset() for moment in moments)
    if all(moment.tzinfo == UTC for moment in moments) or (
        is_here and len(seconds_at(started, started)) == 1
    ):
        return started
    starts = []
    for zone in {moment.tzinfo for moment in moments}:
        after = bisect(moments, start := started.replace(tzinfo=zone))
        if any(moment.tzinfo == zone for moment in moments[max(after - 1, 0) : after + 1]):
            starts.append(start)
    if len(starts) != 1:
        raise _unplaced(started)
    return starts[0]


def _change_elsewhere(started: datetime, time_s: float) -> date | None:
    """Find a change of the clocks on the way to a time, of which this computer knows nothing."""
    start = started.replace(tzinfo=None)
    first, last = sorted((start, start + timedelta(seconds=time_s)))
    for month, day in _WEEKS_OF_CHANGE if is_dated(start) else ():
        week = datetime(start.year, month, day)
        sunday = week + timedelta(days=6 - week.weekday())
        if first < sunday + timedelta(hours=4) and last > sunday + timedelta(hours=1):
            noons = (sunday + timedelta(hours=hours) for hours in (-12, 12))
            before_s, after_s = (seconds_between(started, noon) for noon in noons)
            if round(after_s - before_s) == DAY_S:
                return sunday.date()
    return None


def _unplaced(started: datetime) -> InputError:
    return InputError(
        f"The recording starts at {started:%H:%M:%S}, which may be before or after the clocks "
        "changed that night. Give the doses' times as seconds from its start."
    )


def _is_time_of_day(cell: str, stamp: Stamp) -> bool:
    """Whether a stamp has its hour. A spreadsheet may show 08:15:30 as 15:30.0."""
    lacks_hour = stamp.has_seconds and cell.count(":") == 1
    return not lacks_hour and (stamp.clock_s or 0.0) < 2 * DAY_S
