"""Writes the history as the table that `analyze` would."""

import heapq
from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import islice
from operator import attrgetter
from pathlib import Path

from apenmon.core.errors import InputError
from apenmon.formats.csv_output import refuse_to_overwrite
from apenmon.formats.readings.table import CsvSink
from apenmon.gui.history.channel import ChannelSnapshot

_BATCH = 1000


def export_csv(path: Path, snapshots: Sequence[ChannelSnapshot], measures: Iterable[str]) -> Path:
    refuse_to_overwrite(path, ())
    readings = heapq.merge(*(each.all_readings() for each in snapshots), key=attrgetter("time_s"))
    # An export that is cut short must not look like a whole one.
    partial = path.with_name(f"{path.name}.partial")
    try:
        with closing(CsvSink(partial, measures)) as sink:
            while batch := list(islice(readings, _BATCH)):
                sink.write(batch)
        return partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Check that there is room, and that no other "
            "program has it open."
        ) from None
