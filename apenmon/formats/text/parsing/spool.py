"""Keeps parsed blocks in memory, and in a private temporary file once they grow large."""

import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats

IN_MEMORY_BYTES = 32 * 2**20


class Spool:
    """Stores blocks of shape (columns, rows), so that one column can be read on its own."""

    def __init__(self) -> None:
        self.rows = 0
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._blocks: list[tuple[int, int]] = []
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, block: Floats) -> None:
        self._blocks.append((self._file.tell(), block.shape[1]))
        self.rows += block.shape[1]
        try:
            self._file.write(block.tobytes())
        except OSError as error:
            raise InputError(
                f"There is no room to work in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from error

    def blocks(self, columns: Sequence[int]) -> Iterator[Floats]:
        for offset, length in self._blocks:
            block = np.empty((len(columns), length))
            with self._lock:
                for values, column in zip(block, columns, strict=True):
                    self._file.seek(offset + values.nbytes * column)
                    values[:] = np.frombuffer(self._file.read(values.nbytes))
            yield block
