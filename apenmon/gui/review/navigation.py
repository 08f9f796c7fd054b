"""Moves through a case under review: by keys and buttons, and by the mouse on its charts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from PyQt6.QtCore import QRect, QSignalBlocker, Qt
from PyQt6.QtGui import QMouseEvent, QPainter, QPaintEvent, QRegion, QWheelEvent
from PyQt6.QtWidgets import QApplication, QScrollBar, QWidget

from apenmon.case.results import UNUSABLE, has_quality
from apenmon.core.streams import Floats
from apenmon.gui.charts.trends import Trends
from apenmon.gui.view import Frame, View
from apenmon.gui.widgets import (
    WHEEL_NOTCH,
    Label,
    Styled,
    command,
    row,
    signal,
    tool_button,
    tool_buttons,
)

_SHORTEST_S = 1.0
_MARGIN = 0.05
_SCROLL_STEPS_PER_S = 10
_SAME_S = 1e-6
_EDGE_REACH = 2
_ZOOM_PER_NOTCH = 1.5
_PAN_PER_NOTCH = 0.1
_COARSE_PIXEL_S = 0.2


@dataclass
class ReviewView(View):
    """What the user has chosen in a review: the stretch in view, a moment and a range."""

    length_s: float = _SHORTEST_S
    moment_s: float | None = None
    selection: tuple[float, float] | None = None

    def time_range(self, now_s: float = 0.0) -> tuple[float, float]:
        """The ends of the time axis, within the whole case however much has been computed."""
        whole_s = max(self.length_s, _SHORTEST_S)
        span_s = min(self.span_s or whole_s, whole_s)
        end_s = min(max(self.end_s or 0.0, span_s), whole_s)
        return end_s - span_s, end_s

    def scroll_to(self, end_s: float, now_s: float = 0.0) -> None:
        self.end_s = end_s

    def zoom(self, factor: float, time_s: float) -> None:
        """Make the span `factor` times as long. `time_s` stays where it is."""
        start_s, end_s = self.time_range()
        span_s = max(_SHORTEST_S, factor * (end_s - start_s))
        self.span_s = span_s if span_s < self.length_s else None
        self.end_s = time_s + span_s * (end_s - time_s) / (end_s - start_s)

    def zoom_to(self, start_s: float, end_s: float) -> None:
        self.span_s = max(_SHORTEST_S, (end_s - start_s) * (1 + 2 * _MARGIN))
        self.end_s = (start_s + end_s + self.span_s) / 2

    def choose(self, time_s: float) -> None:
        """Choose a moment, and bring it into view."""
        self.moment_s = time_s = self._inside(time_s)
        start_s, end_s = self.time_range()
        if not start_s <= time_s <= end_s:
            self.end_s = time_s + (end_s - start_s) / 2

    def select(self, one_s: float, other_s: float) -> None:
        start_s, end_s = sorted(self._inside(round(time_s, 3)) for time_s in (one_s, other_s))
        self.selection = (start_s, end_s) if end_s > start_s else None

    def _inside(self, time_s: float) -> float:
        return min(max(time_s, 0.0), self.length_s)


def epoch_times(frame: Frame) -> Floats:
    rows = frame.channel_results.readings
    return rows.times[np.isfinite(rows["quality"])]


def event_times(frame: Frame) -> Floats:
    starts = [entry.time_s for entry in frame.results.record.ranges]
    times = np.array([*(marker.time_s for marker in frame.results.markers()), *starts])
    return np.sort(times[(times >= 0) & (times <= (frame.status.duration_s or 0.0))])


def artefact_times(frame: Frame) -> Floats:
    """The first epoch of each run that cannot be used, and each beat that is not normal."""
    rows, beats = frame.channel_results.readings, frame.channel_results.beats
    real = np.isfinite(rows["quality"])
    unusable = has_quality(rows, *UNUSABLE)[real].astype(int)
    starts = rows.times[real][np.diff(unusable, prepend=0) > 0]
    return np.union1d(starts, beats.times[beats["abnormal"] == 1])


def step_from(times: Floats, time_s: float, direction: int) -> float | None:
    """The next of `times`, or with a direction of -1 the one before."""
    index = int(np.searchsorted(times, time_s + direction * _SAME_S)) - (direction < 0)
    return float(times[index]) if 0 <= index < len(times) else None


_STEPS = {
    "epoch": (epoch_times, ""),
    "event": (event_times, "Shift+"),
    "artefact": (artefact_times, "Ctrl+"),
}


class Navigation(QWidget):
    """The keys, the buttons and the scroll bar that move through a case."""

    chosen = signal(float)
    selected = signal()
    reported = signal(str)
    _frame: Frame

    def __init__(self) -> None:
        super().__init__()
        self.view = ReviewView()
        parts = []
        for name, (times, modifier) in _STEPS.items():
            step = partial(self._step, name, times)
            back = command(self, f"Previous {name}", partial(step, -1), f"{modifier}Left")
            on = command(self, f"Next {name}", partial(step, 1), f"{modifier}Right")
            label = Label(name.title(), "small", "muted")
            parts.append(row(tool_button(back, "◂"), label, tool_button(on, "▸"), gap=3))
        zooms = {
            "−": command(self, "Zoom out", partial(self._zoom, 2), "-"),
            "+": command(self, "Zoom in", partial(self._zoom, 0.5), "+", "="),
            "Whole case": command(self, "Show the whole case", self._show_all, "0", "Home"),
        }
        command(self, "Start the range at this moment", partial(self._bound, 0), "[", ",")
        command(self, "End the range at this moment", partial(self._bound, 1), "]", ".")
        parts.append(row(*tool_buttons(zooms), gap=2))
        self.setLayout(row(*parts, gap=10))
        self.scroll_bar = QScrollBar(Qt.Orientation.Horizontal)
        """The page gives it a place."""
        self.scroll_bar.setObjectName("position")
        self.scroll_bar.setAccessibleName("Position")
        self.scroll_bar.valueChanged.connect(self._scroll)

    def draw(self, frame: Frame) -> None:
        self._frame = frame
        start, end = (round(_SCROLL_STEPS_PER_S * time_s) for time_s in self.view.time_range())
        whole = round(_SCROLL_STEPS_PER_S * self.view.length_s)
        with QSignalBlocker(self.scroll_bar):
            self.scroll_bar.setRange(0, whole - (end - start))
            self.scroll_bar.setPageStep(end - start)
            self.scroll_bar.setSingleStep(max(1, (end - start) // 10))
            self.scroll_bar.setValue(start)
        self.scroll_bar.setEnabled(self.scroll_bar.maximum() > 0)

    def _scroll(self, value: int) -> None:
        start_s, end_s = self.view.time_range()
        self.view.scroll_to(value / _SCROLL_STEPS_PER_S + end_s - start_s)

    def _step(self, name: str, times: Callable[[Frame], Floats], direction: int) -> None:
        time_s = step_from(times(self._frame), self.view.moment_s or 0.0, direction)
        if time_s is None:
            self.reported.emit(f"There is no {'later' if direction > 0 else 'earlier'} {name}.")
        else:
            self.chosen.emit(time_s)

    def _zoom(self, factor: float) -> None:
        (start_s, end_s), moment_s = self.view.time_range(), self.view.moment_s
        in_view = moment_s is not None and start_s <= moment_s <= end_s
        self.view.zoom(factor, (moment_s or 0.0) if in_view else (start_s + end_s) / 2)

    def _show_all(self) -> None:
        self.view.span_s = None

    def _bound(self, side: int) -> None:
        whole, moment_s = (0.0, self.view.length_s), self.view.moment_s or 0.0
        bounds = list(self.view.selection or whole)
        bounds[side] = moment_s
        if bounds[0] >= bounds[1]:
            bounds[1 - side] = whole[1 - side]
        self.view.select(*bounds)
        self.selected.emit()


class Marks(Styled):
    """Draws the chosen range and moment over the charts, painting only where one has moved."""

    def __init__(self, charts: QWidget) -> None:
        super().__init__()
        QWidget.setParent(self, charts)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._areas: list[QRect] = []
        self._selection: tuple[int, int] | None = None
        self._moment: int | None = None

    def place(
        self, areas: list[QRect], selection: tuple[int, int] | None, moment: int | None
    ) -> None:
        """Move the marks, in pixels. They keep to the data's `areas`, clear of the legends."""
        moved = []
        if selection and self._selection:
            edges = zip(selection, self._selection, strict=True)
            moved += [(new, old) for new, old in edges if new != old]
        elif either := selection or self._selection:
            moved.append(either)
        if moment != self._moment:
            moved += [(x, x) for x in (moment, self._moment) if x is not None]
        if areas != self._areas:
            self.update()
        self._areas, self._selection, self._moment = areas, selection, moment
        region = QRegion()
        for ends in moved:
            for box in self._boxes(*sorted(ends)):
                region += box.adjusted(-_EDGE_REACH, 0, _EDGE_REACH, 0)
        self.update(region)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        fills = []
        if self._selection:
            (left, right), edge = self._selection, self.theme.colour("accent")
            fills.append((left, right, self.theme.colour("accent", 45)))
            fills += [(left - 1, left, edge), (right, right + 1, edge)]
        if self._moment is not None:
            fills.append((self._moment - 1, self._moment + 1, self.theme.colour("text")))
        with QPainter(self) as painter:
            for left, right, colour in fills:
                for box in self._boxes(left, right):
                    painter.fillRect(box, colour)

    def _boxes(self, left: int, right: int) -> list[QRect]:
        return [QRect(left, area.top(), right - left, area.height()) for area in self._areas]


class Timeline(Trends):
    """The monitor's trends, on which a click chooses a moment and a drag a range."""

    chosen = signal(float)
    selected = signal()

    def __init__(self) -> None:
        super().__init__()
        self.view = ReviewView()
        self.marks = Marks(self)
        self.dragged.connect(lambda end_s: self.view.scroll_to(end_s))
        self._pressed: tuple[int, float] | None = None
        self._is_selecting = False

    def draw(self, frame: Frame) -> bool:
        drew, moment_s = super().draw(frame), self.view.moment_s
        shown = filter(QWidget.isVisible, self.charts)
        areas = [self.area_of(chart) for chart in shown]
        moment = self._ends_of(None if moment_s is None else (moment_s, moment_s))
        self.marks.setGeometry(self.rect())
        self.marks.place(areas, self._ends_of(self.view.selection), moment[0] if moment else None)
        return drew

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        shifted = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        if event.button() == Qt.MouseButton.LeftButton and not shifted:
            x = round(event.position().x())
            self._pressed, self._is_selecting = (x, self.time_at(x)), False
        else:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        super().mouseMoveEvent(event)
        self._drag_to(round(event.position().x()))

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        assert event is not None
        super().mouseReleaseEvent(event)
        self._drag_to(round(event.position().x()))
        if self._pressed and not self._is_selecting:
            self.chosen.emit(self._pressed[1])
        self._pressed = None

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        assert event is not None
        turn = event.angleDelta()
        if abs(turn.x()) > abs(turn.y()):
            start_s, end_s = self.view.time_range()
            self.view.scroll_to(end_s - _PAN_PER_NOTCH * (end_s - start_s) * turn.x() / WHEEL_NOTCH)
        else:
            time_s = self.time_at(round(event.position().x()))
            self.view.zoom(_ZOOM_PER_NOTCH ** (-turn.y() / WHEEL_NOTCH), time_s)

    def _drag_to(self, x: int) -> None:
        if self._pressed:
            self._is_selecting |= abs(x - self._pressed[0]) >= QApplication.startDragDistance() / 2
            if self._is_selecting:
                ends = (self._pressed[1], self.time_at(x))
                # Where the pointer cannot tell parts of a second apart, the range has none.
                is_coarse = self.time_at(x + 1) - self.time_at(x) >= _COARSE_PIXEL_S
                self.view.select(*(round(end_s, 0) if is_coarse else end_s for end_s in ends))
                self.selected.emit()

    def _ends_of(self, stretch: tuple[float, float] | None) -> tuple[int, int] | None:
        """The ends of a stretch of time in pixels, or None if it is out of view."""
        area, (start_s, end_s) = self.area_of(self._top), self.view.time_range()
        if stretch is None or stretch[0] > end_s or stretch[1] < start_s:
            return None
        shares = ((time_s - start_s) / (end_s - start_s) for time_s in stretch)
        left, right = (area.left() + round(area.width() * min(max(x, 0), 1)) for x in shares)
        return left, right
