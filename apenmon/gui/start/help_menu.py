"""The start page's help: the doctor's report, and shortcuts."""

import os
import subprocess
import sys

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication, QPlainTextEdit, QWidget

from apenmon.core.errors import InputError
from apenmon.desktop.shortcut import MENU_NAME, Place, make_shortcut
from apenmon.gui.background import BackgroundJob, error_message
from apenmon.gui.controls.dialog import FormDialog
from apenmon.gui.controls.widgets import command, menu_button

_POLL_MS = 100


class HelpMenu:
    def __init__(self, page: QWidget) -> None:
        self._page = page
        self.check = command(page, "Check this computer…", lambda: CheckDialog(page).open())
        self.on_desktop = command(
            page, "Make a shortcut on the desktop", lambda: self._make_shortcut("desktop")
        )
        self.in_menu = command(
            page, f"Make a shortcut in {MENU_NAME}", lambda: self._make_shortcut("menu")
        )
        self.button, _ = menu_button("Help", self.check, self.on_desktop, self.in_menu)

    def _make_shortcut(self, place: Place) -> None:
        try:
            title, text = "The shortcut is made", f"It is {make_shortcut(place)}"
        except InputError as error:
            title, text = "No shortcut was made", str(error)
        FormDialog(self._page, title, {}, None, text=text, buttons=("", "Close")).open()


class CheckDialog(FormDialog):
    """Shows what `apenmon doctor` prints. Its button copies that, and leaves the dialog open."""

    def __init__(self, parent: QWidget) -> None:
        purpose = "Copy this for whoever helps you. It holds no patient data, and nothing is sent."
        report = QPlainTextEdit("Checking. The first time, this can take a minute.")
        report.setReadOnly(True)
        line = parent.fontMetrics().height()
        report.setMinimumSize(line * 44, min(line * 28, parent.height() - line * 12))
        super().__init__(
            parent,
            "This computer",
            {"": report},
            self._copy,
            text=purpose,
            buttons=("Copy", "Close"),
        )
        self.report = report
        self.intro.setMinimumHeight(line * 3)
        self.confirm.setEnabled(False)
        self._job: BackgroundJob[str] = BackgroundJob()
        self._job.start(_run_doctor)
        timer = QTimer(self)
        timer.timeout.connect(self._show_report)
        timer.start(_POLL_MS)

    def accept(self) -> None:
        self._copy()

    def _show_report(self) -> None:
        if done := self._job.take():
            error = done.exception()
            text = error_message(error) if error else done.result()
            self.report.setPlainText(text)
            self.intro.set_text(f"{self.intro.text()}\n{text.splitlines()[-1]}")
            self.confirm.setEnabled(True)

    def _copy(self) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(self.report.toPlainText())
            self.confirm.setText("Copied")


def _run_doctor() -> str:
    done = subprocess.run(
        [sys.executable, "-P", "-m", "apenmon", "doctor"],
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    return (done.stdout or done.stderr).strip() or f"The check ended with status {done.returncode}."
