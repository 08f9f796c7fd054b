"""The keys and buttons that enter things into the record."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QSize
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QSizePolicy, QToolButton, QWidget

from apenmon.core.messages import InputError, as_message
from apenmon.core.streams import Marker
from apenmon.gui.dialogs import FormDialog
from apenmon.gui.record import forms
from apenmon.gui.record.forms import DoseForm, RecordContext, signed_hms
from apenmon.gui.record.lists import RecordList
from apenmon.gui.widgets import STRETCH, command, row, signal, tool_button, tool_buttons
from apenmon.record.case_record import time_of
from apenmon.record.entries import EventEntry

_FIRST_FUNCTION_KEY = 2


class RecordBar(QWidget):
    """A row of buttons for entries. `context` is asked at each key press."""

    reported = signal(str)
    failed = signal(object)

    def __init__(self, context: Callable[[], RecordContext]) -> None:
        super().__init__()
        self._context = context
        self._usual: dict[str, tuple[QAction, QToolButton]] = {}
        self._usual_row = row(gap=4)
        shown = {
            "Mark": self._command("Mark an event", self._mark_numbered, "M"),
            "Note…": self._form("Mark with text…", forms.ask_event, "N"),
            "Score…": self._form("Enter a sedation score…", forms.ask_score, "S"),
            "Bolus…": self._dose("propofol", "B", is_rate=False),
            "Rate…": self._dose("propofol", "D", is_rate=True),
            "Gas…": self._form("Type a concentration…", forms.ask_gas, "G"),
        }
        others = {
            "Patient…": self._form("Enter the patient's data…", forms.ask_patient, "P"),
            "Record…": self._command("List and mend the record…", self._show_list, "T"),
            "Undo": self._command("Undo the last entry or change", self._undo, "Ctrl+Z"),
        }
        self._dose("remifentanil", "Shift+B", is_rate=False)
        self._dose("remifentanil", "Shift+D", is_rate=True)
        self._command("Back-date or change the last entry…", self._change_last, "Backspace")
        self.more = QWidget()
        """The buttons for the patient, the list and undo. The page gives them a place."""
        self.more.setLayout(row(*tool_buttons(others), gap=4))
        self.setLayout(row(self._usual_row, STRETCH, *tool_buttons(shown), gap=4))

    def refresh(self) -> None:
        """Keep up with the record and with the settings' usual events."""
        self.more.setEnabled(self.isEnabled())
        names = tuple(dict.fromkeys(self._context().settings.record.events))
        if names != tuple(self._usual):
            self._offer(names)
        for listed in self.findChildren(RecordList):
            listed.refresh()

    def change_marker(self, marker: Marker) -> None:
        """Open the form of the entry behind a marker, if the record has one."""
        context = self._context()
        for key, entry in context.editor.record.entries.items():
            if Marker(time_of(entry), str(entry)) == marker:
                return forms.ask_change(self, context, key)

    def _offer(self, names: tuple[str, ...]) -> None:
        for action, button in self._usual.values():
            self.removeAction(action)
            self._usual_row.removeWidget(button)
            action.deleteLater()
            button.deleteLater()
        self._usual = {}
        for number, name in enumerate(names, _FIRST_FUNCTION_KEY):
            action = self._command(f"Mark {name}", partial(self._mark, name), f"F{number}")
            button = tool_button(action, f"F{number} {name.replace('&', '&&')}")
            # In a narrow window these give way, so that the window can still shrink.
            button.setSizePolicy(QSizePolicy.Policy.Maximum, QSizePolicy.Policy.Fixed)
            button.setMinimumSize(QSize(30, 0))
            self._usual_row.addWidget(button)
            self._usual[name] = action, button

    def _command(self, text: str, run: Callable[[], str | None], key: str) -> QAction:
        def run_and_report() -> None:
            try:
                if outcome := run():
                    self.reported.emit(outcome)
            except InputError as error:
                self.failed.emit(as_message(error))

        action = command(self, text, run_and_report, key)
        action.setAutoRepeat(False)
        return action

    def _form(self, text: str, ask: Callable[[QWidget, RecordContext], None], key: str) -> QAction:
        return self._command(text, lambda: ask(self, self._context()), key)

    def _dose(self, drug: str, key: str, *, is_rate: bool) -> QAction:
        text = f"Record a {'new rate' if is_rate else 'bolus'} of {drug}…"
        return self._form(
            text, lambda bar, context: DoseForm(bar, context, drug, is_rate).open(), key
        )

    def _mark(self, text: str) -> str:
        context = self._context()
        context.editor.add(EventEntry(time_s=context.time_s, text=text))
        return f"Marked {text} at {signed_hms(context.time_s)}. Backspace back-dates it."

    def _mark_numbered(self) -> str:
        texts = {marker.text for marker in self._context().editor.record.past_markers}
        numbered = (f"Mark {number}" for number in range(1, len(texts) + 2))
        return self._mark(next(text for text in numbered if text not in texts))

    def _undo(self) -> str:
        return self._context().editor.undo()

    def _change_last(self) -> str:
        context = self._context()
        record = context.editor.record
        keys = [edit.key for edit in record.edits if edit.key in record.entries]
        if keys:
            forms.ask_change(self, context, keys[-1])
        return "" if keys else "Nothing has been entered yet."

    def _show_list(self) -> None:
        listed, line_height = RecordList(self._context), self.fontMetrics().height()
        listed.setMinimumSize(42 * line_height, 22 * line_height)
        text = "Nothing is overwritten: each change is stored as a new entry."
        dialog = FormDialog(self, "Case record", {"": listed}, text=text)
        dialog.setMinimumWidth(45 * line_height)
        dialog.open()
