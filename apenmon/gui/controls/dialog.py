"""A small form in a dialog. The monitor keeps running and drawing behind it."""

from collections.abc import Callable, Mapping

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QFormLayout, QPushButton, QWidget

from apenmon.core.errors import InputError
from apenmon.gui.controls.widgets import STRETCH, Label, column, row


class FormDialog(QDialog):
    """If `apply` raises `InputError`, the dialog stays open and shows it."""

    def __init__(
        self,
        parent: QWidget,
        title: str,
        fields: Mapping[str, QWidget],
        apply: Callable[[], object] | None,
        *,
        text: str = "",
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
            self.error.set_text(str(error))
            self.error.show()
            self.adjustSize()
        else:
            super().accept()
