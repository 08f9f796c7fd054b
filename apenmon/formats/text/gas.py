"""Makes a recording of a table of end-tidal concentration, whose rows may come at any pace."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import InputError, Notes, listed
from apenmon.core.streams import Channel, Chunk, Floats, Recording, Role, Stream, Track
from apenmon.core.time_format import DAY_S, refuse_parts_of_a_day
from apenmon.drugs.agents import AGENT_NAMES, AGENTS
from apenmon.formats.labels import (
    agent_named_in,
    has_words,
    is_end_tidal_n2o,
    is_not_end_tidal,
    may_be_gas,
)
from apenmon.formats.text.cells import is_missing
from apenmon.formats.text.clocks import Clock, rises, start_time
from apenmon.formats.text.table import MarkerFinder, Table

MOST_GAS_CELLS = 2**24

_LONGEST_STEP_BACK_S = 60
_UNIDENTIFIED_UP_TO = 0.3
_OTHER = "other"
"""The name of a row that holds no end-tidal agent, but xenon or PEEP, say."""
_KEY_HEADING = r"^(agent|gas|drug|param\w*|variable)( name| type| id)?$|^(item|track|signal)$"
_NO_NAME = "no|not|none|off|unknown|unidentified|same|ditto"
# The codes in the column "AA LB" of a Datex trend.
_DATEX_AGENTS = {2: "halothane", 3: "enflurane", 4: "isoflurane", 5: "desflurane", 6: "sevoflurane"}


def read_gas(name: str, table: Table, clocks: list[Clock], *, needs_gas: bool) -> Recording:
    """Make a recording of the gas. Its times count from its `started`, or else from the case's."""
    if table.rows * len(table.columns) > MOST_GAS_CELLS:
        raise InputError(f"It has over {MOST_GAS_CELLS} cells, the limit for a gas table.")
    clock = _choose_time_column(table, clocks)
    stamps, lines = table.read([clock.column, table.line_column])
    notes = Notes()
    times = _times(table, clock, stamps, notes)
    rows = _rows_in_time_order(times, lines, notes)
    times = times[rows]
    started = start_time(clocks, clock) if clock.started else None
    if started is not None:
        started, times = started + timedelta(seconds=times[0]), times - times[0]
    values = table.read(range(table.line_column))[:, rows]
    timing = {clock.column, *(other.column for other in clocks if other.seconds_per)}
    numeric = [index for index in table.numeric_columns() if index not in timing]
    has_gas = any(table.columns[index].meaning in ("gas", "mac") for index in numeric)
    gases = _gas_columns(table, numeric, values) if needs_gas or has_gas or not numeric else []
    named = [pair for index in gases for pair in _by_agent(table, index, values, notes)]
    if needs_gas and not any(channel.role == "gas" for channel, _ in named):
        raise InputError(f"{named[0][0].label} is not {AGENT_NAMES}.")
    named += [
        (Channel(table.name(index), table.columns[index].unit, "other"), values[index])
        for index in numeric
        if index not in gases
    ]
    stream = Stream(name, 0.0, tuple(channel for channel, _ in named), "Gas")
    track = Track.from_arrays(stream, times, np.column_stack([column for _, column in named]))
    finder = MarkerFinder(table)
    finder.push(times, values[finder.columns])
    notes += table.unreadable_notes([clock.column, *(gases if needs_gas else numeric)])
    markers = finder.finish(notes)
    return Recording(name, (track,), max(0.0, times[-1]), markers, tuple(notes), started)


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


def _times(table: Table, clock: Clock, values: Floats, notes: Notes) -> Floats:
    name, stamps = table.name(clock.column), table.columns[clock.column].stamps
    if stamps.has_clock and not stamps.has_seconds and not stamps.possible_days:
        if not clock.started and not has_words("hh? mm", name):
            raise InputError(
                f"{name} starts at {stamps.first_cell!r}, which may be hours and minutes, or "
                "minutes and seconds. Head the column Time (hh:mm) or Time (mm:ss)."
            )
        template = "{name} is taken as hours and minutes; head it Time (mm:ss) if it is not."
        notes.add("time_unit", template, name=name)
    if clock.seconds_per is None:
        least, most = np.nanmin(values), np.nanmax(values)
        refuse_parts_of_a_day(name, least, most)
        if most - least > 2 * DAY_S:
            raise InputError(
                f"{name} ({table.quote_first(clock.column)}) spans too long to be in seconds. "
                "Put its unit in the heading, such as time_ms."
            )
        template = "{name} is taken as seconds; head it time_min if it holds minutes."
        notes.add("time_unit", template, name=name)
    origin = clock.first if clock.started else 0.0
    times = np.round(
        (clock.mask_outliers(values) - origin) * (clock.seconds_per or 1.0),
        3 if clock.started else 6,
    )
    if stamps.has_clock and not stamps.has_seconds:
        times = _spread_over_minutes(times)
    return times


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


def _rows_in_time_order(times: Floats, lines: Floats, notes: Notes) -> NDArray[np.intp]:
    rows = np.flatnonzero(np.isfinite(times))
    if not len(rows):
        raise InputError("None of its times is usable. Give seconds from the start, as time_s.")
    if len(rows) < len(times):
        first = lines[np.argmax(np.isnan(times))]
        template = "{count} row(s) without a time are left out, from line {line}."
        notes.add("untimed_rows", template, count=len(times) - len(rows), line=int(first))
    steps = np.diff(times[rows])
    back = np.flatnonzero(steps < -_LONGEST_STEP_BACK_S)
    if len(back) and np.any(steps > 0):
        raise InputError(
            f"The time goes back by {-steps[back[0]]:g} s on line {lines[rows[back[0] + 1]]:.0f}. "
            "Correct it, or split the file there."
        )
    return rows[np.argsort(times[rows], kind="stable")]


def _gas_columns(table: Table, numeric: list[int], values: Floats) -> list[int]:
    for meaning in ("gas", "mac", None):
        found = [index for index in numeric if table.columns[index].meaning == meaning]
        is_unfilled = any(column.meaning == meaning for column in table.columns) and not found
        if meaning == "gas" and is_unfilled:
            raise InputError("Its column of end-tidal concentration holds no values.")
        if found and (meaning or (len(found) == 1 and may_be_gas(table.name(found[0])))):
            # A machine writes a column for every agent, and zeros in those not in use.
            found = [index for index in found if np.any(values[index] > 0)] or found
            # It may also write each in both units.
            agents = {at: agent_named_in(table.name(at)) for at in found}
            in_percent = {agents[at] for at in found if table.columns[at].unit in ("%", "vol%")}
            twins = [at for at in found if agents[at] in in_percent]
            return [at for at in found if at not in twins or table.columns[at].unit != "kPa"]
    if numeric and all(table.columns[index].meaning in ("eeg", "ecg") for index in numeric):
        raise InputError.of(
            "no_gas",
            "It holds a waveform ({name}), and no gas. Open it as the recording, and give the "
            "file with the monitor's numbers with {--gas}.",
            name=table.name(numeric[0]),
        )
    raise InputError(
        f"No column is headed as an end-tidal concentration (its numbers are in: "
        f"{listed([*map(table.name, numeric)]) or 'none'}). Head one EtDES, EtSEV or EtISO."
    )


def _by_agent(
    table: Table, index: int, values: Floats, notes: Notes
) -> list[tuple[Channel, Floats]]:
    """Make one channel for each agent that a column of names gives to this column."""
    column = table.columns[index]
    unit = "MAC" if column.meaning == "mac" else column.unit
    channel = Channel(table.name(index), unit, "gas")
    if agent := agent_named_in(channel.label):
        return [(replace(channel, role=_role(agent)), values[index])]
    names = _agent_of_rows(table, values)
    given = [name for name in dict.fromkeys(names) if name not in ("", _OTHER)]
    is_left_out = names == _OTHER
    if given:
        # An analyser names the agent only once there is enough of it.
        is_left_out |= (names == "") & (values[index] > _UNIDENTIFIED_UP_TO)
        names[names == ""] = given[0]
    if is_left_out.all():
        raise InputError(f"Its rows name something other than end-tidal {AGENT_NAMES}.")
    if count := int(np.sum(is_left_out & np.isfinite(values[index]))):
        template = "{name} is blank in {count} row(s) that are not named as end-tidal {agents}."
        notes.add("other_rows", template, name=channel.label, count=count, agents=AGENT_NAMES)
    column_values = np.where(is_left_out, np.nan, values[index])
    agents = [agent for agent in given if np.any(column_values[names == agent] > 0)] or given[:1]
    if len(agents) > 1:
        template = "{name} holds {agents} in turn, kept apart by name."
        notes.add("several_agents", template, name=channel.label, agents=" and ".join(agents))
    named = []
    for agent in agents:
        label = f"{channel.label} ({agent[:3].upper()})"
        own = np.where(names == agent, column_values, np.nan) if len(agents) > 1 else column_values
        named.append((Channel(label, unit, _role(agent)), own))
    return named or [(channel, column_values)]


def _role(agent: str) -> Role:
    return "gas" if agent in AGENTS else "other"


def _agent_of_rows(table: Table, values: Floats) -> NDArray[np.object_]:
    """Give each row the latest name in the column of names. It is empty before the first."""
    names = np.full(values.shape[1], "", object)
    for index, column in enumerate(table.columns):
        by_code = _DATEX_AGENTS if has_words("^aa lb$", column.label) else {}
        is_key = column.meaning in ("agent", "gas") or has_words(_KEY_HEADING, column.label)
        if not by_code and column.content == "text" and (is_key or column.meaning is None):
            name_in = _name_in_key if is_key else agent_named_in
            by_code = {
                code: name for code, text in enumerate(column.texts) if (name := name_in(text))
            }
        for code, name in by_code.items():
            names[values[index] == code] = name
        if by_code:
            break
    names = names[np.maximum.accumulate(np.where(names != "", np.arange(len(names)), 0))]
    # In a title, only a full name counts: "des" and "ISO" are words too.
    titles = (line for line in table.layout.preamble[:20] if has_words(r"\w+fluran[eo]?", line))
    in_titles = set(filter(None, map(agent_named_in, titles)))
    if len(in_titles) == 1 and set(names) <= {"", _OTHER}:
        names[names == ""] = in_titles.pop()
    return names


def _name_in_key(text: str) -> str | None:
    """Read a cell that says what its row holds. None if it does not say."""
    if agent := agent_named_in(text):
        return _OTHER if is_not_end_tidal(text) else agent
    if is_end_tidal_n2o(Channel(text)):
        raise InputError(f"Some rows hold {text}. Give it a column of its own, headed EtN2O.")
    return None if is_missing(text) or may_be_gas(text) or has_words(_NO_NAME, text) else _OTHER


def split_sparse_gas(track: Track) -> list[Track]:
    """Give sparse gas its own track without the blank rows, which are not missing measurements."""
    channels = track.stream.channels
    gases = [index for index, channel in enumerate(channels) if channel.role == "gas"]
    sparse = [index for index in gases if _is_sparse(track, index)]
    if not sparse:
        return [track]
    kept = [index for index in range(len(channels)) if index not in sparse]
    rest = Track(
        replace(track.stream, channels=tuple(channels[index] for index in kept)),
        lambda columns: track.read([kept[column] for column in columns]),
    )
    return [rest] * bool(kept) + [_filled_rows(track, index) for index in sparse]


def _is_sparse(track: Track, column: int) -> bool:
    values = followed = 0
    for chunk in track.read([column]):
        filled = np.isfinite(chunk.samples[:, 0])
        values += int(filled.sum())
        followed += int(np.sum(filled[:-1] & ~filled[1:]))
    return 2 * followed > values > 1


def _filled_rows(track: Track, column: int) -> Track:
    def read(columns: Sequence[int]) -> Iterator[Chunk]:
        for chunk in track.read([column]):
            if (filled := np.isfinite(chunk.samples[:, 0])).any():
                yield Chunk(chunk.times[filled], chunk.samples[filled][:, list(columns)])

    channel = track.stream.channels[column]
    return Track(Stream(track.stream.name, 0.0, (channel,), "Gas"), read)
