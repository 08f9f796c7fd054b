"""Chooses the time range that the trends show."""

from functools import partial

from PyQt6.QtGui import QActionGroup
from PyQt6.QtWidgets import QWidget

from apenmon.gui.controls.widgets import command, row, tool_button
from apenmon.gui.state.view import SPANS, Frame, View

_PAN = 0.25


class SpanBar(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.spans = {
            span_s: command(self, name, partial(self.choose, span_s), str(key), checkable=True)
            for key, (name, span_s) in enumerate(SPANS.items(), 1)
        }
        group = QActionGroup(self)
        for action in self.spans.values():
            group.addAction(action)
        self.earlier = command(self, "Look earlier", partial(self._pan, -_PAN), "Left")
        self.later = command(self, "Look later", partial(self._pan, _PAN), "Right")
        self.now = command(self, "Back to now", self._follow, "End", "0", checkable=True)
        self.now_button = tool_button(self.now, "Now ▸")
        layout = row(*map(tool_button, self.spans.values()), gap=2)
        layout.addSpacing(8)
        layout.addWidget(self.now_button)
        self.setLayout(layout)
        self._view, self._now_s = View(), 0.0

    def draw(self, frame: Frame) -> None:
        self._view, self._now_s = frame.view, frame.status.position_s
        if self._view.end_s is not None:
            # A replay may have gone back to before what was being looked at.
            self.scroll_to(self._view.end_s)
        self.spans[self._view.span_s].setChecked(True)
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
        """The time under the pointer stays where it is."""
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
