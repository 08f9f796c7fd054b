"""Finds a recording's record, and stores edits: in our own XDF, or else beside the file."""

import math
import os
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path

from apenmon.core.errors import InputError
from apenmon.core.streams import Recording
from apenmon.formats.record.edits_file import append_edit, edits_path, read_edits
from apenmon.formats.text.cells.timestamps import UNDATED
from apenmon.formats.xdf.recorded_session import RecordedSession
from apenmon.formats.xdf.reopen import reopen
from apenmon.record.case_record import RecordingWithRecord, record_of
from apenmon.record.edits import Edit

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
