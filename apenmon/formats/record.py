"""Finds and stores a recording's record, and writes it as CSV."""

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

from apenmon.core.messages import InputError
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
)

# The file of edits beside a recording that is not ours: a header, then a line of JSON each.


EDITS_VERSION = 1
SUFFIX = ".edits.jsonl"


class _Header(BaseModel):
    apenmon_edits_version: int
    recording_bytes: int | None = None


def edits_path(recording: Path) -> Path:
    return recording.with_name(recording.name + SUFFIX)


def read_edits(recording: Path) -> tuple[list[Edit], list[str]]:
    """The edits, and what the user should be told about them."""
    path = edits_path(recording)
    lines, torn = _read_lines(path)
    if not lines:
        return [], []
    notes = [f"The last edit in {path.name} was cut short, and is left out."] if torn else []
    header = _read_header(path, lines[0])
    if recording.is_file() and header.recording_bytes not in (None, recording.stat().st_size):
        notes.append(f"{recording.name} has changed since it was edited. Check the edits' times.")
    edits = []
    for number, line in enumerate(lines[1:], 2):
        try:
            edits += [Edit.model_validate_json(line)] if line.strip() else []
        except ValueError:
            raise InputError(
                f"{path.name}, line {number} is no edit that this apenmon can read. Mend or "
                "remove the line, or give --ignore-edits."
            ) from None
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
        file.write(start + b"".join(one.model_dump_json().encode() + b"\n" for one in models))
        file.flush()
        os.fsync(file.fileno())


def _read_lines(path: Path) -> tuple[list[bytes], bytes]:
    """The whole lines, and the start of a last line whose writing was cut short."""
    try:
        *lines, last = path.read_bytes().removeprefix(b"\xef\xbb\xbf").split(b"\n")
    except FileNotFoundError:
        return [], b""
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. See --ignore-edits.") from None
    is_whole = last.rstrip().endswith(b"}") and last.count(b"{") == last.count(b"}")
    return ([*lines, last], b"") if is_whole else (lines, last)


def _read_header(path: Path, line: bytes) -> _Header:
    try:
        header = _Header.model_validate_json(line)
    except ValueError:
        raise InputError(
            f"{path.name} does not start as a file of edits does. Move it, or give --ignore-edits."
        ) from None
    if header.apenmon_edits_version > EDITS_VERSION:
        raise InputError(
            f"{path.name} has format {header.apenmon_edits_version}, and this apenmon reads "
            f"format {EDITS_VERSION}. Update apenmon, or give --ignore-edits."
        )
    return header


# Finds a recording's record, and stores edits: in our own XDF, or else beside the file.


_IGNORE = "--ignore-edits leaves them out"


def with_record(recording: Recording, path: Path, *, ignore_edits: bool) -> RecordingWithRecord:
    """The recording with its record, its markers as edited, and a note that says so."""
    record, notes = record_of(recording), []
    if isinstance(recording, RecordedSession):
        first = record.as_first_entered()
        if count := len(record.edits) - len(first.edits):
            outcome = "ignored" if ignore_edits else f"applied; {_IGNORE}"
            notes.append(f"Edits in the recording: {count}, {outcome}.")
        record = first if ignore_edits else record
    else:
        place = _place_of_case(recording, path)
        beside = edits_path(place)
        if ignore_edits:
            notes += [f"The edits in {beside.name} are ignored."] if beside.exists() else []
        else:
            edits, notes = read_edits(place)
            record = replace(record, edits=tuple(edits))
            if edits:
                notes.insert(0, f"Edits in {beside.name}: {len(edits)}, applied; {_IGNORE}.")
        common = {one.name: getattr(recording, one.name) for one in fields(Recording)}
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


def store_edit(recording: Recording, edit: Edit) -> Path | None:
    """Returns the file that has the edit; None for a recording that is only in memory."""
    if not isinstance(recording, RecordingWithRecord) or recording.path is None:
        return None
    if recording.edits_ignored:
        raise InputError("No edit is stored while --ignore-edits is given.")
    is_ours = isinstance(recording, RecordedSession)
    place = _place_of_case(recording, recording.path)
    path = place if is_ours else edits_path(place)
    try:
        (_append_to_xdf if is_ours else append_edit)(place, edit)
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror or error}.") from None
    return path


def _place_of_case(recording: Recording, path: Path) -> Path:
    """A folder opens as its last case, and the next patient must not inherit these edits."""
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


# The case record as CSV, one row for each entry.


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
