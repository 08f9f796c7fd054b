"""Follows the lines that another program appends to a file."""

import os
from pathlib import Path

from apenmon.plugin import SourceLostError

_HISTORY_BYTES = 16 * 2**20
_HEAD_BYTES = 2**14
_MOST_NEW_BYTES = 2**20
_BYTES_COMPARED = 256


class Tail:
    """Reads new lines. It opens the file only briefly, so that Windows lets others replace it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._inode = 0
        self._offset = 0
        self._last_bytes = b""
        self._unfinished = b""
        self._skips_a_line = False

    def start(self) -> list[str]:
        """Move to the end, and return the first lines and the latest ones."""
        try:
            with self._path.open("rb") as file:
                status = os.fstat(file.fileno())
                self._offset = file.seek(max(0, status.st_size - _HISTORY_BYTES))
                history = file.read(status.st_size - self._offset)
                file.seek(0)
                head = file.read(_HEAD_BYTES).splitlines()[:-1] if self._offset else []
        except OSError as error:
            raise self._lost(error) from error
        self._inode = status.st_ino
        lines = self._complete_lines(history)
        # A row that is half written may have been so since a crash, long ago.
        self._skips_a_line = bool(self._unfinished)
        return [line.decode("latin-1") for line in head] + lines[bool(head) :]

    def new_lines(self) -> list[str]:
        """The whole lines that were added since the last call."""
        try:
            with self._path.open("rb") as file:
                inode = os.fstat(file.fileno()).st_ino
                file.seek(self._offset - len(self._last_bytes))
                last_bytes, added = file.read(len(self._last_bytes)), file.read(_MOST_NEW_BYTES)
        except PermissionError:
            return []  # Windows refuses while another program has the file to itself.
        except OSError as error:
            raise self._lost(error) from error
        if inode != self._inode or last_bytes != self._last_bytes:
            raise SourceLostError(f"{self._path.name} was emptied or replaced")
        if len(added) + len(self._unfinished) >= _MOST_NEW_BYTES:
            raise SourceLostError(f"{self._path.name} grew faster than a monitor can write")
        lines = self._complete_lines(added)
        if lines and self._skips_a_line:
            self._skips_a_line = False
            return lines[1:]
        return lines

    def _complete_lines(self, added: bytes) -> list[str]:
        self._offset += len(added)
        self._last_bytes = (self._last_bytes + added)[-_BYTES_COMPARED:]
        *lines, self._unfinished = (self._unfinished + added).replace(b"\r", b"\n").split(b"\n")
        return [line.decode("latin-1") for line in lines if line]

    def _lost(self, error: OSError) -> SourceLostError:
        if isinstance(error, FileNotFoundError):
            return SourceLostError(f"{self._path} does not exist; is VSCapture running?")
        return SourceLostError(f"{self._path} cannot be read: {error.strerror or error}")
