"""Event markers on a time axis."""

from bisect import bisect_left
from collections.abc import Sequence
from operator import attrgetter

import pyqtgraph as pg
from PyQt6.QtCore import QLineF, QRectF, Qt
from PyQt6.QtGui import QPainter

from apenmon.core.streams import Marker
from apenmon.gui.appearance.theme import Look

_MOST_LINES = 30
_LABEL_ROWS = 2
_LONGEST_LABEL = 150


def spaced(markers: Sequence[Marker], start_s: float, end_s: float, step_s: float) -> list[Marker]:
    """The markers in a stretch, at most one to a step. A file may have one for every beat."""
    chosen, time_of = [], attrgetter("time_s")
    index = bisect_left(markers, start_s, key=time_of)
    while index < len(markers) and markers[index].time_s <= end_s:
        chosen.append(markers[index])
        index = bisect_left(markers, markers[index].time_s + step_s, lo=index + 1, key=time_of)
    return chosen


class MarkerLines(pg.GraphicsObject):
    def __init__(self, labelled: bool) -> None:
        super().__init__()
        self.markers: Sequence[Marker] = ()
        self._labelled = labelled
        self._look = Look()

    def restyle(self, look: Look) -> None:
        self._look = look

    def draw(self, markers: Sequence[Marker]) -> None:
        self.markers = markers
        self.prepareGeometryChange()

    def headroom(self) -> int:
        """The pixels at the top that labels may take."""
        has_labels = self._labelled and 0 < len(self.markers) <= _MOST_LINES
        return self._look.px(16 * _LABEL_ROWS) if has_labels else 0

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def paint(self, painter: QPainter, *_: object) -> None:
        look, to_pixels = self._look, painter.worldTransform()
        area = to_pixels.mapRect(self.boundingRect())
        places = [to_pixels.map(marker.time_s, 0.0)[0] for marker in self.markers]
        painter.resetTransform()
        # In a crowd they would hide the trend, and no label could be told from the next.
        crowded = len(places) > _MOST_LINES
        top = area.bottom() - look.px(8) if crowded else area.top()
        painter.setPen(look.colour("muted", 255 if crowded else 110))
        if self._labelled or not crowded:
            for x in places:
                painter.drawLine(QLineF(x, top, x, area.bottom()))
        if self._labelled and not crowded:
            self._paint_labels(painter, area, places)

    def _paint_labels(self, painter: QPainter, area: QRectF, places: list[float]) -> None:
        """The newest first, so that it is the old ones that give way in a crowd."""
        look = self._look
        painter.setFont(look.font(11))
        painter.setPen(look.colour("text"))
        metrics = painter.fontMetrics()
        free_until = [area.right()] * _LABEL_ROWS
        for marker, x in zip(reversed(self.markers), reversed(places), strict=True):
            if x > max(free_until):
                continue
            text = " ".join(marker.text.split())
            text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, look.px(_LONGEST_LABEL))
            width, height = metrics.horizontalAdvance(text) + look.px(8), metrics.height() + 2
            left = min(x + 1, area.right() - width)
            for level, limit in enumerate(free_until):
                if left + width <= limit:
                    box = QRectF(left, area.top() + level * (height + 1), width, height)
                    painter.fillRect(box, look.colour("control", 225))
                    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
                    free_until[level] = left - 2
                    break
