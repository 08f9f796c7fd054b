"""The dialog that exports cases or a study for sharing, and lists what it withheld."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import (
    QFormLayout,
    QLineEdit,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QWidget,
)

from apenmon.analysis.export.run import Export, export_cases
from apenmon.core.messages import InputError
from apenmon.core.progress import Progress
from apenmon.gui.background import BackgroundJob, error_message
from apenmon.gui.dialogs import FormDialog, pick_folder
from apenmon.pipeline.settings import Settings

_POLL_MS = 100
_STOP_WAIT_S = 5.0
_ABOUT = (
    "Writes the signals, events, readings and doses as a BIDS data set, with no dates, names or "
    "free text. Name a new or empty folder."
)


class ExportDialog(FormDialog):
    """Asks for the folder, and stays open to show the outcome. Closing it stops the export."""

    def __init__(self, parent: QWidget, sources: Sequence[Path]) -> None:
        first = sources[0].absolute()
        self.done_export: Export | None = None
        folder = QLineEdit(
            str(first.with_name("export" if first.is_file() else f"{first.name}-export"))
        )
        super().__init__(
            parent,
            "Export for sharing",
            {"Folder": folder},
            self._start,
            text=_ABOUT,
            buttons=("Export", "Cancel"),
        )
        self.folder, self.bar, self.withheld = folder, QProgressBar(), QPlainTextEdit()
        self._sources, self._progress = sources, Progress()
        self._job: BackgroundJob[Export] = BackgroundJob()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self.withheld.setReadOnly(True)
        self.withheld.setAccessibleName("What was withheld")
        self.withheld.setMinimumHeight(14 * self.fontMetrics().height())
        self.setMinimumWidth(36 * self.fontMetrics().height())
        (form,) = self.findChildren(QFormLayout)
        for widget in (self.bar, self.withheld):
            form.addRow(widget)
            widget.hide()
        self.add_button("Choose…", self._choose)

    def accept(self) -> None:
        try:
            self._start()
        except InputError as error:
            self.error.show_text(error_message(error))

    def done(self, result: int) -> None:
        self._progress.cancel()
        self._job.wait(_STOP_WAIT_S)
        super().done(result)

    def _choose(self) -> None:
        def take(chosen: Path) -> None:
            self.folder.setText(str(chosen / "export" if any(chosen.iterdir()) else chosen))

        pick_folder(self, "Where to put the export", str(Path(self.folder.text()).parent), take)

    def _start(self) -> None:
        folder = Path(self.folder.text().strip()).expanduser()
        if not folder.is_absolute():
            raise InputError("Type the folder's whole path, or choose it.")
        self._job.start(partial(export_cases, self._sources, folder, Settings(), self._progress))
        self.confirm.setEnabled(False)
        self.error.hide()
        self.bar.show()
        self._timer.start(_POLL_MS)

    def _refresh(self) -> None:
        self.bar.setRange(0, self._progress.total if self._progress.done else 0)
        self.bar.setValue(self._progress.done)
        if not (finished := self._job.take()):
            return
        self._timer.stop()
        self.bar.hide()
        if error := finished.exception():
            self.confirm.setEnabled(True)
            self.error.show_text(error_message(error))
        else:
            self.done_export = export = finished.result()
            self.intro.set_text(export.summary, "")
            self.withheld.setPlainText(
                "\n".join(["Withheld:", *(f"• {line}" for line in export.withheld)])
            )
            self.withheld.show()
            self.folder.setReadOnly(True)
            for button in self.findChildren(QPushButton):
                button.setVisible(button is self.cancel)
            self.cancel.setText("Close")
        self.adjustSize()


def ask_export(parent: QWidget, sources: Sequence[Path]) -> None:
    """Open the dialog for recordings, or for a study's folder."""
    ExportDialog(parent, sources).open()
