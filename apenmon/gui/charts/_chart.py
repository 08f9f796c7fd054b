"""What every chart has: a legend, axes with units, lines that follow the theme, and a message."""

from collections.abc import Callable
from html import escape

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRect, QRectF, Qt
from PyQt6.QtGui import QPen
from PyQt6.QtWidgets import QSizePolicy

from apenmon._streams import Floats
from apenmon.gui._look import Look
from apenmon.gui._widgets import Label, Styled, column
from apenmon.gui.charts._legend import Legend
from apenmon.gui.charts._ticks import Ticks, value_ticks

NOTHING = (np.empty(0), np.empty(0))
_SIDES = ("left", "bottom")
_LONGEST_WIDE_PATH = 150


class Line(pg.PlotCurveItem):
    """NaN breaks it."""

    def __init__(self, role: str, width: float = 1.0, dashed: bool = False) -> None:
        super().__init__(connect="finite", antialias=True)
        self._role, self._width, self._dashed = role, width, dashed

    def restyle(self, look: Look) -> None:
        # A width of exactly 1 has a fast path.
        width = self._width * look.scale
        pen = QPen(look.colour(self._role), width if width >= 1.5 else 1)
        pen.setCosmetic(True)
        pen.setStyle(Qt.PenStyle.DashLine if self._dashed else Qt.PenStyle.SolidLine)
        self.setPen(pen)

    def draw(self, x: Floats, y: Floats) -> None:
        if len(x) or len(self.xData):
            # Qt takes many times longer over one wide, long path than over its segments.
            in_segments = self._width > 1 and len(x) > _LONGEST_WIDE_PATH
            self.setSegmentedLineMode("on" if in_segments else "off")
            self.setData(x, np.ascontiguousarray(y), connect="finite")


class Dots(pg.ScatterPlotItem):
    def __init__(self, role: str, size: float, symbol: str = "o", alpha: int = 255) -> None:
        super().__init__(symbol=symbol, pen=None)
        self._role, self._size, self._alpha = role, size, alpha

    def restyle(self, look: Look) -> None:
        self.setBrush(look.colour(self._role, self._alpha))
        self.setSize(look.px(self._size))

    def draw(self, x: Floats, y: Floats) -> None:
        known = np.isfinite(x) & np.isfinite(y)
        if known.any() or len(self.data):
            self.setData(x=x[known], y=y[known])


class _Axis(pg.AxisItem):
    def boundingRect(self) -> QRectF:
        """With room for the labels at the very ends, which pyqtgraph would leave out."""
        return super().boundingRect().adjusted(-60, -30, 60, 30)


class Chart(Styled):
    def __init__(self, left_margin: int = 54) -> None:
        super().__init__()
        self.legend = Legend()
        self.plot = pg.PlotWidget(
            enableMenu=False, axisItems={side: _Axis(side) for side in _SIDES}
        )
        self.plot.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.plot.hideButtons()
        self.box = self.plot.getViewBox()
        self.box.disableAutoRange()
        self.message = Label(tone="muted", wrap=True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.message.setParent(self.plot)
        self.box.sigResized.connect(self._on_resized)
        self.body = column(self.legend, (self.plot, 1), gap=0)
        self.setLayout(self.body)
        self._left_margin = left_margin
        self._restylers: list[Callable[[Look], None]] = []
        self._axes: dict[str, tuple[object, ...]] = {}
        self._drawn: object = None

    def line(self, role: str, width: float = 1.0, dashed: bool = False) -> Line:
        return self.add(Line(role, width, dashed))

    def dots(self, role: str, size: float, symbol: str = "o", alpha: int = 255) -> Dots:
        return self.add(Dots(role, size, symbol, alpha))

    def add(self, item: pg.GraphicsObject) -> pg.GraphicsObject:
        """Later items cover earlier ones."""
        self.box.addItem(item, ignoreBounds=True)
        if hasattr(item, "restyle"):
            self._restylers.append(item.restyle)
        return item

    def is_new(self, *state: object) -> bool:
        """Whether the chart has yet to be drawn for this state, at this size and look."""
        is_new, self._drawn = state != self._drawn, state
        return is_new

    def redraw(self) -> None:
        """At the next frame."""
        self._drawn = None

    def area(self) -> QRect:
        """Where the data is drawn, in the plot's pixels."""
        return self.box.sceneBoundingRect().toRect()

    def set_y(self, low: float, high: float, unit: str) -> None:
        most = self.area().height() // self.look.px(26)
        self._set_axis("left", low, high, unit, value_ticks(low, high, min(most, 8)))

    def set_x(self, low: float, high: float, unit: str, ticks: Ticks | None = None) -> None:
        if ticks is None:
            ticks = value_ticks(low, high, self.area().width() // self.look.px(40))
        self._set_axis("bottom", low, high, unit, ticks)

    def restyle(self, look: Look) -> None:
        super().restyle(look)
        self.plot.setBackground(look.colour("card"))
        self.plot.getPlotItem().layout.setContentsMargins(0, look.px(7), look.px(16), look.px(1))
        for side in _SIDES:
            axis = self.plot.getAxis(side)
            axis.setPen(look.colour("border"))
            axis.setTickPen(look.colour("grid"))
            axis.setTextPen(look.colour("muted"))
            axis.setStyle(tickFont=look.font(11), tickAlpha=255, hideOverlappingLabels=False)
            axis.label.setFont(look.font(11))
            axis.enableAutoSIPrefix(False)
            axis.setGrid(255)
            axis.setZValue(-1000)
        self.plot.getAxis("bottom").setStyle(tickTextOffset=look.px(6))
        self.plot.getAxis("left").setWidth(look.px(self._left_margin))
        for restyle in self._restylers:
            restyle(look)
        self._axes.clear()
        self.redraw()

    def _set_axis(self, side: str, low: float, high: float, unit: str, ticks: Ticks) -> None:
        axis, before = self.plot.getAxis(side), self._axes.get(side, (None,) * 3)
        labelled = any(text for _, text in ticks)
        self._axes[side] = ((low, high), ticks, (unit, labelled))
        if (unit, labelled) != before[2]:
            axis.setLabel(escape(unit), color=self.look.hex("muted"))
            if side == "bottom":
                axis.setHeight(self.look.px(37 if unit else 22 if labelled else 6))
            axis.resizeEvent()  # Centres the new label.
        if ticks != before[1]:
            axis.setTicks([ticks])
        if (low, high) != before[0]:
            self.box.setRange(**{"yRange" if side == "left" else "xRange": (low, high)}, padding=0)

    def _on_resized(self) -> None:
        self.message.setGeometry(self.area().adjusted(8, 0, -8, 0))
        self.redraw()


def place_image(item: pg.ImageItem, edges: Floats, bottom: float, top: float) -> None:
    item.setRect(QRectF(edges[0], bottom, edges[-1] - edges[0], top - bottom))


def extent(*series: Floats) -> tuple[float, float] | None:
    """The lowest and highest finite value, if there is any."""
    values = np.concatenate(series)
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else None
