"""Prepares standard output and standard error, which differ on Windows."""

import io
import os
import sys

from apenmon.cli.options import notify

_ERROR_ICON = 0x10


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            # A program that is started from a shortcut has none.
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123, SIM115
        elif isinstance(stream, io.TextIOWrapper):
            # Windows gives a pipe or a file its old code page, which lacks most letters.
            takes_utf8 = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if takes_utf8 else None, errors="replace")


def report_error(text: str) -> None:
    """Print why the program ends. On Windows with no console, show it in a box."""
    notify(f"Error: {text}")
    if sys.platform == "win32" and sys.__stderr__ is None:
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, text, "apenmon", _ERROR_ICON)
