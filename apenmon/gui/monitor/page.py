"""The monitor's page: its layout, and the drawing of each frame."""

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
from apenmon.gui.monitor.bars import Header, StatusBar
from apenmon.gui.monitor.case_page import CasePage, Exports
from apenmon.gui.monitor.forms import ask_analysis, ask_limits
from apenmon.gui.monitor.numbers import Numbers
from apenmon.gui.monitor.time_bars import ReplayBar, SpanBar
from apenmon.gui.preferences import Preferences
from apenmon.gui.view import Frame, View
from apenmon.gui.widgets import (
    STRETCH,
    card,
    column,
    command,
    menu_button,
    row,
    signal,
    tool_button,
)
from apenmon.pipeline.patient_check import BASELINE_S
from apenmon.session.base import Session
from apenmon.session.file_session import FileSession

_FAST_FORWARD_REDRAW_S = 0.25
_MAX_SKIPPED = 12


class MonitorPage(CasePage):
    """Shows a live case or a replay as it runs."""

    reviewing = signal()

    def __init__(self, preferences: Preferences, window_actions: Sequence[QAction]) -> None:
        super().__init__(preferences, window_actions, StatusBar(), Exports)
        self.numbers, self.trends = Numbers(), Trends()
        self.trace, self.heart_trace = TraceChart(span_s=10), TraceChart(span_s=5)
        self.profile, self.dose_response = ProfileChart(), DoseResponseChart()
        self.span_bar, self.replay_bar = SpanBar(), ReplayBar()
        self.header = Header(*self._make_buttons())
        self._lay_out()
        self.trends.dragged.connect(self.span_bar.scroll_to)
        self.trends.zoomed.connect(self.span_bar.zoom)
        self.events.chosen.connect(self._go_to)
        self.messages.offer.button.clicked.connect(self._accept_offer)
        self._skipped = 0
        self._traced_s = 0.0

    def attach(self, session: Session, results: Results) -> None:
        self._attach(session, results, View())
        self.replay_bar.session = session

    def refresh(self) -> None:
        frame = self._next_frame()
        status = frame.status
        beyond = breaches(frame) if status.state == "running" else {}
        self.numbers.draw(frame, beyond.get(frame.channel.label, ""))
        self.header.draw(status, beyond)
        self.status_bar.draw(status)
        self.replay_bar.draw(status)
        self.analysis.setEnabled(status.state in ("running", "paused"))
        closed = ("starting", "failed", "ended") if status.live else ("starting", "failed")
        self.record_bar.setEnabled(status.state not in closed)
        self.review.setEnabled(self.reviewable() is not None)
        self._review_button.setVisible(self.review.isEnabled())
        self._draw_common_parts(frame)
        for action in (self.csv, self.record_csv):
            action.setEnabled(not self.exports.job.busy)
        self.span_bar.draw(frame)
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
        for side in (self._left, *self._sides):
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

    def _make_buttons(self) -> list[QWidget]:
        self.limits = command(self, "Set limits…", lambda: ask_limits(self, self.frame), "L")
        self.png = command(self, "Window as PNG…", self.exports.ask_png, "Ctrl+P")
        self.leave = command(self, "End, and go to the start page", self.leaving.emit, "Ctrl+W")
        self.review = command(self, "Review the whole case", self.reviewing.emit, "Y")
        self._review_button = tool_button(self.review, "Review")
        return [
            self.record_bar.more,
            tool_button(self.analysis, "Analysis…"),
            tool_button(self.limits, "Limits…"),
            menu_button("Export", self.csv, self.record_csv, self.png)[0],
            self.view_button,
            self._review_button,
            tool_button(self.leave, "End case"),
        ]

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
        self._lay_out_around(body, self.replay_bar)

    def _accept_offer(self) -> None:
        if offer := self.frame.status.offer:
            self.session.accept(offer)

    def _ask_analysis(self) -> None:
        text = "A change is marked and recorded. Values before and after it are not comparable."
        ask_analysis(self, self.session, self.frame, text)

    def _entry_times(self) -> tuple[float, Callable[[], float]]:
        duration_s = self.frame.status.duration_s
        return self.session.now_s(), lambda: duration_s or self.session.now_s()

    def _stretch(self) -> tuple[float, float]:
        now_s = self.session.now_s()
        return max(0.0, now_s - BASELINE_S), now_s

    def _go_to(self, time_s: float) -> None:
        if self.replay_bar.isHidden():
            self.span_bar.centre_on(time_s)
        else:
            self.session.seek(time_s)


def _padded(widget: QWidget) -> QFrame:
    return card(column(widget, margin=(8, 6, 6, 4)))
