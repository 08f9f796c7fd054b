"""Finds a recording's case record, stores its edits, and writes it as CSV.

Edits are appended to our own XDF. Any other recording gets a file of edits beside it. A study's
case gets both, so that its edits outlast another laptop's older copy being put in its place.
"""

import csv
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TextIO

from apenmon.core.messages import InputError, Message
from apenmon.core.output_file import Destination
from apenmon.core.streams import Recording
from apenmon.core.time_format import format_clock
from apenmon.formats.csv_output import number_cell, open_table, text_cell
from apenmon.formats.edits_file import SUFFIX, EditedRecording, cannot_write, read_edits
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.formats.xdf.reopen import reopen
from apenmon.record.case_record import CaseRecord, RecordingWithRecord, carrying, record_of
from apenmon.record.entries import (
    DoseEntry,
    Edit,
    Entry,
    GasEntry,
    PatientEntry,
    RangeEntry,
    ScoreEntry,
    SetupEntry,
    TimedEntry,
)

_COLUMNS = ("time_s", "clock", "kind", "text", "name", "value", "unit", "end_s")
_HISTORY_COLUMNS = ("key", "state", "made")
_PATIENT_UNITS = {"code": "", "age": "years", "weight_kg": "kg", "height_cm": "cm", "sex": ""}


def edits_beside(path: Path) -> CaseRecord:
    """Read the edits of a file that is not open yet, as they may say how to read it."""
    edits, _ = read_edits(EditedRecording(path).find_edits().path)
    return CaseRecord(edits=tuple(edits))


def with_record(recording: Recording, path: Path, *, ignore_edits: bool) -> RecordingWithRecord:
    """Return the recording with its record, its markers as edited, and notes that say so."""
    record, notes = record_of(recording), []
    edited = as_edited(recording, path)
    first = record.as_first_entered()
    if count := _count(record.edits) - _count(first.edits):
        ignored = Message("edits_ignored", "Edits in the recording: {n}, ignored.", n=count)
        notes.append(ignored if ignore_edits else _applied("the recording", count))
    if ignore_edits:
        record, name = first, edited.name + SUFFIX
        ignored = Message("edits_ignored", "The edits in {name} are ignored.", name=name)
        notes += [ignored] if path.with_name(name).exists() else []
    elif path.exists():
        found = edited.find_edits()
        edits, remarks = read_edits(found.path)
        stored = {edit.id for edit in record.edits}
        edits = [edit for edit in edits if edit.id not in stored]
        record = replace(record, edits=(*record.edits, *edits))
        notes += [_applied(found.path.name, _count(edits))] if _count(edits) else []
        notes += [*found.notes, *remarks]
    return replace(
        carrying(recording, record),
        path=path,
        edits_ignored=ignore_edits,
        notes=(*recording.notes, *notes, *record.describe()),
    )


def _count(edits: Sequence[Edit]) -> int:
    return sum(not edit.is_implied for edit in edits)


def _applied(place: str, count: int) -> Message:
    template = "Edits in {place}: {count}, applied. {--ignore-edits} leaves them out."
    return Message("edits_applied", template, place=place, count=count)


def store_edit(recording: Recording, edit: Edit) -> Path | None:
    """Store an edit, and return the file that has it; None for a recording only in memory.

    If it raises, the edit can be given again, and is stored once.
    """
    if not isinstance(recording, RecordingWithRecord) or recording.path is None:
        return None
    if recording.edits_ignored:
        raise InputError.of("edits_ignored", "No edit is stored while {--ignore-edits} is given.")
    edited = as_edited(recording, recording.path)
    try:
        if not edited.is_ours:
            return edited.append(edit)
        # Edits that were saved elsewhere, and then put beside it, come before this one.
        earlier, _ = read_edits(edited.find_edits().path)
        with closing(reopen(edited.path)) as reopened:
            # It may have been signed off in another window since this one opened it.
            reopened.record.check_signed(edit)
            reopened.append([*earlier, edit])
            if recording.record.protocol:
                with suppress(OSError, InputError):  # The recording has it.
                    edited.append(edit)
    except OSError as error:
        if not edited.path.exists():
            raise InputError(
                f"{edited.path.name} has been renamed or moved. Put it back."
            ) from None
        raise cannot_write(edited.path.parent, error) from None
    return edited.path


def as_edited(recording: Recording, path: Path) -> EditedRecording:
    return EditedRecording(path, recording.started, isinstance(recording, RecordedSession))


def write_record(
    table: TextIO, record: CaseRecord, started: datetime | None, *, originals: bool = False
) -> None:
    """Write a row of CSV for each entry; with `originals`, for replaced and deleted ones too."""
    columns = _COLUMNS + _HISTORY_COLUMNS if originals else _COLUMNS
    writer = csv.DictWriter(table, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for key, entry, state, made in record.versions():
        if originals or state == "current":
            shared = {"kind": entry.kind, "key": key, "state": state, "made": made}
            for row in _rows(entry, started):
                writer.writerow({name: _cell(value) for name, value in (shared | row).items()})


def export_record(path: Destination, record: CaseRecord, started: datetime | None) -> Destination:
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
    if isinstance(entry, SetupEntry):
        return [{"name": name, "value": value} for name, value in entry.shown]
    if not isinstance(entry, TimedEntry):
        return [{"text": str(entry)}]
    clock = format_clock(started, entry.time_s)
    return [{"time_s": entry.time_s, "clock": clock, "text": str(entry), **_details(entry)}]


def _details(entry: Entry) -> Mapping[str, object]:
    match entry:
        case ScoreEntry():
            return {"name": entry.scale, "value": entry.score}
        case GasEntry():
            value, unit = entry.as_typed
            return {"name": entry.agent or "end-tidal", "value": value, "unit": unit}
        case DoseEntry():
            return {"name": entry.drug, "value": entry.amount, "unit": entry.unit}
        case RangeEntry():
            return {"end_s": entry.end_s}
    return {}


def _cell(value: object) -> str:
    return number_cell(value) if isinstance(value, int | float) else text_cell(str(value))
