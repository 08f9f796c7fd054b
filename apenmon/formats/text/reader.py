"""The reader of text files."""

from dataclasses import replace
from pathlib import Path

from apenmon.core.decoding import open_text
from apenmon.core.errors import InputError
from apenmon.core.streams import Hints, Recording
from apenmon.formats.text.cells.lines import blocks
from apenmon.formats.text.content.beat_column import find_beat_column
from apenmon.formats.text.content.beats import read_beats
from apenmon.formats.text.content.gas import read_gas
from apenmon.formats.text.content.long_format import refuse_long_format
from apenmon.formats.text.content.signal import read_signal
from apenmon.formats.text.content.sparse_gas import with_sparse_gas_apart
from apenmon.formats.text.content.unit_column import adopt_unit_columns
from apenmon.formats.text.layout.columns import find_layout
from apenmon.formats.text.layout.preamble import Declared, describe, unwrap
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.start_date import with_dates
from apenmon.formats.text.timing.time_columns import doubts_about_dates, find_clocks

LARGEST_FILE_BYTES = 8 * 2**30


class TextReader:
    """Tables of a sampled signal, of heartbeats, or of gas concentration."""

    suffixes = (".csv", ".tsv", ".txt", ".hrm", ".rr", ".rri", ".ibi", ".asc", ".tab")

    def open(self, path: Path, hints: Hints) -> Recording:
        with open_text(path) as file:
            try:
                if (size := path.stat().st_size) > LARGEST_FILE_BYTES:
                    raise InputError(
                        f"It has {size / 2**30:.1f} GB, and the limit for text is "
                        f"{LARGEST_FILE_BYTES >> 30} GB. Split it, or convert it to EDF."
                    )
                more = blocks(file)
                first, started = unwrap(next(more))
                layout, declared = describe(find_layout(first))
                table = Table(layout, first, more)
                return _interpret(
                    path, table, replace(declared, started=declared.started or started), hints
                )
            except InputError as error:
                raise InputError(f"{path.name}: {error}") from None


def _interpret(path: Path, table: Table, declared: Declared, hints: Hints) -> Recording:
    clocks = find_clocks(table)
    is_gas = hints.role == "gas"
    refuse_long_format(table, clocks, is_gas=is_gas)
    adopt_unit_columns(table, clocks, is_gas=is_gas)
    if is_gas:
        recording = read_gas(path.name, table, clocks)
    elif beats := find_beat_column(path, table, clocks, declared, hints):
        recording = read_beats(path.name, table, beats, clocks, declared, hints)
    else:
        recording = read_signal(path.name, table, clocks, declared, hints)
    notes = (*recording.notes, *doubts_about_dates(table, clocks), *table.notes)
    tracks = tuple(part for track in recording.tracks for part in with_sparse_gas_apart(track))
    return with_dates(replace(recording, tracks=tracks, notes=notes), table, clocks)
