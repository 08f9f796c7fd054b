"""Makes a recording of a table that lists RR intervals or the times of beats."""

from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Floats, Hints, Recording, Stream, Track
from apenmon.formats.text.content.beat_column import BeatColumn
from apenmon.formats.text.content.markers import MarkerFinder
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.dropouts import find_dropouts
from apenmon.formats.text.timing.time_columns import Clock, start_time, value_columns
from apenmon.heart.rr_units import MILLISECONDS_PER, guess_unit, parse_rr_unit

MOST_BEATS = 2_000_000

_LONGEST_INTERVAL_S = 3600
_MOST_OTHER_CELLS = 2**23


def read_beats(
    name: str, table: Table, found: BeatColumn, clocks: list[Clock], meta: Metadata, hints: Hints
) -> Recording:
    if table.rows > MOST_BEATS:
        raise InputError(f"It has {table.rows} rows, and the limit for beats is {MOST_BEATS}.")
    values = table.read([found.column])[0]
    own_clock = next((clock for clock in clocks if clock.column == found.column), None)
    clocks = [clock for clock in clocks if clock is not own_clock]
    rows, values = _intervals(values, found.holds_times)
    if not np.any(values > 0):
        raise InputError(f"It has no RR intervals ({table.quote_first(found.column)}).")
    ms_per, notes = _unit(table, found, values, own_clock, hints)
    if ms_per == 1 and table.columns[found.column].described.is_whole:
        # Among whole milliseconds, 1.632 has a thousands point.
        values = np.where((values > 1) & (values < 10) & (values % 1 > 0), 1000 * values, values)
    rr_ms = np.round(values * ms_per, 3)
    median_ms = np.median(rr_ms[rr_ms > 0]) if np.any(rr_ms > 0) else 0.0
    lengths_s = np.where(rr_ms > 0, rr_ms, np.where(np.isnan(rr_ms), median_ms, 0)) / 1000
    times = np.cumsum(lengths_s)

    started = own_clock.started if own_clock and found.holds_times else None
    if not found.holds_times and clocks:
        clock = max(clocks, key=lambda clock: clock.started is not None)
        stamps = clock.mask_outliers(table.read([clock.column])[0][rows])
        delays, lead_s, remarks = find_dropouts(table.name(clock.column), clock, stamps, lengths_s)
        times, notes = times + delays, notes + remarks
        if (first := start_time(clocks, clock)) is not None:
            started = first - timedelta(seconds=min(lead_s, _LONGEST_INTERVAL_S))
        elif meta.started and clock.seconds_per:
            # The stamps count from the stated start, and the first beat may come long after it.
            times += max(0.0, clock.first * clock.seconds_per - lead_s)
    times = np.round(times, 6)

    # --unit is applied to the channel later, so then the values must be in that unit.
    unit = parse_rr_unit(hints.unit) if hints.unit else "ms"
    is_headed = table.columns[found.column].meaning == "rr" and not found.holds_times
    channel = Channel(table.name(found.column) if is_headed else "RR", unit, "rr")
    samples = rr_ms / MILLISECONDS_PER[unit]
    stream = Stream(name, 0.0, (channel,), "RR", exact_times=True)
    tracks = [Track.from_arrays(stream, times, samples[:, None])]
    tracks += _other_columns(table, found, clocks, rows, times)
    finder = MarkerFinder(table)
    finder.push(times, table.read(finder.columns)[:, rows])
    notes += table.unreadable_notes([found.column]) + finder.notes
    return Recording(
        name, tuple(tracks), float(times[-1]), finder.markers, tuple(notes), started or meta.started
    )


def _intervals(values: Floats, holds_times: bool) -> tuple[NDArray[np.intp], Floats]:
    """The rows that end an interval, and those intervals."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return known, values[known]
    # A column beside a faster signal is filled only where there is a beat.
    is_sparse = 2 * len(known) < known[-1] - known[0]
    rows = known if is_sparse else np.arange(known[0] if holds_times else 0, known[-1] + 1)
    if holds_times:
        return rows[1:], np.diff(values[rows])
    # The first beat has no interval, and some programs write 0 for it.
    rows = rows[1:] if values[rows[0]] == 0 else rows
    return rows, values[rows]


def _unit(
    table: Table, found: BeatColumn, values: Floats, clock: Clock | None, hints: Hints
) -> tuple[float, list[str]]:
    """The milliseconds in one unit of the column, and what was guessed."""
    name, stated = table.name(found.column), table.columns[found.column].unit
    where = f"{name} ({table.quote_first(found.column)})"
    typical = float(np.median(values[values > 0]))
    what = "the times of beats" if found.holds_times else "RR intervals"
    advice = " If it is EEG or ECG, pass --rate and --kind." * found.is_guess
    if found.holds_times and clock and clock.seconds_per:
        return 1000 * clock.seconds_per, [f"{name} is taken as {what}.{advice}"]
    if found.holds_times and hints.rate and not hints.unit:
        return 1000 / hints.rate, [f"{name} is taken as sample numbers of beats, by --rate."]
    if hints.unit:
        return MILLISECONDS_PER[parse_rr_unit(hints.unit)], []
    try:
        if table.columns[found.column].meaning == "heart rate" and typical < 230:
            stated = "bpm"
        unit = parse_rr_unit(stated) if stated else guess_unit([typical])
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if not 100 <= typical * MILLISECONDS_PER[unit] <= 10_000:
        raise InputError(
            f"{where} is headed as {unit}, but no heart beats every {typical:g} {unit}. "
            "Pass the true unit: --unit s or --unit ms."
        )
    is_plain = stated and not found.holds_times and not found.is_guess
    note = f"{name} is taken as {what}, in {unit}.{advice}"
    return MILLISECONDS_PER[unit], [] if is_plain else [note]


def _other_columns(
    table: Table, found: BeatColumn, clocks: list[Clock], rows: NDArray[np.intp], times: Floats
) -> list[Track]:
    """The other columns, such as a concentration or a reference, at the time of each beat."""
    others = {at: table.columns[at] for at in value_columns(table, clocks) if at != found.column}
    channels = {
        index: Channel(table.name(index), one.unit, "gas" if one.meaning == "gas" else "other")
        for index, one in others.items()
    }
    if not channels or len(channels) * table.rows > _MOST_OTHER_CELLS:
        return []
    stream = Stream("Other columns", 0.0, tuple(channels.values()))
    return [Track.from_arrays(stream, times, table.read(list(channels)).T[rows])]
