"""The dialog that exports cases or a study for sharing, and lists what it withheld."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QLineEdit, QProgressBar, QPushButton, QWidget

from apenmon.analysis.export.run import Export, export_cases
from apenmon.core.messages import InputError, Text
from apenmon.core.progress import Progress
from apenmon.gui.background import BackgroundJob
from apenmon.gui.dialogs import FormDialog, pick_folder
from apenmon.gui.widgets import text_box
from apenmon.pipeline.settings import Settings

_STOP_WAIT_S = 5.0
_ABOUT = (
    "Writes the signals, events, readings and doses as a BIDS data set, with no dates, names or "
    "free text. Name a new or empty folder."
)


class ExportDialog(FormDialog):
    """Asks for the folder, and stays open to show the outcome. Closing it stops the export."""

    stays_open = True

    def __init__(self, parent: QWidget, sources: Sequence[Path]) -> None:
        first = sources[0].absolute()
        self.done_export: Export | None = None
        name = "export" if first.is_file() else f"{first.name}-export"
        folder = QLineEdit(str(first.with_name(name)))
        title, buttons = "Export for sharing", ("Export", "Cancel")
        super().__init__(
            parent, title, {"Folder": folder}, self._start, text=_ABOUT, buttons=buttons
        )
        self.folder, self.bar, self.withheld = folder, QProgressBar(), text_box("What was withheld")
        self._sources, self._progress = sources, Progress()
        self._job = BackgroundJob(self, self._show_export, self._show_failure, self._show_progress)
        self.withheld.setMinimumHeight(14 * self.fontMetrics().height())
        self.setMinimumWidth(36 * self.fontMetrics().height())
        for widget in (self.bar, self.withheld):
            self.form.addRow(widget)
            widget.hide()
        self.add_button("Choose…", self._choose)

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

    def _show_progress(self) -> None:
        self.bar.setRange(0, self._progress.total if self._progress.done else 0)
        self.bar.setValue(self._progress.done)

    def _show_failure(self, problem: Text) -> None:
        self.bar.hide()
        self.confirm.setEnabled(True)
        self.error.show_text(problem)
        self.adjustSize()

    def _show_export(self, export: Export) -> None:
        self.done_export = export
        self.intro.set_text(export.summary, "")
        lines = (f"• {line}" for line in export.withheld)
        self.withheld.setPlainText("\n".join(["Withheld:", *lines]))
        self.bar.hide()
        self.withheld.show()
        self.folder.setReadOnly(True)
        for button in self.findChildren(QPushButton):
            button.setVisible(button is self.cancel)
        self.cancel.setText("Close")
        self.adjustSize()


def ask_export(parent: QWidget, sources: Sequence[Path]) -> None:
    """Open the dialog for recordings, or for a study's folder."""
    ExportDialog(parent, sources).open()
