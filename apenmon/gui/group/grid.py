"""The grid of recordings, which edits like a small spreadsheet."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeyEvent, QKeySequence
from PyQt6.QtWidgets import QApplication, QHeaderView, QTableWidget, QTableWidgetItem

from apenmon.core.output_file import OutputFile
from apenmon.formats.cohort_table import locate, read_rows
from apenmon.formats.csv_output import open_table, text_cell
from apenmon.formats.folders import find_recordings
from apenmon.gui.group.analyses import Analysis, guess_names
from apenmon.gui.widgets import plain_tooltip

_PATH = Qt.ItemDataRole.UserRole
_PATH_COLUMNS = ("file", "gas", "doses")


class RecordingGrid(QTableWidget):
    """A row for each recording. The first column is the file, which cannot be edited."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(0, len(analysis.headings))
        self._names, self._required = list(analysis.headings), analysis.required
        self.setAccessibleName("Recordings")
        self.setHorizontalHeaderLabels(analysis.headings.values())
        self.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.setWordWrap(False)
        if header := self.horizontalHeader():
            header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.ResizeToContents)
            header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)

    def rows(self) -> list[dict[str, str]]:
        return [
            {name: self._cell(row, name) for name in self._names} for row in range(self.rowCount())
        ]

    def add_files(self, paths: Sequence[Path]) -> None:
        """Add a row for each file, even one that is listed, as that may be for another range."""
        self._append({"file": str(path.absolute())} for path in paths)
        rows = self.rows()
        guesses = guess_names([Path(row["file"]) for row in rows]) if rows else []
        for index, (row, guess) in enumerate(zip(rows, guesses, strict=True)):
            if row.get("subject") == row.get("condition") == "":
                for name, text in zip(("subject", "condition"), guess, strict=True):
                    self.setItem(index, self._names.index(name), QTableWidgetItem(text))

    def add_folder(self, folder: Path) -> int:
        """Add its recordings and those one level down, and return how many are new."""
        found = find_recordings(folder, depth=2)
        listed = {row["file"] for row in self.rows()}
        new = [path for path in found if str(path.absolute()) not in listed]
        self.add_files(new)
        return len(new)

    def load_table(self, table: Path) -> None:
        """Replace the rows by those of a table for the command line."""
        optional = [name for name in self._names if name not in self._required]
        rows = [row.cells for row in read_rows(table, self._required, optional)]
        for cells in rows:
            for name in filter(cells.get, _PATH_COLUMNS):
                path = locate(cells[name], table.absolute().parent)
                # Gas may name a channel instead.
                cells[name] = str(path) if name != "gas" or path.is_file() else cells[name]
        self.setRowCount(0)
        self._append(rows)

    def save_table(self, table: Path) -> None:
        """Write a table that the command line takes too."""
        names, rows, folder = self._names, self.rows(), table.absolute().parent
        inputs = [Path(row[name]) for row in rows for name in filter(row.get, _PATH_COLUMNS)]
        # It is the user's own table, and the dialog has asked whether to replace it.
        with open_table(OutputFile(table, inputs, force=True)) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(names)
            for row in rows:
                for name in filter(row.get, _PATH_COLUMNS):
                    if Path(row[name]).is_relative_to(folder):
                        row[name] = Path(row[name]).relative_to(folder).as_posix()
                writer.writerow(text_cell(row[name]) for name in names)

    def remove_selected(self) -> None:
        for row in sorted({index.row() for index in self.selectedIndexes()}, reverse=True):
            self.removeRow(row)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        clipboard = QApplication.clipboard()
        if event and clipboard and event.matches(QKeySequence.StandardKey.Paste):
            self._paste(clipboard.text())
        elif event and event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._paste("")
        else:
            super().keyPressEvent(event)

    def _paste(self, text: str) -> None:
        """Fill the selection with one value, or put a spreadsheet's block at its corner."""
        block = [line.split("\t") for line in text.splitlines()] or [[""]]
        selected = [(index.row(), index.column()) for index in self.selectedIndexes()]
        cells = dict.fromkeys(selected, block[0][0])
        if selected and (len(block) > 1 or len(block[0]) > 1):
            top, left = min(selected)
            cells = {
                (row, column): value
                for row, line in zip(range(top, self.rowCount()), block, strict=False)
                for column, value in zip(range(left, self.columnCount()), line, strict=False)
            }
        for (row, column), value in cells.items():
            if column:
                self.setItem(row, column, QTableWidgetItem(value))

    def _append(self, rows: Iterable[Mapping[str, str]]) -> None:
        for cells in rows:
            row, path = self.rowCount(), Path(cells["file"])
            self.insertRow(row)
            for column, name in enumerate(self._names[1:], 1):
                self.setItem(row, column, QTableWidgetItem(cells.get(name, "")))
            item = QTableWidgetItem(f"{path.parent.name}/{path.name}")
            item.setData(_PATH, str(path))
            item.setToolTip(plain_tooltip(str(path)))
            item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
            self.setItem(row, 0, item)

    def _cell(self, row: int, name: str) -> str:
        item = self.item(row, self._names.index(name))
        return "" if item is None else str(item.data(_PATH) or item.text().strip())
