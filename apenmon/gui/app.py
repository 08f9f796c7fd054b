"""Runs the window as an application: signals, uncaught errors and the screenshot."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic

from PyQt6.QtCore import PYQT_VERSION_STR, QEventLoop, QSize, qVersion
from PyQt6.QtGui import QFont, QFontDatabase, QGuiApplication, QIcon
from PyQt6.QtWidgets import QApplication

from apenmon.core.messages import InputError
from apenmon.core.output_file import Destination
from apenmon.core.system import on_interrupt
from apenmon.desktop import APPLICATION_ID, ICONS, claim_taskbar_button
from apenmon.gui.monitor.case_page import save_png
from apenmon.gui.window import Window
from apenmon.session.base import Session

_OFFSCREEN_SIZE = QSize(1600, 900)
_DRAW_TIMEOUT_S = 10.0
_SWITCH_INTERVAL_S = 0.001

# The QApplication must outlive every widget, so this reference is never dropped.
_application: list[QApplication] = []


def run_window(
    session: Session | None,
    *,
    screenshot: Destination | None = None,
    close_at_end: bool = False,
    layout: str | None = None,
) -> list[Session]:
    """Show a session, or the start page, until the window closes.

    With `screenshot`, the window is saved and closed when the session ends or
    is interrupted. Raises `InputError` if that file cannot be written.
    Returns the sessions whose files are unfinished or lack data.
    """
    window = open_window()
    window.monitor.layouts.given = layout
    window.review.lab.setChecked(layout == "lab")
    ending = _AutoClose(window, screenshot, close_at_end)
    loop = QEventLoop()
    window.closed.connect(loop.quit)
    try:
        with on_interrupt() as interrupted, _reporting(window.report), tuned_interpreter():
            if session is not None:
                window.monitor_session(session)
            # Python runs a signal handler only between its own lines, which each frame provides.
            window.refreshed.connect(lambda: ending.check(interrupted.is_set()))
            loop.exec()
    finally:
        window.shut_down()
        window.deleteLater()
    if ending.error:
        raise ending.error
    return window.unsaved


def open_window() -> Window:
    """Start Qt if need be, and show a window with the start page."""
    if QApplication.instance() is None:
        _application.append(QApplication(["apenmon"]))
    if sys.platform == "win32" and QApplication.platformName() == "offscreen":
        # Off screen, Qt knows no font of Windows, and would draw a box for each letter.
        os.environ.setdefault("QT_QPA_FONTDIR", os.path.expandvars(r"%SystemRoot%\Fonts"))
        QApplication.setFont(QFont(["Segoe UI", "Arial", "DejaVu Sans"], 9))
    # The one style that follows a palette on every platform.
    QApplication.setStyle("Fusion")
    QApplication.setWindowIcon(QIcon(str(ICONS / "apenmon.svg")))
    QApplication.setDesktopFileName(APPLICATION_ID)
    claim_taskbar_button()
    window = Window()
    screen = window.screen()
    if QApplication.platformName() == "offscreen" or screen is None:
        window.resize(_OFFSCREEN_SIZE)
        window.show()
    else:
        # Without a window manager, maximising does nothing.
        window.setGeometry(screen.availableGeometry())
        window.showMaximized()
    return window


def describe_qt() -> list[str]:
    """Describe Qt and the screens. Ask `display_problem` first: Qt aborts if it cannot start."""
    application = QGuiApplication(["apenmon"])
    fonts = len(QFontDatabase.families())
    return [
        f"Qt {qVersion()}, PyQt {PYQT_VERSION_STR}, on {application.platformName()}, {fonts} fonts",
        *(
            f"Screen: {screen.size().width()} × {screen.size().height()}, "
            f"scaled by {screen.devicePixelRatio():g}"
            for screen in application.screens()
        ),
    ]


class _AutoClose:
    """Closes the window on Ctrl-C or at the end of the session, after any screenshot."""

    def __init__(self, window: Window, screenshot: Destination | None, close_at_end: bool) -> None:
        self.error: InputError | None = None
        self._window, self._screenshot = window, screenshot
        self._closes_at_end = close_at_end or screenshot is not None
        self._ended_s: float | None = None
        window.closing.connect(self._take_screenshot)

    def check(self, interrupted: bool) -> None:
        if interrupted or (self._closes_at_end and self._has_ended()):
            self._window.shut_down()

    def _has_ended(self) -> bool:
        session = self._window.session
        if session is None or session.status().state not in ("ended", "failed"):
            return False
        if self._screenshot is None:
            return True
        if self._ended_s is None:
            self._ended_s = monotonic()
            return False
        return self._window.page.is_settled() or monotonic() - self._ended_s > _DRAW_TIMEOUT_S

    def _take_screenshot(self) -> None:
        path, self._screenshot = self._screenshot, None
        if path is not None:
            try:
                save_png(self._window, path)
            except InputError as error:
                self.error = error


@contextmanager
def _reporting(report: Callable[[BaseException], None]) -> Iterator[None]:
    """Send uncaught errors to `report`. By default PyQt aborts on an exception in a slot."""
    before, sys.excepthook = sys.excepthook, lambda _, error, __: report(error)
    try:
        yield
    finally:
        sys.excepthook = before


@contextmanager
def tuned_interpreter() -> Iterator[None]:
    """Tune Python's threads and collector for short frames."""
    with ExitStack() as undo:
        # Drawing and the pipeline both run much Python, and neither should wait 5 ms for its turn.
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        # A full collection over all that has been imported takes as long as several frames.
        undo.callback(gc.unfreeze)
        gc.freeze()
        yield
