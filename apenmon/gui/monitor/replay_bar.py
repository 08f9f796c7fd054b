"""Pause, speed and the seek bar of a replay."""

from collections.abc import Sequence
from functools import partial
from math import ceil, isfinite

from PyQt6.QtCore import QLineF, Qt
from PyQt6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PyQt6.QtWidgets import QSlider, QStyle, QStyleOptionSlider, QWidget

from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.gui.charts.time_chart import thin_markers
from apenmon.gui.widgets import Combo, Label, command, row, signal, tool_button
from apenmon.session.status import Status

SPEEDS = (0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 60.0, 200.0)
_JUMP_S = 60


class SeekBar(QSlider):
    """In seconds. A click goes straight to its place, and ticks show the annotations."""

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
        """The wheel would move the handle without seeking."""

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
    paused = signal(bool)
    speed_chosen = signal(float)
    time_chosen = signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.pause = command(self, "Pause or play", self._toggle, "Space")
        self.slower = command(self, "Slower", partial(self._shift_speed, -1), "-")
        self.faster = command(self, "Faster", partial(self._shift_speed, 1), "+", "=")
        self.back = command(self, "Back a minute", partial(self._jump, -_JUMP_S), "PgUp")
        self.forward = command(self, "On a minute", partial(self._jump, _JUMP_S), "PgDown")
        self.pause_button = tool_button(self.pause, "Pause")
        self.speed = Combo()
        self.speed.setAccessibleName("Speed")
        self.speed.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.speed.activated.connect(lambda index: self.speed_chosen.emit(self._speeds[index]))
        self.seek_bar = SeekBar()
        self.seek_bar.sliderReleased.connect(lambda: self.time_chosen.emit(self.seek_bar.value()))
        self.position = Label()
        self.setLayout(
            row(self.pause_button, self.speed, (self.seek_bar, 1), self.position, gap=10)
        )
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
            self.seek_bar.annotations = sorted(status.annotations, key=lambda each: each.time_s)
            self.seek_bar.update()
        length_s = status.duration_s or 0.0
        self.seek_bar.setMaximum(min(ceil(length_s), 2**31 - 1))
        if not self.seek_bar.isSliderDown():
            self.seek_bar.setValue(min(int(status.position_s), self.seek_bar.maximum()))
        self.position.set_text(f"{format_hms(self.seek_bar.value())} / {format_hms(length_s)}")

    def _toggle(self) -> None:
        self._is_paused = not self._is_paused
        self.paused.emit(self._is_paused)

    def _shift_speed(self, step: int) -> None:
        index = min(max(self.speed.currentIndex() + step, 0), len(self._speeds) - 1)
        self.speed_chosen.emit(self._speeds[index])

    def _jump(self, step_s: int) -> None:
        self.seek_bar.setValue(self.seek_bar.value() + step_s)
        self.time_chosen.emit(self.seek_bar.value())
