"""Finds the time of each row of a gas table, whose rows may come at any pace."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats
from apenmon.formats.labels import has_words
from apenmon.formats.text.cells.timestamps import DAY_S
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.time_columns import Clock, rises, start_time

_LONGEST_STEP_BACK_S = 60


class GasTimes(NamedTuple):
    column: int
    rows: NDArray[np.intp]
    """Those that have a time, in its order."""
    seconds: Floats
    """From `started`, or else from the start of the recording."""
    started: datetime | None
    notes: list[str]


def find_gas_times(table: Table, clocks: list[Clock]) -> GasTimes:
    clock = _choose_time_column(table, clocks)
    values, lines = table.read([clock.column, table.line_column])
    times, notes = _times(table, clock, values)
    rows = _rows_in_time_order(times, lines, notes)
    times = times[rows]
    started = start_time(clocks, clock) if clock.started else None
    if started is not None:
        started, times = started + timedelta(seconds=times[0]), times - times[0]
    return GasTimes(clock.column, rows, times, started, notes)


def _choose_time_column(table: Table, clocks: list[Clock]) -> Clock:
    """Choose the time column. If none has a unit, a rising first column may be elapsed time."""
    first = table.columns[0]
    is_unnamed = first.content == "number" and first.meaning is None and len(table.columns) > 1
    if is_unnamed and not any(clock.seconds_per for clock in clocks) and rises(table.head[0]):
        clocks = [clock for clock in clocks if table.columns[clock.column].meaning == "time"]
        clocks.append(Clock(0, float(np.nanmin(table.head[0])), None, None))
    if not clocks:
        raise InputError(
            "It has no column of times. Add one headed time_s, with the seconds from the start "
            "of the recording, or one with the date and time."
        )
    return max(clocks, key=lambda clock: (clock.started is not None, clock.seconds_per is not None))


def _times(table: Table, clock: Clock, values: Floats) -> tuple[Floats, list[str]]:
    name, stamps = table.name(clock.column), table.columns[clock.column].stamps
    notes = []
    if stamps.has_clock and not stamps.has_seconds and not stamps.is_dated:
        if not clock.started and not has_words("hh? mm", name):
            raise InputError(
                f"{name} starts at {stamps.first_cell!r}, which may be hours and minutes, or "
                "minutes and seconds. Head the column Time (hh:mm) or Time (mm:ss)."
            )
        notes.append(f"{name} is taken as hours and minutes; head it Time (mm:ss) if it is not.")
    if clock.seconds_per is None:
        if np.nanmax(values) - np.nanmin(values) > 2 * DAY_S:
            raise InputError(
                f"{name} ({table.quote_first(clock.column)}) spans too long to be in seconds. "
                "Put its unit in the heading, such as time_ms."
            )
        notes.append(f"{name} is taken as seconds; head it time_min if it holds minutes.")
    origin = clock.first if clock.started else 0.0
    times = np.round(
        (clock.mask_outliers(values) - origin) * (clock.seconds_per or 1.0),
        3 if clock.started else 6,
    )
    if stamps.has_clock and not stamps.has_seconds:
        times = _spread_over_minutes(times)
    return times, notes


def _spread_over_minutes(times: Floats) -> Floats:
    """Space the rows of each minute evenly, since a spreadsheet drops the seconds on saving."""
    starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    counts = np.diff(starts, append=len(times))
    places = np.arange(len(times)) - np.repeat(starts, counts)
    full = np.repeat(counts, counts)
    if len(counts) > 2:
        # The first and the last minute are seldom whole.
        usual = int(np.median(counts[1:-1]))
        places[: counts[0]] += max(0, usual - counts[0])
        full[: counts[0]], full[-counts[-1] :] = max(usual, counts[0]), max(usual, counts[-1])
    return times + 60 * places / full


def _rows_in_time_order(times: Floats, lines: Floats, notes: list[str]) -> NDArray[np.intp]:
    rows = np.flatnonzero(np.isfinite(times))
    if not len(rows):
        raise InputError("None of its times is usable. Give seconds from the start, as time_s.")
    if len(rows) < len(times):
        first = lines[np.argmax(np.isnan(times))]
        notes.append(
            f"{len(times) - len(rows)} row(s) without a time are left out, from line {first:.0f}."
        )
    steps = np.diff(times[rows])
    back = np.flatnonzero(steps < -_LONGEST_STEP_BACK_S)
    if len(back) and np.any(steps > 0):
        raise InputError(
            f"The time goes back by {-steps[back[0]]:g} s on line {lines[rows[back[0] + 1]]:.0f}. "
            "Correct it, or split the file there."
        )
    return rows[np.argsort(times[rows], kind="stable")]
