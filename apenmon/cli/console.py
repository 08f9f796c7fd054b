"""Prepares standard output and error, and prints on a thread of its own during a live case.

Selecting text in a Windows console stops whoever prints, and that must never be the monitor.
"""

import io
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from apenmon.cli.options import notify
from apenmon.core.messages import InputError, Text, worded

_MAX_WAITING_LINES = 1000
_CLOSE_TIMEOUT_S = 10.0
_DRAIN_TIMEOUT_S = 0.2
_STDERR = 2
_ERROR_ICON = 0x10


class Console:
    """Queues lines for standard error. If too many wait, the oldest are skipped and counted."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._lines: deque[Text] = deque(maxlen=_MAX_WAITING_LINES)
        self._skipped = 0
        self._is_closing = False
        self._thread = threading.Thread(target=self._run, name="output", daemon=True)
        self._thread.start()

    def print(self, text: Text) -> None:
        with self._changed:
            self._skipped += len(self._lines) == _MAX_WAITING_LINES
            self._lines.append(text)
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()
        self._thread.join(_CLOSE_TIMEOUT_S)

    def _run(self) -> None:
        while lines := self._take():
            notify("\n".join(map(worded, lines)))

    def _take(self) -> list[Text]:
        with self._changed:
            self._changed.wait_for(lambda: self._lines or self._is_closing)
            skipped = f"({self._skipped} lines were skipped while the console was stopped.)"
            lines = [skipped, *self._lines] if self._skipped else [*self._lines]
            self._lines.clear()
            self._skipped = 0
        return lines


@contextmanager
def open_console() -> Iterator[Console]:
    """Open a `Console` that also takes what liblsl and Qt print, so that they never wait either."""
    original = sys.__stderr__
    if original is None or sys.stderr is not original:
        with closing(Console()) as console:
            yield console
        return
    real = os.dup(_STDERR)
    # Never closed, as a thread may still be waiting to write to it.
    sys.stderr = os.fdopen(real, "w", 1, original.encoding, original.errors, closefd=False)
    console, (reading, writing) = Console(), os.pipe()
    forwarder = threading.Thread(target=_forward, args=(reading, console.print), daemon=True)
    forwarder.start()
    os.dup2(writing, _STDERR)
    os.close(writing)
    try:
        yield console
    finally:
        os.dup2(real, _STDERR)
        forwarder.join(_DRAIN_TIMEOUT_S)
        console.close()
        sys.stderr = original


def _forward(pipe: int, print_line: Callable[[str], None]) -> None:
    with os.fdopen(pipe, errors="replace") as lines:
        for line in lines:
            print_line(line.rstrip())


def prepare_streams() -> None:
    """Make sure that standard output and error exist, and can take any character."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            # A program that is started from a shortcut has none.
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123, SIM115
        elif isinstance(stream, io.TextIOWrapper):
            # Windows gives a pipe or a file its old code page, which lacks most letters.
            takes_utf8 = sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if takes_utf8 else None, errors="replace")


def report_error(error: Text | InputError) -> None:
    """Print why the program ends. On Windows with no console, show it in a box."""
    text = worded(error)
    notify(f"Error: {text}")
    if sys.platform == "win32" and sys.__stderr__ is None:
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, text, "apenmon", _ERROR_ICON)
