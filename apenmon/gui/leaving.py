"""Asks before a case is left, wherever leaving would lose something."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QDialog

from apenmon.core.messages import InputError, Text, as_message, joined
from apenmon.gui.dialogs import FormDialog, pick_folder
from apenmon.gui.monitor.case_page import CasePage


class Departure:
    """Puts one question after another, and calls `leave` once none is left."""

    def __init__(self, page: CasePage, ending: str, leave: Callable[[], object]) -> None:
        """`ending` completes the question "Stop recording and"."""
        self._page, self._ending, self._leave = page, ending, leave
        self._questions = self._ask()

    def go_on(self) -> None:
        if question := next(self._questions, None):
            question.accepted.connect(lambda: self.go_on())
            question.open()
        else:
            self._leave()

    def _ask(self) -> Iterator[FormDialog]:
        page, session = self._page, self._page.session
        for earlier in page.findChildren(_Question):
            earlier.reject()
        if forms := [form for form in page.findChildren(FormDialog) if form.is_typed_in]:
            text = f"What you typed in “{forms[-1].windowTitle()}” has not been saved."
            buttons = "Discard it", "Back to the form"
            yield _Question(page, "Discard the open form?", text, buttons)
        if page.exports.job.busy:
            yield self._about_export()
        if problem := session.unsaved():
            yield self._about_edits(problem)
        status = session.status()
        if status.recording and status.state not in ("ended", "failed"):
            text = f"A live case is being recorded to {status.recording}."
            text += "" if status.recording_problem else " What has been recorded is kept."
            title = f"Stop recording and {self._ending}?"
            yield _Question(page, title, text, ("Stop", "Keep recording"))
        if status.live and not status.recording and session.record_editor.record.edits:
            text = "What you entered is lost unless you save it, with Export ▸ Events as CSV."
            yield _Question(page, "This case is not recorded", text, ("Leave anyway", "Stay"))
        for dialog in page.findChildren(QDialog):
            dialog.close()

    def _about_export(self) -> FormDialog:
        """Wait for the export and then go on. If it fails, stay, so that the page shows why."""
        exports, text = self._page.exports, "apenmon continues once the file is written."
        question = _Question(self._page, "Finishing the export", text, ("Abandon it", "Stay"))
        question.accepted.connect(exports.abandon)
        exports.failed.connect(question.reject)
        waiting = exports.saved.connect(question.accept)
        # Once the user has chosen to stay, the export's end must not leave the case.
        question.finished.connect(lambda: exports.saved.disconnect(waiting))
        return question

    def _about_edits(self, problem: Text) -> FormDialog:
        page, session = self._page, self._page.session
        text = joined([problem, "If you leave now, what is not stored is lost."], "\n\n")
        question = _Question(page, "Not everything is stored", text, ("Leave anyway", "Stay"))

        def try_again() -> None:
            if problem := session.unsaved():
                question.error.show_text(joined(["It has failed again.", problem]))
            else:
                question.accept()

        def save_in(folder: Path) -> None:
            try:
                outcome = session.save_elsewhere(folder)
            except InputError as error:
                question.error.show_text(as_message(error))
            else:
                question.intro.set_text(outcome)
                question.error.hide()
                question.confirm.setText("Leave")

        question.add_button("Try again", try_again)
        ask_folder = partial(pick_folder, question, "Save in another folder", "", save_in)
        question.add_button("Save elsewhere…", ask_folder)
        return question


class _Question(FormDialog):
    """Enter gives the answer that loses nothing."""

    def __init__(self, page: CasePage, title: str, text: Text, buttons: tuple[str, str]) -> None:
        super().__init__(page, title, {}, lambda: None, text=text, buttons=buttons, is_risky=True)
