"""Prints on a thread of its own. Selecting text in a Windows console stops whoever prints."""

import threading
from collections import deque

from apenmon.cli.options import notify

_MAX_WAITING_LINES = 1000
_CLOSE_TIMEOUT_S = 10.0


class Console:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._lines: deque[str] = deque(maxlen=_MAX_WAITING_LINES)
        self._skipped = 0
        self._is_closing = False
        self._thread = threading.Thread(target=self._run, name="output", daemon=True)
        self._thread.start()

    def print(self, text: str) -> None:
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
            notify("\n".join(lines))

    def _take(self) -> list[str]:
        with self._changed:
            self._changed.wait_for(lambda: self._lines or self._is_closing)
            skipped = f"({self._skipped} lines were skipped while the console was stopped.)"
            lines = [skipped, *self._lines] if self._skipped else [*self._lines]
            self._lines.clear()
            self._skipped = 0
        return lines
