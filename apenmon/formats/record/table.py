"""The case record as CSV, one row for each entry."""

import csv
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import TextIO

from apenmon.core.time_format import format_clock
from apenmon.formats.csv_output import number_cell, open_table, text_cell
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import (
    DoseEntry,
    Entry,
    GasEntry,
    PatientEntry,
    RangeEntry,
    ScoreEntry,
)

_COLUMNS = ("time_s", "clock", "kind", "text", "name", "value", "unit", "end_s")
_HISTORY_COLUMNS = ("key", "state", "made")
_PATIENT_UNITS = {"code": "", "age": "years", "weight_kg": "kg", "height_cm": "cm", "sex": ""}


def write_record(
    table: TextIO, record: CaseRecord, started: datetime | None, *, originals: bool = False
) -> None:
    """With `originals`, replaced and deleted entries are listed too, and each row says which."""
    columns = _COLUMNS + _HISTORY_COLUMNS if originals else _COLUMNS
    writer = csv.DictWriter(table, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for key, entry, state, made in record.versions():
        if originals or state == "current":
            shared = {"kind": entry.kind, "key": key, "state": state, "made": made}
            for row in _rows(entry, started):
                writer.writerow({name: _cell(value) for name, value in (shared | row).items()})


def export_record(path: Path, record: CaseRecord, started: datetime | None) -> Path:
    with open_table(path) as table:
        write_record(table, record, started)
    return path


def _rows(entry: Entry, started: datetime | None) -> list[dict[str, object]]:
    if isinstance(entry, PatientEntry):
        return [
            {"name": name, "value": value, "unit": unit}
            for name, unit in _PATIENT_UNITS.items()
            if (value := getattr(entry, name)) not in (None, "")
        ]
    clock = format_clock(started, entry.time_s)
    return [{"time_s": entry.time_s, "clock": clock, "text": str(entry), **_details(entry)}]


def _details(entry: Entry) -> Mapping[str, object]:
    match entry:
        case ScoreEntry():
            return {"name": entry.scale, "value": entry.score}
        case GasEntry():
            value, unit = entry.as_typed
            return {"name": "end-tidal", "value": value, "unit": unit}
        case DoseEntry():
            return {"name": entry.drug, "value": entry.amount, "unit": entry.unit}
        case RangeEntry():
            return {"end_s": entry.end_s}
    return {}


def _cell(value: object) -> str:
    return number_cell(value) if isinstance(value, int | float) else text_cell(str(value))
