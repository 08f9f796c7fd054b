"""Event markers on a time axis."""

from bisect import bisect_left
from collections.abc import Sequence
from operator import attrgetter

import pyqtgraph as pg
from PyQt6.QtCore import QLineF, QRectF, Qt
from PyQt6.QtGui import QPainter

from apenmon.core.streams import Marker
from apenmon.gui.appearance.theme import Theme

_MAX_LINES = 30
_LABEL_ROWS = 2
_LONGEST_LABEL = 150


def thin_markers(
    markers: Sequence[Marker], start_s: float, end_s: float, step_s: float
) -> list[Marker]:
    """The markers in a range, at least `step_s` apart. A file may have one for every beat."""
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
        self.labelled = labelled
        self._theme = Theme()

    def restyle(self, theme: Theme) -> None:
        self._theme = theme

    def draw(self, markers: Sequence[Marker]) -> None:
        self.markers = markers
        self.prepareGeometryChange()

    def headroom(self) -> int:
        """The pixels at the top that labels may take."""
        has_labels = self.labelled and 0 < len(self.markers) <= _MAX_LINES
        return self._theme.px(16 * _LABEL_ROWS) if has_labels else 0

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def paint(self, painter: QPainter, *_: object) -> None:
        theme, to_pixels = self._theme, painter.worldTransform()
        area = to_pixels.mapRect(self.boundingRect())
        places = [to_pixels.map(marker.time_s, 0.0)[0] for marker in self.markers]
        painter.resetTransform()
        # Many full-height lines would hide the trend, and their labels would overlap.
        crowded = len(places) > _MAX_LINES
        top = area.bottom() - theme.px(8) if crowded else area.top()
        painter.setPen(theme.colour("muted", 255 if crowded else 110))
        if self.labelled or not crowded:
            for x in places:
                painter.drawLine(QLineF(x, top, x, area.bottom()))
        if self.labelled and not crowded:
            self._paint_labels(painter, area, places)

    def _paint_labels(self, painter: QPainter, area: QRectF, places: list[float]) -> None:
        """Paint the newest labels first, so that the old ones are dropped when room is short."""
        theme = self._theme
        painter.setFont(theme.font(11))
        painter.setPen(theme.colour("text"))
        metrics = painter.fontMetrics()
        free_until = [area.right()] * _LABEL_ROWS
        for marker, x in zip(reversed(self.markers), reversed(places), strict=True):
            if x > max(free_until):
                continue
            text = " ".join(marker.text.split())
            text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, theme.px(_LONGEST_LABEL))
            width, height = metrics.horizontalAdvance(text) + theme.px(8), metrics.height() + 2
            left = min(x + 1, area.right() - width)
            for level, limit in enumerate(free_until):
                if left + width <= limit:
                    box = QRectF(left, area.top() + level * (height + 1), width, height)
                    painter.fillRect(box, theme.colour("control", 225))
                    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
                    free_until[level] = left - 2
                    break
