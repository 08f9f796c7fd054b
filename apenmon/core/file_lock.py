"""Lets one process at a time write a file. Readers are not held up, and a crash frees the lock."""

import errno
import io
import sys

# Windows bars readers from a locked range, so lock a byte that no file reaches.
_LOCKED_BYTE = 2**40


def try_lock(file: io.FileIO) -> bool:
    """False if another writer holds the file. The lock lasts until the file is closed."""
    try:
        _lock(file)
    except OSError as error:
        # Any other error means that this drive has no locks.
        return error.errno not in (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
    return True


if sys.platform == "win32":
    import msvcrt

    def _lock(file: io.FileIO) -> None:
        position = file.tell()
        try:
            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        finally:
            file.seek(position)

else:
    import fcntl

    def _lock(file: io.FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
