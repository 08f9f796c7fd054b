"""The start page's bar for the study that is open: its title, and the code of its next case."""

from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QFrame, QWidget

from apenmon.case.study_case import code_after
from apenmon.case.study_folder import StudyFolder, open_study
from apenmon.core.messages import InputError, Message, Text
from apenmon.gui.background import BackgroundJob
from apenmon.gui.dialogs import pick_folder
from apenmon.gui.group.protocol_form import ProtocolForm
from apenmon.gui.preferences import Preferences
from apenmon.gui.widgets import (
    ElidedLabel,
    Label,
    column,
    command,
    line_edit,
    menu_button,
    push_button,
    row,
    signal,
)


class StudyBar(QFrame):
    """Hidden while no study is open. The page gives `menu` a place."""

    changed = signal()
    listing = signal()
    """Asks for the study's page."""
    failed = signal(object)

    def __init__(self, page: QWidget, preferences: Preferences) -> None:
        super().__init__()
        self.setObjectName("card")
        self._preferences = preferences
        self.study: StudyFolder | None = None
        self.title, self.about = ElidedLabel(part="heading"), ElidedLabel(tone="muted")
        self.code = line_edit("Such as A01")
        self.code.setAccessibleName("Code")
        self.code.setToolTip("Give each laptop its own letter, so that no code is used twice.")
        self.menu, _ = menu_button(
            "Study",
            command(page, "New study…", lambda: ProtocolForm(page, None, self.take).open()),
            command(page, "Open a study…", lambda: pick_folder(page, "The study", "", self.open)),
        )
        buttons = (
            push_button("Cases…", self.listing.emit),
            push_button("Close the study", partial(self.take, None)),
        )
        heading = column(self.title, self.about, gap=2)
        code = (Label("Code of the next case", "strong"), self.code)
        self.setLayout(row((heading, 1), *code, *buttons, margin=(14, 8, 14, 8), gap=10))
        self._reading = BackgroundJob(self, self._show_summary, self._show_failure)
        self.hide()

    def open(self, folder: Path) -> None:
        try:
            self.take(open_study(folder))
        except InputError as error:
            template = "The study is not open, so a new case would not belong to it. {error}"
            self.take(None)
            self.failed.emit(Message("no_study", template, error=error))

    def take(self, study: StudyFolder | None) -> None:
        """Make this the study that new live cases belong to, now and after a restart."""
        self.study = study
        self._preferences.set("study", str(study.folder) if study else "")
        self.code.clear()
        self.setVisible(study is not None)
        self.look_again()
        self.changed.emit()

    def look_again(self) -> None:
        """Count the cases, and offer the code after this computer's last one."""
        self._reading.forget()
        if study := self.study:
            self.title.set_text(study.title)
            self.about.set_text("Reading its cases…")
            last = self._preferences.last_codes.get(str(study.folder), "")
            self._reading.start(partial(_summary, study.folder, last))

    def _show_summary(self, summary: tuple[str, str]) -> None:
        about, code = summary
        self.about.set_text(about)
        if not self.code.isModified():
            self.code.setText(code)

    def _show_failure(self, problem: Text) -> None:
        self.about.set_text("")
        self.failed.emit(problem)

    def note_started(self) -> None:
        assert self.study is not None
        self._preferences.last_codes[str(self.study.folder)] = self.code.text().strip()
        self.code.setModified(False)


def _summary(folder: Path, last_code: str) -> tuple[str, str]:
    """Describe a study in a line, and find its next code."""
    study = open_study(folder)
    cases = study.cases()
    blinding = "Blinded" if study.protocol.settings.blinding.blind else "Not blinded"
    about = f"{blinding}, under {study.version(cases)}. Cases so far: {len(cases)}."
    return about, code_after(last_code, cases)
