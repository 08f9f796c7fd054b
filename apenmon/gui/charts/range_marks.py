"""The record's ranges on a time axis: a bar for a named one, and hatching for one left out."""

from collections.abc import Sequence

import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QBrush, QPainter

from apenmon.gui.appearance.theme import Theme
from apenmon.record.entries import LeftOut, RangeEntry


class RangeMarks(pg.GraphicsObject):
    def __init__(self) -> None:
        super().__init__()
        self.ranges: Sequence[RangeEntry] = ()
        self._labelled, self._theme = False, Theme()

    def restyle(self, theme: Theme) -> None:
        self._theme = theme

    def draw(self, ranges: Sequence[RangeEntry], *, labelled: bool) -> None:
        self.ranges = [one for one in ranges if labelled or isinstance(one, LeftOut)]
        self._labelled = labelled
        self.setVisible(bool(self.ranges))
        self.prepareGeometryChange()

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def paint(self, painter: QPainter, *_: object) -> None:
        theme, to_pixels = self._theme, painter.worldTransform()
        area = to_pixels.mapRect(self.boundingRect())
        painter.resetTransform()
        painter.setFont(theme.font(11))
        painter.setPen(theme.colour("text"))
        metrics = painter.fontMetrics()
        bars: list[QRectF] = []
        for one in self.ranges:
            left, right = (to_pixels.map(time_s, 0.0)[0] for time_s in (one.time_s, one.end_s))
            box = QRectF(left, area.top(), max(right - left, 2), area.height()) & area
            if box.isEmpty():
                continue
            is_left_out = isinstance(one, LeftOut)
            if is_left_out:
                painter.fillRect(
                    box, QBrush(theme.colour("muted", 110), Qt.BrushStyle.BDiagPattern)
                )
            if self._labelled:
                box.setTop(box.bottom() - metrics.height())
                while any(box.adjusted(1, 0, -1, 0).intersects(bar) for bar in bars):
                    box.translate(0, -metrics.height() - 1)
                bars.append(box)
                colour = theme.colour("control", 230) if is_left_out else theme.colour("accent", 80)
                painter.fillRect(box.adjusted(0, 0, -1, 0), colour)
                text = " ".join(str(one).split())
                text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, int(box.width()))
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
