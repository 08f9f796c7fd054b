"""The monitor's page: its layout, and the drawing of each frame."""

from collections.abc import Callable, Sequence
from pathlib import Path
from time import monotonic

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QFrame, QWidget

from apenmon.case.results import Results
from apenmon.gui.charts.chart import ComputedChart
from apenmon.gui.charts.dose_response import DoseResponseChart
from apenmon.gui.charts.profile import ProfileChart
from apenmon.gui.charts.trace import TraceChart
from apenmon.gui.charts.trends import Trends
from apenmon.gui.current_values import breaches
from apenmon.gui.layouts import LayoutChooser, Panels, preference_menu
from apenmon.gui.monitor.bars import BlindedCard, Header, StatusBar
from apenmon.gui.monitor.case_page import CasePage, Exports
from apenmon.gui.monitor.forms import ask_analysis, ask_limits, ask_unblinding
from apenmon.gui.monitor.numbers import Numbers
from apenmon.gui.monitor.time_bars import ReplayBar, SpanBar
from apenmon.gui.preferences import Preferences
from apenmon.gui.view import BLINDED, Frame, View
from apenmon.gui.widgets import card, column, command, menu, menu_button, row, signal, tool_button
from apenmon.pipeline.patient_check import BASELINE_S
from apenmon.session.base import Session
from apenmon.session.file_session import FileSession

_FAST_FORWARD_REDRAW_S = 0.25
_NUMBERS_REDRAW_S = 0.2
_MAX_SKIPPED = 12
_SWEEPS_S = (2, 5, 10)
_ECG_SWEEP_S = 5
# Three charts of 120 px, with their legends and axes.
_THEATRE_TRENDS_HEIGHT = 466


class MonitorPage(CasePage):
    """Shows a live case or a replay as it runs."""

    reviewing = signal()

    def __init__(self, preferences: Preferences, window_actions: Sequence[QAction]) -> None:
        super().__init__(preferences, window_actions, StatusBar(), Exports)
        self.numbers, self.trends = Numbers(), Trends()
        self.trace, self.right_trace, self.heart_trace = TraceChart(), TraceChart(), TraceChart()
        self.profile, self.dose_response = ProfileChart(), DoseResponseChart()
        self.span_bar, self.replay_bar = SpanBar(), ReplayBar()
        self.layouts = LayoutChooser(self, preferences)
        self.header = self._make_header()
        self.blinded = BlindedCard(self.unblind)
        self._lay_out()
        self.trends.dragged.connect(self.span_bar.scroll_to)
        self.trends.zoomed.connect(self.span_bar.zoom)
        self.events.chosen.connect(self._go_to)
        self.messages.offer.button.clicked.connect(self._accept_offer)
        self._skipped, self._numbered_s = 0, 0.0
        self._numbered: object = None
        self._traced_s, self._resting = 0.0, self.trace

    def attach(self, session: Session, results: Results) -> None:
        self._attach(session, results, View())
        self.replay_bar.session = session

    def refresh(self) -> None:
        frame = self._next_frame()
        status = frame.status
        self._arrange(frame)
        beyond = breaches(frame) if status.state == "running" and not status.blinded else {}
        self._draw_numbers(frame, beyond.get(frame.channel.label, ""))
        self.header.draw(status, beyond)
        self.status_bar.draw(status)
        self.replay_bar.draw(status)
        self.blinded.draw(status)
        self.unblind.setVisible(status.blinded)
        self.analysis.setEnabled(status.state in ("running", "paused") and not status.blinded)
        self.limits.setEnabled(not status.blinded)
        self.review.setEnabled(self.reviewable() is not None)
        self._review_button.setVisible(self.review.isEnabled())
        self._draw_common_parts(frame)
        self.csv.setEnabled(not self.exports.job.busy and not status.blinded)
        self.record_csv.setEnabled(not self.exports.job.busy)
        if not status.live and status.state != "seeking":
            self.events.follow(status.position_s)
        self.span_bar.draw(frame)
        self._draw_traces(frame)
        # The side charts wait for a frame in which the trends have nothing to do.
        self._skipped = self._skipped + 1 if self.trends.draw(frame) else 0
        is_free = status.state != "running" or not self._skipped
        for turn, chart in enumerate(self._side_charts()):
            is_overdue = self._skipped % _MAX_SKIPPED == _MAX_SKIPPED - 1 - turn
            chart.draw(frame, may_paint=is_free or is_overdue)

    def reviewable(self) -> Path | None:
        """The file that is being replayed, or that a live case which has ended was recorded to."""
        status = self.frame.status
        if status.blinded:
            return None
        if isinstance(self.session, FileSession):
            return self.session.path
        return status.recording if status.state in ("ended", "failed") else None

    def is_settled(self) -> bool:
        return all(chart.is_settled(self.frame) for chart in self._side_charts())

    def _side_charts(self) -> list[ComputedChart]:
        charts = {"profile": self.profile, "dose_response": self.dose_response}
        return [chart for name, chart in charts.items() if self.frame.view.shows(name)]

    def _arrange(self, frame: Frame) -> None:
        view, status = frame.view, frame.status
        self.view_menus.apply(view, BLINDED if status.blinded else self.layouts.layout_for(frame))
        self._layout_button.setText(f"{view.layout.name.title()} ▾")
        self._layout_button.setVisible(not status.blinded)
        for action in (*self.layouts.actions.values(), self.layouts.glance):
            action.setEnabled(not status.blinded)
        has_trace = not status.blinded or status.settings.blinding.show_trace or frame.heart
        *inner, charts = self._panels
        for panels in inner:
            panels.arrange(view, {"side": self._side_charts()})
        kept = self.theme.px(_THEATRE_TRENDS_HEIGHT) if view.layout.name == "theatre" else 0
        charts.arrange(view, {"trace": has_trace}, kept)

    def _draw_numbers(self, frame: Frame, breach: str) -> None:
        """Draw them at once at a reading or any other event, and else a few times a second."""
        status, results = frame.status, frame.results
        shown = (frame.channel, frame.channel_results.latest, breach, frame.view.layout)
        state = (*shown, status.state, results.record, results.drugs)
        is_due = status.state != "running" or monotonic() - self._numbered_s >= _NUMBERS_REDRAW_S
        if is_due or state != self._numbered:
            self._numbered_s, self._numbered = monotonic(), state
            self.numbers.draw(frame, breach)

    def _draw_traces(self, frame: Frame) -> None:
        # In fast-forward a scrolling waveform only flickers, so it is redrawn less often.
        if frame.is_fast_forward and monotonic() - self._traced_s < _FAST_FORWARD_REDRAW_S:
            return
        self._traced_s, status = monotonic(), frame.status
        is_sent = not status.blinded or status.settings.blinding.show_trace
        traced = [channel for channel in frame.traced if is_sent or channel.kind != "eeg"]
        channels = dict(zip((self.trace, self.right_trace), traced, strict=False))
        if frame.heart is not None and frame.heart not in traced:
            channels[self.heart_trace] = frame.heart
        # Side by side, two EEGs scroll at half the speed, so they can take turns to be drawn.
        self._resting = self.trace if self._resting is self.right_trace else self.right_trace
        takes_turns = len(traced) > 1 and status.state == "running" and not frame.is_fast_forward
        for chart, trace_card in self._trace_cards.items():
            trace_card.setVisible(chart in channels)
            is_due = not (takes_turns and chart is self._resting)
            if chart in channels and is_due and frame.view.shows("trace"):
                sweep_s = _ECG_SWEEP_S if chart is self.heart_trace else self._preferences.sweep_s
                chart.draw(frame, channels[chart], sweep_s)

    def _make_header(self) -> Header:
        self.limits = command(self, "Limits…", lambda: ask_limits(self, self.frame), "L")
        self.unblind = command(self, "Unblind…", lambda: ask_unblinding(self, self.session))
        self.png = command(self, "Window as PNG…", self.exports.ask_png, "Ctrl+P")
        self.leave = command(self, "End the case", self.leaving.emit, "Ctrl+W")
        self.review = command(self, "Review the whole case", self.reviewing.emit, "Y")
        self._review_button = tool_button(self.review, "Review")
        layouts = (*self.layouts.actions.values(), None, self.layouts.glance)
        self._layout_button, layout_menu = menu_button("Layout", *layouts)
        settings = (*self.record_bar.facts, self.analysis, self.limits, self.unblind)
        sweeps = {sweep_s: f"{sweep_s} s across" for sweep_s in _SWEEPS_S}
        sweep_menu = preference_menu(self, "EEG sweep", self._preferences, "sweep_s", sweeps)
        menus = (
            menu(self, "Case", *settings, None, self.review, self.leave, self.quit),
            self.record_bar.menu,
            self._make_view_menu(layout_menu, sweep_menu),
            menu(self, "Export", self.csv, self.record_csv, self.png),
            self.help_menu,
        )
        shown = (self.channel_bar, self.span_bar, self._layout_button)
        return Header(menus, *shown, self._review_button, tool_button(self.leave, "End case"))

    def _lay_out(self) -> None:
        left, traces = QWidget(), QWidget()
        left.setLayout(column(self.numbers, (_padded(self.events), 1)))
        left.setObjectName("numbers")
        traces.setObjectName("traces")
        widths = {self.trace: 3, self.right_trace: 3, self.heart_trace: 2}
        self._trace_cards = {chart: _padded(chart) for chart in widths}
        traces.setLayout(row(*zip(self._trace_cards.values(), widths.values(), strict=True)))
        across, down = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
        side_cards = {
            "profile": _padded(self.profile),
            "dose_response": _padded(self.dose_response),
        }
        side = Panels(down, side_cards)
        plots = Panels(across, {"trends": _padded(self.trends), "side": side})
        charts = Panels(down, {"trace": traces, "plots": plots})
        charts.setHandleWidth(4)
        self._panels = (side, plots, charts)
        # Bars take their room from the charts alone, so that the numbers never move or shrink.
        right = column(*self._banners(), self.blinded, (charts, 1), self.replay_bar, gap=4)
        self._lay_out_around(row(left, (right, 1)))

    def _accept_offer(self) -> None:
        if offer := self.frame.status.offer:
            self.session.accept(offer)

    def _ask_analysis(self) -> None:
        text = "The change is marked on the charts. Values before and after it cannot be compared."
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
    return card(column(widget, margin=(8, 4, 6, 2)))
