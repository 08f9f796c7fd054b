"""Saves the readings and the events as CSV, and the window as PNG."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QObject
from PyQt6.QtWidgets import QWidget

from apenmon.case.results import export_csv
from apenmon.core.messages import InputError, as_message
from apenmon.formats.csv_output import check_writable
from apenmon.formats.record import export_record
from apenmon.gui.background import BackgroundJob, error_message
from apenmon.gui.dialogs import pick_file
from apenmon.gui.preferences import Preferences
from apenmon.gui.view import Frame
from apenmon.gui.widgets import signal
from apenmon.record.case_record import CaseRecord


def save_png(widget: QWidget, path: Path) -> None:
    check_writable(path)
    if not widget.grab().save(str(path), "PNG"):
        raise InputError(f"Cannot write {path}. Check that its folder exists and has room.")


class Exports(QObject):
    """Asks where to save, writes in the background, and reports the outcome."""

    saved = signal(str)
    failed = signal(object)
    source: Path | None = None
    """The recording, which no export may replace."""

    def __init__(self, page: QWidget, preferences: Preferences, frame: Callable[[], Frame]) -> None:
        super().__init__()
        self.job: BackgroundJob[Path] = BackgroundJob()
        self._page, self._preferences, self._frame = page, preferences, frame

    def ask_csv(self) -> None:
        self._ask("Export the readings", "-readings.csv", "CSV table (*.csv)", self._write_csv)

    def ask_events(self, record: CaseRecord) -> None:
        results = self._frame().results
        record = record.with_markers(results.markers()).with_patient(results.drugs.patient)

        def write(path: Path) -> None:
            self.job.start(partial(export_record, path, record, results.started))

        self._ask("Export the events", "-events.csv", "CSV table (*.csv)", write)

    def ask_png(self) -> None:
        self._ask("Export a picture", ".png", "PNG picture (*.png)", self._write_png)

    def poll(self) -> None:
        if done := self.job.take():
            if error := done.exception():
                self.failed.emit(error_message(error))
            else:
                self.saved.emit(f"Saved {done.result()}")

    def _ask(self, title: str, ending: str, filters: str, write: Callable[[Path], None]) -> None:
        def chosen(path: Path) -> None:
            self._preferences.export_folder = str(path.parent)
            self._preferences.save()
            inputs = self._frame().status.settings.input_files
            try:
                check_writable(path, [self.source, *inputs] if self.source else inputs)
            except InputError as error:
                return self.failed.emit(as_message(error))
            write(path)

        name = re.sub(r"[^\w-]+", "_", self._frame().status.title).strip("_")[:80] or "apenmon"
        # A shortcut's working folder is nowhere that a user would look.
        beside = self.source or self._frame().status.recording
        folder = self._preferences.export_folder or (str(beside.parent) if beside else "")
        pick_file(self._page, title, folder, filters, chosen, save_as=name + ending)

    def _write_csv(self, path: Path) -> None:
        results, measures = self._frame().results, [*self._frame().status.measures]
        channels, models = results.snapshots(), results.drugs.models
        self.job.start(partial(export_csv, path, channels, measures, results.started, models))
        self.saved.emit(f"Saving {path} …")

    def _write_png(self, path: Path) -> None:
        try:
            save_png(self._page, path)
        except InputError as error:
            self.failed.emit(as_message(error))
        else:
            self.saved.emit(f"Saved {path}")
