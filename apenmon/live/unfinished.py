"""Finds the case that did not end cleanly, wherever it was recorded."""

import hashlib
import io
import os
from contextlib import suppress
from pathlib import Path

from apenmon.core.file_lock import try_lock
from apenmon.core.folders import preferences_folder, recordings_folder
from apenmon.core.messages import InputError
from apenmon.formats.xdf.reader import read_file_header, recording_version
from apenmon.formats.xdf.reopen import has_footer


def note_running(recording: Path) -> None:
    with suppress(OSError):
        _notes_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        _note_of(recording).write_bytes(os.fsencode(recording))


def note_ended(recording: Path) -> None:
    with suppress(OSError):
        _note_of(recording).unlink()


def find_unfinished(after_unix_s: float = 0.0) -> tuple[Path, float] | None:
    """The newest such recording that nobody is writing, and when it was last written."""
    noted, found = set(), []
    for note in _notes_folder().glob("*.txt"):
        with suppress(OSError):
            noted.add(Path(os.fsdecode(note.read_bytes())))
    for path in noted | set(recordings_folder().absolute().glob("*.xdf")):
        with suppress(OSError, ValueError, InputError):
            written = path.stat().st_mtime
            is_open = written > after_unix_s and (path in noted or not has_footer(path))
            if is_open and recording_version(read_file_header(path), path):
                with io.FileIO(path, "r+") as file:
                    found += [(path, written)] if try_lock(file) else []
    return max(found, key=lambda one: one[1], default=None)


def _notes_folder() -> Path:
    return preferences_folder() / "running"


def _note_of(recording: Path) -> Path:
    return _notes_folder() / f"{hashlib.sha256(os.fsencode(recording)).hexdigest()[:16]}.txt"
