"""Chooses a recording, and previews what was understood of it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QRectF, QSize
from PyQt6.QtGui import QAction, QDropEvent, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget
from pyqtgraph import arrayToQPath

from apenmon.case.overview import Excerpt, Overview, overview_of
from apenmon.case.study_case import code_in_name, is_still_blinded, unblind
from apenmon.core.messages import InputError, Text, as_field, worded
from apenmon.core.system import recordings_folder
from apenmon.formats.folders import natural_order
from apenmon.formats.open_recording import TABLE_SUFFIXES, as_cases, main_file, offered_suffixes
from apenmon.gui.background import BackgroundJob
from apenmon.gui.dialogs import FormDialog, pick_file
from apenmon.gui.preferences import Preferences
from apenmon.gui.widgets import (
    ElidedLabel,
    Styled,
    column,
    command,
    line_edit,
    menu_button,
    row,
    signal,
    text_box,
)
from apenmon.pipeline.settings import Settings

TABLE_FILTER = f"Tables ({' '.join(f'*{suffix}' for suffix in TABLE_SUFFIXES)});;All files (*)"
_MOST_POINTS = 5000
_NOT_ENDED = (
    "This case is blinded, and its recording has not ended. If the anaesthetic is still going on, "
    "resume the case instead. Opening it shows all its results, and your reason is saved with it."
)


class RecentFiles(QWidget):
    """A menu of the recordings that were opened last."""

    opened = signal(object)
    """The path of the recording to review."""

    def __init__(self, preferences: Preferences, text: str) -> None:
        super().__init__()
        self._preferences = preferences
        self.first: tuple[QAction, ...] = ()
        """The commands above the files."""
        self.button, self.menu = menu_button(text)
        self.menu.aboutToShow.connect(self.fill)
        self.setLayout(row(self.button))

    def ask(self, then: Callable[[Path], object] | None = None) -> None:
        """Ask for any recording, and open it or pass it to `then`."""
        recent = self._preferences.recent
        folder = str(Path(recent[0]).parent if recent else recordings_folder())
        pick_file(self, "Open a recording", folder, recording_filters(), then or self.opened.emit)

    def fill(self) -> None:
        self.menu.clear()
        self.menu.addActions(self.first)
        self.menu.addSeparator()
        for path in map(Path, self._preferences.recent):
            command(self.menu, f"{path.name}   ({path.parent})", partial(self.opened.emit, path))


def recording_filters() -> str:
    patterns = " ".join(f"*{suffix}" for suffix in offered_suffixes())
    return f"Recordings ({patterns});;All files (*)"


def ask_to_unblind(parent: QWidget, path: Path, then: Callable[[], object]) -> None:
    """Ask before a blinded case that has not ended is opened, and record the answer."""
    reason = line_edit("Such as: the operation is over")

    def apply() -> None:
        unblind(path, reason.text())
        then()

    title = f"Unblind {code_in_name(path) or path.name}?"
    fields, buttons = {"Reason": reason}, ("Unblind", "Stay blinded")
    FormDialog(parent, title, fields, apply, text=_NOT_ENDED, buttons=buttons, is_risky=True).open()


def dropped_file(event: QDropEvent) -> Path | None:
    urls = data.urls() if (data := event.mimeData()) else []
    return next((Path(url.toLocalFile()) for url in urls if url.isLocalFile()), None)


def neighbour(path: Path, direction: int) -> Path | None:
    """The next file of the same type in the folder, or with -1 the one before. 2 precedes 10."""
    with suppress(OSError, InputError):
        path = main_file(path)
        files = (file for file in path.parent.iterdir() if not file.name.startswith("."))
        alike = (file for file in files if file.suffix.lower() == path.suffix.lower())
        cases = as_cases([path, *sorted(filter(Path.is_file, alike))])
        ordered = sorted(cases, key=lambda file: natural_order(file.name))
        if 0 <= (index := ordered.index(path) + direction) < len(ordered):
            return ordered[index]
    return None


class FilePreview(QWidget):
    """Shows a few seconds of a recording. The page places `text`, its overview, apart."""

    def __init__(self) -> None:
        super().__init__()
        self.trace, self.caption = _Trace(), ElidedLabel(part="small", tone="muted")
        self.text = text_box("How the recording was read")
        self.text.setMinimumHeight(40)
        self.setLayout(column(self.trace, self.caption, gap=4))
        self._job: BackgroundJob[Overview] = BackgroundJob(
            self, lambda found: self._show(_as_text(found), found.excerpt), self._show
        )
        self._shown: tuple[Path, Settings] | None = None
        self.hide()
        self.text.hide()

    def follow(self, path: Path | None, settings: Settings | None) -> None:
        """Keep up with the chosen file, at each frame. With no settings, nothing changes."""
        self.setVisible(path is not None)
        self.text.setVisible(path is not None)
        if self._shown and self._shown[0] != path:
            self._job.forget()
            self._shown = None
            self._show("")
        if path and settings and not self._job.busy and self._shown != (path, settings):
            if self._shown is None:
                self._show("Reading the recording…")
            self._shown = path, settings
            self._job.start(partial(_overview, path, settings))

    def _show(self, text: Text, excerpt: Excerpt | None = None) -> None:
        self.text.setPlainText(worded(text, as_field))
        self.trace.excerpt = excerpt
        self.trace.setVisible(excerpt is not None)
        self.trace.update()
        self.caption.set_text(_caption(excerpt) if excerpt else "")


class _Trace(Styled):
    excerpt: Excerpt | None = None

    def minimumSizeHint(self) -> QSize:
        return QSize(0, self.theme.px(40))

    def sizeHint(self) -> QSize:
        return QSize(0, self.theme.px(70))

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.excerpt is None:
            return
        step = 1 + len(self.excerpt.values) // _MOST_POINTS
        values, area = self.excerpt.values[::step], QRectF(self.rect()).adjusted(1, 2, -1, -2)
        low, high = np.min(self.excerpt.finite), np.max(self.excerpt.finite)
        heights = (values - low) / (high - low) if high > low else values - low + 0.5
        x = np.linspace(area.left(), area.right(), len(values))
        y = area.bottom() - heights * area.height()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(self.theme.colour("accent"))
            painter.drawPath(arrayToQPath(x, y, connect="finite"))


def _overview(path: Path, settings: Settings) -> Overview:
    overview = overview_of(path, settings)
    return replace(overview, excerpt=None) if is_still_blinded(path) else overview


def _caption(excerpt: Excerpt) -> str:
    low, high = np.min(excerpt.finite), np.max(excerpt.finite)
    return (
        f"{excerpt.label}, unfiltered, seconds {excerpt.times[0]:.0f} to {excerpt.times[-1]:.0f}: "
        f"from {low:.4g} to {high:.4g} {excerpt.unit}"
    )


def _as_text(overview: Overview) -> str:
    facts: list[Text] = [overview.problem, overview.title, *overview.facts]
    lines = [worded(fact, as_field) for fact in facts if fact]
    lines += [f"• {worded(note, as_field)}" for note in overview.notes]
    lines += ["", "Channels:"]
    lines += [f"{row.label}: {', '.join(filter(None, row[1:]))}" for row in overview.channels]
    return "\n".join(lines)
