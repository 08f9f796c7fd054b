"""A chart's title and key."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QFontMetrics, QPainter, QPaintEvent, QPen
from pyqtgraph.graphicsItems.ScatterPlotItem import Symbols

from apenmon.gui.appearance.theme import Theme
from apenmon.gui.controls.widgets import Styled

COLOUR_MAP = pg.colormap.get("viridis")
_LINE_HEIGHT = 18
_MIDDLE = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine


@dataclass(frozen=True)
class Key:
    text: str
    role: str = "text"
    shape: str = "line"
    """One of "line", "thin", "dash", "inset" (a line on the spectrogram), "box", "scale",
    or pyqtgraph's symbols."""


class Legend(Styled):
    """A title and its entries, wrapped over as many lines as they need."""

    def __init__(self, min_lines: int = 1) -> None:
        super().__init__()
        self.title = ""
        self.keys: tuple[Key, ...] = ()
        self._min_lines = min_lines

    def set_content(self, title: str, keys: Sequence[Key] = ()) -> None:
        if (title, tuple(keys)) != (self.title, self.keys):
            self.title, self.keys = title, tuple(keys)
            self._fit()

    def restyle(self, theme: Theme) -> None:
        super().restyle(theme)
        self._fit()

    def resizeEvent(self, event: object) -> None:
        self._fit()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme = self.theme
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(theme.font(13, bold=True))
            painter.setPen(theme.colour("text"))
            line = QRectF(0, 0, self.width(), theme.px(_LINE_HEIGHT))
            painter.drawText(line, _MIDDLE, self._elided(self.title, painter.fontMetrics()))
            painter.setFont(theme.font(12))
            for key, place in zip(self.keys, self._places(), strict=True):
                swatch = QRectF(place)
                swatch.setWidth(self._swatch_width(key))
                self._paint_swatch(painter, key, swatch)
                place.setLeft(swatch.right() + theme.px(4))
                painter.setPen(theme.colour("muted"))
                painter.drawText(place, _MIDDLE, self._elided(key.text, painter.fontMetrics()))

    def _fit(self) -> None:
        least = self._min_lines * self.theme.px(_LINE_HEIGHT)
        self.setFixedHeight(max([least, *(round(place.bottom()) for place in self._places())]))
        self.update()

    def _places(self) -> list[QRectF]:
        theme, places = self.theme, []
        gap, height = theme.px(12), theme.px(_LINE_HEIGHT)
        metrics = QFontMetrics(theme.font(12))
        x = QFontMetrics(theme.font(13, bold=True)).horizontalAdvance(self.title)
        x, y = (x + gap if self.title else 0), 0
        for key in self.keys:
            text = self._elided(key.text, metrics)
            width = self._swatch_width(key) + theme.px(4) + metrics.horizontalAdvance(text)
            if x and x + width > self.width():
                x, y = 0, y + height
            places.append(QRectF(x, y, width + gap, height))
            x += width + gap
        return places

    def _elided(self, text: str, metrics: QFontMetrics) -> str:
        return metrics.elidedText(text, Qt.TextElideMode.ElideRight, self.width())

    def _swatch_width(self, key: Key) -> int:
        return self.theme.px(44 if key.shape == "scale" else 10 if key.shape in Symbols else 14)

    def _paint_swatch(self, painter: QPainter, key: Key, area: QRectF) -> None:
        colour, middle = self.theme.colour(key.role), area.center()
        box = area.adjusted(0, self.theme.px(4), 0, -self.theme.px(4))
        if key.shape == "box":
            painter.fillRect(box, self.theme.colour(key.role, 120))
        elif key.shape == "scale":
            painter.fillRect(box, COLOUR_MAP.getGradient(box.topLeft(), box.topRight()))
        elif key.shape in Symbols:
            painter.save()
            painter.translate(middle)
            painter.scale(area.width(), area.width())
            painter.fillPath(Symbols[key.shape], colour)
            painter.restore()
        else:
            if key.shape == "inset":
                painter.fillRect(box, COLOUR_MAP.map(0.3, mode="qcolor"))
            pen = QPen(colour, self.theme.scale * (3 if key.shape == "line" else 1.5))
            pen.setStyle(Qt.PenStyle.DashLine if key.shape == "dash" else Qt.PenStyle.SolidLine)
            painter.setPen(pen)
            painter.drawLine(QPointF(area.left(), middle.y()), QPointF(area.right(), middle.y()))
