"""The log file, where the details of unexpected errors go."""

import contextlib
import tempfile
import traceback
from datetime import datetime
from pathlib import Path

from apenmon.core.system import log_folder
from apenmon.core.version import describe_version

_LARGEST_LOG_BYTES = 2_000_000


def log_exception(error: BaseException) -> Path:
    """Append the traceback to the log, and return where that is."""
    entry = (
        f"--- {datetime.now():%Y-%m-%d %H:%M:%S}, apenmon {describe_version()}\n"
        f"{''.join(traceback.format_exception(error))}\n"
    )
    for folder in (log_folder(), Path(tempfile.gettempdir())):
        path = folder / "apenmon.log"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if path.exists() and path.stat().st_size > _LARGEST_LOG_BYTES:
                path.replace(path.with_suffix(".old.log"))
            with path.open("a", encoding="utf-8", errors="backslashreplace") as log:
                log.write(entry)
            break
    return path


def report_unexpected(error: BaseException) -> str:
    """Log an error that is our fault, and return what to tell the user."""
    path = log_exception(error)
    return f"apenmon stopped on an internal error ({type(error).__name__}: {error}). See {path}."
