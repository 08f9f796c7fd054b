"""Parses the rows of a file, once and in bounded memory, into a table of numbers.

Each block goes through numpy's parser if it is plain, and else line by line. Both give the same
values. pandas is not used: it pads a short row silently, which would shift its columns.
"""

import re
import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import InputError, Message, Notes
from apenmon.core.numbers import parse_cell
from apenmon.core.streams import Floats, Marker
from apenmon.core.time_format import parse_stamp
from apenmon.formats.labels import has_words, meaning_of_label, role_of_label
from apenmon.formats.text.cells import (
    COMMENT_STARTS,
    SPACES,
    UNREADABLE,
    DecimalCommaJoiner,
    content_of,
    is_comment,
    is_missing,
    is_number,
    join_broken_quotes,
    split,
    without_padding,
)
from apenmon.formats.text.columns import ColumnParser
from apenmon.formats.text.layout import Layout

IN_MEMORY_BYTES = 32 * 2**20
MOST_MARKERS = 10_000

_REMARKS = r"remarks?|bemerkung\w*|notiz\w*|info|text|description|label|phase|stage"
_SWAP_MARKS = str.maketrans(",.", ".,")
_MOST_CELLS_FOR_A_CHARACTER = 8
_LINES_COMPARED = 200
_FEWEST_LINES_COMPARED = 10
_SUMMARY = re.compile(
    r"\W*(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|sd|gesamt|mittelwert)\b",
    re.IGNORECASE,
)
_HEAD_ROWS = 2**18
_HEAD_CELLS = 2**21
_COLUMNS_NOTED = 3


class Table:
    """A file's cells as floats, without the rows that are empty.

    The extra column `line_column` holds each row's line number, and `empty_column` the number of
    empty rows above it. Those have cells, as ",," has: a blank line is no row.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._parsers = [ColumnParser(column, layout) for column in layout.columns]
        self._kept = [at for at in range(len(self._parsers)) if at not in layout.packed[1:]]
        self.columns = [self._parsers[index] for index in self._kept]
        labels = {column.label.lower(): at for at, column in enumerate(self.columns)}
        self._event_column = labels.get("elements")
        self.line_column = len(self.columns)
        self.empty_column = self.line_column + 1
        self._empty_rows = 0
        self.notes: list[Message] = []
        self._spool = Spool()
        self._parser = BlockParser(layout)

    @classmethod
    def of_text(cls, layout: Layout, first_block: str, more: Iterator[str]) -> "Table":
        table, line = cls(layout), layout.first_line + 1
        body = first_block.split("\n", layout.first_line)[-1]
        for block, following in pairwise(chain([body], more, [None])):
            assert block is not None
            if following is None:
                block, table.notes = _trim_footer(block, line, layout)
            table._parse(block, line)
            line += block.count("\n")
        table.notes += table._parser.fitter.report(table.rows // max(1, len(layout.packed)))
        if not table.rows:
            raise InputError("It has no rows of numbers. Export the samples again.")
        return table

    @classmethod
    def of_numbers(cls, layout: Layout, columns: Sequence[NDArray[Any]]) -> "Table":
        """Make a table of columns of one length, which is not 0."""
        table, step = cls(layout), _HEAD_CELLS // len(columns)
        for start in range(0, len(columns[0]), step):
            with np.errstate(all="ignore"):
                cells = [np.array(column[start : start + step], np.float64) for column in columns]
            lines = start + 1 + np.arange(len(cells[0]), dtype=np.float64)
            pairs = zip(table._parsers, cells, strict=True)
            values = [parser.read(found, lines) for parser, found in pairs]
            table._spool.append(np.stack([*values, lines, 0 * lines]))
        return table

    @property
    def rows(self) -> int:
        return self._spool.rows

    @cached_property
    def head(self) -> Floats:
        """The first rows, from which columns are classified: `head[column]`."""
        length = min(_HEAD_ROWS, _HEAD_CELLS // len(self.columns))
        return self.read(range(self.empty_column + 1), length)

    def blocks(self, columns: Sequence[int]) -> Iterator[Floats]:
        return self._spool.blocks(columns)

    def read(self, columns: Sequence[int], most_rows: int | None = None) -> Floats:
        blocks, rows = [], 0
        for block in self.blocks(columns):
            blocks.append(block)
            rows += block.shape[1]
            if most_rows is not None and rows >= most_rows:
                break
        return np.concatenate(blocks, axis=1)[:, :most_rows]

    def keep_rows(self, is_kept: NDArray[np.bool_]) -> None:
        old, start, self._spool = self._spool, 0, Spool()
        for block in old.blocks(range(self.empty_column + 1)):
            if (kept := block[:, is_kept[start : start + block.shape[1]]]).size:
                self._spool.append(kept)
            start += block.shape[1]
        del self.head

    def finite_head(self, column: int) -> Floats:
        return self.head[column][np.isfinite(self.head[column])]

    def numeric_columns(self) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.content == "number"]

    def name(self, column: int) -> str:
        label = self.columns[column].label
        return label if label and not label.isdecimal() else f"Column {label or column + 1}"

    def quote_first(self, column: int) -> str:
        """Quote a column's first value for a message: "line 2 has 0.647"."""
        row = int(np.argmax(np.isfinite(self.head[column])))
        if not self.layout.first_rows:
            return f"it starts with {self.head[column, row]:.6g}"
        return f"line {self.head[self.line_column, row]:.0f} has {self.head[column, row]:.12g}"

    def unreadable_notes(self, columns: Sequence[int]) -> list[Message]:
        """Make notes on the unreadable cells in these columns."""
        notes = Notes()
        faulty = [index for index in columns if self.columns[index].first_unreadable]
        for index in faulty[:_COLUMNS_NOTED]:
            notes.add(
                "unreadable_cells",
                "{name}: {count} unreadable cell(s) taken as missing, the first on {first}.",
                name=self.name(index),
                count=self.columns[index].unreadable,
                first=self.columns[index].first_unreadable,
            )
        if (more := len(faulty) - _COLUMNS_NOTED) > 0:
            notes.add("more", "The same goes for {more} more.", more=more)
        return notes

    def _parse(self, block: str, line: int) -> None:
        mark = self.layout.decimal or "."
        plain = [
            column.content == "number" and column.is_plain and column.mark == mark
            for column in self._parsers
        ]
        cells = self._parser.parse_with_numpy(block, line, plain, mark)
        has_round = re.search(rf"\{mark}000(?!\d)(?<=(?<!\d)[1-9].000)", block) is not None
        parsed = zip(self._parsers, cells[1] if cells else (), strict=False)
        if late := [parser for parser, found in parsed if parser.may_hide_mark(found, has_round)]:
            plain = [was and one not in late for was, one in zip(plain, self._parsers, strict=True)]
            cells = self._parser.parse_with_numpy(block, line, plain, mark)
        lines, columns = cells or self._parser.parse_by_line(block, line)
        pairs = zip(self._parsers, columns, strict=True)
        empty = self._empty_rows + np.searchsorted(self._parser.empty_lines, lines)
        self._empty_rows += len(self._parser.empty_lines)
        self._parser.empty_lines.clear()
        if not len(lines):
            return
        rows = np.stack([*(parser.read(found, lines) for parser, found in pairs), lines, empty])
        if self.layout.packed:
            rows = self._unpacked(rows)
        if self._event_column is not None:
            rows = self._without_event_rows(rows, self._event_column)
        if rows.size:
            self._spool.append(rows)

    def _unpacked(self, rows: Floats) -> Floats:
        """Give a row to each of the samples that a row of the file holds."""
        packed = list(self.layout.packed)
        unpacked = np.repeat(rows[[*self._kept, -2, -1]], len(packed), axis=1)
        unpacked[self._kept.index(packed[0])] = rows[packed].T.ravel()
        return unpacked

    def _without_event_rows(self, rows: Floats, column: int) -> Floats:
        """Move each of Mind Monitor's events, which has a row to itself, to the next sample."""
        numeric = [at for at in self.numeric_columns() if self.columns[at].meaning != "time"]
        is_event = np.isfinite(rows[column]) & np.isnan(rows[numeric]).all(axis=0)
        if is_event.all():
            return rows
        order = np.arange(np.count_nonzero(is_event))
        places = order + np.maximum.accumulate(np.flatnonzero(is_event) - 2 * order)
        samples = rows[:, ~is_event]
        samples[column, np.minimum(places, samples.shape[1] - 1)] = rows[column, is_event]
        return samples


class MarkerFinder:
    """Makes a marker where an event column changes to something other than blank or 0."""

    def __init__(self, table: Table) -> None:
        self.columns = [at for at, column in enumerate(table.columns) if column.meaning == "marker"]
        self._texts = [table.columns[index].texts for index in self.columns]
        self._is_event = [
            np.array([parse_cell(text, ".") != 0 for text in texts] + [False])
            for texts in self._texts
        ]
        self._last = [-1] * len(self.columns)
        self._found: list[Marker] = []
        self._count = 0
        self._has_more = any(table.columns[index].has_more_texts for index in self.columns)

    def push(self, times: Floats, codes: Floats) -> None:
        """Scan a block. `times` is in seconds, and `codes` has a row for each of `columns`."""
        for place, found in enumerate(np.nan_to_num(codes, nan=-1).astype(np.intp)):
            changes = np.diff(found, prepend=self._last[place]) != 0
            rows = np.flatnonzero(changes & self._is_event[place][found] & np.isfinite(times))
            self._last[place] = found[-1] if len(found) else self._last[place]
            self._count += len(rows)
            self._found += [
                Marker(max(0.0, float(times[row])), self._texts[place][found[row]])
                for row in rows[: MOST_MARKERS - len(self._found)]
            ]

    def finish(self, notes: Notes) -> tuple[Marker, ...]:
        """Return the markers in order of time, and note if some were left out."""
        if self._has_more or self._count > MOST_MARKERS:
            notes.add("markers_cut", "Only the first {most} markers are kept.", most=MOST_MARKERS)
        return tuple(sorted(self._found, key=lambda marker: marker.time_s))


Cells = tuple[Floats, Sequence[Floats | Sequence[str]]]
"""The line of each row, counted from 1, and the cells of each column."""


class BlockParser:
    """Splits a block of lines into columns: with numpy's C parser if it can, else line by line."""

    def __init__(self, layout: Layout) -> None:
        self.fitter = RowFitter(layout)
        self.empty_lines: list[int] = []
        self._layout = layout
        self._width = len(layout.columns)
        has_names = any(cell and not is_number(cell) for cell in layout.header)
        self._header = [cell.casefold() for cell in layout.header if has_names]

    def parse_with_numpy(
        self, block: str, first_line: int, plain: Sequence[bool], mark: str
    ) -> Cells | None:
        """Split fast. None unless every row is whole and the `plain` columns hold only numbers."""
        separator = self._layout.separator
        if not any(plain) or self.fitter.checks_every_row or mark == separator:
            return None
        beyond_numpy = (*COMMENT_STARTS, *("([" if separator == SPACES else ""))
        if not block.strip() or any(text in block for text in beyond_numpy):
            return None
        is_swapped = mark == ","
        lines = (block.translate(_SWAP_MARKS) if is_swapped else block).split("\n")
        numbers = first_line + np.flatnonzero(np.fromiter(map(bool, lines), bool, len(lines)))
        is_ragged = self.fitter.fewest_cells < self._width
        if separator not in (None, SPACES) and is_ragged and '"' not in block:
            lines = self._padded(lines, str(separator))
        try:
            rows = np.loadtxt(
                lines,
                dtype=[("", "f8" if is_plain else "O") for is_plain in plain],
                delimiter=None if separator == SPACES else separator or "\x1f",
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        if len(rows) != len(numbers):
            return None
        columns = []
        for name, is_plain in zip(rows.dtype.names or (), plain, strict=True):
            cells = rows[name] if is_plain else rows[name].tolist()
            if is_swapped and not is_plain:
                cells = [cell.translate(_SWAP_MARKS) for cell in cells]
            columns.append(cells)
        return numbers.astype(np.float64), columns

    def parse_by_line(self, block: str, first_line: int) -> Cells:
        separator, width = self._layout.separator, self._width
        lines = block.split("\n")
        if '"' in block:
            lines = join_broken_quotes(lines, separator)
        numbers, rows = [], []
        for number, line in enumerate(lines, first_line):
            if not line[:1].isdigit() and self._should_skip(line, number):
                continue
            cells = split(line, separator)
            if len(cells) != width or self.fitter.checks_every_row:
                cells = self.fitter.fit(cells, number)
            numbers.append(number)
            rows.append(cells)
            if len(rows) * width > _MOST_CELLS_FOR_A_CHARACTER * len(block) + 2**16:
                raise InputError(
                    f"The rows around line {number} are far shorter than the {width} columns at "
                    "the top. Keep one table to a file."
                )
        columns = list(zip(*rows, strict=True)) if rows else [()] * width
        return np.array(numbers, np.float64), columns

    def _padded(self, lines: list[str], separator: str) -> list[str]:
        """Fill up the rows that leave out only the columns that they may."""
        pads = {
            cells - 1: separator * (self._width - cells)
            for cells in range(self.fitter.fewest_cells, self._width)
        }
        return [line and line + pads.get(line.count(separator), "") for line in lines]

    def _should_skip(self, line: str, number: int) -> bool:
        cells = [cell.strip().casefold() for cell in split(line, self._layout.separator)]
        if len(cells) > 1 and not any(cells):
            self.empty_lines.append(number)
        # A lone "" is how pandas writes a missing value in a single column.
        if is_comment(line) or not (any(cells) or (self._width == 1 and '""' in line)):
            return True
        is_header = len(cells) > 1 and self._header[:1] == cells[:1] and cells[0] != ""
        if is_header and cells != self._header and not any(map(is_number, cells)):
            raise InputError(
                f"Line {number} starts another table, with other columns. Split the file there."
            )
        return cells == self._header


class RowFitter:
    """Fits a row to the columns of its table. A row that does not fit gives no value."""

    def __init__(self, layout: Layout) -> None:
        self.width = len(layout.columns)
        needed = _needed_columns(layout)
        self.fewest_cells = max(needed, default=0) + 1
        self._misfits: Counter[str] = Counter()
        self._first_misfit: dict[str, int] = {}
        self._is_trend = layout.is_trend
        self._filled = [at for at in needed if layout.columns[at].content == "number"]
        self._is_strict = layout.fills_every_cell
        header = without_padding(list(layout.header), 0 if self._is_strict else self.width)
        self._most_cells = len(header) if self._is_strict else self.width
        self._joiner = DecimalCommaJoiner(header) if layout.separator == "," and header else None
        self.checks_every_row = self._is_strict or bool(self._joiner and self._joiner.is_vscapture)
        # Between runs of spaces, even the first cell may be the missing one.
        self._keeps_time = layout.separator != SPACES and (
            layout.columns[0].content == "stamp"
            or meaning_of_label(layout.columns[0].label) == "time"
        )

    def fit(self, cells: list[str], line: int) -> list[str]:
        most = self._most_cells
        cells = without_padding(cells, 0 if self._is_strict else most)
        fitted = self._joiner.rejoin(cells) if self._joiner else cells
        if len(fitted) > most or set(fitted) == {UNREADABLE}:
            extra = "".join(cells[most : most + 1]).strip()
            if self._is_strict or is_number(extra) or (extra and is_missing(extra)):
                return self._without_values(cells, "long", line)
            fitted = cells[:most]  # A remark beside the table, or one with a comma in it.
        if len(fitted) < self.fewest_cells or (self._is_strict and self._is_padded(fitted)):
            return self._without_values(cells, "short", line)
        return fitted + [""] * (self.width - len(fitted))

    def report(self, rows: int) -> list[Message]:
        """Make notes on the rows that did not fit, out of `rows`. Raises if they are too many."""
        counts, lines = self._misfits, self._first_misfit
        # A monitor's rows change as its modules come and go, so those that fit are of use.
        if counts["long"] > (rows - 1 if self._is_trend else rows / 2):
            raise InputError(
                f"Line {lines['long']} and most others have more cells than the {self.width} at "
                "the top. Give every column a heading; with decimal commas, separate the cells "
                "with semicolons."
            )
        if counts and counts.total() >= rows:
            raise InputError(
                f"Line {min(lines.values())} and all the others do not have the {self.width} "
                "cells at the top, so their columns may have shifted. Make the header name just "
                "the columns that the rows have."
            )
        return [
            Message(
                "shifted_rows",
                "{count} row(s) are too {fault} for {width} column(s), the first on line {line}. "
                "Their columns may have shifted, so they give no value.",
                count=count,
                fault=fault,
                width=self.width,
                line=lines[fault],
            )
            for fault, count in counts.items()
        ]

    def _is_padded(self, cells: list[str]) -> bool:
        """Whether an empty cell, or at the end a remark, stands where a number should."""
        last = cells[self.fewest_cells - 1].strip()
        is_remark = last != UNREADABLE and content_of(last) == "text"
        return is_remark or not last or not all(cells[at].strip() for at in self._filled)

    def _without_values(self, cells: list[str], fault: str, line: int) -> list[str]:
        """Blank a row but for its time: nothing shows which cell is missing or added."""
        self._misfits[fault] += 1
        self._first_misfit.setdefault(fault, line)
        kept = cells[:1] if self._keeps_time and self.width > 1 else []
        return kept + [""] * (self.width - len(kept))


def _needed_columns(layout: Layout) -> list[int]:
    """List the columns that a row must have.

    Remarks, and slow values after a signal, are often written only where there is one.
    """
    columns = layout.columns
    if layout.is_trend:
        return [
            at
            for at, column in enumerate(columns)
            if column.label
            and column.content != "text"
            and meaning_of_label(column.label) != "marker"
            and not has_words(_REMARKS, column.label)
        ]
    roles = [role_of_label(column.label) for column in columns]
    numeric = [at for at, column in enumerate(columns) if column.content == "number"]
    has_signal = any(roles[at] in ("eeg", "ecg", "rr") for at in numeric)
    return [at for at in numeric if not has_signal or roles[at] not in ("gas", "other")]


def _trim_footer(block: str, first_line: int, layout: Layout) -> tuple[str, list[Message]]:
    """Remove summary rows and a cut last line from the last block. Returns notes on them too."""
    lines = block.split("\n")
    notes = Notes()
    earlier = [line for line in lines[-_LINES_COMPARED:-1] if line.strip()]
    if lines[-1].strip() and earlier and not _SUMMARY.match(lines[-1]):
        rows = [split(line, layout.separator) for line in earlier]
        if _is_truncated(split(lines[-1], layout.separator), rows):
            lines.pop()
            number = first_line + len(lines)
            notes.add("cut_line", "The last line ({line}) is cut short: left out.", line=number)
    while lines and (_SUMMARY.match(lines[-1]) or not re.search(r"[^\s,;|]", lines[-1])):
        if _SUMMARY.match(lines.pop()):
            number = first_line + len(lines)
            notes.add("summary_row", "Line {line} is a summary, not data: left out.", line=number)
    return "\n".join(lines), notes[:3]


def _is_truncated(cells: list[str], earlier: list[list[str]]) -> bool:
    """Whether the last line is shorter than the others. Many files just lack a last line feed."""
    if len(cells) < min(map(len, earlier[-_FEWEST_LINES_COMPARED:])):
        return True
    last = cells[-1].strip()
    above = [row[len(cells) - 1].strip() for row in earlier if len(row) >= len(cells)]
    if len(above) < _FEWEST_LINES_COMPARED or any(map(is_missing, above)):
        return False
    if parse_stamp(above[-1]):
        return len(last) < min(map(len, above))
    if not is_number(above[-1]):
        return False
    digit_counts = [_digit_counts(cell) for cell in above]
    whole, fraction = _digit_counts(last)
    fractions = {fraction for _, fraction in digit_counts}
    if not is_number(last) or (len(fractions) == 1 and fraction < min(fractions)):
        return True
    return fraction == 0 and whole < min(whole for whole, _ in digit_counts)


def _digit_counts(cell: str) -> tuple[int, int]:
    """Count the characters before and after the decimal mark."""
    whole, _, fraction = cell.lstrip("+-").replace(",", ".").partition(".")
    return len(whole), len(fraction)


class Spool:
    """Keeps blocks of shape (columns, rows) in memory, or in a private file once they are large."""

    def __init__(self) -> None:
        self.rows = 0
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._blocks: list[tuple[int, int]] = []
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, block: Floats) -> None:
        self._blocks.append((self._file.tell(), block.shape[1]))
        self.rows += block.shape[1]
        try:
            self._file.write(block.tobytes())
        except OSError as error:
            raise InputError(
                f"There is no room to work in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space there, or set TMPDIR to another folder."
            ) from error

    def blocks(self, columns: Sequence[int]) -> Iterator[Floats]:
        for offset, length in self._blocks:
            block = np.empty((len(columns), length))
            with self._lock:
                for values, column in zip(block, columns, strict=True):
                    self._file.seek(offset + values.nbytes * column)
                    values[:] = np.frombuffer(self._file.read(values.nbytes))
            yield block
