"""What every chart has: a legend, axes with units, and a message."""

from collections.abc import Callable
from html import escape

import pyqtgraph as pg
from PyQt6.QtCore import QRect, QRectF, Qt
from PyQt6.QtWidgets import QGraphicsScene, QGraphicsView, QSizePolicy

from apenmon.core.streams import Floats
from apenmon.gui.appearance.theme import Theme
from apenmon.gui.charts.axis import Axis
from apenmon.gui.charts.items import Dots, Line
from apenmon.gui.charts.legend import Legend
from apenmon.gui.charts.ticks import Ticks, value_ticks
from apenmon.gui.controls.widgets import Label, Styled, column

_SIDES = ("left", "bottom")


class Chart(Styled):
    def __init__(self, left_margin: int = 54) -> None:
        super().__init__()
        self.legend = Legend()
        self.plot = pg.PlotWidget(enableMenu=False, axisItems={side: Axis(side) for side in _SIDES})
        self.plot.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.plot.setViewportUpdateMode(QGraphicsView.ViewportUpdateMode.FullViewportUpdate)
        self.plot.scene().setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)
        self.plot.hideButtons()
        for side in ("top", "right"):
            # Hidden, they would still set their labels at each move of the axes.
            self.plot.getAxis(side).unlinkFromView()
        self.box = self.plot.getViewBox()
        self.box.disableAutoRange()
        self.box.setZValue(1)  # Over the grid.
        self.message = Label(tone="muted", wrap=True)
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.message.setParent(self.plot)
        self.box.sigResized.connect(self._on_resized)
        self.body = column(self.legend, (self.plot, 1), gap=0)
        self.setLayout(self.body)
        self._left_margin = left_margin
        self._restylers: list[Callable[[Theme], None]] = []
        self._axes: dict[str, tuple[object, ...]] = {}
        self._drawn: object = None

    def line(self, role: str, width: float = 1.0, dashed: bool = False) -> Line:
        return self.add(Line(role, width, dashed))

    def dots(self, role: str, size: float, symbol: str = "o", alpha: int = 255) -> Dots:
        return self.add(Dots(role, size, symbol, alpha))

    def add(self, item: pg.GraphicsObject) -> pg.GraphicsObject:
        """Add an item, drawn over the earlier ones."""
        self.box.addItem(item, ignoreBounds=True)
        if hasattr(item, "restyle"):
            self._restylers.append(item.restyle)
        return item

    def is_new(self, *state: object) -> bool:
        """Whether `state`, the size or the theme has changed since the last call."""
        is_new, self._drawn = state != self._drawn, state
        return is_new

    def redraw(self) -> None:
        """Force a redraw at the next frame."""
        self._drawn = None

    def area(self) -> QRect:
        """Where the data is drawn, in the plot's pixels."""
        return self.box.sceneBoundingRect().toRect()

    def set_y(self, low: float, high: float, unit: str, ticks: Ticks | None = None) -> None:
        most = self.area().height() // self.theme.px(26)
        self._set_axis("left", low, high, unit, ticks or value_ticks(low, high, min(most, 8)))

    def set_x(self, low: float, high: float, unit: str, ticks: Ticks | None = None) -> None:
        if ticks is None:
            ticks = value_ticks(low, high, self.area().width() // self.theme.px(40))
        self._set_axis("bottom", low, high, unit, ticks)

    def restyle(self, theme: Theme) -> None:
        super().restyle(theme)
        self.plot.setBackground(theme.colour("card"))
        self.plot.getPlotItem().layout.setContentsMargins(0, theme.px(7), theme.px(16), theme.px(1))
        for side in _SIDES:
            self.plot.getAxis(side).restyle(theme)
        self.plot.getAxis("left").setWidth(theme.px(self._left_margin))
        for restyle in self._restylers:
            restyle(theme)
        self._axes.clear()
        self.redraw()

    def _set_axis(self, side: str, low: float, high: float, unit: str, ticks: Ticks) -> None:
        axis, before = self.plot.getAxis(side), self._axes.get(side, (None,) * 3)
        labelled = any(text for _, text in ticks)
        self._axes[side] = ((low, high), ticks, (unit, labelled))
        if (unit, labelled) != before[2]:
            axis.setLabel(escape(unit), color=self.theme.hex("muted"))
            if side == "bottom":
                axis.setHeight(self.theme.px(37 if unit else 22 if labelled else 6))
            axis.resizeEvent()  # Centres the new label.
        if ticks != before[1]:
            axis.ticks = ticks
            axis.update()
        if (low, high) != before[0]:
            self.box.setRange(**{"yRange" if side == "left" else "xRange": (low, high)}, padding=0)
            # Left until painting has begun, this would ask for everything to be painted again.
            self.box.updateMatrix()

    def _on_resized(self) -> None:
        self.message.setGeometry(self.area().adjusted(8, 0, -8, 0))
        self.redraw()


def place_image(item: pg.ImageItem, edges: Floats, bottom: float, top: float) -> None:
    item.setRect(QRectF(edges[0], bottom, edges[-1] - edges[0], top - bottom))
