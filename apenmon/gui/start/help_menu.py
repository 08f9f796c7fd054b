"""The start page's help: the manual, practice cases, plugins, a check, and shortcuts.

The window shows the manual itself, as Windows opens no Markdown and a theatre may be offline.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QAction, QCursor, QDesktopServices, QImage, QKeyEvent, QTextCursor
from PyQt6.QtWidgets import QApplication, QDialog, QPushButton, QTextBrowser, QToolTip, QWidget

from apenmon.core.messages import InputError, Text, as_field, as_message, worded
from apenmon.core.system import practice_folder
from apenmon.desktop import MENU_NAME, Place, make_shortcut, run_script
from apenmon.gui.background import BackgroundJob
from apenmon.gui.dialogs import FormDialog
from apenmon.gui.display import run_python
from apenmon.gui.widgets import STRETCH, Choice, column, command, menu_button, row, text_box
from apenmon.registry import BUNDLED_PLUGINS

_PACKAGE = Path(__file__).resolve().parents[2]
_WIDTH_IN_LINES = 60
_MARGIN = 16


def manual_command(owner: QWidget, guide: str, *keys: str) -> QAction:
    """Make the action that opens the manual at one of its guides."""
    shipped = _PACKAGE / "_manual"
    page = (shipped if shipped.is_dir() else _PACKAGE.parent / "docs") / "guide" / f"{guide}.md"
    action = command(owner, "Read the manual", lambda: _ManualDialog(owner, page).show(), *keys)
    action.setVisible(page.exists())
    return action


def _anchor_of(heading: str) -> str:
    """Name a heading's anchor as GitHub does."""
    return re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")


class _Pages(QTextBrowser):
    """Shows Markdown pages with their pictures, and follows their links."""

    def __init__(self, picture_width: int) -> None:
        super().__init__()
        self._picture_width = picture_width
        self.setOpenLinks(False)
        self.anchorClicked.connect(self.follow)
        self.sourceChanged.connect(self._go_to_heading)
        if document := self.document():
            document.setDocumentMargin(_MARGIN)

    def follow(self, link: QUrl) -> None:
        url = self.source().resolved(link)
        if not (url.isLocalFile() and url.path().endswith(".md")):
            QDesktopServices.openUrl(url)
        elif Path(url.toLocalFile()).exists():
            self.setSource(url)
        else:
            # A wheel has the docs, but not the plugins' own pages.
            QToolTip.showText(QCursor.pos(), "That page is only in apenmon's source folder.", self)

    def loadResource(self, kind: int, name: QUrl) -> object:
        if not name.path().endswith(".png"):
            return super().loadResource(kind, name)
        picture, ratio = QImage(self.source().resolved(name).toLocalFile()), self.devicePixelRatio()
        if picture.isNull():
            return None
        width = round(min(picture.width(), self._picture_width) * ratio)
        picture = picture.scaledToWidth(width, Qt.TransformationMode.SmoothTransformation)
        picture.setDevicePixelRatio(ratio)
        return picture

    def _go_to_heading(self, url: QUrl) -> None:
        """Scroll to the heading that a link names, as Qt gives Markdown's headings no anchors."""
        document, bar = self.document(), self.verticalScrollBar()
        assert document is not None and bar is not None
        block = document.begin()
        while url.hasFragment() and block.isValid():
            if block.blockFormat().headingLevel() and _anchor_of(block.text()) == url.fragment():
                bar.setValue(bar.value() + self.cursorRect(QTextCursor(block)).top())
                return
            block = block.next()


class _ManualDialog(QDialog):
    """Shows the manual. It is not modal, so that its steps can be followed beside it."""

    def __init__(self, parent: QWidget, page: Path) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("The manual")
        width = min(parent.fontMetrics().height() * _WIDTH_IN_LINES, parent.width())
        self.pages = _Pages(picture_width=width - 6 * _MARGIN)
        back, close = QPushButton("Back"), QPushButton("Close")
        back.setEnabled(False)
        back.clicked.connect(self.pages.backward)
        self.pages.backwardAvailable.connect(back.setEnabled)
        close.clicked.connect(self.reject)
        self.setLayout(column((self.pages, 1), row(back, STRETCH, close), margin=10))
        self.resize(width, parent.height() * 9 // 10)
        self.pages.setSource(QUrl.fromLocalFile(str(page)))


class HelpMenu:
    def __init__(self, page: QWidget) -> None:
        self._page = page
        self.button, menu = menu_button("Help", manual_command(page, "first-case", "F1"))
        self.practice = command(menu, "Make practice cases", self._make_practice_cases)
        self.plugin = command(menu, "Add a plugin…", self._ask_plugin)
        self.check = command(menu, "Check this computer…", lambda: CheckDialog(page).open())
        make = self._make_shortcut
        self.on_desktop = command(menu, "Make a shortcut on the desktop", lambda: make("desktop"))
        self.in_menu = command(menu, f"Make a shortcut in {MENU_NAME}", lambda: make("menu"))

    def _make_practice_cases(self) -> None:
        JobDialog(self._page, "Practice cases", "Simulating…", _write_practice_cases).open()

    def _ask_plugin(self) -> None:
        plugins = Choice({name: f"{name}: {adds}" for name, adds in BUNDLED_PLUGINS.items()})
        plugins.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContents)

        def add() -> None:
            job, waiting = partial(_install, plugins.value()), "Installing. This can take minutes…"
            JobDialog(self._page, f"The plugin {plugins.value()}", waiting, job).open()

        text = "It is downloaded, unless apenmon was installed from a folder of wheels."
        fields, buttons = {"Plugin": plugins}, ("Add", "Cancel")
        FormDialog(self._page, "Add a plugin", fields, add, text=text, buttons=buttons).open()

    def _make_shortcut(self, place: Place) -> None:
        text: Text
        try:
            title, text = "The shortcut is made", f"It is {make_shortcut(place)}"
        except InputError as error:
            title, text = "No shortcut was made", as_message(error)
        FormDialog(self._page, title, {}, text=text).open()


class JobDialog(FormDialog):
    """Shows `waiting`, and then what the job returns or raises."""

    def __init__(self, parent: QWidget, title: str, waiting: str, job: Callable[[], str]) -> None:
        super().__init__(parent, title, {}, text=waiting)
        self.cancel.setEnabled(False)
        self._job = BackgroundJob(
            self, self._show_outcome, partial(self._show_outcome, tone="alarm")
        )
        self._job.start(job)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Ignore Escape until the job is done, or a failure would never be seen."""
        if self.cancel.isEnabled():
            super().keyPressEvent(event)

    def _show_outcome(self, text: Text, tone: str = "") -> None:
        self.intro.set_text(text, tone)
        self.cancel.setEnabled(True)
        self.adjustSize()


class CheckDialog(FormDialog):
    """Shows what `apenmon doctor` prints. Its button copies that, and leaves the dialog open."""

    stays_open = True

    def __init__(self, parent: QWidget) -> None:
        purpose = "Copy this for whoever helps you. It holds no patient data, and nothing is sent."
        report = text_box("This computer", "Checking. The first time, this can take a minute.")
        line = parent.fontMetrics().height()
        report.setMinimumSize(line * 44, min(line * 28, parent.height() - line * 12))
        fields, buttons = {"": report}, ("Copy", "Close")
        super().__init__(parent, "This computer", fields, self._copy, text=purpose, buttons=buttons)
        self.report = report
        self.intro.setMinimumHeight(line * 3)
        self.confirm.setEnabled(False)
        self._job = BackgroundJob(self, self._show_report, self._show_report)
        self._job.start(_run_doctor)

    def _copy(self) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(self.report.toPlainText())
            self.confirm.setText("Copied")

    def _show_report(self, outcome: Text) -> None:
        self.report.setPlainText(text := worded(outcome, as_field))
        self.intro.set_text(f"{self.intro.text()}\n{text.splitlines()[-1]}")
        self.confirm.setEnabled(True)


def _write_practice_cases() -> str:
    from apenmon.simulator.case import PATIENTS, write_practice_cases

    folder = practice_folder()
    try:
        write_practice_cases(folder)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror or error}.") from error
    return f"{PATIENTS} SIMULATED cases, and the table conditions.csv, are in {folder}"


def _install(plugin: str) -> str:
    script = run_script()
    done = run_python(*([str(script)] if script else ["-P", "-m", "apenmon"]), "plugins", plugin)
    if done.returncode:
        # The launcher ends with its advice.
        advice = done.stderr.strip().rpartition("\n")[2]
        raise InputError(advice or f"The installation ended with status {done.returncode}.")
    return "It is installed. Close apenmon and start it again, to use it."


def _run_doctor() -> str:
    done = run_python("-P", "-m", "apenmon", "doctor")
    return (done.stdout or done.stderr).strip() or f"The check ended with status {done.returncode}."
