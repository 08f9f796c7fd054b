"""The review's page: its layout, its status line, and the drawing of each frame."""

from collections.abc import Callable, Sequence
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QProgressBar, QTabWidget

from apenmon.case.results import Results
from apenmon.core.time_format import format_hms
from apenmon.gui.formatting import in_case
from apenmon.gui.layouts import Panels
from apenmon.gui.monitor.bars import Header, StatusBar
from apenmon.gui.monitor.case_page import CasePage
from apenmon.gui.monitor.forms import COMPUTED_AGAIN, ask_analysis, ask_channels
from apenmon.gui.preferences import Preferences
from apenmon.gui.review.epoch_panel import EpochPanel
from apenmon.gui.review.exports import ReviewExports
from apenmon.gui.review.navigation import Navigation, ReviewView, Timeline, epoch_times
from apenmon.gui.review.range_panel import RangePanel
from apenmon.gui.review.signal_pages import SignalPages
from apenmon.gui.start.recordings import RecentFiles, neighbour
from apenmon.gui.view import LAB_PAGING, LAB_REVIEW, PAGING, REVIEW
from apenmon.gui.widgets import (
    STRETCH,
    card,
    column,
    command,
    menu,
    row,
    signal,
    tool_button,
    tool_buttons,
)
from apenmon.pipeline.settings import explicit_settings
from apenmon.session.review import ReviewSession
from apenmon.session.status import Status

_KEPT_FOR_NEXT_FILE = ("eeg", "heart", "measures", "record")


class ProgressBar(StatusBar):
    """The status line of a review: how far the computation is, and the latest message."""

    toggled = signal()

    def __init__(self) -> None:
        super().__init__()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setAccessibleName("Progress")
        self.toggle = command(self, "Cancel the computation, or go on", self.toggled.emit, "Space")
        self.button = tool_button(self.toggle, "Cancel")
        self.parts.insertWidget(1, self.bar)
        self.parts.insertWidget(2, self.button)
        self.recording.hide()

    def draw(self, status: Status, report_share: float | None = None) -> None:
        length_s = status.duration_s or 0.0
        share = min(1.0, status.position_s / length_s) if length_s else 0.0
        reached = f"{format_hms(status.position_s)} of {format_hms(length_s)}"
        text, tone = {
            "starting": (f"○ {in_case(status.message)}", ""),
            "running": (f"▸ Computing, {reached}", "accent"),
            "paused": (f"○ Cancelled at {reached}", "caution"),
            "failed": ("✕ Stopped by an error", "alarm"),
        }.get(status.state, (f"■ Whole case, {format_hms(length_s)}", "muted"))
        if report_share is not None:
            text, tone, share = "▸ Making the report", "accent", report_share
        self.connection.set_text(text, tone)
        self.connection.setMinimumWidth(self.fontMetrics().horizontalAdvance(text))
        is_unfinished = status.state in ("running", "paused") or report_share is not None
        self.bar.setValue(round(100 * share))
        self.bar.setVisible(is_unfinished)
        self.button.setVisible(is_unfinished)
        self.toggle.setEnabled(is_unfinished)
        self.toggle.setIconText("Go on" if status.state == "paused" else "Cancel")
        self.setMinimumHeight(self.button.sizeHint().height())
        self._expire_message()


class ReviewPage(CasePage):
    """Shows a whole recording, in which any moment or range can be looked into."""

    replaying = signal()
    opened = signal(object, object)
    """Another recording, and the tables of settings that go on to it."""
    session: ReviewSession
    status_bar: ProgressBar
    exports: ReviewExports

    def __init__(self, preferences: Preferences, window_actions: Sequence[QAction]) -> None:
        super().__init__(preferences, window_actions, ProgressBar(), ReviewExports)
        self.view = ReviewView()
        self.trends, self.navigation, self.tabs = Timeline(), Navigation(), QTabWidget()
        self.epoch, self.range = EpochPanel(), RangePanel(self._record_context)
        self.files = RecentFiles(preferences, "File")
        self.files.setParent(self)
        self.files.hide()
        self.pages = SignalPages(preferences)
        self.header = self._make_header()
        self._lay_out()
        self._connect()
        self._has_settled = False

    def attach(self, session: ReviewSession, results: Results) -> None:
        self.view = self.trends.view = self.navigation.view = self.range.view = ReviewView()
        self._attach(session, results, self.view)
        self.epoch.attach(session)
        if session.path is not None:
            self._preferences.note_opened(session.path)
        self.tabs.setCurrentWidget(self.epoch)

    def refresh(self) -> None:
        is_whole = self.session.is_up_to_date
        frame = self._next_frame()
        status, view = frame.status, self.view
        is_paging = self.paging.isChecked()
        whole, paged = (LAB_REVIEW, LAB_PAGING) if self.lab.isChecked() else (REVIEW, PAGING)
        self.view_menus.apply(view, paged if is_paging else whole)
        self._panels.arrange(view, {})
        self._side.setVisible(not is_paging)
        for button in self._page_buttons:
            button.setVisible(is_paging)
        view.length_s = max(status.duration_s or 0.0, status.position_s)
        if view.moment_s is None and (len(times := epoch_times(frame)) or is_whole):
            view.moment_s = float(times[0]) if len(times) else 0.0
        is_open = status.state not in ("starting", "failed")
        for part in (self.analysis, self.channels, self.tabs):
            part.setEnabled(is_open)
        # A table of a part of the case would look like one of the whole.
        for action in (self.csv, self.record_csv, self.summaries, self.chart, self.report):
            action.setEnabled(is_whole and not self.exports.job.busy)
        for action in (self.replay, self.share):
            action.setEnabled(is_open and self.session.path is not None)
        self.header.draw(status, {})
        self.status_bar.draw(status, self.exports.progress)
        self._draw_common_parts(frame)
        self.navigation.draw(frame)
        self.range.draw(frame)
        self.epoch.draw(frame, view.moment_s or 0.0)
        if is_paging:
            self.pages.follow(frame, self.session.spool, view.moment_s or 0.0)
        drew = self.trends.draw(frame)
        is_loaded = all(part.is_settled for part in (self.epoch, self.range, self.pages))
        is_done = is_whole and not drew and is_loaded
        self._has_settled = is_done or status.state == "failed"

    def is_settled(self) -> bool:
        return self._has_settled

    def choose(self, time_s: float) -> None:
        self.view.choose(time_s)
        self.tabs.setCurrentWidget(self.epoch)

    def _make_header(self) -> Header:
        exports = self.exports
        self.channels = command(self, "Channels…", lambda: ask_channels(self, self.session), "H")
        self.summaries = command(self, "Ranges' summaries as CSV…", exports.ask_summaries, "Ctrl+U")
        self.chart = command(self, "A chart for print…", exports.ask_chart, "Ctrl+P")
        self.report = command(self, "Save a report…", exports.ask_report, "Ctrl+R")
        self.replay = command(self, "Replay the case", self.replaying.emit, "Y")
        self.share = command(self, "For sharing (BIDS)…", self._ask_sharing)
        self.files.first = (
            command(self, "Open a recording…", self.files.ask, "Ctrl+O"),
            command(self, "Previous file in the folder", partial(self._step, -1), "Ctrl+PgUp"),
            command(self, "Next file in the folder", partial(self._step, 1), "Ctrl+PgDown"),
            self.share,
        )
        leave = command(self, "Close, and go to the start page", self.leaving.emit, "Ctrl+W")
        self.paging = command(self, "Page through the signal", self.update, "F", checkable=True)
        self.lab = command(self, "Lab layout", self.update, "Ctrl+3", checkable=True)
        back = command(self, "Previous page of signal", partial(self.pages.turn, -1), "PgUp")
        forward = command(self, "Next page of signal", partial(self.pages.turn, 1), "PgDown")
        self._page_buttons = tool_buttons({"◂ Page": back, "Page ▸": forward})
        settings = (*self.record_bar.facts, self.channels, self.analysis)
        tables = (self.csv, self.record_csv, self.summaries)
        menus = (
            self.files.menu,
            menu(self, "Case", *settings, None, self.replay, leave, self.quit),
            self.record_bar.menu,
            self._make_view_menu(self.paging, self.pages.menu),
            menu(self, "Export", self.report, self.chart, None, *tables),
            self.help_menu,
        )
        self.view_menu.insertAction(self.paging, self.lab)
        buttons = tool_buttons({"Report…": self.report, "Replay": self.replay, "Close": leave})
        return Header(menus, *buttons)

    def _lay_out(self) -> None:
        self.tabs.addTab(self.epoch, "Epoch")
        self.tabs.addTab(self.range, "Range")
        self.tabs.addTab(self.events, "Events")
        # A panel's keys work while another is shown.
        self.addActions(self.epoch.actions())
        self.addActions([self.range.name, self.range.leave_out, self.range.zoom])
        self.tabs.setObjectName("details")
        self._side = card(column(self.tabs, margin=8))
        paging = (tool_button(self.paging, "Raw signal"), *self._page_buttons)
        bars = row(self.channel_bar, *paging, STRETCH, self.navigation, gap=4)
        panels = {"signal": self.pages, "trends": self.trends}
        self._panels = Panels(Qt.Orientation.Vertical, panels)
        charts = card(column(bars, (self._panels, 1), self.navigation.scroll_bar, margin=8, gap=4))
        self._lay_out_around(column(*self._banners(), (row((charts, 1), self._side), 1)))

    def _connect(self) -> None:
        for chooser in (self.trends, self.navigation, self.epoch, self.pages):
            chooser.chosen.connect(self.choose)
        for selector in (self.trends, self.navigation):
            selector.selected.connect(lambda: self.tabs.setCurrentWidget(self.range))
        for reporter in (self.navigation, self.epoch):
            reporter.reported.connect(self.status_bar.show_message)
        self.epoch.failed.connect(self.messages.warn)
        self.pages.turned.connect(self._turn_page)
        self.events.chosen.connect(lambda time_s: self.view.choose(time_s))
        self.files.opened.connect(lambda path: self.opened.emit(path, None))
        self.status_bar.toggled.connect(self._cancel_or_go_on)

    def _turn_page(self, step_s: float) -> None:
        if self.paging.isChecked():
            self.choose((self.view.moment_s or 0.0) + step_s)
        self.paging.setChecked(True)

    def _step(self, direction: int) -> None:
        """Open the next file with the same analysis, but not its rate, unit, gas or patient."""
        path = self.session.path and neighbour(self.session.path, direction)
        if path is None:
            which = "last" if direction > 0 else "first"
            return self.status_bar.show_message(f"This is the {which} such file in its folder.")
        asked = explicit_settings(self.session.asked)
        kept = {name: table for name, table in asked.items() if name in _KEPT_FOR_NEXT_FILE}
        prefer = "eeg" if self.frame.channel.kind == "eeg" else "heart"
        self.opened.emit(path, kept | {"input": {"prefer": prefer}})

    def _ask_sharing(self) -> None:
        # Imported here, so that the window opens without waiting for the export's libraries.
        from apenmon.gui.export import ask_export

        if self.session.path is not None:
            ask_export(self, [self.session.path])

    def _ask_analysis(self) -> None:
        frame = self.frame
        changes = frame.results.changes(frame.channel.kind)
        varying = {key for change in changes for key in change.changed}
        ask_analysis(self, self.session, frame, COMPUTED_AGAIN, varying)

    def _cancel_or_go_on(self) -> None:
        if self.exports.progress is not None:
            self.exports.cancel_report()
        else:
            self.session.pause(self.frame.status.state != "paused")

    def _stretch(self) -> tuple[float, float] | None:
        return self.view.selection

    def _entry_times(self) -> tuple[float, Callable[[], float]]:
        view = self.view
        return round(view.moment_s or 0.0, 3), lambda: view.length_s
