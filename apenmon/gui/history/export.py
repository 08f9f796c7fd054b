"""Writes the history as the table that `analyze` would."""

import heapq
from collections.abc import Iterable, Sequence
from datetime import datetime
from operator import attrgetter
from pathlib import Path

from apenmon.core.errors import InputError
from apenmon.formats.csv_output import open_table, refuse_to_overwrite
from apenmon.formats.readings.table import write_header, write_rows
from apenmon.gui.history.channel import ChannelSnapshot


def export_csv(
    path: Path,
    snapshots: Sequence[ChannelSnapshot],
    measures: Iterable[str],
    started: datetime | None = None,
    drug_model: str = "",
) -> Path:
    refuse_to_overwrite(path, ())
    readings = heapq.merge(*(each.all_readings() for each in snapshots), key=attrgetter("time_s"))
    # An export that is cut short must not look like a whole one.
    partial = path.with_name(f"{path.name}.partial")
    try:
        with open_table(partial) as table:
            write_header(table, measures)
            write_rows(table, readings, measures, started=started, drug_model=drug_model)
        return partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Check that there is room, and that no other "
            "program has it open."
        ) from None
