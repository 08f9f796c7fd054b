"""Finds the time columns: timestamps as text, Unix time, Excel dates or elapsed time."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from apenmon.core.streams import Floats
from apenmon.formats.labels import has_words
from apenmon.formats.text.cells.timestamps import DAY_S, EXCEL_ORIGIN, UNDATED, nearest
from apenmon.formats.text.cells.units import SECONDS_PER
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.counter import find_counter

_UNIX_RANGE_S = (9.4e8, 4.1e9)
_EXCEL_RANGE_DAYS = (36_526, 73_051)
_LONGEST_EXCEL_SPAN_DAYS = 2
_ZONE_STEP_S = 900
_LONGEST_RECORDING_S = 366 * DAY_S
_ELAPSED = r"elapsed|duration|rel(ative)?|since|(?<!h )mm ss"


@dataclass(frozen=True)
class Clock:
    """A column of times. `first` is its first value, in the column's own unit."""

    column: int
    first: float
    seconds_per: float | None
    """Seconds per unit of the column. None when neither heading nor values give the unit."""
    started: datetime | None
    is_text: bool = False

    def mask_outliers(self, values: Floats) -> Floats:
        """The values, with NaN for any that is over a year from the first."""
        is_near = np.abs(values - self.first) * (self.seconds_per or 0) < _LONGEST_RECORDING_S
        return np.where(is_near, values, np.nan)


def find_clocks(table: Table) -> list[Clock]:
    """The columns headed as time, or else those that only ever rise."""
    headed: list[Clock] = []
    rising: list[Clock] = []
    for index, column in enumerate(table.columns):
        values = table.finite_head(index)
        if not len(values) or column.content == "text":
            continue
        if column.content == "stamp":
            headed += [_from_text(table, index, values[0])] * column.stamps.has_clock
        elif column.meaning == "time":
            is_stuck = table.rows > 1 and np.ptp(values) == 0
            headed += [] if is_stuck else [_from_numbers(table, index, values)]
        elif column.meaning is None and rises(values):
            clock = _from_numbers(table, index, values)
            if clock.seconds_per:
                headed.append(clock)
            elif not find_counter(index, values):
                rising.append(clock)
    return headed or rising[:1]


def value_columns(table: Table, clocks: list[Clock]) -> list[int]:
    """The columns of numbers that are not times."""
    timing = {clock.column for clock in clocks}
    return [index for index in table.numeric_columns() if index not in timing]


def rises(values: Floats) -> bool:
    values = values[np.isfinite(values)]
    if len(values) < 2 or values[-1] <= values[0]:
        return False
    steps = np.diff(values)
    if unix_unit(values):
        return True
    return bool(np.mean(steps >= 0) >= 0.98 and np.sum(steps > 0) >= min(8, len(steps) / 2))


def start_time(clocks: list[Clock], origin: Clock) -> datetime | None:
    """The date and time of the first row. A date in text is preferred to Unix time."""
    known = [clock for clock in (origin, *clocks) if clock.started]
    from_text = next((clock.started for clock in known if clock.is_text), None)
    from_numbers = next((clock.started for clock in known if not clock.is_text), None)
    if from_text and from_numbers and from_text.date() == UNDATED:
        # The clock beside a Unix stamp tells the time zone of the recording.
        apart_s = nearest((from_text - from_numbers).total_seconds())
        zone_s = round(apart_s / _ZONE_STEP_S) * _ZONE_STEP_S
        return from_numbers + timedelta(seconds=zone_s if abs(apart_s - zone_s) < 5 else 0)
    return from_text or from_numbers


def ambiguous_date_notes(table: Table, clocks: list[Clock]) -> list[str]:
    stamps = [column.stamps for column in table.columns if column.stamps.is_dated]
    if not clocks or not stamps or any(parser.day for parser in stamps):
        return []
    return [
        f"In {stamps[0].first_cell!r} the day or the month may come first, so either is "
        "accepted. Dates like 2024-01-31 leave no doubt."
    ]


def _from_text(table: Table, index: int, first: float) -> Clock:
    stamps = table.columns[index].stamps
    dates = [
        one.stamps for one in table.columns if one.stamps.is_dated and not one.stamps.has_clock
    ]
    is_elapsed = first < 60 or has_words(_ELAPSED, table.name(index))
    if is_elapsed and not (stamps.is_dated or dates):
        return Clock(index, first, 1.0, None)
    started = stamps.to_datetime(first, dates[0].day if dates else None)
    return Clock(index, first, 1.0, started, is_text=True)


def _from_numbers(table: Table, index: int, values: Floats) -> Clock:
    # Some loggers write 0 until they have the time.
    values = values[values != 0] if np.median(values) > _UNIX_RANGE_S[0] else values
    first = float(values[0])
    stated, unix = SECONDS_PER.get(table.columns[index].unit or ""), unix_unit(values)
    if unix and stated in (None, unix):
        return Clock(index, first, unix, datetime.fromtimestamp(first * unix))
    low, high = _EXCEL_RANGE_DAYS
    is_brief = np.ptp(values) < _LONGEST_EXCEL_SPAN_DAYS
    if stated is None and low < first < high and is_brief:
        started = EXCEL_ORIGIN + timedelta(milliseconds=round(first * DAY_S * 1000))
        return Clock(index, first, DAY_S, started)
    return Clock(index, first, stated, None)


def unix_unit(values: Floats) -> float | None:
    """The seconds in one unit of the values, if they are Unix time."""
    if not len(values):
        return None
    low, high = _UNIX_RANGE_S
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        # A device's own counter may be as large, but would then step by hours.
        is_slow = np.ptp(values[:1000]) * unit > 900 * len(values[:1000])
        if low < values[0] * unit < high and low < np.median(values) * unit < high and not is_slow:
            return unit
    return None
