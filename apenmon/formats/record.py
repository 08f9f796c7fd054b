"""Finds a recording's case record, stores its edits, and writes it as CSV.

Edits are appended to our own XDF. Any other recording gets a file of edits beside it: a header, and
then a line of JSON for each edit.
"""

import csv
import math
import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path
from typing import TextIO

from pydantic import BaseModel

from apenmon.core.messages import InputError, Message
from apenmon.core.output_file import Destination
from apenmon.core.streams import Recording
from apenmon.core.time_format import UNDATED, format_clock
from apenmon.formats.csv_output import number_cell, open_table, text_cell
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.formats.xdf.reopen import reopen
from apenmon.record.case_record import CaseRecord, RecordingWithRecord, record_of
from apenmon.record.entries import (
    DoseEntry,
    Edit,
    Entry,
    GasEntry,
    PatientEntry,
    RangeEntry,
    ScoreEntry,
    SetupEntry,
)

EDITS_VERSION = 1
SUFFIX = ".edits.jsonl"
_COLUMNS = ("time_s", "clock", "kind", "text", "name", "value", "unit", "end_s")
_HISTORY_COLUMNS = ("key", "state", "made")
_PATIENT_UNITS = {"code": "", "age": "years", "weight_kg": "kg", "height_cm": "cm", "sex": ""}


class _Header(BaseModel):
    apenmon_edits_version: int
    recording_bytes: int | None = None


def edits_path(recording: Path) -> Path:
    return recording.with_name(recording.name + SUFFIX)


def read_edits(recording: Path) -> tuple[list[Edit], list[Message]]:
    """Read the edits beside a recording, with what the user should be told about them."""
    path = edits_path(recording)
    lines, torn = _read_lines(path)
    if not lines:
        return [], []
    template = "The last edit in {name} was cut short, and is left out."
    notes = [Message("edit_cut", template, name=path.name)] if torn else []
    header = _read_header(path, lines[0])
    if recording.is_file() and header.recording_bytes not in (None, recording.stat().st_size):
        template = "{name} has changed since it was edited. Check the edits' times."
        notes.append(Message("recording_changed", template, name=recording.name))
    edits = []
    for number, line in enumerate(lines[1:], 2):
        try:
            edits += [Edit.model_validate_json(line)] if line.strip() else []
        except ValueError:
            template = (
                "{name}, line {line} is no edit that this apenmon can read. Mend or remove the "
                "line, or give {--ignore-edits}."
            )
            raise InputError.of("bad_edit", template, name=path.name, line=number) from None
    return edits, notes


def append_edit(recording: Path, edit: Edit) -> None:
    path = edits_path(recording)
    lines, torn = _read_lines(path)
    if lines:
        _read_header(path, lines[0])
    size = recording.stat().st_size if recording.is_file() else None
    header = _Header(apenmon_edits_version=EDITS_VERSION, recording_bytes=size)
    # It holds patient data, so it is as private as a recording.
    with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        end = file.truncate(file.seek(0, os.SEEK_END) - len(torn))
        file.seek(max(0, end - 1))
        start = b"" if file.read(1) in (b"", b"\n") else b"\n"
        models = [edit] if lines else [header, edit]
        file.write(start + b"".join(model.model_dump_json().encode() + b"\n" for model in models))
        file.flush()
        os.fsync(file.fileno())


def _read_lines(path: Path) -> tuple[list[bytes], bytes]:
    """The whole lines, and the start of a last line whose writing was cut short."""
    try:
        *lines, last = path.read_bytes().removeprefix(b"\xef\xbb\xbf").split(b"\n")
    except FileNotFoundError:
        return [], b""
    except OSError as error:
        template = "Cannot read {path}: {cause}. See {--ignore-edits}."
        raise InputError.of("edits_unreadable", template, path=path, cause=error.strerror) from None
    is_whole = last.rstrip().endswith(b"}") and last.count(b"{") == last.count(b"}")
    return ([*lines, last], b"") if is_whole else (lines, last)


def _read_header(path: Path, line: bytes) -> _Header:
    try:
        header = _Header.model_validate_json(line)
    except ValueError:
        template = (
            "{name} does not start as a file of edits does. Move it, or give {--ignore-edits}."
        )
        raise InputError.of("no_edits_file", template, name=path.name) from None
    if (found := header.apenmon_edits_version) > EDITS_VERSION:
        template = (
            "{name} has format {found}, and this apenmon reads format {known}. Update apenmon, or "
            "give {--ignore-edits}."
        )
        raise InputError.of(
            "edits_version", template, name=path.name, found=found, known=EDITS_VERSION
        )
    return header


def with_record(recording: Recording, path: Path, *, ignore_edits: bool) -> RecordingWithRecord:
    """Return the recording with its record, its markers as edited, and a note that says so."""
    record, notes = record_of(recording), []
    if isinstance(recording, RecordedSession):
        first = record.as_first_entered()
        if count := len(record.edits) - len(first.edits):
            ignored = Message("edits_ignored", "Edits in the recording: {n}, ignored.", n=count)
            notes.append(ignored if ignore_edits else _applied("the recording", count))
        record = first if ignore_edits else record
    else:
        place = _place_of_case(recording, path)
        beside = edits_path(place)
        if ignore_edits:
            ignored = Message("edits_ignored", "The edits in {name} are ignored.", name=beside.name)
            notes += [ignored] if beside.exists() else []
        else:
            edits, notes = read_edits(place)
            record = replace(record, edits=tuple(edits))
            if edits:
                notes.insert(0, _applied(beside.name, len(edits)))
        common = {field.name: getattr(recording, field.name) for field in fields(Recording)}
        recording = RecordingWithRecord(**common, record=record)
    assert isinstance(recording, RecordingWithRecord)
    return replace(
        recording,
        record=record,
        path=path,
        edits_ignored=ignore_edits,
        markers=record.markers if record.edits else recording.markers,
        notes=(*recording.notes, *notes, *record.describe()),
    )


def _applied(place: str, count: int) -> Message:
    template = "Edits in {place}: {count}, applied; {--ignore-edits} leaves them out."
    return Message("edits_applied", template, place=place, count=count)


def store_edit(recording: Recording, edit: Edit) -> Path | None:
    """Store an edit, and return the file that has it; None for a recording only in memory."""
    if not isinstance(recording, RecordingWithRecord) or recording.path is None:
        return None
    if recording.edits_ignored:
        raise InputError.of("edits_ignored", "No edit is stored while {--ignore-edits} is given.")
    is_ours = isinstance(recording, RecordedSession)
    place = _place_of_case(recording, recording.path)
    path = place if is_ours else edits_path(place)
    try:
        (_append_to_xdf if is_ours else append_edit)(place, edit)
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror or error}.") from None
    return path


def _place_of_case(recording: Recording, path: Path) -> Path:
    """Name a folder's last case by its start, so that the next patient inherits no edits."""
    started = recording.started
    if started is None or not path.is_dir():
        return path
    day = f"{started:%Y-%m-%d}-" if started.year > UNDATED.year else ""
    folder = path.resolve()
    return folder.parent / f"{folder.name}.{day}{started:%H%M%S}"


def _append_to_xdf(path: Path, edit: Edit) -> None:
    with closing(reopen(path)) as reopened:
        encoder = reopened.encoder
        unwritten = encoder.arrival(edit) + (encoder.end(math.inf) if reopened.was_closed else b"")
        reopened.prepare()
        while unwritten:
            unwritten = unwritten[reopened.file.write(unwritten) :]
        os.fsync(reopened.file.fileno())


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
        return [
            {"name": name, "value": value}
            for name, values in entry.stated.items()
            for value in (values if isinstance(values, tuple) else [values])
        ]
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
