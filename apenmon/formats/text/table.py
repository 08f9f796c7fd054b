"""Parses a whole file, once, into a table of numbers."""

import math
import re
import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.streams import Floats, Marker
from apenmon.core.units import is_non_gas_unit
from apenmon.formats.labels import Meaning, has_words, meaning_of_label, role_of_label
from apenmon.formats.text.cells import (
    COMMENT_STARTS,
    SPACES,
    UNREADABLE,
    DecimalCommaJoiner,
    TimestampParser,
    decimal_mark,
    is_comment,
    is_missing,
    is_number,
    is_timestamp,
    join_broken_quotes,
    parse_number,
    split,
    without_padding,
)
from apenmon.formats.text.layout import UNUSED, Column, Layout, content_of

# Fits a row to the columns of its table. A row that does not fit gives no value.


_REMARKS = r"remarks?|bemerkung\w*|notiz\w*|info|text|description|label|phase|stage"


class RowFitter:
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

    def report(self, rows: int) -> list[str]:
        """Notes on the rows that did not fit, out of `rows`. Raises if they are too many."""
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
            f"{count} row(s) are too {fault} for {self.width} column(s), the first on line "
            f"{lines[fault]}. Their columns may have shifted, so they give no value."
            for fault, count in counts.items()
        ]

    def _is_padded(self, cells: list[str]) -> bool:
        """Whether an empty cell, or at the end a remark, stands where a number should."""
        last = cells[self.fewest_cells - 1].strip()
        is_remark = last != UNREADABLE and content_of(last) == "text"
        return is_remark or not last or not all(cells[at].strip() for at in self._filled)

    def _without_values(self, cells: list[str], fault: str, line: int) -> list[str]:
        """Nothing shows which cell is missing or added, so any of them may have shifted."""
        self._misfits[fault] += 1
        self._first_misfit.setdefault(fault, line)
        kept = cells[:1] if self._keeps_time and self.width > 1 else []
        return kept + [""] * (self.width - len(kept))


def _needed_columns(layout: Layout) -> list[int]:
    """Remarks, and slow values after a signal, are often written only where there is one."""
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


# Splits a block of lines into columns: with numpy's C parser if it can, else line by line.


_SWAP_MARKS = str.maketrans(",.", ".,")
_MOST_CELLS_FOR_A_CHARACTER = 8


class Cells(NamedTuple):
    lines: Floats
    """The line of each row, counted from 1."""
    columns: Sequence[Floats | Sequence[str]]


class BlockParser:
    def __init__(self, layout: Layout) -> None:
        self.fitter = RowFitter(layout)
        self._layout = layout
        self._width = len(layout.columns)
        has_names = any(cell and not is_number(cell) for cell in layout.header)
        self._header = [cell.casefold() for cell in layout.header if has_names]

    def parse_with_numpy(
        self, block: str, first_line: int, plain: Sequence[bool], mark: str
    ) -> Cells | None:
        """None unless every row is whole and the `plain` columns hold only numbers."""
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

        def as_written(cells: list[str]) -> list[str]:
            return [cell.translate(_SWAP_MARKS) for cell in cells] if is_swapped else cells

        columns = [
            rows[name] if is_plain else as_written(rows[name].tolist())
            for name, is_plain in zip(rows.dtype.names or (), plain, strict=True)
        ]
        return Cells(numbers.astype(np.float64), columns)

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
        return Cells(np.array(numbers, np.float64), columns)

    def _padded(self, lines: list[str], separator: str) -> list[str]:
        """Fill up the rows that leave out only the columns that they may."""
        pads = {
            cells - 1: separator * (self._width - cells)
            for cells in range(self.fitter.fewest_cells, self._width)
        }
        return [line and line + pads.get(line.count(separator), "") for line in lines]

    def _should_skip(self, line: str, number: int) -> bool:
        cells = [cell.strip().casefold() for cell in split(line, self._layout.separator)]
        # A lone "" is how pandas writes a missing value in a single column.
        if is_comment(line) or not (any(cells) or (self._width == 1 and '""' in line)):
            return True
        is_header = len(cells) > 1 and self._header[:1] == cells[:1] and cells[0] != ""
        if is_header and cells != self._header and not any(map(is_number, cells)):
            raise InputError(
                f"Line {number} starts another table, with other columns. Split the file there."
            )
        return cells == self._header


# Turns the cells of one column into numbers, block after block.


MOST_TEXTS = 10_000

_LONGEST_TEXT = 200
_CELLS_SAMPLED = 500
_LARGEST_VALUE = 1e100
_NAMES_AN_AGENT = r"^(agent|agent aa|aa agent|agent (id|name|type)|gas type|drug)$"


class ColumnParser:
    """Texts become codes that index `texts`. Anything missing or unreadable becomes NaN."""

    def __init__(self, column: Column, usual_mark: str) -> None:
        self.described = column
        self.label, self.unit = column.label, column.unit
        self.meaning = column.meaning or _meaning_of(column)
        self.content = "text" if self.meaning in ("marker", "agent") else column.content
        self.stamps = TimestampParser(column.label)
        self.texts: list[str] = []
        self.has_more_texts = False
        """Whether texts beyond the first `MOST_TEXTS` were taken as missing."""
        self.is_plain = True
        """Whether numpy's parser could have read the last block."""
        self.unreadable = 0
        self.first_unreadable: tuple[int, str] | None = None
        self._codes: dict[str, float] = {}
        self._mark = column.decimal
        self._usual_mark = usual_mark

    @property
    def mark(self) -> str:
        return self._mark or self._usual_mark

    def read(self, cells: Floats | Sequence[str], lines: Floats) -> Floats:
        if isinstance(cells, np.ndarray):
            values = cells
        elif self.label == UNUSED or not (self.content or self._infer_content(cells)):
            values = np.full(len(cells), np.nan)
        elif self.content == "text":
            values = np.fromiter(map(cache(self._code), cells), np.float64, len(cells))
        else:
            values = self.stamps.parse(cells) if self.content == "stamp" else self._numbers(cells)
            self._count_unreadable(cells, values, lines)
        return np.where(np.abs(values) < _LARGEST_VALUE, values * self.described.scale, np.nan)

    def _infer_content(self, cells: Sequence[str]) -> bool:
        filled = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)][:_CELLS_SAMPLED]
        if filled:
            self.content = "number" if 2 * sum(map(is_number, filled)) >= len(filled) else "text"
        return bool(filled)

    def _code(self, cell: str) -> float:
        text = "".join(filter(str.isprintable, " ".join(cell[:_LONGEST_TEXT].split())))
        if is_missing(text) and self.meaning != "agent":
            return math.nan
        if text and text not in self._codes:
            self.has_more_texts = len(self.texts) == MOST_TEXTS
            if not self.has_more_texts:
                self._codes[text] = len(self.texts)
                self.texts.append(text)
        return self._codes.get(text, math.nan)

    def _numbers(self, cells: Sequence[str]) -> Floats:
        if self._mark is None:
            self._mark = decimal_mark(list(dict.fromkeys(cells))[:_CELLS_SAMPLED])
        mark, unit = self.mark, self.unit
        parse_formatted = cache(lambda cell: parse_number(cell, mark, unit))
        thousands = "." if mark == "," else ","

        def parse(cell: str) -> float:
            if "_" in cell or thousands in cell:
                return parse_formatted(cell)
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                return parse_formatted(cell)

        values = _parse_plain_or_empty(cells, thousands)
        if values is None:
            values = np.fromiter(map(parse, cells), np.float64, len(cells))
        self.is_plain = not parse_formatted.cache_info().currsize and "" not in cells
        return values

    def _count_unreadable(self, cells: Sequence[str], values: Floats, lines: Floats) -> None:
        blanks = np.flatnonzero(np.isnan(values)).tolist()
        rows = [row for row in blanks if not is_missing(cells[row])]
        self.unreadable += len(rows)
        if rows and self.first_unreadable is None:
            self.first_unreadable = int(lines[rows[0]]), cells[rows[0]].strip()[:40]


def _parse_plain_or_empty(cells: Sequence[str], thousands: str) -> Floats | None:
    """Fast path for plain numbers with empty cells, the usual reason that numpy's parser fails."""
    text = "\n".join(cells)
    if "_" in text or thousands in text:
        return None
    plain = [cell or "nan" for cell in text.replace(",", ".").split("\n")]
    try:
        return np.fromiter(map(float, plain), np.float64, len(cells))
    except ValueError:
        return None


def _meaning_of(column: Column) -> Meaning | None:
    """What a column holds, by its heading, its unit and the type of its cells."""
    if column.content == "stamp":
        return "time"
    if has_words(_NAMES_AN_AGENT, column.label) and column.content != "number":
        return "agent"
    found = meaning_of_label(column.label)
    if found in ("gas", "mac") and is_non_gas_unit(column.unit):
        return "other"
    if column.unit == "bpm":
        return "other" if found == "rr" else "heart rate"
    return found


# Keeps parsed blocks in memory, and in a private temporary file once they grow large.


IN_MEMORY_BYTES = 32 * 2**20


class Spool:
    """Stores blocks of shape (columns, rows), so that one column can be read on its own."""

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


# Removes summary rows and a truncated last line from the end of a table.


_LINES_COMPARED = 200
_FEWEST_LINES_COMPARED = 10
_SUMMARY = re.compile(
    r"\W*(grand )?(totals?|sum|summe|mean|average|avg|median|min|max|sd|gesamt|mittelwert)\b",
    re.IGNORECASE,
)


def trim_footer(block: str, first_line: int, layout: Layout) -> tuple[str, list[str]]:
    """The last block without its footer, and notes for the user. Lines count from 1."""
    lines = block.split("\n")
    notes = []
    earlier = [line for line in lines[-_LINES_COMPARED:-1] if line.strip()]
    if lines[-1].strip() and earlier and not _SUMMARY.match(lines[-1]):
        rows = [split(line, layout.separator) for line in earlier]
        if _is_truncated(split(lines[-1], layout.separator), rows):
            notes.append(f"The last line ({first_line + len(lines) - 1}) is cut short: left out.")
            lines.pop()
    while lines and (_SUMMARY.match(lines[-1]) or not re.search(r"[^\s,;|]", lines[-1])):
        if _SUMMARY.match(lines.pop()):
            notes.append(f"Line {first_line + len(lines)} is a summary, not data: left out.")
    return "\n".join(lines), notes[:3]


def _is_truncated(cells: list[str], earlier: list[list[str]]) -> bool:
    """Whether the last line is shorter than the others. Many files just lack a last line feed."""
    if len(cells) < min(map(len, earlier[-_FEWEST_LINES_COMPARED:])):
        return True
    last = cells[-1].strip()
    above = [row[len(cells) - 1].strip() for row in earlier if len(row) >= len(cells)]
    if len(above) < _FEWEST_LINES_COMPARED or any(map(is_missing, above)):
        return False
    if is_timestamp(above[-1]):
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
    """The number of characters before and after the decimal mark."""
    whole, _, fraction = cell.lstrip("+-").replace(",", ".").partition(".")
    return len(whole), len(fraction)


# Parses a whole file, once, into a table of numbers.


_HEAD_ROWS = 2**18
_HEAD_CELLS = 2**21
_COLUMNS_NOTED = 3


class Table:
    """A file's cells as floats. The extra column `line_column` holds each row's line number."""

    def __init__(self, layout: Layout, first_block: str, more: Iterator[str]) -> None:
        self.layout = layout
        self._parsers = [ColumnParser(column, layout.decimal) for column in layout.columns]
        self._kept = [at for at in range(len(self._parsers)) if at not in layout.packed[1:]]
        self.columns = [self._parsers[index] for index in self._kept]
        labels = {one.label.lower(): at for at, one in enumerate(self.columns)}
        self._event_column = labels.get("elements")
        self.line_column = len(self.columns)
        self.notes: list[str] = []
        self._spool = Spool()
        self._parser = BlockParser(layout)
        line = layout.first_line + 1
        body = first_block.split("\n", layout.first_line)[-1]
        for block, following in pairwise(chain([body], more, [None])):
            assert block is not None
            if following is None:
                block, self.notes = trim_footer(block, line, layout)
            self._parse(block, line)
            line += block.count("\n")
        self.rows = self._spool.rows
        self.notes += self._parser.fitter.report(self.rows // max(1, len(layout.packed)))
        if not self.rows:
            raise InputError("It has no rows of numbers. Export the samples again.")
        length = min(_HEAD_ROWS, _HEAD_CELLS // len(self.columns))
        self.head = self.read(range(len(self.columns) + 1), length)
        """The first rows, from which columns are classified: `head[column]`."""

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

    def finite_head(self, column: int) -> Floats:
        return self.head[column][np.isfinite(self.head[column])]

    def numeric_columns(self) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.content == "number"]

    def name(self, column: int) -> str:
        label = self.columns[column].label
        return label if label and not label.isdecimal() else f"Column {label or column + 1}"

    def quote_first(self, column: int) -> str:
        """Words for a message, such as "line 2 has 0.647"."""
        row = int(np.argmax(np.isfinite(self.head[column])))
        return f"line {self.head[self.line_column, row]:.0f} has {self.head[column, row]:.12g}"

    def unreadable_notes(self, columns: Sequence[int]) -> list[str]:
        """Notes for the user on the unreadable cells in these columns."""
        notes = []
        for index in columns:
            column = self.columns[index]
            if column.first_unreadable:
                line, cell = column.first_unreadable
                notes.append(
                    f"{self.name(index)}: {column.unreadable} unreadable cell(s) taken as "
                    f"missing, the first on line {line}: {cell!r}."
                )
        if len(notes) > _COLUMNS_NOTED:
            notes[_COLUMNS_NOTED:] = [f"The same goes for {len(notes) - _COLUMNS_NOTED} more."]
        return notes

    def _parse(self, block: str, line: int) -> None:
        mark = self.layout.decimal
        plain = [
            column.content == "number" and column.is_plain and column.mark == mark
            for column in self._parsers
        ]
        cells = self._parser.parse_with_numpy(block, line, plain, mark)
        cells = cells or self._parser.parse_by_line(block, line)
        values = [
            column.read(found, cells.lines)
            for column, found in zip(self._parsers, cells.columns, strict=True)
        ]
        rows = np.stack([*values, cells.lines])
        if self.layout.packed:
            rows = self._unpacked(rows)
        if self._event_column is not None:
            rows = self._without_event_rows(rows, self._event_column)
        if rows.size:
            self._spool.append(rows)

    def _unpacked(self, rows: Floats) -> Floats:
        """One row for each of the samples that a row of the file holds."""
        packed = list(self.layout.packed)
        unpacked = np.repeat(rows[[*self._kept, -1]], len(packed), axis=1)
        unpacked[self._kept.index(packed[0])] = rows[packed].T.ravel()
        return unpacked

    def _without_event_rows(self, rows: Floats, column: int) -> Floats:
        """Mind Monitor gives an event a row with no numbers. It moves to the next free sample."""
        numeric = [at for at in self.numeric_columns() if self.columns[at].meaning != "time"]
        is_event = np.isfinite(rows[column]) & np.isnan(rows[numeric]).all(axis=0)
        if is_event.all():
            return rows
        order = np.arange(np.count_nonzero(is_event))
        places = order + np.maximum.accumulate(np.flatnonzero(is_event) - 2 * order)
        samples = rows[:, ~is_event]
        samples[column, np.minimum(places, samples.shape[1] - 1)] = rows[column, is_event]
        return samples


# Markers from a table's columns of events.


MOST_MARKERS = 10_000


class MarkerFinder:
    """Makes a marker where an event column changes to something other than blank or 0."""

    def __init__(self, table: Table) -> None:
        self.columns = [at for at, one in enumerate(table.columns) if one.meaning == "marker"]
        self._texts = [table.columns[index].texts for index in self.columns]
        self._is_event = [
            np.array([parse_number(text, ".") != 0 for text in texts] + [False])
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

    @property
    def markers(self) -> tuple[Marker, ...]:
        return tuple(sorted(self._found, key=lambda marker: marker.time_s))

    @property
    def notes(self) -> list[str]:
        is_full = self._count > MOST_MARKERS or self._has_more
        return [f"Only the first {MOST_MARKERS} markers are kept."] * is_full
