"""The monitor's controls of time: the span of the trends, and a replay's speed and position."""

from collections.abc import Sequence
from functools import partial
from math import ceil, isfinite

from PyQt6.QtCore import QLineF, Qt
from PyQt6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PyQt6.QtWidgets import QSlider, QStyle, QStyleOptionSlider, QWidget

from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.gui.charts.time_chart import thin_markers
from apenmon.gui.view import SPANS, Frame, View
from apenmon.gui.widgets import Combo, Label, command, menu_button, row, tool_button
from apenmon.session.base import Session
from apenmon.session.status import Status

SPEEDS = (0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 60.0, 200.0)
_JUMP_S = 60
_PAN = 0.25


class SpanBar(QWidget):
    """Chooses the time range that the trends show."""

    def __init__(self) -> None:
        super().__init__()
        self.spans = {
            span_s: command(self, name, partial(self.choose, span_s), str(key), checkable=True)
            for key, (name, span_s) in enumerate(SPANS.items(), 1)
        }
        self.earlier = command(self, "Look earlier", partial(self._pan, -_PAN), "Left")
        self.later = command(self, "Look later", partial(self._pan, _PAN), "Right")
        self.now = command(self, "Back to now", self._follow, "End", "0", checkable=True)
        self.now_button = tool_button(self.now, "Now ▸")
        self.button, _ = menu_button("Whole case", *self.spans.values())
        self.button.setToolTip("How much time the charts show")
        self.setLayout(row(self.button, self.now_button, gap=4))
        self._view, self._now_s = View(), 0.0

    def draw(self, frame: Frame) -> None:
        self._view, self._now_s = frame.view, frame.now_s
        if self._view.end_s is not None:
            # A replay may have gone back to before what was being looked at.
            self.scroll_to(self._view.end_s)
        for span_s, action in self.spans.items():
            action.setChecked(span_s == self._view.span_s)
        self.button.setText(f"{self.spans[self._view.span_s].text()} ▾")
        # Lit while the past is shown, so that nobody takes it for the present.
        self.now.setEnabled(self._view.end_s is not None)
        self.now.setChecked(self._view.end_s is not None)

    def choose(self, span_s: float | None) -> None:
        self._view.span_s = span_s
        if span_s is None:
            self._follow()

    def scroll_to(self, end_s: float) -> None:
        self._view.scroll_to(end_s, self._now_s)

    def centre_on(self, time_s: float) -> None:
        self.scroll_to(time_s + (self._view.span_s or 0) / 2)

    def zoom(self, steps: int, time_s: float) -> None:
        """Step through the spans, keeping `time_s` where it is."""
        start_s, end_s = self._view.time_range(self._now_s)
        spans = [span_s for span_s in SPANS.values() if span_s and span_s < self._now_s] + [None]
        index = spans.index(self._view.span_s) if self._view.span_s in spans else len(spans) - 1
        span_s = spans[min(max(index + steps, 0), len(spans) - 1)]
        self.choose(span_s)
        if span_s is not None:
            self.scroll_to(time_s + span_s * (end_s - time_s) / (end_s - start_s))

    def _pan(self, share: float) -> None:
        start_s, end_s = self._view.time_range(self._now_s)
        self.scroll_to(end_s + share * (end_s - start_s))

    def _follow(self) -> None:
        self._view.end_s = None


class SeekBar(QSlider):
    """A slider in seconds, with a tick for each annotation. A click goes straight to its place."""

    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.annotations: Sequence[Marker] = ()
        self.setAccessibleName("Position")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self.setSliderDown(True)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self.isSliderDown():
            left, width = self._track()
            self.setValue(round((event.position().x() - left) / width * self.maximum()))

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self.setSliderDown(False)

    def wheelEvent(self, event: object) -> None:
        """Ignore the wheel, which would move the handle without seeking."""

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        left, width = self._track()
        length_s = max(1, self.maximum())
        with QPainter(self) as painter:
            painter.setPen(self.palette().text().color())
            for marker in thin_markers(self.annotations, 0, length_s, 4 * length_s / width):
                x = left + width * marker.time_s / length_s
                painter.drawLine(QLineF(x, 1, x, self.height() / 3))

    def _track(self) -> tuple[float, float]:
        option, style = QStyleOptionSlider(), self.style()
        self.initStyleOption(option)
        assert style is not None
        handle = style.pixelMetric(QStyle.PixelMetric.PM_SliderLength, option, self)
        return handle / 2, max(1, self.width() - handle)


class ReplayBar(QWidget):
    """Pauses a replay, and sets its speed and position."""

    session: Session

    def __init__(self) -> None:
        super().__init__()
        self.pause = command(self, "Pause or play", self._toggle, "Space")
        self.slower = command(self, "Slower", partial(self._shift_speed, -1), "-")
        self.faster = command(self, "Faster", partial(self._shift_speed, 1), "+", "=")
        self.back = command(self, "Back a minute", partial(self._jump, -_JUMP_S), "PgUp")
        self.forward = command(self, "Forward a minute", partial(self._jump, _JUMP_S), "PgDown")
        self.pause_button = tool_button(self.pause, "Pause")
        self.speed = Combo(name="Speed")
        self.speed.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.speed.activated.connect(lambda: self._shift_speed(0))
        self.seek_bar, self.position = SeekBar(), Label()
        self.seek_bar.sliderReleased.connect(lambda: self._jump(0))
        parts = (self.pause_button, self.speed, (self.seek_bar, 1), self.position)
        self.setLayout(row(*parts, gap=10))
        self._speeds: list[float] = []
        self._annotations: object = None
        self._is_paused = False

    def draw(self, status: Status) -> None:
        self.setVisible(not status.live and status.duration_s is not None)
        self.setEnabled(status.state not in ("starting", "failed"))
        if status.state != "seeking":
            self._is_paused = status.state == "paused"
        self.pause.setEnabled(status.state != "ended")
        self.pause.setIconText("Play" if self._is_paused else "Pause")
        self.pause_button.setMinimumWidth(self.fontMetrics().horizontalAdvance("Pause") * 2)
        if (speeds := sorted({*SPEEDS, status.speed})) != self._speeds:
            self._speeds = speeds
            self.speed.clear()
            self.speed.addItems(f"{x:g} ×" if isfinite(x) else "Fastest" for x in speeds)
        self.speed.setCurrentIndex(speeds.index(status.speed))
        if status.annotations is not self._annotations:
            self._annotations = status.annotations
            self.seek_bar.annotations = sorted(status.annotations, key=lambda marker: marker.time_s)
            self.seek_bar.update()
        length_s = status.duration_s or 0.0
        self.seek_bar.setMaximum(min(ceil(length_s), 2**31 - 1))
        if not self.seek_bar.isSliderDown():
            self.seek_bar.setValue(min(int(status.position_s), self.seek_bar.maximum()))
        self.position.set_text(f"{format_hms(self.seek_bar.value())} / {format_hms(length_s)}")

    def _toggle(self) -> None:
        self._is_paused = not self._is_paused
        self.session.pause(self._is_paused)

    def _shift_speed(self, step: int) -> None:
        index = min(max(self.speed.currentIndex() + step, 0), len(self._speeds) - 1)
        self.session.set_speed(self._speeds[index])

    def _jump(self, step_s: int) -> None:
        self.seek_bar.setValue(self.seek_bar.value() + step_s)
        self.session.seek(float(self.seek_bar.value()))
