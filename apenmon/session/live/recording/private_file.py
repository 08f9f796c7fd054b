"""Creates new files that only their owner can read."""

import getpass
import io
import os
import subprocess
import sys
from contextlib import suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from apenmon.core.file_lock import try_lock
from apenmon.core.folders import recordings_folder


def create_private(path: Path) -> io.FileIO:
    """Locked against other writers. Raises FileExistsError rather than overwrite."""
    file = io.FileIO(path, "x+", opener=lambda name, flags: os.open(name, flags, 0o600))
    try_lock(file)
    if sys.platform == "win32":
        # Windows ignores the mode, and a file inherits the rights of its folder.
        rights = ["icacls", str(path), "/inheritance:r", "/grant:r", f"{getpass.getuser()}:F"]
        with suppress(OSError):
            # Without the flag, a console flashes up over a window that has none.
            flags = subprocess.CREATE_NO_WINDOW
            subprocess.run(rights, capture_output=True, check=False, creationflags=flags)
    return file


def create_recording(folder: Path | None = None) -> tuple[Path, io.FileIO]:
    """A file named after the present moment, by default in the folder for recordings."""
    folder = folder or recordings_folder()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    stem = f"apenmon-{datetime.now():%Y-%m-%d-%H%M%S}"
    numbers = count(2)
    path = folder / f"{stem}.xdf"
    while True:
        try:
            return path, create_private(path)
        except FileExistsError:
            path = folder / f"{stem}-{next(numbers)}.xdf"
