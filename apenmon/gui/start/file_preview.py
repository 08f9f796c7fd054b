"""What was understood of the chosen recording, with a few seconds of its signal."""

from functools import partial
from pathlib import Path

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, QSize, Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QPlainTextEdit, QWidget

from apenmon.config.settings import Settings
from apenmon.gui.background import BackgroundJob, error_message
from apenmon.gui.controls.flag_names import SETUP_FIELDS, with_fields
from apenmon.gui.controls.widgets import ElidedLabel, Styled, column
from apenmon.planning.overview import Excerpt, Overview, overview_of

_MOST_POINTS = 5000


class FilePreview(QWidget):
    """Shows the signal. The page places `text` apart, where there is room to read it."""

    def __init__(self) -> None:
        super().__init__()
        self.trace, self.caption = _Trace(), ElidedLabel(part="small", tone="muted")
        self.text = QPlainTextEdit()
        self.text.setReadOnly(True)
        self.text.setAccessibleName("What was understood of the recording")
        self.text.setMinimumHeight(40)
        self.setLayout(column(self.trace, self.caption, gap=4))
        self._job: BackgroundJob[Overview] = BackgroundJob()
        self._shown: tuple[Path, Settings] | None = None
        self.hide()
        self.text.hide()

    def follow(self, path: Path | None, settings: Settings | None) -> None:
        """Call it regularly. With no settings, as while a field is half typed, nothing changes."""
        self.setVisible(path is not None)
        self.text.setVisible(path is not None)
        if self._shown and self._shown[0] != path:
            self._job.forget()
            self._shown = None
            self._show("", None)
        if done := self._job.take():
            if error := done.exception():
                self._show(error_message(error), None)
            else:
                self._show(_as_text(done.result()), done.result().excerpt)
        if path and settings and not self._job.busy and self._shown != (path, settings):
            if self._shown is None:
                self._show("Reading the recording…", None)
            self._shown = path, settings
            self._job.start(partial(overview_of, path, settings))

    def _show(self, text: str, excerpt: Excerpt | None) -> None:
        self.text.setPlainText(text)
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
        known = np.isfinite(values)
        low, high = np.min(self.excerpt.finite), np.max(self.excerpt.finite)
        heights = (values - low) / (high - low) if high > low else np.full(len(values), 0.5)
        x = np.linspace(area.left(), area.right(), len(values))
        y = area.bottom() - heights * area.height()
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(self.theme.colour("accent"), 1, Qt.PenStyle.SolidLine))
        for run in np.split(np.arange(len(values)), np.flatnonzero(np.diff(known)) + 1):
            if known[run[0]]:
                painter.drawPolyline(QPolygonF([QPointF(x[at], y[at]) for at in run]))
        painter.end()


def _caption(excerpt: Excerpt) -> str:
    low, high = np.min(excerpt.finite), np.max(excerpt.finite)
    return (
        f"{excerpt.label}, unfiltered, seconds {excerpt.times[0]:.0f} to {excerpt.times[-1]:.0f}: "
        f"from {low:.4g} to {high:.4g} {excerpt.unit}"
    )


def _as_text(overview: Overview) -> str:
    lines = [overview.problem] * bool(overview.problem) + [overview.title, *overview.facts]
    lines += [f"• {with_fields(note, SETUP_FIELDS)}" for note in overview.notes]
    lines += ["", "Channels:"]
    lines += [f"{row.label}: {', '.join(filter(None, row[1:]))}" for row in overview.channels]
    return "\n".join(lines)
