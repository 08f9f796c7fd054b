"""Finds where a table starts, what its columns are called, and what their cells are."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from apenmon.core.messages import InputError
from apenmon.formats.labels import Meaning, has_words, role_of_label
from apenmon.formats.text.cells.decimal_commas import UNREADABLE, DecimalCommaJoiner
from apenmon.formats.text.cells.lines import SPACES, join_broken_quotes, without_padding
from apenmon.formats.text.cells.numbers import decimal_mark, is_number, parse_number, unit_in
from apenmon.formats.text.cells.units import known_unit, split_heading
from apenmon.formats.text.layout.header import (
    LONGEST_HEADING,
    Content,
    Row,
    commented_header,
    commonest,
    content_of,
    first_data_row,
    first_rows,
    header_of,
)
from apenmon.formats.text.layout.separator import find_separator

UNUSED = "Not used"
"""The label for a column that a device's layout says nothing can be made of."""

_LINES_SAMPLED = 2000


@dataclass(frozen=True)
class Column:
    label: str
    """Without a unit in brackets. Empty when the file gives none."""
    unit: str | None
    content: Content | None
    """None when the first rows leave it empty."""
    decimal: str | None = None
    is_whole: bool = False
    """Its first rows hold only whole numbers."""
    is_raw_if_whole: bool = False
    """Its device writes either counts, which have no unit, or fractions of `unit`."""
    scale: float = 1.0
    """A cell times this is in `unit`."""
    limits: tuple[float, float] | None = None
    meaning: Meaning | None = None
    """As its device's layout gives it. Otherwise the label tells."""


@dataclass(frozen=True)
class Layout:
    separator: str | None
    columns: tuple[Column, ...]
    first_line: int
    """The first line of data, counted from 0."""
    preamble: tuple[str, ...]
    header: tuple[str, ...]
    decimal: str
    """The decimal mark for columns whose own cells do not show one."""
    first_rows: tuple[list[str], ...]
    """The cells of the first rows of data, as they were split."""
    packed: tuple[int, ...] = ()
    """Columns that are successive samples of one channel, in the order of time."""
    fills_every_cell: bool = False
    """Its device marks a missing value, so an empty cell at the end of a row is only padding."""

    @property
    def is_trend(self) -> bool:
        """Whether it holds a monitor's numbers, rather than a signal."""
        labels = [column.label for column in self.columns]
        if not any(role_of_label(label) == "gas" for label in labels):
            return False
        # A monitor has many numbers with names like ECG_ST and RR.
        signals = [label for label in labels if role_of_label(label) in ("eeg", "ecg", "rr")]
        return not signals or any(has_words(r"nom|aa et", label) for label in labels)

    def with_labels(self, labels: Sequence[str]) -> "Layout":
        named = (replace(one, label=new) for one, new in zip(self.columns, labels, strict=False))
        return replace(self, columns=(*named, *self.columns[len(labels) :]))


def find_layout(block: str) -> Layout:
    """Infer the layout from the first block of the file."""
    lines = block.split("\n", _LINES_SAMPLED)[:_LINES_SAMPLED]
    separator = find_separator(lines)
    rows = first_rows(join_broken_quotes(lines, separator), separator)
    data_rows = [row for row in rows if {"number", "stamp"} & set(row.contents)]
    if not data_rows:
        raise InputError("It has no rows of numbers. Export the samples as a table, one to a row.")
    width = _usual_width(rows, data_rows)
    usual = [row for row in data_rows if len(row.cells) == width]
    contents = [commonest([row.contents[index] for row in usual]) for index in range(width)]
    start = first_data_row(rows, contents, data_rows[0])
    header, units = header_of(rows[:start], width)
    first_line = rows[start].line
    preamble = tuple(line for line in lines[:first_line] if line.strip())
    header = header or commented_header(preamble, separator, width)
    body = [row for row in rows[start:] if row.cells != header]
    if separator == SPACES and len(header) == width - 1 and contents.count("stamp") == 2:
        # The space between the date and the time has made two columns of one.
        header.insert(contents.index("stamp"), "date")
    if separator == ",":
        body = _rejoin_decimal_commas(body, header)
    headings = header or [""] * width
    units += [""] * len(headings)
    columns = tuple(_column(at, heading, units[at], body) for at, heading in enumerate(headings))
    marks = Counter(column.decimal for column in columns if column.decimal)
    has_commas = any("," in cell and is_number(cell) for row in body for cell in row.cells)
    usual_mark = "," if has_commas and separator != "," else "."
    decimal = marks.most_common(1)[0][0] if marks else usual_mark
    cells = tuple(row.cells for row in rows[start:])
    return Layout(separator, columns, first_line, preamble, tuple(header), decimal, cells)


def _usual_width(rows: list[Row], data_rows: list[Row]) -> int:
    """The commonest width of the rows, unless several have that of a header right above them."""
    widths = Counter(len(row.cells) for row in reversed(data_rows))
    above = rows[: rows.index(data_rows[0])][-1:]
    if above and len(above[0].cells) > 2 and all(above[0].cells):
        headed = len(above[0].cells)
        first = [row for row in data_rows[:3] if row.contents[0] != "text"]
        if len(first) == 3 and all(len(row.cells) == headed for row in first):
            return headed
    return widths.most_common(1)[0][0]


def _rejoin_decimal_commas(body: list[Row], header: list[str]) -> list[Row]:
    """Rejoin numbers that were split at a decimal comma. Without a header, refuse them."""
    if header:
        joiner = DecimalCommaJoiner(header)
        joined = [joiner.rejoin(without_padding(list(row.cells), len(header))) for row in body]
        return [
            row
            if cells == row.cells or set(cells) == {UNREADABLE}
            else Row(row.line, cells, list(map(content_of, cells)))
            for row, cells in zip(body, joined, strict=True)
        ]
    lines = {row.line: ",".join(row.cells) for row in body}
    if not any(re.search(r"(^|,)-?\d*\.\d+(,|$)", text) for text in lines.values()):
        for line, text in lines.items():
            if match := re.search(r"(?<![^,])(-0,\d+|-?\d+,0\d+)(?![^,])", text):
                raise InputError(
                    f"On line {line + 1}, {match[0][:40]!r} may be one number with a decimal "
                    "comma, or two numbers. Add a first line that names each column."
                )
    return body


def _column(index: int, heading: str, unit_cell: str, body: list[Row]) -> Column:
    present = [row for row in body if index < len(row.cells)]
    content = commonest([row.contents[index] for row in present])
    numbers = [row.cells[index] for row in present if row.contents[index] == "number"]
    heading = unicodedata.normalize("NFKC", heading[:LONGEST_HEADING]).strip("'")
    label, unit = split_heading("".join(filter(str.isprintable, " ".join(heading.split()))))
    if re.search(r"(?<![a-z])(rr|ibi)", label.lower()):
        _refuse_rr_lists(label, {row.line: row.cells[index] for row in present})
    typed = Counter(filter(None, map(unit_in, numbers))).most_common(1)
    unit = unit or known_unit(unit_cell) or (typed[0][0] if typed else None)
    mark = decimal_mark(numbers)
    is_whole = not any(parse_number(cell, mark or ".") % 1 > 0 for cell in numbers)
    return Column(label, unit, content, mark, is_whole)


def _refuse_rr_lists(label: str, cells: dict[int, str]) -> None:
    """Refuse cells that hold a packet of intervals, since 812,790 would parse as one number."""
    pairs = {
        line: match
        for line, cell in cells.items()
        if (match := re.fullmatch(r"\[?(\d{3,4})[ ,;|]+(\d{3,4})([ ,;|]+\d+)*\]?", cell))
    }
    if pairs and all(0.5 < int(pair[2]) / max(1, int(pair[1])) < 2 for pair in pairs.values()):
        line = min(pairs)
        raise InputError(
            f"On line {line + 1}, {label} holds several intervals: {cells[line][:40]!r}. "
            "Export them one to a row."
        )
