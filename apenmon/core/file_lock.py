"""Lets one process at a time write a file. Readers are not held up, and a crash frees the lock.

The lock is on the file's own drive, so that it also holds against another computer.
"""

import io
import os
import sys
from typing import Any

# filelock locks a file's first byte, which Windows then bars to readers. So NAME.lock stands in.
_LOCKS_BAR_READERS = sys.platform == "win32"


class LockableFile(io.FileIO):
    """An open file whose lock lasts until it is closed."""

    _lock_beside: Any = None

    def try_lock(self) -> bool:
        """Take the lock. False if another writer holds it; True on a drive that has no locks."""
        from filelock import FileLock, Timeout, lock_descriptor

        try:
            if not _LOCKS_BAR_READERS:
                return lock_descriptor(self.fileno(), blocking=False)
            # filelock deletes it on release, as it does one that a crash has left.
            self._lock_beside = FileLock(f"{os.path.realpath(self.name)}.lock", thread_local=False)
            self._lock_beside.acquire(blocking=False)
        except OSError as error:
            return not isinstance(error, Timeout)
        return True

    def close(self) -> None:
        try:
            super().close()
        finally:
            if self._lock_beside is not None:
                self._lock_beside.release()
