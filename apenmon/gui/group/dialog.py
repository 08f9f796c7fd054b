"""The dialog in which a comparison or a study is set up and run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QDesktopServices, QHideEvent
from PyQt6.QtWidgets import QDialog, QFileDialog, QProgressBar, QPushButton, QWidget

from apenmon.analysis.workers import Workers
from apenmon.core.cores import core_count
from apenmon.core.messages import InputError, Text
from apenmon.core.progress import Progress
from apenmon.gui.background import BackgroundJob, error_message
from apenmon.gui.dialogs import pick_file, pick_folder
from apenmon.gui.group.analyses import Analysis, Run
from apenmon.gui.group.grid import RecordingGrid
from apenmon.gui.start.recordings import TABLE_FILTER, recording_filters
from apenmon.gui.widgets import (
    STRETCH,
    ElidedLabel,
    Label,
    Notice,
    column,
    push_button,
    row,
    signal,
)

_TIMES = "Start and End take seconds, h:mm:ss or an event's name. Paste fills the selected cells."
_MOST_JOBS = 4
_STOP_WAIT_S = 2.0


class ReportRun(QWidget):
    """The row that starts a report, shows its progress and opens it. `banner` gets the outcome."""

    running = signal(bool)

    def __init__(self, banner: Notice, run: QPushButton, *others: QPushButton) -> None:
        super().__init__()
        self._banner, self.run = banner, run
        self.bar, self.status = QProgressBar(), ElidedLabel(tone="muted")
        self.bar.setTextVisible(False)
        self.stop = push_button("Stop", lambda: self._progress.cancel())
        self.open_report = push_button("Open the report", self._open_report)
        self._job = BackgroundJob(self, self._show_written, self._show_failure, self._show_progress)
        self._progress = Progress()
        buttons = (*others, self.stop, self.open_report, run)
        self.setLayout(row((self.bar, 1), (self.status, 1), *buttons, gap=10))
        self.offer(None)

    def offer(self, report: Path | None) -> None:
        """Offer to open a report that is there already."""
        self._report = report
        self._show_running(False)

    def start(self, run: Run, report: Path) -> None:
        self._banner.set_text("")
        self._progress, self._report = Progress(), report
        workers = Workers(min(_MOST_JOBS, core_count() - 1), in_background=True)
        self._job.start(partial(run, report, workers, self._progress))
        self._show_running(True)

    def hideEvent(self, event: QHideEvent | None) -> None:
        """Closing stops the run. Minimising, which is spontaneous, does not."""
        if self._job.busy and event is not None and not event.spontaneous():
            self._progress.cancel()
            self._job.wait(_STOP_WAIT_S)
        super().hideEvent(event)

    def _show_progress(self) -> None:
        done, total = self._progress.done, self._progress.total
        self.bar.setRange(0, total if done < total else 0)
        self.bar.setValue(done)
        text = "Writing the report…" if done == total > 0 else f"{done} of {total} recordings done"
        self.status.set_text(
            "Stopping…" if self._progress.is_cancelled else text if total else "Starting…"
        )

    def _show_failure(self, problem: Text) -> None:
        self.offer(None)
        self._banner.set_text(problem, "accent" if self._progress.is_cancelled else "alarm")

    def _show_written(self, left_out: list[str]) -> None:
        self._show_running(False)
        text = f"Wrote {self._report}, with its tables beside it."
        if left_out:
            text += f" Left out, as the report explains: {', '.join(left_out)[:200]}."
        self._banner.set_text(text, "caution" if left_out else "good")

    def _show_running(self, running: bool) -> None:
        self.running.emit(running)
        for widget in (self.bar, self.stop):
            widget.setVisible(running)
        self.run.setVisible(not running)
        self.open_report.setVisible(not running and self._report is not None)
        self.status.set_text("")

    def _open_report(self) -> None:
        assert self._report is not None
        show_in_desktop(self._report, self._banner)


def show_in_desktop(path: Path, banner: Notice) -> None:
    """Open a page in the browser, or a folder in the file manager."""
    if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
        banner.set_text(f"No program could be started. Open {path} yourself.")


class GroupDialog(QDialog):
    """Sets up and runs an analysis. It is kept when closed, with its grid filled in."""

    def __init__(self, parent: QWidget, options: Analysis) -> None:
        super().__init__(parent)
        self.setWindowTitle(options.title)
        self.banner, self.grid, self.options = Notice(), RecordingGrid(options), options
        run = push_button("Run…", self._ask_report, part="primary")
        self.runner = ReportRun(self.banner, run, push_button("Close", self.reject))
        self._tables: list[Path] = []
        self._lay_out()
        self.runner.running.connect(self._form.setDisabled)

    def add_folder(self, folder: Path) -> None:
        if not self.grid.add_folder(folder):
            raise InputError(f"{folder} holds no recording that is not listed already.")

    def load_table(self, table: Path) -> None:
        self.grid.load_table(table)
        self._tables.append(table)

    def start(self, report: Path) -> None:
        self.runner.start(self.options.prepare(self.grid.rows(), self._tables), report)

    def _try(self, action: Callable[..., object], *arguments: object) -> bool:
        self.banner.set_text("")
        try:
            action(*arguments)
        except (InputError, OSError) as error:
            self.banner.set_text(error_message(error))
            return False
        return True

    def _folder(self) -> str:
        rows = self.grid.rows()
        return str(Path(rows[-1]["file"]).parent) if rows else ""

    def _ask_report(self) -> None:
        if self._try(self.options.prepare, self.grid.rows(), self._tables):
            start, name = partial(self._try, self.start), f"{self.options.name}.html"
            filters = "Web page (*.html)"
            pick_file(self, "Save the report", self._folder(), filters, start, save_as=name)

    def _ask_files(self) -> None:
        dialog = QFileDialog(self, "Add recordings", self._folder(), recording_filters())
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setFileMode(QFileDialog.FileMode.ExistingFiles)
        dialog.filesSelected.connect(lambda names: self.grid.add_files(list(map(Path, names))))
        dialog.open()

    def _ask_folder(self) -> None:
        pick_folder(self, "Add recordings", self._folder(), partial(self._try, self.add_folder))

    def _ask_table(self, action: Callable[[Path], object], save_as: str = "") -> None:
        then, filters = partial(self._try, action), "CSV (*.csv)" if save_as else TABLE_FILTER
        pick_file(self, "A table of recordings", self._folder(), filters, then, save_as=save_as)

    def _lay_out(self) -> None:
        ask_to_save = partial(self._ask_table, self.grid.save_table, "recordings.csv")
        buttons = row(
            push_button("Add files…", self._ask_files),
            push_button("Add a folder…", self._ask_folder),
            push_button("Remove rows", self.grid.remove_selected),
            STRETCH,
            push_button("Open a table…", partial(self._ask_table, self.load_table)),
            push_button("Save the table…", ask_to_save),
        )
        self._form = QWidget()
        times = ElidedLabel(_TIMES, "small", "muted")
        self._form.setLayout(column(buttons, (self.grid, 1), times, self.options, gap=8))
        hint = ElidedLabel(self.options.hint, tone="muted")
        title = row(Label(self.options.title, "heading"), (hint, 1), gap=16)
        self.setLayout(column(title, self.banner, (self._form, 1), self.runner, margin=14, gap=10))


class GroupButton(QPushButton):
    """The start page's way to a comparison or a study."""

    def __init__(self, analysis: type[Analysis]) -> None:
        super().__init__(f"{analysis.title}…")
        self._analysis = analysis
        self.dialog: GroupDialog | None = None
        self.clicked.connect(self._open)

    def _open(self) -> None:
        if self.dialog is None and (window := self.window()):
            self.dialog = GroupDialog(window, self._analysis())
            self.dialog.resize(window.size() * 0.92)
        if self.dialog:
            self.dialog.open()
