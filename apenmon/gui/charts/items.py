"""What a chart draws: lines, dots and boxes in the theme's colours, and images."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PyQt6.QtCore import QLineF, QRectF, Qt
from PyQt6.QtGui import QImage, QPainter, QPen
from pyqtgraph.Qt.internals import PrimitiveArray

from apenmon.core.streams import Floats
from apenmon.gui.appearance import Theme

NO_POINTS = (np.empty(0), np.empty(0))
_LONGEST_PATH = 150
_MAX_WIDE_SWINGS = 40


def extent(*series: Floats) -> tuple[float, float] | None:
    """The lowest and highest finite value, if there is any."""
    values = np.concatenate(series)
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else None


class Item(pg.GraphicsObject):
    """Something that a chart paints anywhere in its view, in the colours of the theme."""

    theme = Theme()
    bounds = QRectF()
    """The chart's own rectangle of its whole view, which spares a search through the data."""

    def restyle(self, theme: Theme) -> None:
        self.theme = theme

    def boundingRect(self) -> QRectF:
        return self.bounds


class Line(Item):
    """A line plot that breaks at NaN. pyqtgraph's own takes several times as long to update."""

    def __init__(self, role: str, width: float = 1.0, dashed: bool = False) -> None:
        super().__init__()
        self.xData, self.yData = NO_POINTS
        self.pen = QPen()
        self._role, self._width, self._dashed = role, width, dashed
        self._is_jagged = False
        self.hide()

    def restyle(self, theme: Theme) -> None:
        self.theme = theme
        # A width of exactly 1 has a fast path.
        width = self._width * theme.scale * (theme.density if self._width > 1 else 1)
        self.pen = QPen(theme.colour(self._role), 1 if width < 1.5 or self._is_jagged else width)
        self.pen.setCosmetic(True)
        self.pen.setStyle(Qt.PenStyle.DashLine if self._dashed else Qt.PenStyle.SolidLine)
        self.update()

    def set_width(self, width: float) -> None:
        if width != self._width:
            self._width = width
            self.restyle(self.theme)

    def draw(self, x: Floats, y: Floats) -> None:
        if not len(x) and not len(self.xData):
            return
        self.setVisible(len(x) > 0)
        self.xData, self.yData = x, y
        is_wide = len(x) and self._width * self.theme.scale >= 1.5
        if is_wide and (is_jagged := _is_jagged(y)) != self._is_jagged:
            self._is_jagged = is_jagged
            self.restyle(self.theme)
        self.update()

    def getData(self) -> tuple[Floats, Floats]:
        return self.xData, self.yData

    def paint(self, painter: QPainter, *_: object) -> None:
        x, y = without_level_points(self.xData, self.yData)
        (known,) = np.isfinite(x + y).nonzero()
        x, y, joined = x[known], y[known], known[1:] == known[:-1] + 1
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(self.pen)
        # Qt takes many times longer over one wide, long path than over its segments.
        if not self._dashed and len(x) > _LONGEST_PATH:
            (starts,) = joined.nonzero()
            segments = PrimitiveArray(QLineF, 4)
            segments.resize(len(starts))
            segments.ndarray().T[:] = x[starts], y[starts], x[starts + 1], y[starts + 1]
            if len(starts):
                painter.drawLines(*segments.drawargs())
        elif len(x):
            path = pg.arrayToQPath(x, y, np.append(joined, False), finiteCheck=False)
            painter.strokePath(path, self.pen)


def without_level_points(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Keep only the ends of each level stretch, which is then drawn in one stroke."""
    is_level = (y[1:] == y[:-1]) & (x[1:] >= x[:-1])
    kept = np.ones(len(y), dtype=bool)
    kept[1:-1] = ~(is_level[1:] & is_level[:-1])
    return x[kept], y[kept]


def _is_jagged(y: Floats) -> bool:
    """Whether a line swings so often that a wide pen would smear it, and be slow."""
    low, high = extent(y) or (0.0, 0.0)
    return bool(np.nansum(np.abs(np.diff(y))) > _MAX_WIDE_SWINGS * max(high - low, abs(high) / 2))


class Boxes(Item):
    """Translucent rectangles of one height."""

    def __init__(self, role: str, alpha: int) -> None:
        super().__init__()
        self.boxes: list[QRectF] = []
        self._role, self._alpha = role, alpha

    def draw(self, stretches: Sequence[tuple[float, float]], low: float, high: float) -> None:
        self.boxes = [QRectF(start, low, end - start, high - low) for start, end in stretches]
        self.setVisible(bool(self.boxes))
        self.prepareGeometryChange()

    def paint(self, painter: QPainter, *_: object) -> None:
        for box in self.boxes:
            painter.fillRect(box, self.theme.colour(self._role, self._alpha))


class Image(Item):
    """A stretched image. Qt paints this one's format several times faster than pyqtgraph's."""

    _image, _place = QImage(), QRectF()

    def draw(self, colours: NDArray[np.uint32], edges: Floats, low: float, high: float) -> None:
        """`colours` are 0xAARRGGBB, with the lowest row first and a column between two `edges`."""
        rows, columns = colours.shape
        pixels = colours.tobytes()
        image = QImage(pixels, columns, rows, QImage.Format.Format_ARGB32)
        self._image = image.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)
        self._place = QRectF(edges[0], low, edges[-1] - edges[0], high - low)
        self.update()

    def paint(self, painter: QPainter, *_: object) -> None:
        painter.drawImage(self._place, self._image)


class Dots(pg.ScatterPlotItem):
    """Symbols of one colour and size. Points with a NaN are left out."""

    def __init__(self, role: str, size: float, symbol: str = "o", alpha: int = 255) -> None:
        super().__init__(symbol=symbol, pen=None)
        self._role, self._size, self._alpha = role, size, alpha

    def restyle(self, theme: Theme) -> None:
        self.setBrush(theme.colour(self._role, self._alpha))
        self.setSize(theme.px(self._size))

    def draw(self, x: Floats, y: Floats) -> None:
        known = np.isfinite(x) & np.isfinite(y)
        # Even with no points, it would take as long to paint as a trace does.
        self.setVisible(bool(known.any()))
        if known.any() or len(self.data):
            self.setData(x=x[known], y=y[known])
