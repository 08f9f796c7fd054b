"""The log file, where the details of unexpected errors go."""

import logging
import traceback
from contextlib import closing, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

from apenmon.core.messages import Message
from apenmon.core.system import log_folder
from apenmon.core.version import describe_version

_LARGEST_LOG_BYTES = 2_000_000
_FORMAT = logging.Formatter("--- %(asctime)s, %(message)s", "%Y-%m-%d %H:%M:%S")


def log_path() -> Path:
    return log_folder() / "apenmon.log"


def log_exception(error: BaseException) -> Path:
    """Append the traceback to the log, and return the log's path.

    If the log cannot be written, `logging` says so on standard error, with the traceback.
    """
    path = log_path()
    with suppress(OSError):
        # A traceback may quote a recording's path or its text.
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    details = "".join(traceback.format_exception(error))
    entry = logging.makeLogRecord({"msg": f"apenmon {describe_version()}\n{details}"})
    # Open only for this entry, as Windows cannot rotate a file that another process holds.
    log = RotatingFileHandler(
        path,
        maxBytes=_LARGEST_LOG_BYTES,
        backupCount=1,
        encoding="utf-8",
        errors="backslashreplace",
        delay=True,
    )
    log.setFormatter(_FORMAT)
    with suppress(OSError), closing(log):
        log.handle(entry)
    return path


def report_unexpected(error: BaseException) -> Message:
    """Log an error that is our fault, and return what to tell the user."""
    return Message(
        "internal_error",
        "apenmon stopped on an internal error ({kind}: {cause}). See {log}.",
        severity="warning",
        kind=type(error).__name__,
        cause=str(error),
        log=log_exception(error),
    )
