"""Lays the monitor out, and draws each frame of it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from time import monotonic

from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QFrame, QWidget

from apenmon.case.results import Results
from apenmon.gui.appearance import Theme
from apenmon.gui.charts.dose_response import DoseResponseChart
from apenmon.gui.charts.profile import ProfileChart
from apenmon.gui.charts.trace import TraceChart
from apenmon.gui.charts.trends import Trends
from apenmon.gui.current_values import breaches
from apenmon.gui.monitor import forms
from apenmon.gui.monitor.bars import ChannelBar, Header, Messages, StatusBar
from apenmon.gui.monitor.exports import Exports
from apenmon.gui.monitor.numbers import Numbers
from apenmon.gui.monitor.time_bars import ReplayBar, SpanBar
from apenmon.gui.preferences import Preferences
from apenmon.gui.record.forms import RecordContext
from apenmon.gui.record.lists import Events
from apenmon.gui.record.record_bar import RecordBar
from apenmon.gui.view import Frame, View
from apenmon.gui.widgets import STRETCH, Styled, card, column, command, menu_button, row, signal
from apenmon.gui.widgets import tool_button as button
from apenmon.session.base import Session
from apenmon.session.file_session import FileSession

_FAST_FORWARD_REDRAW_S = 0.25
_MAX_SKIPPED = 12


class MonitorPage(Styled):
    leaving = signal()
    reviewing = signal()
    session: Session
    frame: Frame

    def __init__(self, preferences: Preferences, window_actions: Sequence[QAction]) -> None:
        super().__init__()
        self.numbers, self.events, self.trends = Numbers(), Events(), Trends()
        self.trace, self.heart_trace = TraceChart(span_s=10), TraceChart(span_s=5)
        self.profile, self.dose_response = ProfileChart(), DoseResponseChart()
        self.channel_bar, self.span_bar, self.replay_bar = ChannelBar(), SpanBar(), ReplayBar()
        self.messages, self.status_bar = Messages(), StatusBar()
        self.exports = Exports(self, preferences, lambda: self.frame)
        self.record_bar = RecordBar(self._record_context)
        self.header = Header(*self._make_buttons(window_actions))
        self._lay_out()
        self._connect()
        self._skipped = 0
        self._traced_s = 0.0

    def attach(self, session: Session, history: Results) -> None:
        self.session, self.frame = session, Frame(session.status(), history, View())
        self.messages.clear()
        self.status_bar.show_message("")

    def refresh(self) -> None:
        frame = self.frame = Frame(self.session.status(), self.frame.history, self.frame.view)
        status = frame.status
        beyond = breaches(frame) if status.state == "running" else {}
        self.numbers.draw(frame, beyond.get(frame.channel.label, ""))
        self.header.draw(status, beyond)
        self.status_bar.draw(status)
        self.replay_bar.draw(status)
        self.analysis.setEnabled(status.state in ("running", "paused"))
        closed = ("starting", "failed", "ended") if status.live else ("starting", "failed")
        self.record_bar.setEnabled(status.state not in closed)
        self.record_bar.refresh()
        self.review.setEnabled(self.reviewable() is not None)
        self._review_button.setVisible(self.review.isEnabled())
        self.exports.poll()
        self.csv.setEnabled(not self.exports.job.busy)
        for part in (self.messages, self.channel_bar, self.span_bar, self.events):
            part.draw(frame)
        self._draw_traces(frame)
        # The side charts wait for a frame in which the trends have nothing to do.
        self._skipped = self._skipped + 1 if self.trends.draw(frame) else 0
        is_free = status.state != "running" or not self._skipped
        for turn, chart in enumerate((self.profile, self.dose_response)):
            is_overdue = self._skipped % _MAX_SKIPPED == _MAX_SKIPPED - 1 - turn
            chart.draw(frame, may_paint=is_free or is_overdue)

    def reviewable(self) -> Path | None:
        """The file that is being replayed, or that a live case which has ended was recorded to."""
        if isinstance(self.session, FileSession):
            return self.session.path
        status = self.frame.status
        return status.recording if status.state in ("ended", "failed") else None

    def is_settled(self) -> bool:
        return self.profile.is_settled(self.frame) and self.dose_response.is_settled(self.frame)

    def restyle(self, theme: Theme) -> None:
        super().restyle(theme)
        self._left.setFixedWidth(theme.px(284))
        for side in self._sides:
            side.setFixedWidth(theme.px(284))
        self._traces.setFixedHeight(theme.px(126))

    def _draw_traces(self, frame: Frame) -> None:
        # In fast-forward a scrolling waveform only flickers, so it is redrawn less often.
        if frame.is_fast_forward and monotonic() - self._traced_s < _FAST_FORWARD_REDRAW_S:
            return
        self._traced_s = monotonic()
        self.trace.draw(frame, frame.channel)
        beside = frame.heart if frame.heart is not frame.channel else None
        self._heart_card.setVisible(beside is not None)
        if beside is not None:
            self.heart_trace.draw(frame, beside)

    def _make_buttons(self, window_actions: Sequence[QAction]) -> list[QWidget]:
        self.analysis = self._form("Change the rule, m or the epoch…", forms.ask_analysis, "A")
        self.limits = command(self, "Set limits…", lambda: forms.ask_limits(self, self.frame), "L")
        self.csv = command(self, "Readings as CSV…", self.exports.ask_csv, "Ctrl+S")
        self.record_csv = command(
            self,
            "Events as CSV…",
            lambda: self.exports.ask_events(self.session.record_editor.record),
            "Ctrl+E",
        )
        self.png = command(self, "Window as PNG…", self.exports.ask_png, "Ctrl+P")
        self.log = command(
            self, "Messages…", lambda: forms.show_text(self, "Messages", self.messages.log), "I"
        )
        self.keys = command(
            self,
            "Keys…",
            lambda: forms.show_keys(self, [*self.findChildren(QAction), *window_actions]),
            "F1",
        )
        self.leave = command(self, "End, and go to the start page", self.leaving.emit, "Ctrl+W")
        self.review = command(self, "Review the whole case", self.reviewing.emit, "Y")
        self._review_button = button(self.review, "Review")
        return [
            self.record_bar.more,
            button(self.analysis, "Analysis…"),
            button(self.limits, "Limits…"),
            menu_button("Export", self.csv, self.record_csv, self.png)[0],
            menu_button("View", *window_actions, self.log, self.keys)[0],
            self._review_button,
            button(self.leave, "End case"),
        ]

    def _form(self, text: str, ask: Callable[[QWidget, Session, Frame], None], key: str) -> QAction:
        return command(self, text, lambda: ask(self, self.session, self.frame), key)

    def _lay_out(self) -> None:
        self._left, self._traces = QWidget(), QWidget()
        self._left.setLayout(column(self.numbers, (_padded(self.events), 1)))
        self._heart_card = _padded(self.heart_trace)
        self._traces.setLayout(row((_padded(self.trace), 3), (self._heart_card, 2)))
        self._sides = _padded(self.profile), _padded(self.dose_response)
        bars = row(self.channel_bar, STRETCH, self.span_bar)
        trends = card(column(bars, (self.trends, 1), margin=8))
        plots = row((trends, 1), column(*((side, 1) for side in self._sides)))
        body = row(self._left, (column(self._traces, (plots, 1)), 1))
        parts = (
            self.header,
            self.record_bar,
            self.messages,
            (body, 1),
            self.replay_bar,
            self.status_bar,
        )
        self.setLayout(column(*parts, margin=6))

    def _connect(self) -> None:
        self.trends.dragged.connect(self.span_bar.scroll_to)
        self.trends.zoomed.connect(self.span_bar.zoom)
        self.record_bar.reported.connect(self.status_bar.show_message)
        self.record_bar.failed.connect(self.messages.warn)
        self.events.opened.connect(self.record_bar.change_marker)
        self.events.chosen.connect(self._go_to)
        self.replay_bar.paused.connect(lambda paused: self.session.pause(paused))
        self.replay_bar.speed_chosen.connect(lambda speed: self.session.set_speed(speed))
        self.replay_bar.time_chosen.connect(lambda time_s: self.session.seek(time_s))
        self.messages.accepted.connect(lambda offer: self.session.accept(offer))
        self.messages.notified.connect(self.status_bar.show_message)
        self.messages.problems.button.clicked.connect(self.leaving)
        self.exports.saved.connect(self.status_bar.show_message)
        self.exports.failed.connect(self.messages.warn)

    def _record_context(self) -> RecordContext:
        status, now_s = self.session.status(), self.session.now_s()
        return RecordContext(
            self.session.record_editor,
            now_s,
            lambda: status.duration_s or self.session.now_s(),
            self.frame.history.started,
            status.settings,
            status.agent,
        )

    def _go_to(self, time_s: float) -> None:
        if self.replay_bar.isHidden():
            self.span_bar.centre_on(time_s)
        else:
            self.session.seek(time_s)


def _padded(widget: QWidget) -> QFrame:
    layout = column(widget)
    layout.setContentsMargins(8, 6, 6, 4)
    return card(layout)
