"""The charts that share the time axis, the mouse on them, and the values beside it."""

from math import ceil
from time import monotonic

import numpy as np
from PyQt6.QtCore import QEvent, QPoint, QRect, Qt
from PyQt6.QtGui import QMouseEvent, QWheelEvent
from PyQt6.QtWidgets import QWidget

from apenmon.core.streams import Marker
from apenmon.core.time_format import clock_at, format_hms
from apenmon.gui.appearance import Theme
from apenmon.gui.charts.decimate import Grid
from apenmon.gui.charts.indicators import (
    DrugChart,
    EntropyChart,
    ExtraChart,
    GasChart,
    IndexChart,
    SpectrogramChart,
    SuppressionChart,
    TachogramChart,
)
from apenmon.gui.charts.time_chart import TimeChart, thin_markers
from apenmon.gui.formatting import number, unit_label
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, Styled, column, signal
from apenmon.pipeline.reading import COLUMNS, Reading

_MAX_GAS_AGE_S = 30.0
_MAX_INDEX_AGE_S = 12.0
_MAX_MARKERS_IN_READOUT = 3
_LONGEST_MARKER = 60
# Any other column that has a tile is added to the readout under its own label.
_IN_READOUT = {"apen", "r", "apen_fixed", "sef95", "bsr", "heart_rate", "et"}
_FAST_FORWARD_REDRAW_S = 0.15
_MAX_COLUMNS = 1000
_MAX_MARKERS = 200
_WHEEL_NOTCH = 120


def readout(frame: Frame, time_s: float, reach_s: float, *, with_quality: bool = True) -> list[str]:
    """The lines of a readout: the time, the values then, and the markers within `reach_s` of it."""
    clock = clock_at(frame.results.started, time_s)
    lines = [format_hms(time_s) + (f" · {clock:%H:%M:%S}" if clock else "")]
    reading = frame.channel_results.reading_at(time_s)
    if with_quality and reading and reading.quality != "ok":
        lines.append(f"Quality: {reading.quality}")
    lines += _reading_lines(frame, reading) if reading else ["No reading"]
    for channel in frame.overlaid:
        if other := channel.reading_at(time_s):
            lines.append(f"{channel.label}: {number(other.trend)}")
    name, index = frame.results.monitor_index()
    near_index = index.part(slice(0, int(np.searchsorted(index.times, time_s, side="right"))))
    if len(near_index) and time_s <= near_index.times[-1] + _MAX_INDEX_AGE_S:
        lines.append(f"Monitor's {name}: {number(near_index['value'][-1], 0)}")
    gas = frame.results.gas()
    row = int(np.searchsorted(gas.times, time_s, side="right")) - 1
    recent = row >= 0 and time_s <= min(gas.times[row] + _MAX_GAS_AGE_S, frame.status.position_s)
    for agent in frame.agents if recent else ():
        et, ce = gas[f"et {agent}"][row], gas[f"ce {agent}"][row]
        name = f", {agent or 'not named'}" if len(frame.agents) > 1 else ""
        if np.isfinite(et):
            lines.append(f"End-tidal{name}: {_with_unit('et', et)}")
            lines.append(f"Effect site{name}: {_with_unit('ce', ce)}")
    course = frame.results.drugs
    for drug in course.drugs if time_s <= frame.status.position_s else ():
        if np.isfinite(ce := course.concentrations(drug, np.array([time_s])).ce.item()):
            lines.append(f"{drug.capitalize()} Ce: {_with_unit(f'{drug}_ce', ce)}")
            lines.append(f"  {course.label(drug)}")
    near = thin_markers(frame.results.markers(), time_s - reach_s, time_s + reach_s, 0.0)
    lines += [f"⚑ {marker.text[:_LONGEST_MARKER]}" for marker in near[:_MAX_MARKERS_IN_READOUT]]
    return lines


def _reading_lines(frame: Frame, reading: Reading) -> list[str]:
    lines = []
    if frame.leads_with_index:
        lines.append(f"Depth index: {number(reading.depth_index, 0)}")
    if reading.missing_percent > 0:
        lines.append(f"Missing: {_with_unit('missing_percent', reading.missing_percent)}")
    lines += [
        f"Trend: {number(reading.trend)}",
        f"Epoch: {number(reading.apen)} at r = {number(reading.r)}",
        f"At r = 0.2: {number(reading.apen_fixed)}",
    ]
    if reading.kind == "eeg":
        lines.append(f"SEF95: {_with_unit('sef95', reading.sef95)}")
        lines.append(f"Suppression: {_with_unit('bsr', reading.bsr)}")
        lines.append(f"Muscle: {_with_unit('emg_uv', reading.emg_uv)}")
    else:
        lines.append(f"Heart rate: {_with_unit('heart_rate', reading.heart_rate)}")
    for name, declared in COLUMNS.items():
        if declared.tile and name not in _IN_READOUT and declared.applies_to(reading.kind):
            lines.append(f"{declared.label}: {_with_unit(name, getattr(reading, name))}")
    return lines + [
        f"{label}: {number(reading.extras.get(name, np.nan), None)}"
        for name, label in frame.status.measures.items()
    ]


def _with_unit(name: str, value: float) -> str:
    return f"{number(value, COLUMNS[name].decimals)} {unit_label(COLUMNS[name].unit)}".rstrip()


class Trends(Styled):
    """Stacks the charts over time, and reads them out beside the pointer."""

    dragged = signal(float)
    """The time that the axis should end at."""
    zoomed = signal(int, float)
    """Steps towards a longer span, and the time under the pointer."""

    def __init__(self) -> None:
        super().__init__()
        self.entropy, self.extra, self.gas = EntropyChart(), ExtraChart(), GasChart()
        self.spectrogram, self.tachogram = SpectrogramChart(), TachogramChart()
        self.index, self.drugs, self.suppression = IndexChart(), DrugChart(), SuppressionChart()
        heights = {
            self.index: 17,
            self.entropy: 14,
            self.extra: 8,
            self.suppression: 7,
            self.gas: 9,
            self.drugs: 11,
            self.spectrogram: 13,
            self.tachogram: 12,
        }
        self.charts = tuple(heights)
        self.setLayout(column(*heights.items(), gap=0))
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
        """Draw the charts that have changed, and the readout. True if any chart was drawn."""
        drew = False
        if not frame.is_fast_forward or monotonic() - self._drawn_s >= _FAST_FORWARD_REDRAW_S:
            self._drawn_s = monotonic()
            drew = self._draw_charts(frame)
        self._draw_cursor(frame)
        return drew

    def time_at(self, x: int) -> float:
        area, grid = self.area_of(self._top), self._grid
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

    def area_of(self, chart: TimeChart) -> QRect:
        """Where a chart's data is drawn, in this widget's pixels."""
        return chart.area().translated(chart.plot.mapTo(self, QPoint()))

    def _wanted(self, frame: Frame) -> list[TimeChart]:
        view, results, readings = frame.view, frame.results, frame.channel_results.readings
        is_wanted = {
            self.index: frame.leads_with_index or results.monitor_index()[0],
            self.entropy: True,
            self.extra: view.extra is not None,
            self.suppression: view.show_suppression and "bsr" in readings.columns,
            self.gas: frame.has_gas,
            self.drugs: results.drugs.drugs,
            self.spectrogram: frame.channel.kind == "eeg",
            self.tachogram: frame.channel.kind != "eeg",
        }
        return [chart for chart in self.charts if is_wanted[chart]]

    def _draw_charts(self, frame: Frame) -> bool:
        view, status, results = frame.view, frame.status, frame.results
        wanted = self._wanted(frame)
        self._top = wanted[0]
        columns = min(max(1, self._top.area().width()), _MAX_COLUMNS)
        # The axis moves by whole pixels or seconds, so most frames have nothing to redraw.
        step_s = min(1.0, (view.span_s or columns) / columns)
        self._grid = Grid(*view.time_range(ceil(status.position_s / step_s) * step_s), columns)
        channels = (frame.channel_results, *frame.overlaid)
        state = (
            (results, frame.rewinds, results.markers(), len(results.gas()), results.drugs),
            (results.record, len(results.monitor_index()[1])),
            [(channel.label, len(channel.readings), len(channel.beats)) for channel in channels],
            (view.show_fixed, view.extra, frame.limits_for(frame.channel.kind), status.settings),
        )
        for chart in self.charts:
            chart.setVisible(chart in wanted)
        # While the axis moves slowly, one chart is drawn per frame, so that no frame is long.
        shifted = (chart.is_shifted(self._grid) for chart in wanted)
        in_turns = status.state == "running" and not any(shifted)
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
        return thin_markers(frame.results.markers(), start_s, last_s, step_s)

    def _draw_cursor(self, frame: Frame) -> None:
        area, pointer = self.area_of(self._top), self._pointer
        inside = pointer is not None and area.left() <= pointer.x() <= area.right()
        self.hairline.setVisible(inside)
        self.readout.setVisible(inside)
        if pointer is None or not inside:
            return
        x, margin = pointer.x(), self.theme.px(12)
        time_s = self.time_at(x)
        reach_s = self.time_at(x + self.theme.px(5)) - time_s
        self.readout.set_text("\n".join(readout(frame, time_s, reach_s)))
        self.readout.adjustSize()
        bottom = self.height() - self.theme.px(38)
        top = self.theme.px(25)
        self.hairline.setGeometry(x, top, 1, bottom - top)
        width, height = self.readout.width(), self.readout.height()
        left = x - margin - width if x > area.center().x() else x + margin
        self.readout.move(max(0, left), max(0, min(pointer.y() - height // 2, bottom - height)))
