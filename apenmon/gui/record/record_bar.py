"""The keys and buttons with which events, doses and other entries are made."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from PyQt6.QtCore import QEvent, QObject, QSize, Qt
from PyQt6.QtGui import QAction, QKeyEvent, QKeySequence
from PyQt6.QtWidgets import (
    QApplication,
    QComboBox,
    QFileDialog,
    QLineEdit,
    QSizePolicy,
    QToolButton,
    QWidget,
)

from apenmon.core.messages import InputError, as_message
from apenmon.core.streams import Marker
from apenmon.gui.dialogs import FormDialog
from apenmon.gui.record import forms
from apenmon.gui.record.baseline import mark_baseline
from apenmon.gui.record.forms import DoseForm, RecordContext, TargetForm, signed_hms
from apenmon.gui.record.lists import RecordList
from apenmon.gui.widgets import STRETCH, command, menu, row, signal, tool_button, tool_buttons
from apenmon.pipeline.settings import RecordSettings
from apenmon.record.case_record import CaseRecord, time_of
from apenmon.record.entries import BeatEntry, Entry, EventEntry, PatientEntry, TimedEntry
from apenmon.session.status import Status

_FIRST_FUNCTION_KEY = 2
_ANAESTHETIC_EVENTS = RecordSettings().events
_CONTROL = Qt.KeyboardModifier.ControlModifier


class _KeysAtAllTimes(QObject):
    """Gives a bar its keys while a dialog, a menu or a drop-down list has the keyboard."""

    def __init__(self, bar: QWidget) -> None:
        super().__init__(bar)
        self._bar = bar
        self.actions: list[QAction] = []

    def follow(self) -> None:
        """Listen only while it is needed: each event of the program passes through the filter."""
        application = QApplication.instance()
        assert application is not None
        is_covered = QApplication.activeModalWidget() or QApplication.activePopupWidget()
        if is_covered and self._bar.isVisible():
            application.installEventFilter(self)
        else:
            application.removeEventFilter(self)

    def eventFilter(self, receiver: QObject | None, event: QEvent | None) -> bool:
        if not isinstance(event, QKeyEvent) or not isinstance(receiver, QWidget):
            return False
        if not self._bar.isVisible():
            # Its page was left under a dialog, and has not been refreshed since.
            self.follow()
            return False
        keys = QKeySequence(event.keyCombination())
        action = next((action for action in self.actions if keys in action.shortcuts()), None)
        is_letter = event.key() <= Qt.Key.Key_Z and not event.modifiers() & _CONTROL
        if action is None or not action.isVisible() or (is_letter and _takes_letters(receiver)):
            return False
        if event.type() == QEvent.Type.KeyPress and not event.isAutoRepeat():
            if is_letter and (popup := QApplication.activePopupWidget()):
                popup.close()
            action.trigger()
        # Accepting Qt's offer to override a shortcut keeps the action from running twice.
        event.accept()
        return True


def _takes_letters(widget: QWidget | None) -> bool:
    """Whether a letter is typed into the widget, or chooses one of its items."""
    is_field = isinstance(widget, QLineEdit | QComboBox | QFileDialog)
    return is_field or (widget is not None and _takes_letters(widget.parentWidget()))


class RecordBar(QWidget):
    """A row of buttons for entries. `context` is asked at each key press."""

    reported = signal(str)
    failed = signal(object)

    def __init__(self, context: Callable[[], RecordContext]) -> None:
        super().__init__()
        self._context = context
        self._usual: dict[str, tuple[QAction, QToolButton]] = {}
        self._usual_row = row(gap=4)
        self._keys = _KeysAtAllTimes(self)
        self._hinted: CaseRecord | None = None
        self.hint = ""
        """What Backspace would do now."""
        self.baseline = self._entry("Mark the awake baseline", self._mark_baseline, "W", "Ctrl+B")
        notes = {
            "Mark": self._entry("Mark an event", self._mark_numbered, "M", "Ctrl+M"),
            "Note…": self._form("Mark with text…", forms.ask_event, "N"),
        }
        anaesthetic = {
            "Score…": self._form("Enter a sedation score…", forms.ask_score, "S"),
            "Bolus…": self._dose("propofol", "B", is_rate=False),
            "Rate…": self._dose("propofol", "D", is_rate=True),
            "Target…": self._target("propofol", "Ctrl+D"),
            "Gas…": self._form("Enter the end-tidal gas…", forms.ask_gas, "G"),
        }
        remifentanil = (
            self._dose("remifentanil", "Shift+B", is_rate=False),
            self._dose("remifentanil", "Shift+D", is_rate=True),
            self._target("remifentanil", "Ctrl+Shift+D"),
        )
        self._anaesthetic = (*anaesthetic.values(), *remifentanil)
        self.facts = (
            self._form("Enter the patient's data…", forms.ask_patient, "P", name="Patient…"),
            self._form("Correct the agent, model or unit…", forms.ask_facts, "U", name="Facts…"),
        )
        """The page puts these in its menu."""
        changes = (
            self._command("Change the last entry…", self._change_last, "Backspace"),
            self._command("Undo the last entry or change", self._undo, "Ctrl+Z", name="Undo"),
            self._command("List and correct all entries…", self._show_list, "T", name="Entries…"),
        )
        entries = (self.baseline, *notes.values(), None, *self._anaesthetic)
        self.menu = menu(self, "Enter", *entries, None, *changes)
        self._buttons = tool_buttons({"Baseline": self.baseline, **notes, **anaesthetic})
        self.setLayout(row(self._usual_row, STRETCH, *self._buttons, gap=4))

    def refresh(self, *, is_anaesthetic: bool, is_blinded: bool) -> None:
        """Keep up with the entries and the usual events, and offer only the keys that apply."""
        self._keys.follow()
        context = self._context()
        names = tuple(dict.fromkeys(context.settings.record.events))
        if not is_anaesthetic and names == _ANAESTHETIC_EVENTS:
            names = ()
        if names != tuple(self._usual):
            self._offer(names)
        hidden = [] if is_anaesthetic else [*self._anaesthetic]
        hidden += [self.baseline] if is_blinded or not is_anaesthetic else []
        for action in self.actions():
            action.setVisible(action not in hidden)
        for button in self._buttons:
            button.setVisible(all(action.isVisible() for action in button.actions()))
        if (record := context.editor.record) is not self._hinted:
            self._hinted, key = record, _last_key(record)
            self.hint = f"Backspace: change {_described(record.entries[key])}" if key else ""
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
            self._keys.actions.remove(action)
            self._usual_row.removeWidget(button)
            action.deleteLater()
            button.deleteLater()
        self._usual = {}
        for number, name in enumerate(names, _FIRST_FUNCTION_KEY):
            action = self._entry(f"Mark {name}", partial(self._mark, name), f"F{number}")
            button = tool_button(action, f"F{number} {name.replace('&', '&&')}")
            # In a narrow window these give way, so that the window can still shrink.
            button.setSizePolicy(QSizePolicy.Policy.Maximum, QSizePolicy.Policy.Fixed)
            button.setMinimumSize(QSize(30, 0))
            self._usual_row.addWidget(button)
            self._usual[name] = action, button

    def _command(
        self, text: str, run: Callable[[], str | None], *keys: str, name: str = ""
    ) -> QAction:
        def run_and_report() -> None:
            try:
                is_timed = action in self._keys.actions and action not in self.facts
                _check_open(self._context().session.status(), text.rstrip("…"), is_timed)
                if outcome := run():
                    self.reported.emit(outcome)
            except InputError as error:
                self.failed.emit(as_message(error))
            self._keys.follow()

        action = command(self, text, run_and_report, *keys, name=name)
        action.setAutoRepeat(False)
        return action

    def _entry(
        self, text: str, run: Callable[[], str | None], *keys: str, name: str = ""
    ) -> QAction:
        """Make a command that makes an entry, and so works whatever is open."""
        self._keys.actions.append(action := self._command(text, run, *keys, name=name))
        return action

    def _form(
        self, text: str, ask: Callable[[QWidget, RecordContext], None], key: str, name: str = ""
    ) -> QAction:
        return self._entry(text, lambda: ask(self, self._context()), key, name=name)

    def _dose(self, drug: str, key: str, *, is_rate: bool) -> QAction:
        text = f"Enter a {'new rate' if is_rate else 'bolus'} of {drug}…"
        return self._form(
            text, lambda bar, context: DoseForm(bar, context, drug, is_rate).open(), key
        )

    def _target(self, drug: str, key: str) -> QAction:
        text = f"Enter a new target of {drug}…"
        return self._form(text, lambda bar, context: TargetForm(bar, context, drug).open(), key)

    def _mark(self, text: str) -> str:
        context = self._context()
        context.editor.add(EventEntry(time_s=context.time_s, text=text))
        return f"Marked “{text}” at {signed_hms(context.time_s)}."

    def _mark_numbered(self) -> str:
        texts = {marker.text for marker in self._context().editor.record.past_markers}
        numbered = (f"Mark {number}" for number in range(1, len(texts) + 2))
        return self._mark(next(text for text in numbered if text not in texts))

    def _mark_baseline(self) -> None:
        mark_baseline(self, self._context(), self.reported.emit)

    def _undo(self) -> str:
        return self._context().editor.undo()

    def _change_last(self) -> str:
        context = self._context()
        if key := _last_key(context.editor.record):
            forms.ask_change(self, context, key)
        return "" if key else "Nothing has been entered yet."

    def _show_list(self) -> None:
        listed, line_height = RecordList(self._context), self.fontMetrics().height()
        listed.setMinimumSize(42 * line_height, 22 * line_height)
        text = "A correction overwrites nothing: the earlier version of the entry is kept too."
        dialog = FormDialog(self, "Entries", {"": listed}, text=text)
        dialog.setMinimumWidth(45 * line_height)
        dialog.open()


def why_closed(status: Status) -> str:
    """Say why a case takes no entries. Empty if it does."""
    if status.state == "starting":
        return "the case is still starting"
    if status.state == "failed":
        return "the case was stopped by an error"
    return "the case has ended" if status.live and status.state == "ended" else ""


def _check_open(status: Status, asked: str, is_timed: bool) -> None:
    """Refuse a command that the case cannot take. At the bedside, say when it was given."""
    # Second 0 is the first sample, so until that comes no entry can be placed.
    is_early = is_timed and status.live and not status.position_s
    if not (why := why_closed(status) or ("no signal has arrived yet" if is_early else "")):
        return
    when, advice = "", ""
    if is_timed and status.live:
        when = f" at {datetime.now():%H:%M:%S}"
        later = "in its review" if status.state in ("ended", "failed") else "once the signal shows"
        advice = f" Enter it {later}, then press Backspace to give it that time."
    raise InputError(f"“{asked}”{when} was not entered, as {why}.{advice}")


def _last_key(record: CaseRecord) -> str | None:
    """Find the entry that was made or changed last, of those that have a form."""
    made = (edit.key for edit in reversed(record.edits) if not edit.is_implied)
    current = (key for key in made if key in record.entries)
    return next((key for key in current if not isinstance(record.entries[key], BeatEntry)), None)


def _described(entry: Entry) -> str:
    if isinstance(entry, TimedEntry):
        return f"“{entry}” or its time"
    return "the patient's data" if isinstance(entry, PatientEntry) else "the case's facts"
