"""Makes a recording of a table of end-tidal concentration."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Floats, Recording, Role, Stream, Track
from apenmon.formats.labels import SUPPORTED_AGENTS, agent_named_in, has_words
from apenmon.formats.text.content.markers import MarkerFinder
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.gas_times import find_gas_times
from apenmon.formats.text.timing.time_columns import Clock

MOST_GAS_CELLS = 2**24


def read_gas(name: str, table: Table, clocks: list[Clock]) -> Recording:
    if table.rows * len(table.columns) > MOST_GAS_CELLS:
        raise InputError(f"It has over {MOST_GAS_CELLS} cells, the limit for a gas table.")
    time_column, rows, times, started, notes = find_gas_times(table, clocks)
    values = table.read(range(table.line_column))[:, rows]
    timing = {time_column, *(other.column for other in clocks if other.seconds_per)}
    numeric = [index for index in table.numeric_columns() if index not in timing]
    gases = _gas_columns(table, numeric, values)
    named = [pair for index in gases for pair in _by_agent(table, index, values, notes)]
    if not any(channel.role == "gas" for channel, _ in named):
        raise InputError(f"{named[0][0].label} is not desflurane, sevoflurane or isoflurane.")
    named += [
        (Channel(table.name(index), table.columns[index].unit, "other"), values[index])
        for index in numeric
        if index not in gases
    ]
    stream = Stream(name, 0.0, tuple(channel for channel, _ in named), "Gas")
    track = Track.from_arrays(stream, times, np.column_stack([column for _, column in named]))
    finder = MarkerFinder(table)
    finder.push(times, values[finder.columns])
    notes += table.unreadable_notes([time_column, *gases]) + finder.notes
    return Recording(name, (track,), max(0.0, times[-1]), finder.markers, tuple(notes), started)


def _gas_columns(table: Table, numeric: list[int], values: Floats) -> list[int]:
    for meaning in ("gas", "mac", None):
        found = [index for index in numeric if table.columns[index].meaning == meaning]
        is_unfilled = any(one.meaning == meaning for one in table.columns) and not found
        if meaning == "gas" and is_unfilled:
            raise InputError("Its column of end-tidal concentration holds no values.")
        if found and (meaning or len(found) == 1):
            # A machine writes a column for every agent, and zeros in those not in use.
            found = [index for index in found if np.any(values[index] > 0)] or found
            # It may also write each in both units.
            in_percent = {
                _agent(table, at) for at in found if table.columns[at].unit in ("%", "vol%")
            }
            twins = [at for at in found if _agent(table, at) in in_percent]
            return [at for at in found if at not in twins or table.columns[at].unit != "kPa"]
    if numeric and all(table.columns[index].meaning in ("eeg", "ecg") for index in numeric):
        raise InputError(
            f"It holds a waveform ({table.name(numeric[0])}), and no gas. Open it as the "
            "recording, and give --gas the file with the monitor's numbers."
        )
    raise InputError(
        f"No column is headed as an end-tidal concentration (its numbers are in: "
        f"{', '.join(map(table.name, numeric[:12])) or 'none'}). Head one EtDES, EtSEV or EtISO."
    )


def _agent(table: Table, column: int) -> str | None:
    return agent_named_in(table.name(column))


def _by_agent(
    table: Table, index: int, values: Floats, notes: list[str]
) -> list[tuple[Channel, Floats]]:
    """One channel for each agent that a column of names gives to this column."""
    column = table.columns[index]
    unit = "MAC" if column.meaning == "mac" else column.unit
    channel = Channel(table.name(index), unit, "gas")
    if agent := agent_named_in(channel.label):
        return [(replace(channel, role=_role(agent)), values[index])]
    rows_of = _rows_by_agent(table, values)
    in_use = [agent for agent, rows in rows_of.items() if np.any(values[index][rows] > 0)]
    agents = in_use or list(rows_of)[:1]
    if len(agents) > 1:
        notes.append(f"{channel.label} holds {' and '.join(agents)} in turn, kept apart by name.")
    named = []
    for agent in agents:
        label = f"{channel.label} ({agent[:3].upper()})"
        own = np.where(rows_of[agent], values[index], np.nan) if len(agents) > 1 else values[index]
        named.append((Channel(label, unit, _role(agent)), own))
    return named or [(channel, values[index])]


def _role(agent: str) -> Role:
    return "gas" if agent in SUPPORTED_AGENTS else "other"


def _rows_by_agent(table: Table, values: Floats) -> dict[str, NDArray[np.bool_]]:
    for index, column in enumerate(table.columns):
        if column.content == "text" and column.meaning in ("agent", "gas", None):
            agents = [agent_named_in(text) for text in column.texts]
            found = {
                agent: np.isin(values[index], [at for at, one in enumerate(agents) if one == agent])
                for agent in dict.fromkeys(filter(None, agents))
            }
            if found:
                return found
    # In a title, only a full name counts: "des" and "ISO" are words too.
    titles = (line for line in table.layout.preamble[:20] if has_words(r"\w+fluran[eo]?", line))
    return {agent: np.ones(values.shape[1], bool) for agent in map(agent_named_in, titles) if agent}
