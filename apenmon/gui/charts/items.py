"""Lines, dots and boxes whose colours follow the theme."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QPainter, QPen

from apenmon.core.streams import Floats
from apenmon.gui.appearance.theme import Theme

NO_POINTS = (np.empty(0), np.empty(0))
_LONGEST_WIDE_PATH = 150
_MAX_WIDE_SWINGS = 40


def extent(*series: Floats) -> tuple[float, float] | None:
    """The lowest and highest finite value, if there is any."""
    values = np.concatenate(series)
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else None


class Line(pg.PlotCurveItem):
    """A line plot that breaks at NaN."""

    def __init__(self, role: str, width: float = 1.0, dashed: bool = False) -> None:
        super().__init__(connect="finite", antialias=True)
        self._role, self._width, self._dashed = role, width, dashed
        self._theme, self._is_jagged = Theme(), False

    def restyle(self, theme: Theme) -> None:
        self._theme = theme
        # A width of exactly 1 has a fast path.
        width = self._width * theme.scale * (theme.density if self._width > 1 else 1)
        pen = QPen(theme.colour(self._role), 1 if width < 1.5 or self._is_jagged else width)
        pen.setCosmetic(True)
        pen.setStyle(Qt.PenStyle.DashLine if self._dashed else Qt.PenStyle.SolidLine)
        self.setPen(pen)

    def boundingRect(self) -> QRectF:
        """The whole view, which spares a search through the data at each change."""
        box = self.getViewBox()
        return box.viewRect() if isinstance(box, pg.ViewBox) else QRectF()

    def draw(self, x: Floats, y: Floats) -> None:
        self.setVisible(len(x) > 0)
        if not len(x) and not len(self.xData):
            return
        is_wide = self._width * self._theme.scale >= 1.5
        if is_wide and (is_jagged := _is_jagged(y)) != self._is_jagged:
            self._is_jagged = is_jagged
            self.restyle(self._theme)
        # Qt takes many times longer over one wide, long path than over its segments.
        in_segments = self.opts["pen"].widthF() > 1 and len(x) > _LONGEST_WIDE_PATH
        self.setSegmentedLineMode("on" if in_segments else "off")
        self.setData(x, np.ascontiguousarray(y), connect="finite")


def _is_jagged(y: Floats) -> bool:
    """Whether a line swings so often that a wide pen would smear it, and be slow."""
    low, high = extent(y) or (0.0, 0.0)
    return bool(np.nansum(np.abs(np.diff(y))) > _MAX_WIDE_SWINGS * max(high - low, abs(high) / 2))


class Boxes(pg.GraphicsObject):
    """Translucent rectangles of one height."""

    def __init__(self, role: str, alpha: int) -> None:
        super().__init__()
        self.boxes: list[QRectF] = []
        self._role, self._alpha, self._theme = role, alpha, Theme()

    def restyle(self, theme: Theme) -> None:
        self._theme = theme

    def draw(self, stretches: Sequence[tuple[float, float]], low: float, high: float) -> None:
        self.boxes = [QRectF(start, low, end - start, high - low) for start, end in stretches]
        self.setVisible(bool(self.boxes))
        self.prepareGeometryChange()

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def paint(self, painter: QPainter, *_: object) -> None:
        for box in self.boxes:
            painter.fillRect(box, self._theme.colour(self._role, self._alpha))


class Dots(pg.ScatterPlotItem):
    def __init__(self, role: str, size: float, symbol: str = "o", alpha: int = 255) -> None:
        super().__init__(symbol=symbol, pen=None)
        self._role, self._size, self._alpha = role, size, alpha

    def restyle(self, theme: Theme) -> None:
        self.setBrush(theme.colour(self._role, self._alpha))
        self.setSize(theme.px(self._size))

    def draw(self, x: Floats, y: Floats) -> None:
        known = np.isfinite(x) & np.isfinite(y)
        if known.any() or len(self.data):
            self.setData(x=x[known], y=y[known])
