"""Finds what times a table's rows: its clocks, its sample counter and its start.

A clock is a column of dates or times in text, of Unix time, of a spreadsheet's days, or of elapsed
time.
"""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import Message
from apenmon.core.streams import Floats, Recording
from apenmon.core.time_format import (
    DAY_S,
    SECONDS_PER,
    UNDATED,
    are_day_numbers,
    local_time,
    moment_of_day_number,
    round_midnight,
)
from apenmon.formats.labels import has_words
from apenmon.formats.text.table import Table
from apenmon.timing.period import find_period

FARTHEST_SWAP = 8
"""Rows that are up to this many places out of order are put back."""

_SHORTEST_CYCLE = 8
_LARGEST_LOSS = 2**31
_ROWS_AROUND = 32
_ROWS_TRIED = 100
_LONGEST_PACKET = 1024
_UNIX_RANGE_S = (9.4e8, 4.1e9)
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
        """Replace each value that is over a year from the first with NaN."""
        is_near = np.abs(values - self.first) * (self.seconds_per or 0) < _LONGEST_RECORDING_S
        return np.where(is_near, values, np.nan)


@dataclass(frozen=True, eq=False)
class DatedRecording(Recording):
    """A recording with what is known of its time zone and date, to align it with another."""

    zone: timedelta | None = None
    """How far `started` is ahead of UTC, if the file tells."""
    is_from_utc: bool = False
    """The file has UTC, so `started` is in this computer's zone."""
    possible_days: tuple[date, ...] = ()
    """Possible start dates for one like 01/02/2024. `started` is then on `UNDATED`."""


def find_clocks(table: Table) -> list[Clock]:
    """Find the columns headed as time, or else one that only ever rises."""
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


def drop_copied_rows(table: Table, clocks: list[Clock], rate: float | None) -> list[Clock]:
    """Leave out the rows that were written again with the same time, and find the clocks anew.

    Where rows share times, as in packets, equal ones may be true samples. They count as copies only
    if each row has as many, and the stated `rate` does not need them.
    """
    timing = [clock.column for clock in clocks]
    counting = [at for at, column in enumerate(table.columns) if column.meaning == "counter"]
    # The rows may have been numbered after they were copied.
    first_rows = table.head[: len(table.columns), :_ROWS_TRIED]
    numbering = np.flatnonzero(np.all(np.diff(first_rows) == 1, axis=1)).tolist()
    keys = [at for at in timing + counting if at not in numbering and _advances(table, at)]
    if not keys or all(np.all(np.diff(block) > 0) for block in table.blocks(keys[:1])):
        return clocks
    is_same_time, is_same_value = _compare_rows(table, keys, numbering, sorts=keys[0] in timing)
    is_copy = is_same_time & is_same_value
    has_values = {*table.numeric_columns()} - {*keys, *numbering}
    # In a flat signal, all the rows of a packet are equal.
    if not is_copy.any() or (has_values and is_same_value[~is_copy].mean() > 0.8):
        return clocks
    if numbering or np.sum(is_same_time & ~is_same_value) > 0.01 * is_copy.sum():
        runs = np.diff(np.flatnonzero(~is_copy), append=len(is_copy))
        copies = int(np.percentile(runs, 5))
        if copies == 1 or np.mean(runs % copies > 0) > 0.01 or _has_rate(table, clocks, rate):
            return clocks
        is_copy = (np.arange(len(is_copy)) - np.repeat(np.cumsum(runs) - runs, runs)) % copies > 0
    table.keep_rows(np.repeat(~is_copy, table.rows // len(is_copy)))
    template = "{count} row(s) repeat the time and values of an earlier one, and are left out."
    table.notes.append(Message("copied_rows", template, count=int(is_copy.sum())))
    return [clock for clock in find_clocks(table) if clock.column not in numbering]


def _advances(table: Table, column: int) -> bool:
    """Whether a column rises or counts, apart from its repeats."""
    values = table.head[column]
    if table.columns[column].meaning == "counter":
        return find_counter(column, values[np.diff(values, prepend=np.nan) != 0]) is not None
    return rises(values[np.sort(np.unique(values, return_index=True)[1])])


def _compare_rows(
    table: Table, keys: list[int], ignored: list[int], *, sorts: bool
) -> NDArray[np.bool_]:
    """Tell for each row of the file whether its `keys`, and its values, are those of the last.

    With `sorts`, that is the last in order of time, so that a packet that came twice is found too.
    """
    columns = keys + [at for at in range(len(table.columns)) if at not in keys + ignored]
    shape = len(columns), -1, max(1, len(table.layout.packed))
    earlier, found = np.empty((len(columns), 0)), []
    for block in table.blocks(columns):
        rows = np.concatenate((earlier, block), axis=1).reshape(shape)
        order = np.argsort(rows[0, :, 0], kind="stable") if sorts else np.arange(rows.shape[1])
        rows, are_same = rows[:, order], np.zeros((2, len(order)), bool)
        is_equal, is_empty = rows[:, 1:] == rows[:, :-1], np.isnan(rows)
        is_alike = is_equal | (is_empty[:, 1:] & is_empty[:, :-1])
        is_near = np.diff(order) <= _LONGEST_PACKET  # Any further back, the clock started again.
        are_same[0, order[1:]] = is_near & is_equal[: len(keys)].all(axis=(0, 2))
        are_same[1, order[1:]] = is_alike[len(keys) :].all(axis=(0, 2))
        found.append(are_same[:, earlier.shape[1] // shape[2] :])
        earlier = block
    return np.concatenate(found, axis=1)


def _has_rate(table: Table, clocks: list[Clock], rate: float | None) -> bool:
    """Whether the rows, as they are, come no faster than this rate."""
    rows = np.arange(table.head.shape[1], dtype=np.float64)
    return any(
        period.length * (clock.seconds_per or 1) * rate > 0.75
        for clock in clocks
        if rate and (period := find_period(table.head[clock.column], rows))
    )


def _from_text(table: Table, index: int, first: float) -> Clock:
    stamps = table.columns[index].stamps
    parsers = (column.stamps for column in table.columns)
    dates = next((other for other in parsers if other.possible_days and not other.has_clock), None)
    is_elapsed = first < 60 or has_words(_ELAPSED, table.name(index))
    if is_elapsed and not (stamps.possible_days or dates):
        return Clock(index, first, 1.0, None)
    day = stamps.day or (dates.day if dates else None)
    started = local_time(day or UNDATED, first if day else first % DAY_S, is_utc=stamps.is_utc)
    return Clock(index, first, 1.0, started, is_text=True)


def _from_numbers(table: Table, index: int, values: Floats) -> Clock:
    # Some loggers write 0 until they have the time.
    values = values[values != 0] if np.median(values) > _UNIX_RANGE_S[0] else values
    first = float(values[0])
    stated, unix = SECONDS_PER.get(table.columns[index].unit or ""), unix_unit(values)
    if unix and stated in (None, unix):
        return Clock(index, first, unix, datetime.fromtimestamp(first * unix))
    if stated is None and are_day_numbers(values.min(), values.max()):
        return Clock(index, first, DAY_S, moment_of_day_number(first))
    return Clock(index, first, stated, None)


def unix_unit(values: Floats) -> float | None:
    """Find the seconds in one unit of the values, if they are Unix time."""
    if not len(values):
        return None
    low, high = _UNIX_RANGE_S
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        # A device's own counter may be as large, but would then step by hours.
        is_slow = np.ptp(values[:1000]) * unit > 900 * len(values[:1000])
        if low < values[0] * unit < high and low < np.median(values) * unit < high and not is_slow:
            return unit
    return None


def rises(values: Floats) -> bool:
    values = values[np.isfinite(values)]
    if len(values) < 2 or values[-1] <= values[0]:
        return False
    steps = np.diff(values)
    if unix_unit(values):
        return True
    return bool(np.mean(steps >= 0) >= 0.98 and np.sum(steps > 0) >= min(8, len(steps) / 2))


def value_columns(table: Table, clocks: list[Clock]) -> list[int]:
    """List the columns of numbers that are not times."""
    timing = {clock.column for clock in clocks}
    return [index for index in table.numeric_columns() if index not in timing]


def start_time(clocks: list[Clock], origin: Clock) -> datetime | None:
    """Find the date and time of the first row. A date in text is preferred to Unix time."""
    known = [clock for clock in (origin, *clocks) if clock.started]
    from_text = next((clock.started for clock in known if clock.is_text), None)
    from_numbers = next((clock.started for clock in known if not clock.is_text), None)
    if from_text and from_numbers and from_text.date() == UNDATED:
        # The clock beside a Unix stamp tells the time zone of the recording.
        apart_s = round_midnight((from_text - from_numbers).total_seconds())
        zone_s = round(apart_s / _ZONE_STEP_S) * _ZONE_STEP_S
        return from_numbers + timedelta(seconds=zone_s if abs(apart_s - zone_s) < 5 else 0)
    return from_text or from_numbers


def with_start_details(recording: Recording, table: Table, clocks: list[Clock]) -> Recording:
    started = recording.started
    if started is None:
        return recording
    written = [table.columns[clock.column].stamps for clock in clocks if clock.is_text]
    if started.year <= UNDATED.year:
        days = (column.stamps.possible_days for column in table.columns)
        return DatedRecording(**vars(recording), possible_days=next(filter(None, days), ()))
    is_unix = any(clock.started and clock.seconds_per != DAY_S for clock in clocks)
    if written and not (written[0].is_utc and started.year > 1970):
        zoned = written[0].zoned
        zone = timedelta(seconds=zoned.zone_s or 0) if zoned else None
        return DatedRecording(**vars(recording), zone=zone)
    if written or is_unix:
        zone = started.astimezone().utcoffset()
        return DatedRecording(**vars(recording), zone=zone, is_from_utc=True)
    return recording


def ambiguous_date_notes(table: Table, clocks: list[Clock]) -> list[Message]:
    stamps = [column.stamps for column in table.columns if column.stamps.possible_days]
    if not clocks or not stamps or any(parser.day for parser in stamps):
        return []
    return [
        Message(
            "ambiguous_date",
            "{cell!r} does not show which number is the day or the month, so each reading is "
            "accepted. Dates like 2024-01-31 leave no doubt.",
            cell=stamps[0].first_cell,
        )
    ]


@dataclass(frozen=True)
class SampleCounter:
    """A column that counts samples, and so reveals lost and swapped packets."""

    column: int
    step: float
    cycle: float | None
    """The modulus at which it wraps around, if it does."""

    def sample_steps(self, values: Floats, before: float) -> Floats:
        """Count the samples from the previous row to each row: 1 where none was lost."""
        steps = np.diff(values, prepend=before)
        if self.cycle:
            steps %= self.cycle
        steps = np.round(steps / self.step)
        # After a reset, the length of the loss is unknown, but there was one.
        steps[(steps < 0) | (steps > _LARGEST_LOSS)] = 2
        return np.where(steps >= 1, steps, 1.0)

    def order(self, values: Floats) -> NDArray[np.intp]:
        """Sort the rows by their count. A row came late if it fills a hole just behind it."""
        steps = np.nan_to_num(np.diff(values, prepend=values[:1]) / self.step, nan=1.0)
        cycle = self.cycle / self.step if self.cycle else _LARGEST_LOSS
        forward = steps % cycle
        is_late = forward >= cycle - min(FARTHEST_SWAP, cycle / 4)
        if not is_late.any():
            return np.arange(len(values))
        counts = np.cumsum(forward - cycle * is_late)
        _, places, uses = np.unique(counts, return_inverse=True, return_counts=True)
        is_late &= uses[places] == 1
        return np.argsort(np.cumsum(forward - cycle * is_late), kind="stable")

    def is_contradicted(self, values: Floats, stamps: Floats) -> bool:
        """Whether the stamps run on evenly across most of the long losses that it shows."""
        lost = self.sample_steps(values[self.order(values)], math.nan) - 1
        spans = stamps[2 * _ROWS_AROUND :] - stamps[: -2 * _ROWS_AROUND]
        lost = lost[_ROWS_AROUND:-_ROWS_AROUND][np.isfinite(spans)]
        spans = spans[np.isfinite(spans)]
        is_long = lost >= 2 * _ROWS_AROUND
        if not is_long.any() or (usual := np.median(spans)) <= 0:
            return False
        return bool(np.mean(spans[is_long] < 1.5 * usual) > 0.5)


def find_counter(column: int, values: Floats) -> SampleCounter | None:
    """Recognise whole numbers that nearly always rise by one, or by two as OpenBCI's Daisy does."""
    values = values[np.isfinite(values)]
    if len(values) < 3 or np.any(values != np.round(values)):
        return None
    steps = np.diff(values)
    step = float(np.median(steps))
    # A swap of two rows upsets three steps, but they still add up.
    adds_up = len(values) > 9 and np.mean(values[8:] - values[:-8] == 8 * step) > 0.5
    if step not in (1, 2) or np.mean(steps == step) < (0.5 if adds_up else 0.8):
        return None
    span = float(values.max() - values.min()) + step
    wraps = steps[steps < -min(FARTHEST_SWAP * step, span / 4)]
    if len(wraps) and span >= _SHORTEST_CYCLE:
        # Losses may hide the highest value, but a cycle is nearly always a power of two.
        power = 2.0 ** np.ceil(np.log2(values.max() + 1)) if values.min() >= 0 else span
        exact = np.mean(wraps == step - span) > 0.5 and len(wraps) > 1
        return SampleCounter(column, step, span if exact else float(power))
    return SampleCounter(column, step, None) if step == 1 and not len(wraps) else None
