"""Forms and file dialogs. None of them blocks, so the monitor keeps drawing behind them."""

from collections.abc import Callable, Mapping
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QFileDialog, QFormLayout, QLineEdit, QPushButton, QWidget

from apenmon.core.messages import InputError, Message, Text, as_message
from apenmon.gui.widgets import STRETCH, Label, column, push_button, row


class FormDialog(QDialog):
    """A small form. If `apply` raises `InputError`, the form stays open and shows it.

    With no `apply`, its only button is Close. If it `is_risky`, Enter cancels it.
    """

    stays_open = False

    def __init__(
        self,
        parent: QWidget,
        title: str,
        fields: Mapping[str, QWidget],
        apply: Callable[[], object] | None = None,
        *,
        text: Text = "",
        buttons: tuple[str, str] = ("Apply", "Cancel"),
        is_risky: bool = False,
    ) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle(title)
        self.fields, self._apply = fields, apply
        self.intro = Label(text, tone="muted", wrap=True)
        self.error = Label(tone="alarm", wrap=True)
        form = self.form = QFormLayout()
        for name, field in fields.items():
            field.setAccessibleName(name or title)
            if name:
                form.addRow(name, field)
            else:
                form.addRow(field)
        self.confirm, self.cancel = map(QPushButton, buttons if apply else ("", "Close"))
        self.confirm.clicked.connect(self.accept)
        self.cancel.clicked.connect(self.reject)
        choices = self._choices = row(STRETCH, self.cancel, self.confirm)
        self._confirm_text = self.confirm.text()
        self._queried: object = None
        heading = Label(title, "heading")
        self.setLayout(column(heading, self.intro, form, self.error, choices, margin=16, gap=10))
        self.intro.setVisible(bool(text))
        self.error.hide()
        self.confirm.setVisible(apply is not None)
        default = self.confirm if apply and not is_risky else self.cancel
        default.setDefault(True)
        self.setMinimumWidth(parent.fontMetrics().height() * 27)
        next(iter(fields.values()), default).setFocus()

    @property
    def is_typed_in(self) -> bool:
        """Whether it is open, with text that closing it would lose."""
        return self.isVisible() and any(line.isModified() for line in self.findChildren(QLineEdit))

    def add_button(self, text: str, run: Callable[[], object]) -> None:
        """Add a further choice, before the usual two."""
        self._choices.insertWidget(self._choices.indexOf(self.cancel), push_button(text, run))

    def query(self, question: Message, answer: object) -> None:
        """Raise any question about an answer, unless the user has clicked to keep that answer."""
        if question and answer != self._queried:
            self._queried = answer
            self.confirm.setText(f"{self._confirm_text} anyway")
            # Not the default button, so that a second Enter out of habit does not confirm a slip.
            self.confirm.setAutoDefault(False)
            self.confirm.setDefault(False)
            self.cancel.setAutoDefault(False)
            raise InputError.of("queried", "{question}", question=question)

    def withdraw_query(self) -> None:
        self._queried = None
        self.confirm.setText(self._confirm_text)
        self.confirm.setDefault(True)
        self.error.hide()

    def accept(self) -> None:
        try:
            if self._apply:
                self._apply()
        except InputError as error:
            self.error.show_text(as_message(error))
            self.adjustSize()
        else:
            if not self.stays_open:
                super().accept()


def pick_folder(parent: QWidget, title: str, start: str, then: Callable[[Path], object]) -> None:
    """Ask for a folder, and pass it to `then`."""
    dialog = QFileDialog(parent, title, start)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    _open(dialog, then)


def pick_file(
    parent: QWidget,
    title: str,
    folder: str,
    filters: str,
    then: Callable[[Path], object],
    *,
    save_as: str = "",
    native: bool = True,
) -> None:
    """Ask for a file, and pass it to `then`. With `save_as`, it is one to write.

    The system's `native` dialog keeps every key to itself.
    """
    dialog = QFileDialog(parent, title, folder, filters)
    if not native:
        dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
    if save_as:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(Path(save_as).suffix)
        dialog.selectFile(save_as)
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    _open(dialog, then)


def _open(dialog: QFileDialog, then: Callable[[Path], object]) -> None:
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.open()
