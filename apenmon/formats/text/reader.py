"""Opens a text table as a sampled signal, heartbeats or gas concentration.

1. `devices/rewrites.py` makes a plain table of an export that is not one.
2. `layout/` finds the separator, the header and the columns.
3. `devices/known.py` adds the names, units and rate that the table's device leaves out.
4. `parsing/` turns every cell into a number, with the help of `cells/`.
5. `timing/` finds the clocks, and `content/` makes the recording.
"""

from dataclasses import replace
from pathlib import Path

from apenmon.core.decoding import open_text
from apenmon.core.messages import InputError
from apenmon.core.streams import Hints, Recording
from apenmon.formats.text.cells.lines import blocks
from apenmon.formats.text.content.beat_column import find_beat_column
from apenmon.formats.text.content.beats import read_beats
from apenmon.formats.text.content.gas import read_gas
from apenmon.formats.text.content.long_format import refuse_long_format
from apenmon.formats.text.content.signal import read_signal
from apenmon.formats.text.content.sparse_gas import split_sparse_gas
from apenmon.formats.text.content.unit_column import apply_unit_columns
from apenmon.formats.text.devices.known import describe_table
from apenmon.formats.text.devices.rewrites import as_plain_table
from apenmon.formats.text.devices.source import Source
from apenmon.formats.text.layout.columns import find_layout
from apenmon.formats.text.layout.preamble import Metadata
from apenmon.formats.text.parsing.table import Table
from apenmon.formats.text.timing.start_date import with_start_details
from apenmon.formats.text.timing.time_columns import ambiguous_date_notes, find_clocks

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
                remaining = blocks(file)
                source = as_plain_table(Source(path.name, next(remaining), remaining))
                layout, metadata = describe_table(path.name, find_layout(source.first))
                table = Table(layout, source.first, source.rest)
                notes = (*metadata.notes, *source.notes)
                started = metadata.started or source.started
                metadata = replace(metadata, started=started, notes=notes)
                return _interpret(path, table, metadata, hints)
            except InputError as error:
                raise InputError(f"{path.name}: {error}") from None


def _interpret(path: Path, table: Table, metadata: Metadata, hints: Hints) -> Recording:
    clocks = find_clocks(table)
    is_gas = hints.role == "gas"
    refuse_long_format(table, clocks, is_gas=is_gas)
    apply_unit_columns(table, clocks, is_gas=is_gas)
    if is_gas:
        recording = read_gas(path.name, table, clocks)
    elif beats := find_beat_column(path, table, clocks, metadata, hints):
        recording = read_beats(path.name, table, beats, clocks, metadata, hints)
    else:
        recording = read_signal(path.name, table, clocks, metadata, hints)
    notes = (*metadata.notes, *recording.notes, *ambiguous_date_notes(table, clocks), *table.notes)
    tracks = tuple(part for track in recording.tracks for part in split_sparse_gas(track))
    return with_start_details(replace(recording, tracks=tracks, notes=notes), table, clocks)
