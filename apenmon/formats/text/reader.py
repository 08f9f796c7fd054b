"""Opens a text table as a sampled signal, heartbeats or gas concentration.

1. `layout.py` finds the separator, the header and the columns. `workbook.py` makes text of a sheet.
2. `profiles.py` adds the names, units and rate that the table's device leaves out. An export that
   is no plain table is first rewritten as one.
3. `table.py` and `columns.py` turn every cell into a number.
4. `clocks.py` finds the times, and `signal.py`, `beats.py` or `gas.py` makes the recording.
"""

import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from apenmon.core.decoding import open_text
from apenmon.core.messages import InputError, errors_about, listed
from apenmon.core.streams import Floats, Hints, Recording
from apenmon.formats.labels import (
    agent_named_in,
    gas_rank,
    has_words,
    may_be_gas,
    role_of_label,
    split_camel_case,
    words,
)
from apenmon.formats.text.beats import find_beat_column, read_beats
from apenmon.formats.text.cells import Source, blocks, known_unit
from apenmon.formats.text.clocks import (
    Clock,
    ambiguous_date_notes,
    drop_copied_rows,
    find_clocks,
    value_columns,
    with_start_details,
)
from apenmon.formats.text.gas import read_gas, split_sparse_gas
from apenmon.formats.text.layout import Layout, find_layout
from apenmon.formats.text.profiles import as_plain_table, describe_table
from apenmon.formats.text.signal import read_signal
from apenmon.formats.text.table import Table
from apenmon.formats.text.workbook import Sheet, only_sheet, read_sheets, unused_sheets

LARGEST_FILE_BYTES = 8 * 2**30

_NAMES_A_SERIES = (
    r"^(eeg |ecg )?(channel|chan|ch|kanal|electrode|lead|sensor|signal|variable|param(eter)?|track"
    r"|patient|pat|subject|subj|participant|case|record(ing)?)"
    r" ?(id|name|label|no|nr|num|number|index)?$"
)
_DEVICE_SUFFIXES = (".hrm", ".rr", ".rri", ".ibi", ".asc", ".tab")
_SHORTEST_SHARE = 0.05
_FEWEST_BEATS = 30
_MOST_SERIES = 512
_ROWS_SAMPLED = 2**15
_FEWEST_FALLS = 8
_UNIT_HEADING = r"(units?|einheit|unité|uom)$"


class Part(NamedTuple):
    """One of the tables in a file: a sheet, or the arrays of one length."""

    name: str
    labels: Sequence[str]
    rows: int


class TextReader:
    """Opens tables of a sampled signal, of heartbeats, or of gas concentration."""

    suffixes = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", *_DEVICE_SUFFIXES)

    def open(self, path: Path, hints: Hints) -> Recording:
        if sheets := read_sheets(path):
            return _read_workbook(path, sheets, hints)
        with open_text(path) as file, errors_about(path.name):
            if (size := path.stat().st_size) > LARGEST_FILE_BYTES:
                raise InputError(
                    f"It has {size / 2**30:.1f} GB, and the limit for text is "
                    f"{LARGEST_FILE_BYTES >> 30} GB. Split it, or convert it to EDF."
                )
            return read_open_text(path, file, hints)


def read_open_text(path: Path, file: TextIO, hints: Hints) -> Recording:
    """Read all of `file`, which `path` only names."""
    source, layout = _find_table(path, file)
    recording = interpret(path, Table.of_text(layout, source.first, source.rest), hints)
    return replace(recording, notes=(*layout.notes, *source.notes, *recording.notes))


def _find_table(path: Path, file: TextIO) -> tuple[Source, Layout]:
    remaining = blocks(file)
    source = as_plain_table(Source(path.name, next(remaining), remaining))
    layout = describe_table(path.name, find_layout(source.first))
    return source, replace(layout, started=layout.started or source.started)


def _read_workbook(path: Path, sheets: list[Sheet], hints: Hints) -> Recording:
    visible = {_part_of(path, sheet): sheet for sheet in sheets if sheet.text}
    best = [visible[part] for part in best_parts(list(visible), hints)]
    with errors_about(path.name):
        sheet = only_sheet(best) if hints.role == "gas" else best[0]
    with errors_about(f"{path.name}, sheet {sheet.name}" if len(sheets) > 1 else path.name):
        recording = read_open_text(path, io.StringIO(sheet.checked_text()), hints)
    unused = [unused_sheets(sheets, sheet)] if len(sheets) > 1 else []
    return replace(recording, notes=(*unused, *recording.notes))


def _part_of(path: Path, sheet: Sheet) -> Part:
    try:
        columns = _find_table(path, io.StringIO(sheet.text))[1].columns
    except InputError:
        return Part(sheet.name, (), 0)
    labels = tuple(column.label for column in columns if column.content != "text")
    return Part(sheet.name, labels, sheet.text.count("\n"))


def best_parts(parts: Sequence[Part], hints: Hints) -> list[Part]:
    """List, in order, the tables that are likeliest to be the one that the user means."""
    asked = {words(side) for lead in hints.channels for side in (lead, *lead.split("-"))} - {""}
    longest = max(part.rows for part in parts)

    def fit(part: Part) -> tuple[bool, ...]:
        roles = set(map(role_of_label, part.labels))
        named = roles | {role_of_label(part.name)}
        if hints.role == "gas":
            return "gas" in roles, "gas" in named, any(map(may_be_gas, part.labels))
        # A list of electrodes, or a summary of the intervals, has their name but few rows.
        is_long = part.rows >= _SHORTEST_SHARE * longest
        held = named & {"eeg", "ecg"} if is_long else set()
        held |= named & {"rr"} if part.rows >= _FEWEST_BEATS else set()
        is_asked = bool(asked & {words(label) for label in (part.name, *part.labels)})
        by_kind = (kind in held for kind in (hints.role, "eeg", "ecg", "rr"))
        return is_asked, *by_kind, is_long and None in roles

    fits = list(map(fit, parts))
    best = max(fits)
    found = [part for part, fitting in zip(parts, fits, strict=True) if fitting == best]
    return found if any(best) else [max(parts, key=lambda part: part.rows)]


def interpret(path: Path, table: Table, hints: Hints) -> Recording:
    """Make a recording of the signal, the beats or the gas that a table holds."""
    clocks = find_clocks(table)
    # A monitor's numbers without a waveform are read as a table of gas is, at any pace.
    is_gas = hints.role in ("gas", "other")
    if not is_gas:
        _refuse_newest_first(table, clocks)
        clocks = drop_copied_rows(table, clocks, hints.rate or table.layout.rate)
    _refuse_long_format(table, clocks, is_gas=is_gas)
    _apply_unit_columns(table, clocks, is_gas=is_gas)
    if is_gas:
        recording = read_gas(path.name, table, clocks, needs_gas=hints.role == "gas")
    elif beats := find_beat_column(path, table, clocks, hints):
        recording = read_beats(path.name, table, beats, clocks, hints)
    else:
        recording = read_signal(path.name, table, clocks, hints)
    if not is_gas and recording.started is None:
        recording = replace(recording, started=table.layout.started)
    notes = (*recording.notes, *ambiguous_date_notes(table, clocks), *table.notes)
    tracks = tuple(part for track in recording.tracks for part in split_sparse_gas(track))
    return with_start_details(replace(recording, tracks=tracks, notes=notes), table, clocks)


def _refuse_newest_first(table: Table, clocks: list[Clock]) -> None:
    """Refuse a table whose times only fall. It would be read backwards, and without its gaps."""
    steps = [np.diff(table.finite_head(clock.column)) for clock in clocks]
    if steps and all(np.all(own <= 0) and np.sum(own < 0) >= _FEWEST_FALLS for own in steps):
        raise InputError(
            f"Its rows run backwards in time. Sort them by {table.name(clocks[0].column)}, "
            "with the oldest first."
        )


def _refuse_long_format(table: Table, clocks: list[Clock], *, is_gas: bool) -> None:
    """Refuse a table that stacks several channels or patients in one column."""
    timing = {clock.column for clock in clocks}
    numeric = set(table.numeric_columns()) - timing
    times = table.head[clocks[0].column] if clocks else None
    for index, column in enumerate(table.columns):
        if index in timing or column.meaning == "marker" or not numeric - {index}:
            continue
        is_text = column.content == "text"
        if is_text and is_gas and _names_each_agent_once(column.texts):
            continue
        keys = table.head[index]
        if has_words(_NAMES_A_SERIES, split_camel_case(column.label)):
            levels = _series_keys(table, index)
        elif is_text or (is_gas and column.meaning in (None, "counter")):
            # One letter in turn with another may be the labels of beats in bigeminy.
            is_cycle = is_text and max(map(len, column.texts), default=0) > 1 and _is_cyclic(keys)
            is_key = is_cycle or (times is not None and _share_times(keys, times))
            levels = _series_keys(table, index) if is_key else []
        else:
            continue
        if len(levels) > 1:
            names = [column.texts[int(level)] if is_text else f"{level:g}" for level in levels]
            raise InputError(
                f"Its rows belong to {len(levels)} series, told apart by {table.name(index)} "
                f"({listed(names, 4)}), and would be mixed "
                "into one. Keep the rows of one series, or give each a column or a file."
            )


def _names_each_agent_once(texts: list[str]) -> bool:
    """Whether each text names a different agent. The gas reader separates those itself."""
    agents = {agent_named_in(text) for text in texts[:9] if gas_rank(text) is not None}
    return len(agents - {None}) == len(texts)


def _series_keys(table: Table, column: int) -> list[float]:
    """List a column's distinct keys. Measurements, with many values or fractions, have none."""
    levels = np.empty(0)
    for (block,) in table.blocks([column]):
        levels = np.union1d(levels, block[np.isfinite(block)])
        if len(levels) > min(_MOST_SERIES, table.rows / 2) or np.any(levels % 1):
            return []
    is_text = table.columns[column].content == "text"
    keys = table.head[column][:_ROWS_SAMPLED]
    # Raw counts headed "signal" change at random; the number of a series stays or cycles.
    is_orderly = is_text or _is_cyclic(keys) or np.mean(np.diff(keys) == 0) > 0.9 or len(levels) < 5
    return list(levels) if is_orderly else []


def _is_cyclic(keys: Floats) -> bool:
    keys = keys[:_ROWS_SAMPLED]
    count = len(np.unique(keys))
    if not 1 < count <= len(keys) / 3:
        return False
    return bool(np.mean(keys[count:] == keys[:-count]) > 0.9 > np.mean(keys[1:] == keys[:-1]) * 1.8)


def _share_times(keys: Floats, times: Floats) -> bool:
    """Whether the two commonest keys have rows at the same times."""
    levels, counts = np.unique(keys[np.isfinite(keys)], return_counts=True)
    if len(levels) < 2 or np.sort(counts)[-2] < 3:
        return False
    second, first = (times[keys == level] for level in levels[np.argsort(counts)[-2:]])
    is_once_each = len(np.unique(first)) > 0.9 * len(first)
    return is_once_each and bool(np.mean(np.isin(second, first)) > 0.5)


def _apply_unit_columns(table: Table, clocks: list[Clock], *, is_gas: bool) -> None:
    """Give the unit in a column of units to the values beside it, as if in their heading."""
    numeric = value_columns(table, clocks)
    for index, column in enumerate(table.columns):
        if column.content == "text" and has_words(_UNIT_HEADING, split_camel_case(column.label)):
            for target in _targets(table, numeric, column.label, is_gas):
                _apply_unit(table, index, target)


def _targets(table: Table, numeric: list[int], heading: str, is_gas: bool) -> list[int]:
    subject = words(split_camel_case(heading)).rpartition(" ")[0]
    if named := [at for at in numeric if subject == words(split_camel_case(table.name(at)))]:
        return named
    if subject not in ("", "gas", "agent", "conc", "concentration", "value"):
        return []
    for meanings in (("gas",), ("mac",), (None,)) if is_gas else (("eeg", "ecg", "rr", None),):
        if found := [at for at in numeric if table.columns[at].meaning in meanings]:
            return found if is_gas or len(found) == 1 else []
    return []


def _apply_unit(table: Table, source: int, target: int) -> None:
    codes: set[float] = set()
    for found, values in table.blocks([source, target]):
        codes.update(np.unique(found[np.isfinite(found) & np.isfinite(values)]))
    texts = [table.columns[source].texts[int(code)] for code in sorted(codes)]
    column = table.columns[target]
    headed = "MAC" if column.meaning == "mac" else column.unit
    units = [known_unit(text) or text for text in filter(None, [headed, *texts])]
    if len({unit.replace("vol%", "%") for unit in units}) > 1:
        raise InputError(
            f"{table.name(target)} is in {' and in '.join(list(dict.fromkeys(units))[:3])}, going "
            f"by the column {table.name(source)} and the heading. Convert it to one unit."
        )
    if units:
        column.unit = units[0]
