"""The file of edits beside a recording that is not ours: a header, then a line of JSON each."""

import os
from pathlib import Path

from pydantic import BaseModel

from apenmon.core.errors import InputError
from apenmon.record.edits import Edit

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
