"""A file that survives a full disk or a deleted folder, as far as that is possible."""

import io
import os
from contextlib import suppress
from pathlib import Path

from apenmon.session.live.recording.private_file import create_recording

_COPY_BYTES = 2**20


class ResilientFile:
    """Bytes that cannot be written yet wait in memory, so the file never has a torn chunk."""

    def __init__(self, path: Path, file: io.FileIO) -> None:
        self.path = path
        self.failure = ""
        """Why bytes are waiting."""
        self.relocation = ""
        self._file = file
        self._waiting = bytearray()

    @property
    def waiting_bytes(self) -> int:
        return len(self._waiting)

    def write(self, data: bytes) -> None:
        self._waiting += data
        try:
            if self._has_vanished():
                self._relocate()
            while self._waiting:
                del self._waiting[: self._file.write(self._waiting)]
            self.failure = ""
        except OSError as error:
            self.failure = f"cannot write {self.path}: {error.strerror or error}"

    def sync(self) -> None:
        """Writing survives the death of the process; this makes it survive a power cut."""
        with suppress(OSError, ValueError):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _has_vanished(self) -> bool:
        try:
            return not os.path.samestat(self.path.stat(), os.fstat(self._file.fileno()))
        except (FileNotFoundError, NotADirectoryError):
            return True

    def _relocate(self) -> None:
        """Copy a deleted file to a new one. It can still be read while it is open."""
        path, file = create_recording()
        try:
            self._file.seek(0)
            while block := self._file.read(_COPY_BYTES):
                while block:
                    block = block[file.write(block) :]
        except OSError as error:
            file.close()
            path.unlink(missing_ok=True)
            raise OSError(error.errno, f"it has vanished, and a copy failed: {error}") from None
        self.close()
        self.relocation = f"{self.path} has vanished; the whole recording goes on in {path}"
        self.path, self._file = path, file
