"""The charts that share the time axis, the mouse on them, and the values beside it."""

from collections.abc import Iterator
from math import ceil
from time import monotonic

import numpy as np
from PyQt6.QtCore import QEvent, QPoint, QRect, Qt
from PyQt6.QtGui import QMouseEvent, QWheelEvent
from PyQt6.QtWidgets import QWidget

from apenmon.core.streams import Marker
from apenmon.core.time_format import clock_at, format_hms
from apenmon.gui.charts.concentrations import ConcentrationChart
from apenmon.gui.charts.decimate import Grid
from apenmon.gui.charts.indicators import (
    EntropyChart,
    ExtraChart,
    IndexChart,
    SpectrogramChart,
    SuppressionChart,
    TachogramChart,
    VitalSignsChart,
)
from apenmon.gui.charts.time_chart import MarkerRanks, TimeChart, thin_markers
from apenmon.gui.current_values import recorded_at
from apenmon.gui.formatting import number, unit_label
from apenmon.gui.layouts import Panels
from apenmon.gui.view import Frame
from apenmon.gui.widgets import Label, Styled, Wheel, column, signal
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.pipeline.recorded import RECORDED

_FROM_THE_TOP = (
    "index",
    "entropy",
    "extra",
    "suppression",
    "drugs",
    "vitals",
    "spectrogram",
    "tachogram",
)
_MAX_GAS_AGE_S = 30.0
_MAX_MARKERS_IN_READOUT = 3
_LONGEST_MARKER = 60
_FAST_FORWARD_REDRAW_S = 0.15
_MAX_COLUMNS = 1000


def moment_title(frame: Frame, time_s: float) -> str:
    clock = clock_at(frame.results.started, time_s)
    return format_hms(time_s) + (f" · {clock:%H:%M:%S}" if clock else "")


def readout(frame: Frame, time_s: float, reach_s: float) -> list[str]:
    """The lines of a readout: the time, the values then, and the markers within `reach_s` of it."""
    lines, reading = [moment_title(frame, time_s)], frame.channel_results.reading_at(time_s)
    if reading is None:
        lines.append("No reading")
    elif reading.quality != "ok":
        lines.append(f"Quality: {reading.quality}")
    if reading or time_s <= frame.now_s:
        lines += [f"{name}: {value}" for name, value in values_at(frame, time_s)]
        lines += filter(None, [frame.drug_caveat])
    near = thin_markers(frame.results.markers(), time_s - reach_s, time_s + reach_s, 0.0)
    lines += [f"⚑ {marker.text[:_LONGEST_MARKER]}" for marker in near[:_MAX_MARKERS_IN_READOUT]]
    return lines


def values_at(frame: Frame, time_s: float) -> Iterator[tuple[str, str]]:
    """Yield the name of each number at a moment, and its value with its unit."""
    if (reading := frame.channel_results.reading_at(time_s)) and not frame.status.blinded:
        yield from _reading_values(frame, reading)
    yield from _recorded_values(frame, time_s)
    for channel in frame.overlaid:
        if other := channel.reading_at(time_s):
            yield channel.label, number(other.trend)
    if frame.view.layout.has_anaesthetic:
        yield from _anaesthetic_values(frame, time_s)


def _reading_values(frame: Frame, reading: Reading) -> Iterator[tuple[str, str]]:
    if frame.leads_with_index:
        yield "Depth index", number(reading.depth_index, 0)
    yield "ApEn trend", number(reading.trend)
    yield "This epoch", number(reading.apen)
    yield "Selected r", _with_unit("r", reading.r)
    tiled = (name for name in COLUMNS if COLUMNS[name].tile and name not in ("apen", "r"))
    names = [name for name in tiled if COLUMNS[name].subject in ("entropy", "eeg")]
    names.append("emg_uv" if reading.kind == "eeg" else "heart_rate")
    names += ["missing_percent"] if reading.missing_percent > 0 else []
    for name in names:
        if COLUMNS[name].applies_to(reading.kind):
            yield COLUMNS[name].label, _with_unit(name, getattr(reading, name))
    for name, label in frame.status.measures.items():
        yield label, number(reading.extras.get(name, np.nan), None)


def _recorded_values(frame: Frame, time_s: float) -> Iterator[tuple[str, str]]:
    for name in frame.recorded("index") if frame.view.layout.has_anaesthetic else ():
        yield f"Monitor's {RECORDED[name].label}", number(recorded_at(frame, name, time_s), 0)
    for name in frame.recorded("vital sign"):
        value = number(recorded_at(frame, name, time_s), 0)
        yield RECORDED[name].label, f"{value} {unit_label(RECORDED[name].unit)}"


def _anaesthetic_values(frame: Frame, time_s: float) -> Iterator[tuple[str, str]]:
    gas = frame.results.gas()
    row = int(np.searchsorted(gas.times, time_s, side="right")) - 1
    recent = row >= 0 and time_s <= min(gas.times[row] + _MAX_GAS_AGE_S, frame.status.position_s)
    for agent in frame.agents if recent else ():
        et, ce = gas[f"et {agent}"][row], gas[f"ce {agent}"][row]
        name = f", {agent or 'not named'}" if len(frame.agents) > 1 else ""
        if np.isfinite(et):
            yield f"End-tidal{name}", _with_unit("et", et)
            yield f"Effect site{name}", _with_unit("ce", ce)
    course = frame.results.drugs
    for drug in course.drugs if time_s <= frame.status.position_s else ():
        if np.isfinite(ce := course.concentrations(drug, np.array([time_s])).ce.item()):
            yield f"{drug.capitalize()} Ce", _with_unit(f"{drug}_ce", ce)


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
        self.index, self.entropy, self.extra = IndexChart(), EntropyChart(), ExtraChart()
        self.suppression, self.drugs = SuppressionChart(), ConcentrationChart()
        self.spectrogram, self.tachogram = SpectrogramChart(), TachogramChart()
        self.vitals = VitalSignsChart()
        named: dict[str, TimeChart] = {name: getattr(self, name) for name in _FROM_THE_TOP}
        self.charts, self.panels = tuple(named.values()), Panels(Qt.Orientation.Vertical, named)
        self.panels.setHandleWidth(3)
        self.setLayout(column(self.panels))
        self.hairline = QWidget(self)
        self.hairline.setObjectName("hairline")
        self.readout = Label(part="float")
        for child in (*self.charts, self.hairline, self.readout):
            child.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setMouseTracking(True)
        self._grid, self._ranks = Grid(0.0, 1.0, 1), MarkerRanks()
        self._pointer: QPoint | None = None
        self._grabbed: tuple[int, float] | None = None
        self._wheel, self._drawn_s = Wheel(), 0.0
        self._next: TimeChart | None = None
        self._top: TimeChart = self.entropy
        self._lowest: TimeChart = self.entropy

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

    def hideEvent(self, event: QEvent | None) -> None:
        self._pointer = None
        self.readout.hide()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is not None and (notches := self._wheel.notches(event)):
            self.zoomed.emit(-notches, self.time_at(round(event.position().x())))

    def area_of(self, chart: TimeChart) -> QRect:
        """Where a chart's data is drawn, in this widget's pixels."""
        return chart.area().translated(chart.plot.mapTo(self, QPoint()))

    def _has_data(self, frame: Frame) -> dict[str, object]:
        """Whether each chart has anything to draw. Those that are not named always have."""
        is_eeg = frame.channel.kind == "eeg"
        return {
            "index": frame.has_index_chart,
            # The monitor keeps its place, so that nothing moves when a drug is given.
            "drugs": not frame.view.layout.is_review or frame.has_gas or frame.results.drugs.drugs,
            "extra": frame.view.extra is not None and not frame.status.blinded,
            "vitals": frame.recorded("vital sign"),
            "suppression": "bsr" in frame.channel_results.readings.columns,
            "spectrogram": is_eeg,
            "tachogram": not is_eeg,
        }

    def _draw_charts(self, frame: Frame) -> bool:
        view, status, results = frame.view, frame.status, frame.results
        view.has_vital_signs = bool(frame.recorded("vital sign"))
        self.panels.arrange(view, self._has_data(frame))
        wanted = [chart for chart in self.charts if not chart.isHidden()]
        if not wanted:
            return False
        self._top, self._lowest = wanted[0], wanted[-1]
        columns = min(max(1, self._top.area().width()), _MAX_COLUMNS)
        # The axis moves by whole pixels or seconds, so most frames have nothing to redraw.
        step_s = min(1.0, (view.span_s or columns) / columns)
        self._grid = Grid(*view.time_range(ceil(frame.now_s / step_s) * step_s), columns)
        channels = (frame.channel_results, *frame.overlaid)
        state = (
            (results, frame.rewinds, results.markers(), len(results.gas()), results.drugs),
            (results.record, view.layout, frame.channel, frame.channel_results.waiting.code),
            len(frame.monitors),
            [(channel.label, len(channel.readings), len(channel.beats)) for channel in channels],
            (view.show_fixed, view.extra, frame.limits_for(frame.channel.kind), status.settings),
        )
        # While the axis moves slowly, one chart is drawn per frame, so that no frame is long.
        shifted = (chart.is_shifted(self._grid) for chart in wanted)
        in_turns = status.state == "running" and not any(shifted)
        first = wanted.index(self._next) if self._next in wanted else 0
        drew, self._next = False, None
        markers: dict[Marker, bool] = {}
        for chart in wanted[first:] + wanted[:first]:
            if drew and in_turns:
                self._next = chart
                break
            if chart.is_new(self._grid, wanted, state):
                markers = markers or self._markers_in_view(frame)
                chart.draw(frame, self._grid, markers, lowest=chart is self._lowest)
                drew = True
        return drew

    def _markers_in_view(self, frame: Frame) -> dict[Marker, bool]:
        start_s, end_s = self._grid.start_s, self._grid.end_s
        # A replay knows its whole record, and marks only what it has reached.
        last_s = end_s if frame.status.live else min(end_s, frame.status.position_s + 0.001)
        return self._ranks.within(frame, start_s, last_s)

    def _draw_cursor(self, frame: Frame) -> None:
        area, pointer = self.area_of(self._top), self._pointer
        inside = pointer is not None and area.left() <= pointer.x() <= area.right()
        self.hairline.setVisible(inside)
        # On the window, as it may be higher than the charts.
        if self.readout.parent() is not (window := self.window() or self):
            QWidget.setParent(self.readout, window)
        self.readout.setVisible(inside)
        if pointer is None or not inside:
            return
        x, margin = pointer.x(), self.theme.px(12)
        time_s = self.time_at(x)
        reach_s = self.time_at(x + self.theme.px(5)) - time_s
        self.readout.set_text("\n".join(readout(frame, time_s, reach_s)))
        self.readout.adjustSize()
        top, bottom = area.top(), self.area_of(self._lowest).bottom()
        self.hairline.setGeometry(x, top, 1, bottom - top)
        width, height = self.readout.width(), self.readout.height()
        left = x - margin - width if x > area.center().x() else x + margin
        corner = self.mapTo(window, QPoint(left, min(pointer.y() - height // 2, bottom - height)))
        self.readout.move(max(0, corner.x()), max(0, corner.y()))
