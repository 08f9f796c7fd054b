"""Starts the recording of a live session."""

import io
from pathlib import Path

from apenmon.config.settings import Settings
from apenmon.core.errors import InputError
from apenmon.core.liblsl import local_clock
from apenmon.formats.csv_output import check_writable
from apenmon.formats.readings.numeric import NumericReadings
from apenmon.formats.xdf.encoder import XdfEncoder
from apenmon.session.live.recording.private_file import create_private, create_recording
from apenmon.session.live.recording.recorder import Recorder
from apenmon.session.live.recording.resilient_file import ResilientFile


def check_recordable(record: bool | Path) -> None:
    """Refuse a name that cannot be used, before any time is spent on connecting."""
    if isinstance(record, bool) or record.is_dir():
        return
    if record.exists() or record.is_symlink():
        raise InputError(
            f"{record} exists, and a recording never overwrites. Choose a new name, or go on "
            "with that case with --resume."
        )
    check_writable(record)


def start_recorder(
    record: bool | Path, layout: NumericReadings, settings: Settings
) -> tuple[Recorder | None, str]:
    """`record` is a file, a folder, or whether to use the usual folder.

    Returns the recorder, or why there is none although one was wanted.
    """
    if record is False:
        return None, ""
    try:
        if record is True or record.is_dir():
            path, file = create_recording(None if record is True else record)
        else:
            path, file = record, create_private(record)
    except OSError as error:
        problem = f"cannot create {error.filename}: {error.strerror}"
        if record is True:
            return None, f"nothing is recorded: {problem}"
        raise InputError(f"The recording failed: {problem}. Choose another place.") from None
    return begin_recording(path, file, layout, settings), ""


def begin_recording(
    path: Path, file: io.FileIO, layout: NumericReadings, settings: Settings
) -> Recorder:
    encoder = XdfEncoder(local_clock())
    return Recorder(ResilientFile(path.absolute(), file), encoder, layout, encoder.begin(settings))
