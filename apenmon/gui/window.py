"""The window: its two pages, its clock, and the life of the session in it."""

from collections.abc import Callable
from dataclasses import replace

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QResizeEvent
from PyQt6.QtWidgets import QApplication, QDialog, QMenu, QStackedLayout, QWidget

from apenmon.gui.appearance.style import palette, scale_spacing, style_sheet
from apenmon.gui.appearance.theme import Look, scale_for
from apenmon.gui.background import explain
from apenmon.gui.controls.dialog import FormDialog
from apenmon.gui.controls.widgets import Styled, command, signal
from apenmon.gui.history.history import History
from apenmon.gui.monitor.page import MonitorPage
from apenmon.gui.start.page import StartPage
from apenmon.gui.state.preferences import load_preferences
from apenmon.session.base import Session

FRAME_MS = 40
_EXPORT_PATIENCE_S = 0.5


class Window(QWidget):
    refreshed = signal()
    closing = signal()
    """While the session is still shown."""
    closed = signal()

    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("apenmon (research use only)")
        self.setMinimumSize(1024, 560)
        self.preferences = load_preferences()
        self.theme = command(self, "Dark or light theme", self._toggle_theme, "Ctrl+T")
        self.full_screen = command(self, "Full screen", self._toggle_full_screen, "F11", "Ctrl+F")
        self.quit = command(self, "Quit", self.close, "Ctrl+Q")
        self._escape = command(self, "Leave full screen", self._leave_full_screen, "Esc")
        self.start_page = StartPage(self.preferences, self.theme)
        self.monitor = MonitorPage(self.preferences, (self.theme, self.full_screen, self.quit))
        self.start_page.launched.connect(self._monitor_chosen)
        self.monitor.leaving.connect(self._leave_case)
        self._pages = QStackedLayout(self)
        self._pages.addWidget(self.start_page)
        self._pages.addWidget(self.monitor)
        self.session: Session | None = None
        self._chosen_here = self._is_shut = False
        self._faults: dict[tuple[type, str], str] = {}
        self._restyle(Look(self.preferences.theme))
        self.clock = QTimer(self)
        self.clock.setTimerType(Qt.TimerType.PreciseTimer)
        self.clock.timeout.connect(self.refresh)
        self.clock.start(FRAME_MS)

    def monitor_session(self, session: Session, history: History | None = None) -> None:
        """Start a session and show it."""
        history = history or History()
        session.add_sink(history, details=True)
        self.session, self._chosen_here = session, False
        self.start_page.rest()
        self.monitor.attach(session, history)
        self._pages.setCurrentWidget(self.monitor)
        self.monitor.setFocus()
        session.start()
        self.refresh()

    def refresh(self) -> None:
        try:
            if self.session is None:
                self.start_page.refresh()
            else:
                self.monitor.refresh()
                self._return_if_refused()
        except Exception as error:
            self.monitor.numbers.blank("The display has failed")
            self.report(error)
        self.refreshed.emit()

    def report(self, error: BaseException) -> None:
        """Show an error of the window's own. One that recurs at each frame is logged once."""
        fault = (type(error), str(error))
        if fault not in self._faults:
            self._faults[fault] = explain(error)
        if self.session is None:
            self.start_page.show_error(self._faults[fault])
        else:
            self.monitor.messages.warn(self._faults[fault])

    def shut_down(self) -> None:
        """Finish the files and close, without asking."""
        if self._is_shut:
            return
        self._is_shut = True
        self.clock.stop()
        # An open menu or question runs a loop of its own, which would keep the program alive.
        for floating in self.findChildren((QMenu, QDialog)):
            floating.close()
        self.closing.emit()
        self._stop_session()
        self.start_page.rest()
        self.monitor.exports.job.wait(_EXPORT_PATIENCE_S)
        self.hide()
        self.closed.emit()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        assert event is not None
        if self._is_recording():
            event.ignore()
            self._confirm("Stop recording and close?", self.shut_down)
        else:
            self.shut_down()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        scale = scale_for(self.width(), self.height())
        look = Look(self.look.theme, scale, self.devicePixelRatioF())
        if look != self.look:
            self._restyle(look)

    def _monitor_chosen(self, session: Session) -> None:
        self.monitor_session(session)
        self._chosen_here = True

    def _return_if_refused(self) -> None:
        """A source that could not be opened is best mended where it was chosen."""
        status = self.monitor.frame.status
        if self._chosen_here and status.state == "failed" and not status.position_s:
            self._show_start_page()

    def _leave_case(self) -> None:
        if self._is_recording():
            self._confirm("Stop recording and end the case?", self._show_start_page)
        else:
            self._show_start_page()

    def _show_start_page(self) -> None:
        status = self.monitor.session.status()
        self._stop_session()
        self.start_page.come_back(status)
        self._pages.setCurrentWidget(self.start_page)

    def _stop_session(self) -> None:
        session, self.session = self.session, None
        if session is not None:
            session.stop()

    def _is_recording(self) -> bool:
        status = self.session.status() if self.session else None
        return bool(status and status.recording and status.state not in ("ended", "failed"))

    def _confirm(self, question: str, then: Callable[[], None]) -> None:
        path = self.monitor.session.status().recording
        text = f"A live case is being recorded to {path}. What has been recorded is kept."
        for earlier in self.findChildren(FormDialog):
            earlier.reject()
        dialog = FormDialog(self, question, {}, then, text=text, buttons=("Stop", "Keep recording"))
        dialog.cancel.setDefault(True)
        dialog.cancel.setFocus()
        dialog.open()

    def _toggle_theme(self) -> None:
        self.preferences.theme = "light" if self.look.theme == "dark" else "dark"
        self.preferences.save()
        self._restyle(replace(self.look, theme=self.preferences.theme))

    def _toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def _leave_full_screen(self) -> None:
        self.setWindowState(self.windowState() & ~Qt.WindowState.WindowFullScreen)

    def _restyle(self, look: Look) -> None:
        self.look = look
        QApplication.setPalette(palette(look))
        self.setStyleSheet(style_sheet(look))
        scale_spacing(self, look)
        for widget in self.findChildren(Styled):
            widget.restyle(look)
