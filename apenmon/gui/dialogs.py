"""Dialogs behind which the monitor keeps running and drawing."""

from collections.abc import Callable, Mapping
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QFileDialog, QFormLayout, QPushButton, QWidget

from apenmon.core.messages import InputError, Text, as_message
from apenmon.gui.widgets import STRETCH, Label, column, row

# A small form in a dialog. The monitor keeps running and drawing behind it.


class FormDialog(QDialog):
    """If `apply` raises `InputError`, the dialog stays open and shows it."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        fields: Mapping[str, QWidget],
        apply: Callable[[], object] | None,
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
        self.confirm, self.cancel = map(QPushButton, buttons)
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
            self.error.set_text(as_message(error))
            self.error.show()
            self.adjustSize()
        else:
            super().accept()


# A file dialog that does not block the window's refresh timer.


def pick_folder(parent: QWidget, title: str, start: str, then: Callable[[Path], object]) -> None:
    dialog = QFileDialog(parent, title, start)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.open()


def pick_file(
    parent: QWidget,
    title: str,
    folder: str,
    filters: str,
    then: Callable[[Path], object],
    *,
    save_as: str = "",
) -> None:
    """Pass the path to `then`. With `save_as` it is a file to write; overwriting is confirmed."""
    dialog = QFileDialog(parent, title, folder, filters)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if save_as:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(Path(save_as).suffix)
        dialog.selectFile(save_as)
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.open()
