"""The dialog in which a comparison or a study is set up and run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt, QTimer, QUrl
from PyQt6.QtGui import QDesktopServices, QHideEvent
from PyQt6.QtWidgets import (
    QCheckBox,
    QDialog,
    QFileDialog,
    QGridLayout,
    QLineEdit,
    QProgressBar,
    QPushButton,
    QWidget,
)

from apenmon.analysis.workers import Workers
from apenmon.case.config import preset_names
from apenmon.core.cores import core_count
from apenmon.core.messages import InputError
from apenmon.core.progress import CancelledError, Progress
from apenmon.formats.open_recording import known_suffixes
from apenmon.gui.background import BackgroundJob, error_message
from apenmon.gui.dialogs import pick_file
from apenmon.gui.formatting import KIND_NAMES
from apenmon.gui.group.analyses import Analysis, Choices, Run, prepare
from apenmon.gui.group.grid import RecordingGrid
from apenmon.gui.start.setup import AUTOMATIC, Choice
from apenmon.gui.widgets import STRETCH, Banner, ElidedLabel, Label, column, row


class GroupOptions(QWidget):
    """The settings under the grid."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__()
        self.preset = Choice({"": "Standard"} | {name: name for name in preset_names()})
        self.kind = Choice(AUTOMATIC | KIND_NAMES)
        self.channel, self.epoch, self.rate, self.unit, self.reference = (
            QLineEdit() for _ in range(5)
        )
        self.baseline = QLineEdit()
        self.baseline.setPlaceholderText("The condition of the first row")
        self.baseline.setAccessibleName("Baseline")
        self.same_length = QCheckBox("Cut all to the same length")
        self.floor, self.sweep = QCheckBox("Fit a floor"), QCheckBox("Sweep m, r and N")
        self.channel.setPlaceholderText("The first that works")
        self.rate.setPlaceholderText("Automatic")
        self.unit.setPlaceholderText("Automatic")
        self.reference.setPlaceholderText("A channel, such as BIS")
        self.reference.setAccessibleName("Reference")
        fields = {"Preset": self.preset, "Signal": self.kind, "Channels": self.channel}
        fields |= {"Epoch": self.epoch, "Rate (Hz)": self.rate, "Unit": self.unit}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(7)
        for place, (name, field) in enumerate(fields.items()):
            field.setAccessibleName(name)
            grid.addWidget(Label(name), place // 3, 2 * (place % 3))
            grid.addWidget(field, place // 3, 2 * (place % 3) + 1)
            grid.setColumnStretch(2 * (place % 3) + 1, 1)
        if analysis == "study":
            self.epoch.setPlaceholderText("As in the preset")
            grid.addWidget(Label("Reference"), 2, 0)
            grid.addWidget(self.reference, 2, 1)
            grid.addLayout(row(self.floor, self.sweep, STRETCH, gap=18), 2, 3, 1, 3)
        else:
            self.epoch.setPlaceholderText("A number, or all (the heart's default)")
            grid.addWidget(Label("Baseline"), 2, 0)
            grid.addWidget(self.baseline, 2, 1)
            grid.addWidget(self.same_length, 2, 3)

    def choices(self) -> Choices:
        lines = (self.channel, self.epoch, self.rate, self.unit)
        channel, epoch, rate, unit = (line.text().strip() for line in lines)
        return Choices(
            *(self.preset.value(), self.kind.value(), channel, epoch, rate, unit),
            same_length=self.same_length.isChecked(),
            baseline=self.baseline.text(),
            reference=self.reference.text().strip(),
            floor=self.floor.isChecked(),
            sweep=self.sweep.isChecked(),
        )


_TITLES = {"compare": "Compare conditions", "study": "Study a cohort"}
_HINTS = {
    "compare": "A row for each recording or range. Changes are from the baseline condition.",
    "study": "A row for each patient, for dose-response and prediction probability.",
}
_TIMES = "Start and End take seconds, h:mm:ss or an event's name. Paste fills the selected cells."
_TABLES = "Tables (*.csv *.tsv *.txt);;All files (*)"
_POLL_MS = 100
_MOST_JOBS = 4
_STOP_WAIT_S = 2.0


class GroupDialog(QDialog):
    """Sets up and runs an analysis. It is kept when closed, with its grid filled in."""

    def __init__(self, parent: QWidget, analysis: Analysis) -> None:
        super().__init__(parent)
        self._analysis = analysis
        self.setWindowTitle(_TITLES[analysis])
        self.banner, self.grid, self.options = (
            Banner(),
            RecordingGrid(analysis),
            GroupOptions(analysis),
        )
        self.bar, self.status = QProgressBar(), ElidedLabel(tone="muted")
        self.run, self.stop = _button("Run…", self._ask_report), _button("Stop", self._cancel)
        self.open_report = _button("Open the report", self._open_report)
        self.run.setProperty("part", "primary")
        self.banner.button.setAutoDefault(False)
        self.banner.button.clicked.connect(lambda: self.banner.set_text(""))
        self._job: BackgroundJob[list[str]] = BackgroundJob()
        self._progress = Progress()
        self._tables: list[Path] = []
        self._report: Path | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._lay_out()
        self._show_running(False)

    def add_folder(self, folder: Path) -> None:
        if not self.grid.add_folder(folder):
            raise InputError(f"{folder} holds no recording that is not listed already.")

    def load_table(self, table: Path) -> None:
        self.grid.load_table(table)
        self._tables.append(table)

    def start(self, report: Path) -> None:
        run: Run = self._prepare()
        self._progress, self._report = Progress(), report
        workers = Workers(min(_MOST_JOBS, core_count() - 1), in_background=True)
        self._job.start(partial(run, report, workers, self._progress))
        self._show_running(True)
        self._timer.start(_POLL_MS)

    def hideEvent(self, event: QHideEvent | None) -> None:
        """Closing stops the run. Minimising, which is spontaneous, does not."""
        if self._job.busy and event is not None and not event.spontaneous():
            self._cancel()
            self._job.wait(_STOP_WAIT_S)
        super().hideEvent(event)

    def _prepare(self) -> Run:
        return prepare(self._analysis, self.grid.rows(), self.options.choices(), self._tables)

    def _cancel(self) -> None:
        self._progress.cancel()

    def _refresh(self) -> None:
        done, total = self._progress.done, self._progress.total
        self.bar.setRange(0, total if done < total else 0)
        self.bar.setValue(done)
        text = "Writing the report…" if done == total > 0 else f"{done} of {total} recordings done"
        self.status.set_text(
            "Stopping…" if self._progress.is_cancelled else text if total else "Starting…"
        )
        if not (finished := self._job.take()):
            return
        self._timer.stop()
        error, report = finished.exception(), self._report
        self._report = None if error else report
        self._show_running(False)
        if isinstance(error, CancelledError):
            self.banner.set_text("Stopped. Nothing was written.", "caution", "Dismiss")
        elif error:
            self._show_error(error)
        else:
            text, left_out = f"Wrote {report}, with its tables beside it.", finished.result()
            if left_out:
                text += f" Left out, as the report explains: {', '.join(left_out)[:200]}."
            self.banner.set_text(text, "caution" if left_out else "good", "Dismiss")

    def _show_running(self, running: bool) -> None:
        self._form.setEnabled(not running)
        for widget in (self.bar, self.stop):
            widget.setVisible(running)
        self.run.setVisible(not running)
        self.open_report.setVisible(not running and self._report is not None)
        self.status.set_text("")

    def _show_error(self, error: BaseException) -> None:
        self.banner.set_text(error_message(error), "alarm", "Dismiss")

    def _try(self, action: Callable[..., object], *arguments: object) -> bool:
        self.banner.set_text("")
        try:
            action(*arguments)
        except (InputError, OSError) as error:
            self._show_error(error)
            return False
        return True

    def _folder(self) -> str:
        rows = self.grid.rows()
        return str(Path(rows[-1]["file"]).parent) if rows else ""

    def _ask_report(self) -> None:
        if self._try(self._prepare):
            start, name = partial(self._try, self.start), f"{self._analysis}.html"
            pick_file(
                self, "Save the report", self._folder(), "Web page (*.html)", start, save_as=name
            )

    def _ask_recordings(self, mode: QFileDialog.FileMode) -> None:
        patterns = " ".join(f"*{suffix}" for suffix in known_suffixes())
        dialog = QFileDialog(self, "Add recordings", self._folder())
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setFileMode(mode)
        if mode == QFileDialog.FileMode.Directory:
            dialog.fileSelected.connect(lambda name: self._try(self.add_folder, Path(name)))
        else:
            dialog.setNameFilter(f"Recordings ({patterns});;All files (*)")
            dialog.filesSelected.connect(lambda names: self.grid.add_files(list(map(Path, names))))
        dialog.open()

    def _ask_table(self, action: Callable[[Path], object], save_as: str = "") -> None:
        then = partial(self._try, action)
        pick_file(self, "A table of recordings", self._folder(), _TABLES, then, save_as=save_as)

    def _open_report(self) -> None:
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._report))):
            self.banner.set_text(f"No browser could be started. Open {self._report} yourself.")

    def _lay_out(self) -> None:
        modes = QFileDialog.FileMode
        buttons = row(
            _button("Add files…", lambda: self._ask_recordings(modes.ExistingFiles)),
            _button("Add a folder…", lambda: self._ask_recordings(modes.Directory)),
            _button("Remove rows", self.grid.remove_selected),
            STRETCH,
            _button("Open a table…", lambda: self._ask_table(self.load_table)),
            _button(
                "Save the table…", lambda: self._ask_table(self.grid.save_table, "recordings.csv")
            ),
        )
        self._form = QWidget()
        times = ElidedLabel(_TIMES, "small", "muted")
        self._form.setLayout(column(buttons, (self.grid, 1), times, self.options, gap=8))
        self.bar.setTextVisible(False)
        title = (
            Label(_TITLES[self._analysis], "heading"),
            (ElidedLabel(_HINTS[self._analysis], tone="muted"), 1),
        )
        close = _button("Close", self.reject)
        footer = row(
            self.bar, (self.status, 1), close, self.stop, self.open_report, self.run, gap=10
        )
        self.setLayout(
            column(row(*title, gap=16), self.banner, (self._form, 1), footer, margin=14, gap=10)
        )


def _button(text: str, action: Callable[[], object]) -> QPushButton:
    button = QPushButton(text)
    # Enter ends the edit of a cell, and must not press a button too.
    button.setAutoDefault(False)
    button.clicked.connect(lambda: action())
    return button


class GroupButton(QPushButton):
    """The start page's way to a comparison or a study."""

    def __init__(self, text: str, analysis: Analysis) -> None:
        super().__init__(text)
        self._analysis = analysis
        self.dialog: GroupDialog | None = None
        self.clicked.connect(self._open)

    def _open(self) -> None:
        if self.dialog is None and (window := self.window()):
            self.dialog = GroupDialog(window, self._analysis)
            self.dialog.resize(window.size() * 0.92)
        if self.dialog:
            self.dialog.open()
