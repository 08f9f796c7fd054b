"""The keys, the buttons and the scroll bar that move through a case."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QSignalBlocker, Qt
from PyQt6.QtWidgets import QScrollBar, QWidget

from apenmon.core.streams import Floats
from apenmon.gui.controls.widgets import Label, command, row, signal, tool_button
from apenmon.gui.review import steps
from apenmon.gui.review.view import ReviewView
from apenmon.gui.state.view import Frame

_STEPS = {
    "epoch": (steps.epoch_times, ""),
    "event": (steps.event_times, "Shift+"),
    "artefact": (steps.artefact_times, "Ctrl+"),
}
_SCROLL_STEPS_PER_S = 10


class Navigation(QWidget):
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
        parts.append(row(*(tool_button(one, text) for text, one in zooms.items()), gap=2))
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
        time_s = steps.step_from(times(self._frame), self.view.moment_s or 0.0, direction)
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
