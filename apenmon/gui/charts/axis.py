"""An axis that draws the ticks it is given, each with its grid line.

pyqtgraph's own takes longer over choosing and measuring labels than the data
takes to draw, and leaves out those at the very ends.
"""

import pyqtgraph as pg
from PyQt6.QtCore import QLineF, QRectF, Qt
from PyQt6.QtGui import QPainter

from apenmon.gui.appearance.theme import Theme
from apenmon.gui.charts.ticks import Ticks

_Align = Qt.AlignmentFlag
_FLAGS = {
    "left": _Align.AlignRight | _Align.AlignVCenter | Qt.TextFlag.TextDontClip,
    "bottom": _Align.AlignHCenter | _Align.AlignTop | Qt.TextFlag.TextDontClip,
}


class Axis(pg.AxisItem):
    ticks: Ticks
    _theme = Theme()

    def __init__(self, side: str) -> None:
        super().__init__(side)
        self.ticks = []
        self.enableAutoSIPrefix(False)

    def restyle(self, theme: Theme) -> None:
        self._theme = theme
        self.label.setFont(theme.font(11))

    def setRange(self, low: float, high: float) -> None:
        self.range = [low, high]
        self.update()

    def updateAutoSIPrefix(self) -> None:
        """It would set the label again at each change of the range."""

    def boundingRect(self) -> QRectF:
        whole = self.parentItem()
        return self.mapRectFromParent(whole.boundingRect()) if whole else QRectF()

    def paint(self, painter: QPainter, *_: object) -> None:
        theme, view = self._theme, self.linkedView()
        area, (low, high) = view.mapRectToItem(self, view.rect()), self.range
        left, top, right, bottom = area.getCoords()
        gap, lines, anchors = theme.px(6), [], []
        for value, _text in self.ticks:
            share = (value - low) / (high - low)
            if self.orientation == "left":
                y = bottom - share * (bottom - top)
                lines.append(QLineF(left, y, right, y))
                anchors.append(QRectF(left - gap - 1, y - 1, 1, 2))
            else:
                x = left + share * (right - left)
                lines.append(QLineF(x, top, x, bottom))
                anchors.append(QRectF(x - 1, bottom + gap, 2, 1))
        painter.setPen(theme.colour("grid"))
        for line in lines:
            painter.drawLine(line)
        painter.setPen(theme.colour("border"))
        far_end = area.topLeft() if self.orientation == "left" else area.bottomRight()
        painter.drawLine(area.bottomLeft(), far_end)
        painter.setPen(theme.colour("muted"))
        painter.setFont(theme.font(11))
        metrics, last_x = painter.fontMetrics(), self.boundingRect().right()
        for anchor, (_value, text) in zip(anchors, self.ticks, strict=True):
            if text and self.orientation == "bottom" and anchor is anchors[-1]:
                half = metrics.horizontalAdvance(text) / 2
                anchor.moveRight(min(anchor.right(), last_x - half))
                # Moved in from the edge, it may run into the one before.
                if len(anchors) > 2:
                    taken = anchors[-2].right() + metrics.horizontalAdvance(self.ticks[-2][1]) / 2
                    text = text if anchor.right() - half > taken else ""
            if text:
                painter.drawText(anchor, _FLAGS[self.orientation], text)
