"""The main window: its pages, its refresh timer, and starting and stopping a session."""

import gc
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QResizeEvent
from PyQt6.QtWidgets import QApplication, QDialog, QMenu, QStackedLayout, QWidget

from apenmon.case.results import Results
from apenmon.case.study_case import is_still_blinded
from apenmon.core.messages import Text, joined
from apenmon.gui.appearance import Theme, palette, scale_for, scale_spacing, style_sheet
from apenmon.gui.background import error_message
from apenmon.gui.group.study_page import SignOffBanner
from apenmon.gui.leaving import Departure
from apenmon.gui.monitor.case_page import CasePage
from apenmon.gui.monitor.page import MonitorPage
from apenmon.gui.preferences import load_preferences
from apenmon.gui.review.page import ReviewPage
from apenmon.gui.start.help_menu import manual_command
from apenmon.gui.start.page import StartPage
from apenmon.gui.start.recordings import ask_to_unblind, dropped_file
from apenmon.gui.widgets import Styled, column, command, signal
from apenmon.pipeline.settings import override_settings
from apenmon.session.base import Session
from apenmon.session.file_session import FileSession
from apenmon.session.replay import replay_session
from apenmon.session.review import ReviewSession

FRAME_MS = 40
_TITLE = "apenmon (research use only)"
_EXPORT_TIMEOUT_S = 120.0


class Window(QWidget):
    refreshed = signal()
    closing = signal()
    """Emitted before closing, while the session is still shown."""
    closed = signal()

    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle(_TITLE)
        self.setMinimumSize(940, 480)
        self.preferences = load_preferences()
        self.theme_action = command(self, "Dark or light theme", self._toggle_theme, "Ctrl+T")
        self.full_screen = command(self, "Full screen", self._toggle_full_screen, "F11", "Ctrl+F")
        self.quit = command(self, "Quit", self.close, "Ctrl+Q")
        self._escape = command(self, "Leave full screen", self._leave_full_screen, "Esc")
        self.start_page = StartPage(self.preferences, self.theme_action)
        self.manual = manual_command(self, "display")
        self._actions = (self.theme_action, self.full_screen, self.manual, self.quit)
        self.monitor = MonitorPage(self.preferences, self._actions)
        self.page: CasePage = self.monitor
        """The page of the latest session."""
        self.setAcceptDrops(True)
        self.monitor.reviewing.connect(partial(self._leave_for, self._review_monitored))
        self.start_page.launched.connect(self._monitor_chosen)
        self.monitor.leaving.connect(partial(self._leave_for, self._show_start_page))
        self.sign_off, self._pages = SignOffBanner(), QStackedLayout()
        self.setLayout(column(self.sign_off, (self._pages, 1), gap=0))
        self._pages.addWidget(self.start_page)
        self._pages.addWidget(self.monitor)
        self.session: Session | None = None
        self.unsaved: list[Session] = []
        """Stopped sessions whose files were unfinished, or lacked data."""
        self._saving: Session | None = None
        self._from_start_page = self._is_closed = False
        self._faults: dict[tuple[type, str], Text] = {}
        self._restyle(Theme(self.preferences.theme))
        self.timer = QTimer(self)
        self.timer.setTimerType(Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.refresh)
        self.timer.start(FRAME_MS)

    @cached_property
    def review(self) -> ReviewPage:
        page = ReviewPage(self.preferences, self._actions)
        page.leaving.connect(partial(self._leave_for, self._show_start_page))
        page.replaying.connect(partial(self._leave_for, self._replay_reviewed))
        page.opened.connect(self._review_another)
        self._pages.addWidget(page)
        self._restyle(self.theme)
        return page

    def monitor_session(self, session: Session, results: Results | None = None) -> None:
        """Start a session and show it, in the place of any other. A blinded file is asked about."""
        if session.path is not None and is_still_blinded(session.path):
            return ask_to_unblind(self, session.path, partial(self._monitor_chosen, session))
        self._stop_session()
        results = results or Results()
        session.add_sink(results, details=True)
        self.session, self._from_start_page = session, False
        self.start_page.stop_discovery()
        if isinstance(session, ReviewSession):
            self.page = self.review
            self.review.attach(session, results)
        else:
            self.page = self.monitor
            self.monitor.attach(session, results)
        self._pages.setCurrentWidget(self.page)
        self.page.setFocus()
        session.start()
        self.refresh()

    def refresh(self) -> None:
        try:
            editor = self.session.record_editor if self.session else None
            code = editor.record.patient.code if editor else ""
            self.setWindowTitle(f"{code} – {_TITLE}" if code else _TITLE)
            self.sign_off.follow(editor)
            if self.session is None:
                self.start_page.refresh()
                if self._saving is not None:
                    self._show_saving(self._saving)
            else:
                self.page.refresh()
                self._return_if_open_failed()
        except Exception as error:
            self.monitor.numbers.blank("The display has failed")
            self.report(error)
        self.refreshed.emit()

    def report(self, error: BaseException) -> None:
        """Show an error of the window's own. One that recurs at each frame is logged once."""
        fault = (type(error), str(error))
        if fault not in self._faults:
            self._faults[fault] = error_message(error)
        if self.session is None:
            self.start_page.show_error(self._faults[fault])
        else:
            self.page.messages.warn(self._faults[fault])

    def shut_down(self) -> None:
        """Finish the files and close, without asking."""
        if self._is_closed:
            return
        self._is_closed = True
        self.timer.stop()
        # An open menu or question runs a loop of its own, which would keep the program alive.
        for floating in self.findChildren((QMenu, QDialog)):
            floating.close()
        self.closing.emit()
        self.page.exports.job.wait(_EXPORT_TIMEOUT_S)
        self._stop_session()
        self.start_page.stop_discovery()
        self.hide()
        self.closed.emit()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        assert event is not None
        self._leave_for(self.shut_down, "close")
        event.setAccepted(self._is_closed)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        scale = scale_for(self.width(), self.height())
        theme = Theme(self.theme.name, scale, self.devicePixelRatioF())
        if theme != self.theme:
            self._restyle(theme)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        # A slip of the mouse must not end a live case.
        is_live = self.session is not None and self.session.status().live
        if event is not None and not is_live and dropped_file(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event is not None and (path := dropped_file(event)):
            self._review_another(path)

    def _leave_for(self, then: Callable[[], object], ending: str = "end the case") -> None:
        """Call `then`, after asking about all that leaving the case would lose."""
        if self.session is None:
            then()
        else:
            Departure(self.page, ending, then).go_on()

    def _review_another(self, path: Path, analysis: Mapping[str, Any] | None = None) -> None:
        self._leave_for(partial(self.start_page.review_file, path, analysis))

    def _review_monitored(self) -> None:
        session = self.monitor.session
        if path := self.monitor.reviewable():
            if isinstance(session, FileSession):
                self._monitor_chosen(ReviewSession(path, session.asked))
            else:
                self.start_page.review_file(path)

    def _replay_reviewed(self) -> None:
        session = self.review.session
        if session.path is not None:
            # A study's protocol may ask for blinding, but the review has shown everything.
            settings = override_settings(session.asked, {"blinding": {"blind": False}})
            self._monitor_chosen(replay_session(session.path, settings, hold_at_end=True))

    def _monitor_chosen(self, session: Session) -> None:
        self.monitor_session(session)
        self._from_start_page |= self.session is session
        # An earlier case's results hang on a cycle, and collections may be hours apart.
        gc.collect()

    def _return_if_open_failed(self) -> None:
        """Go back to the start page if the source that was chosen there failed to open."""
        status = self.page.frame.status
        if self._from_start_page and status.state == "failed" and not status.position_s:
            self._show_start_page()

    def _show_start_page(self) -> None:
        session, status = self.page.session, self.page.session.status()
        self._stop_session()
        path = session.path if isinstance(session, FileSession) else None
        # Ticked streams stay ticked for the next patient, unless the file needs the form.
        source = self.start_page.source
        is_own_choice = path == source.path or self.start_page.shows_study
        if path and not is_own_choice and (status.state == "failed" or not source.streams):
            self.start_page.choose_file(path)
        self.start_page.show_outcome(status)
        self._pages.setCurrentWidget(self.start_page)

    def _stop_session(self) -> None:
        session, self.session = self.session, None
        if session is not None:
            session.stop()
            if session.is_saving() or session.losses():
                self.unsaved.append(session)
                self._saving = session

    def _show_saving(self, session: Session) -> None:
        if session.is_saving():
            self.start_page.banner.set_text(
                "Waiting for the disk to finish the files.", "caution", ""
            )
            return
        self._saving = None
        self.start_page.show_error("")
        self.start_page.show_outcome(session.status())
        if losses := session.losses():
            self.start_page.banner.set_text(joined(losses))

    def _toggle_theme(self) -> None:
        self.preferences.set("theme", "light" if self.theme.name == "dark" else "dark")
        self._restyle(replace(self.theme, name=self.preferences.theme))

    def _toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def _leave_full_screen(self) -> None:
        self.setWindowState(self.windowState() & ~Qt.WindowState.WindowFullScreen)

    def _restyle(self, theme: Theme) -> None:
        self.theme = theme
        QApplication.setPalette(palette(theme))
        self.setStyleSheet(style_sheet(theme))
        scale_spacing(self, theme)
        for widget in self.findChildren(Styled):
            widget.restyle(theme)
