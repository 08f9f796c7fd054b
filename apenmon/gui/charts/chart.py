"""What every chart has: a legend, axes with units, and a message."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from time import monotonic
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRect, QRectF, QSignalBlocker, Qt
from PyQt6.QtGui import QFontMetrics, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QGraphicsScene, QGraphicsView, QSizePolicy
from pyqtgraph.graphicsItems.ScatterPlotItem import Symbols

from apenmon.core.messages import Text
from apenmon.gui.appearance import Theme
from apenmon.gui.background import BackgroundJob
from apenmon.gui.charts.axes import Axis, Ticks, value_ticks
from apenmon.gui.charts.items import Dots, Item, Line
from apenmon.gui.formatting import sentence
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, Styled, column

COLOUR_MAP = pg.colormap.get("viridis")
_LINE_HEIGHT = 18
_MIDDLE = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine
_SIDES = ("left", "bottom")
# The pipeline has priority: after a job, a chart idles for this many times its duration.
_IDLE_FACTOR = 12


@dataclass(frozen=True)
class Key:
    """An entry of a legend."""

    text: str
    role: str = "text"
    shape: str = "line"
    """One of "line", "thin", "dash", "inset" (a line on the spectrogram), "box", "scale",
    "heading" (words alone), or pyqtgraph's symbols."""


class Legend(Styled):
    """A title and its entries, wrapped over as many lines as they need."""

    title = ""
    keys: tuple[Key, ...] = ()
    min_lines = 1

    def set_content(self, title: str, keys: Sequence[Key] = (), min_lines: int = 1) -> None:
        if (content := (title, tuple(keys), min_lines)) != (self.title, self.keys, self.min_lines):
            self.title, self.keys, self.min_lines = content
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
        least = self.min_lines * self.theme.px(_LINE_HEIGHT)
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
        elif key.shape != "heading":
            if key.shape == "inset":
                painter.fillRect(box, COLOUR_MAP.map(0.3, mode="qcolor"))
            pen = QPen(colour, self.theme.scale * (3 if key.shape == "line" else 1.5))
            pen.setStyle(Qt.PenStyle.DashLine if key.shape == "dash" else Qt.PenStyle.SolidLine)
            painter.setPen(pen)
            painter.drawLine(QPointF(area.left(), middle.y()), QPointF(area.right(), middle.y()))


class Chart(Styled):
    """A plot under its legend. It draws again only when told to."""

    right_margin = 16

    def __init__(self, left_margin: int = 54) -> None:
        super().__init__()
        self.legend = Legend()
        self.plot = pg.PlotWidget(enableMenu=False, axisItems={side: Axis(side) for side in _SIDES})
        self.plot.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.plot.setViewportUpdateMode(QGraphicsView.ViewportUpdateMode.FullViewportUpdate)
        self.plot.scene().setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)
        # The plot fills its own background, so Qt need not do that first.
        self.plot.viewport().setAutoFillBackground(False)
        self.plot.viewport().setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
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
        self._left_margin, self._bounds = left_margin, self.box.viewRect()
        self._axes: dict[str, tuple[object, ...]] = {}
        self._drawn: object = None

    def line(self, role: str, width: float = 1.0, dashed: bool = False) -> Line:
        return self.add(Line(role, width, dashed))

    def dots(self, role: str, size: float, symbol: str = "o", alpha: int = 255) -> Dots:
        return self.add(Dots(role, size, symbol, alpha))

    def add(self, item: pg.GraphicsObject) -> pg.GraphicsObject:
        """Add an item, drawn over the earlier ones."""
        self.box.addItem(item, ignoreBounds=True)
        if isinstance(item, Item):
            item.bounds = self._bounds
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

    def time_at(self, x: float) -> float | None:
        """The value of the horizontal axis at a pixel, or None beside the data."""
        area, (start, end) = self.area(), self.box.viewRange()[0]
        share = (x - area.left()) / max(1, area.width())
        return float(start + share * (end - start)) if 0 <= share <= 1 else None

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
        margins = map(theme.px, (0, 4, self.right_margin, 1))
        self.plot.getPlotItem().layout.setContentsMargins(*margins)
        self.setMinimumSize(theme.px(120), theme.px(48))
        for side in _SIDES:
            self.plot.getAxis(side).restyle(theme)
        self.plot.getAxis("left").setWidth(theme.px(self._left_margin))
        for item in self.box.childGroup.childItems():
            if isinstance(item, Item | Dots):
                item.restyle(theme)
        self._axes.clear()
        self.redraw()

    def _set_axis(self, side: str, low: float, high: float, unit: str, ticks: Ticks) -> None:
        axis, before = self.plot.getAxis(side), self._axes.get(side, (None,) * 3)
        labelled = any(text for _, text in ticks)
        self._axes[side] = ((low, high), ticks, (unit, labelled))
        if (unit, labelled) != before[2]:
            axis.setLabel(escape(unit), color=self.theme.hex("muted"))
            if side == "bottom":
                axis.setHeight(self.theme.px(37 if unit else 20 if labelled else 4))
            axis.resizeEvent()  # Centres the new label.
        if ticks != before[1]:
            axis.ticks = ticks
            axis.update()
        if (low, high) != before[0]:
            ranges = {"yRange" if side == "left" else "xRange": (low, high)}
            # The box would tell each of its items, though only the axis needs to know.
            with QSignalBlocker(self.box):
                self.box.setRange(**ranges, padding=0)
                # Left until painting has begun, this would ask for everything to be painted again.
                self.box.updateMatrix()
            self._bounds.setRect(*self.box.viewRect().getRect())
            axis.setRange(low, high)

    def _on_resized(self) -> None:
        self.message.setGeometry(self.area().adjusted(8, 0, -8, 0))
        self.redraw()


class ComputedChart(Chart):
    """A chart whose content is worked out off the window's thread."""

    def __init__(self, min_interval_s: float) -> None:
        super().__init__(left_margin=44)
        self.result: Any = None
        self.job: BackgroundJob[Any] = BackgroundJob(self, self._take, partial(self._take, None))
        self._min_interval_s = min_interval_s
        self._inputs: object = None
        self._computed_for: object = None
        self._started_s = self._due_s = 0.0
        self._failure: Text = ""

    @abstractmethod
    def why_blank(self, frame: Frame) -> Text:
        """Why there is nothing to show; empty if there is something."""

    @abstractmethod
    def compute(self, frame: Frame) -> Any:
        """Work out `result`. This runs on the background thread."""

    @abstractmethod
    def show_result(self, frame: Frame) -> None:
        """Draw `result`, which may be None."""

    def is_settled(self, frame: Frame) -> bool:
        """Whether it shows the latest reading."""
        is_computed = not self.job.busy and self._computed_for is frame.channel_results.latest
        is_drawn = self._drawn == (self.result, self._inputs)
        return bool(self.why_blank(frame)) or (is_computed and is_drawn)

    def draw(self, frame: Frame, *, may_paint: bool) -> None:
        """Keep the result up to date. Without `may_paint`, only clear an outdated one."""
        why_blank = self.why_blank(frame)
        results, section = frame.results, frame.status.settings.section_for(frame.channel.kind)
        # When any of these changes, the last result no longer applies and is cleared at once.
        case = (results, frame.rewinds, results.drugs)
        inputs = (case, bool(why_blank), frame.channel.label, section)
        if inputs != self._inputs:
            self._inputs, self._computed_for, self.result, self._failure = inputs, None, None, ""
            self._due_s = 0.0
        now_s = monotonic()
        is_due = now_s >= self._due_s or frame.status.state != "running"
        is_outdated = self._computed_for is not frame.channel_results.latest
        if is_outdated and is_due and not (why_blank or self._failure or self.job.busy):
            self._computed_for, self._started_s = frame.channel_results.latest, now_s
            self.job.start(lambda: self.compute(frame))
        self.message.set_text(sentence(why_blank or self._failure))
        if (may_paint or self.result is None) and self.is_new(self.result, inputs):
            self.show_result(frame)

    def _take(self, result: Any, failure: Text = "") -> None:
        # An outdated job is left to finish, so that there is never more than one.
        if self._computed_for is not None:
            self.result, self._failure = result, failure
            idle_s = _IDLE_FACTOR * (monotonic() - self._started_s)
            self._due_s = self._started_s + max(self._min_interval_s, idle_s)
