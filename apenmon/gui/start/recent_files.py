"""The ways to another recording: a dialog, the recent ones, and the neighbours in its folder."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from PyQt6.QtGui import QAction, QDropEvent
from PyQt6.QtWidgets import QMenu, QWidget

from apenmon.core.errors import InputError
from apenmon.core.folders import recordings_folder
from apenmon.formats.open_recording import known_suffixes, main_file
from apenmon.gui.controls.file_picker import pick_file
from apenmon.gui.controls.widgets import command, menu_button, row, signal
from apenmon.gui.state.preferences import Preferences


class RecentFiles(QWidget):
    opened = signal(object)
    """The path of the recording to review."""

    def __init__(self, preferences: Preferences, text: str) -> None:
        super().__init__()
        self._preferences = preferences
        self._first: tuple[QAction, ...] = ()
        self.menu: QMenu
        self.button, self.menu = menu_button(text)
        self.menu.aboutToShow.connect(self.fill)
        self.setLayout(row(self.button))

    def put_first(self, *actions: QAction) -> None:
        self._first = actions

    def ask(self) -> None:
        ask_recording(self, self._preferences, self.opened.emit)

    def fill(self) -> None:
        self.menu.clear()
        self.menu.addActions(self._first)
        self.menu.addSeparator()
        for path in map(Path, self._preferences.recent_files):
            command(self.menu, f"{path.name}   ({path.parent})", partial(self.opened.emit, path))


def ask_recording(
    parent: QWidget, preferences: Preferences, then: Callable[[Path], object]
) -> None:
    patterns = " ".join(f"*{suffix}" for suffix in known_suffixes())
    folder = Path(preferences.file).parent if preferences.file else recordings_folder()
    filters = f"Recordings ({patterns});;All files (*)"
    pick_file(parent, "Open a recording", str(folder), filters, then)


def dropped_file(event: QDropEvent) -> Path | None:
    urls = data.urls() if (data := event.mimeData()) else []
    return next((Path(url.toLocalFile()) for url in urls if url.isLocalFile()), None)


def neighbour(path: Path, direction: int) -> Path | None:
    """The next file of the same type in the folder, or with -1 the one before. 2 precedes 10."""
    with suppress(OSError, InputError):
        path = main_file(path)
        files = (one for one in path.parent.iterdir() if not one.name.startswith("."))
        alike = {one for one in files if one.suffix.lower() == path.suffix.lower()}
        ordered = sorted({path, *filter(Path.is_file, alike)}, key=_natural_order)
        if 0 <= (index := ordered.index(path) + direction) < len(ordered):
            return ordered[index]
    return None


def _natural_order(path: Path) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name.casefold()), path.name
