"""The charts that share the time axis, and the mouse on them."""

from collections.abc import Collection
from math import ceil
from time import monotonic

from PyQt6.QtCore import QEvent, QPoint, QRect, Qt
from PyQt6.QtGui import QMouseEvent, QWheelEvent
from PyQt6.QtWidgets import QWidget

from apenmon.core.streams import Marker
from apenmon.gui.appearance.theme import Theme
from apenmon.gui.charts.depth_index import IndexChart
from apenmon.gui.charts.drugs import DrugChart
from apenmon.gui.charts.entropy import EntropyChart, ExtraChart
from apenmon.gui.charts.gas import GasChart
from apenmon.gui.charts.marker_lines import thin_markers
from apenmon.gui.charts.readout import readout
from apenmon.gui.charts.spectrogram import SpectrogramChart
from apenmon.gui.charts.suppression import SuppressionChart
from apenmon.gui.charts.tachogram import TachogramChart
from apenmon.gui.charts.time_chart import TimeChart
from apenmon.gui.controls.widgets import Label, Styled, column, signal
from apenmon.gui.history.decimate import Grid
from apenmon.gui.state.view import Frame

_FAST_FORWARD_REDRAW_S = 0.15
_HEIGHTS = (17, 14, 8, 7, 9, 11, 13, 12)
_MAX_COLUMNS = 1000
_MAX_MARKERS = 200
_WHEEL_NOTCH = 120


class Trends(Styled):
    dragged = signal(float)
    """The time that the axis should end at."""
    zoomed = signal(int, float)
    """Steps towards a longer span, and the time under the pointer."""

    def __init__(self, only: Collection[type[TimeChart]] | None = None) -> None:
        super().__init__()
        self._only = only
        self.entropy, self.extra, self.gas = EntropyChart(), ExtraChart(), GasChart()
        self.spectrogram, self.tachogram = SpectrogramChart(), TachogramChart()
        self.index, self.drugs, self.suppression = IndexChart(), DrugChart(), SuppressionChart()
        self.charts = (
            self.index,
            self.entropy,
            self.extra,
            self.suppression,
            self.gas,
            self.drugs,
            self.spectrogram,
            self.tachogram,
        )
        self.setLayout(column(*zip(self.charts, _HEIGHTS, strict=True), gap=0))
        self.hairline = QWidget(self)
        self.readout = Label(part="float")
        QWidget.setParent(self.readout, self)
        for child in (*self.charts, self.hairline, self.readout):
            child.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setMouseTracking(True)
        self._grid = Grid(0.0, 1.0, 1)
        self._pointer: QPoint | None = None
        self._grabbed: tuple[int, float] | None = None
        self._wheel = 0
        self._drawn_s = 0.0
        self._next: TimeChart | None = None
        self._top: TimeChart = self.entropy

    def restyle(self, theme: Theme) -> None:
        super().restyle(theme)
        self.hairline.setStyleSheet(f"background: {theme.hex('text')}")

    def draw(self, frame: Frame) -> bool:
        """True if any chart had to be drawn anew."""
        drew = False
        if not frame.is_fast_forward or monotonic() - self._drawn_s >= _FAST_FORWARD_REDRAW_S:
            self._drawn_s = monotonic()
            drew = self._draw_charts(frame)
        self._draw_cursor(frame)
        return drew

    def time_at(self, x: int) -> float:
        area, grid = self._area(), self._grid
        return grid.start_s + (x - area.left()) / max(1, area.width()) * (grid.end_s - grid.start_s)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        self._pointer = event.position().toPoint()
        if self._grabbed:
            x, end_s = self._grabbed
            self.dragged.emit(end_s + self.time_at(x) - self.time_at(self._pointer.x()))

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        self._pointer = event.position().toPoint()
        self._grabbed = (self._pointer.x(), self._grid.end_s)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self._grabbed = None

    def leaveEvent(self, event: QEvent | None) -> None:
        self._pointer = None

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        assert event is not None
        # A touchpad sends fractions of a notch.
        self._wheel += event.angleDelta().y()
        if notches := int(self._wheel / _WHEEL_NOTCH):
            self._wheel = 0
            self.zoomed.emit(-notches, self.time_at(round(event.position().x())))

    def _area(self) -> QRect:
        return self._top.area().translated(self._top.plot.mapTo(self, QPoint()))

    def _draw_charts(self, frame: Frame) -> bool:
        view, status, history = frame.view, frame.status, frame.history
        wanted = [chart for chart in self.charts if chart.should_show(frame)]
        wanted = [chart for chart in wanted if self._only is None or type(chart) in self._only]
        self._top = wanted[0]
        columns = min(max(1, self._top.area().width()), _MAX_COLUMNS)
        # The axis moves by whole pixels or seconds, so most frames have nothing to redraw.
        step_s = min(1.0, (view.span_s or columns) / columns)
        self._grid = Grid(*view.time_range(ceil(status.position_s / step_s) * step_s), columns)
        snapshots = (frame.snapshot, *frame.overlaid)
        state = (
            (history, frame.rewinds, history.markers(), len(history.gas()), history.drugs),
            (history.record, len(history.monitor_index()[1])),
            [(each.label, len(each.readings), len(each.beats)) for each in snapshots],
            (view.show_fixed, view.extra, frame.limits_for(frame.channel.kind), status.settings),
        )
        for chart in self.charts:
            chart.setVisible(chart in wanted)
        # While the axis moves slowly, one chart is drawn per frame, so that no frame is long.
        in_turns = status.state == "running" and not any(c.is_shifted(self._grid) for c in wanted)
        first = wanted.index(self._next) if self._next in wanted else 0
        drew, self._next = False, None
        markers: list[Marker] = []
        for chart in wanted[first:] + wanted[:first]:
            if drew and in_turns:
                self._next = chart
                break
            if chart.is_new(self._grid, wanted, state):
                markers = markers or self._markers_in_view(frame)
                chart.draw(frame, self._grid, markers, lowest=chart is wanted[-1])
                drew = True
        return drew

    def _markers_in_view(self, frame: Frame) -> list[Marker]:
        start_s, end_s = self._grid.start_s, self._grid.end_s
        # A replay knows its whole record, and marks only what it has reached.
        last_s = end_s if frame.status.live else min(end_s, frame.status.position_s + 0.001)
        step_s = (end_s - start_s) / _MAX_MARKERS
        return thin_markers(frame.history.markers(), start_s, last_s, step_s)

    def _draw_cursor(self, frame: Frame) -> None:
        area, pointer = self._area(), self._pointer
        inside = pointer is not None and area.left() <= pointer.x() <= area.right()
        self.hairline.setVisible(inside)
        self.readout.setVisible(inside)
        if pointer is None or not inside:
            return
        x, margin = pointer.x(), self.theme.px(12)
        time_s = self.time_at(x)
        self.readout.set_text(readout(frame, time_s, self.time_at(x + self.theme.px(5)) - time_s))
        self.readout.adjustSize()
        bottom = self.height() - self.theme.px(38)
        top = self.theme.px(25)
        self.hairline.setGeometry(x, top, 1, bottom - top)
        width, height = self.readout.width(), self.readout.height()
        left = x - margin - width if x > area.center().x() else x + margin
        self.readout.move(max(0, left), max(0, min(pointer.y() - height // 2, bottom - height)))
