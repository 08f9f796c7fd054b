"""Forms and file dialogs. None of them blocks, so the monitor keeps drawing behind them."""

from collections.abc import Callable, Mapping
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QFileDialog, QFormLayout, QPushButton, QWidget

from apenmon.core.messages import InputError, Text, as_message
from apenmon.gui.widgets import STRETCH, Label, column, row


class FormDialog(QDialog):
    """A small form. If `apply` raises `InputError`, the form stays open and shows it.

    With no `apply`, its only button is Close.
    """

    def __init__(
        self,
        parent: QWidget,
        title: str,
        fields: Mapping[str, QWidget],
        apply: Callable[[], object] | None = None,
        *,
        text: Text = "",
        buttons: tuple[str, str] = ("Apply", "Cancel"),
    ) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle(title)
        self.fields, self._apply = fields, apply
        self.intro = Label(text, tone="muted", wrap=True)
        self.error = Label(tone="alarm", wrap=True)
        form = QFormLayout()
        for name, field in fields.items():
            field.setAccessibleName(name or title)
            if name:
                form.addRow(name, field)
            else:
                form.addRow(field)
        self.confirm, self.cancel = map(QPushButton, buttons if apply else ("", "Close"))
        self.confirm.clicked.connect(self.accept)
        self.cancel.clicked.connect(self.reject)
        choices = row(STRETCH, self.cancel, self.confirm)
        heading = Label(title, "heading")
        self.setLayout(column(heading, self.intro, form, self.error, choices, margin=16, gap=10))
        self.intro.setVisible(bool(text))
        self.error.hide()
        self.confirm.setVisible(apply is not None)
        (self.confirm if apply else self.cancel).setDefault(True)
        self.setMinimumWidth(parent.fontMetrics().height() * 27)
        if fields:
            next(iter(fields.values())).setFocus()

    def accept(self) -> None:
        try:
            if self._apply:
                self._apply()
        except InputError as error:
            self.error.show_text(as_message(error))
            self.adjustSize()
        else:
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
) -> None:
    """Ask for a file, and pass it to `then`. With `save_as`, it is one to write."""
    dialog = QFileDialog(parent, title, folder, filters)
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
