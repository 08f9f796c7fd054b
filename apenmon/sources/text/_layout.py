"""Finds where a table starts, what its columns are called, and what their cells are."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

from apenmon._errors import InputError
from apenmon.sources.text._lines import is_comment, join_broken_quotes, split
from apenmon.sources.text._numbers import decimal_mark, is_missing, is_number, unit_in
from apenmon.sources.text._separator import find_separator
from apenmon.sources.text._stamps import is_stamp
from apenmon.sources.text._units import known_unit, split_heading

MOST_COLUMNS = 2048
MOST_LINES_ABOVE = 1000

Content = Literal["number", "stamp", "text"]

_ROWS_JUDGED = 200
_CELLS_JUDGED = 10_000
_LONGEST_HEADING = 80


@dataclass(frozen=True)
class Column:
    label: str
    """Without a unit in brackets. Empty when the file gives none."""
    unit: str | None
    content: Content | None
    """None when the first rows leave it empty."""
    decimal: str | None = None


@dataclass(frozen=True)
class Layout:
    separator: str | None
    columns: tuple[Column, ...]
    first_line: int
    """Of the values, counted from 0."""
    preamble: tuple[str, ...]
    header: tuple[str, ...]
    decimal: str
    """For the columns that do not prove their own."""


class _Row(NamedTuple):
    line: int
    cells: list[str]
    contents: list[Content | None]


def find_layout(block: str) -> Layout:
    """Judge by the first block of the file."""
    lines = block.split("\n", 2 * MOST_LINES_ABOVE)[: 2 * MOST_LINES_ABOVE]
    separator = find_separator(lines)
    rows = _rows(join_broken_quotes(lines, separator), separator)
    valued = [row for row in rows if {"number", "stamp"} & set(row.contents)]
    if not valued:
        raise InputError(
            f"It has no rows of numbers{f' (line {rows[0].line + 1} is not one)' if rows else ''}. "
            "Export the samples as a table, with one row for each."
        )
    width = Counter(len(row.cells) for row in reversed(valued)).most_common(1)[0][0]
    usual = [row for row in valued if len(row.cells) == width]
    contents = [_commonest([row.contents[index] for row in usual]) for index in range(width)]
    start = _first_data_row(rows, contents, valued[0])
    header, units = _header(rows[:start], width)
    first_line = rows[start].line
    preamble = tuple(line for line in lines[:first_line] if line.strip())
    header = header or _commented_header(preamble, separator, width)
    body = [row for row in rows[start:] if row.cells != header]
    width = max(1, len(header) or width)
    units += [""] * width
    headings = header or [""] * width
    columns = tuple(_column(index, headings[index], units[index], body) for index in range(width))
    marks = Counter(column.decimal for column in columns if column.decimal)
    has_commas = any("," in cell for row in body for cell in row.cells if is_number(cell))
    usual_mark = "," if has_commas and separator != "," else "."
    decimal = marks.most_common(1)[0][0] if marks else usual_mark
    return Layout(separator, columns, first_line, preamble, tuple(header), decimal)


def _rows(lines: list[str], separator: str | None) -> list[_Row]:
    content_of = cache(_content)
    rows = []
    judged = valued = 0
    for number, line in enumerate(lines):
        cells = [cell.strip() for cell in split(line, separator)]
        if is_comment(line) or not any(cells):
            continue
        if len(cells) > MOST_COLUMNS:
            raise InputError(
                f"Line {number + 1} has {len(cells)} columns, and the limit is {MOST_COLUMNS}. "
                "Save it with one row for each sample and one column for each channel."
            )
        rows.append(_Row(number, cells, [content_of(cell) for cell in cells]))
        judged += len(cells)
        valued = valued + 1 if rows[-1].contents[0] != "text" else 0
        if valued >= _ROWS_JUDGED or (judged > _CELLS_JUDGED and len(rows) > 20):
            break
    return rows


def _content(cell: str) -> Content | None:
    if is_missing(cell):
        return None
    return "number" if is_number(cell) else "stamp" if is_stamp(cell) else "text"


def _commonest(contents: list[Content | None]) -> Content | None:
    counts = Counter(content for content in contents if content)
    return max(counts, key=lambda one: counts[one] - 0.5 * (one == "text"), default=None)


def _first_data_row(rows: list[_Row], contents: list[Content | None], fallback: _Row) -> int:
    places = [index for index, content in enumerate(contents) if content in ("number", "stamp")]

    def tally(row: _Row) -> tuple[int, int]:
        """How many cells fit their column, and how many clash with it."""
        found = [(row.contents[at], contents[at]) for at in places if at < len(row.cells)]
        fits = sum(one == other for one, other in found)
        return fits, sum(one is not None for one, _ in found) - fits

    def is_heading(row: _Row) -> bool:
        fits, clashes = tally(row)
        return clashes > max(fits, len(places) / 2)

    def is_data(index: int) -> bool:
        fits, clashes = tally(rows[index])
        if clashes or not fits or 2 * len(rows[index].cells) <= len(contents):
            return False
        under_heading = index > 0 and is_heading(rows[index - 1])
        is_full = fits == len(places) > 1
        return is_full or under_heading or not any(map(is_heading, rows[index + 1 : index + 4]))

    start = next(filter(is_data, range(len(rows))), rows.index(fallback))
    if start + 1 < len(rows) and _counts_columns(rows[start], rows[start + 1]):
        return start + 1
    # Missing values or one spoilt cell do not make a header of the first rows.
    while start > 0:
        fits, clashes = tally(rows[start - 1])
        below_heading = start > 1 and is_heading(rows[start - 2])
        is_blank = not clashes and len(rows[start - 1].cells) == len(contents)
        is_spoilt = fits > 0 and clashes == 1 and below_heading and not is_heading(rows[start - 1])
        is_units = fits == 0 and any(map(known_unit, rows[start - 1].cells))
        if is_units or not (is_blank or is_spoilt):
            break
        start -= 1
    return start


def _counts_columns(row: _Row, following: _Row) -> bool:
    """The header 0,1,2 that pandas gives to an array."""
    cells = row.cells[1:] if row.cells[0] == "" else row.cells
    is_count = cells == [str(number) for number in range(len(cells))]
    has_fractions = not all(cell.lstrip("-").isdecimal() for cell in following.cells)
    return is_count and (row.cells[0] == "" or (len(cells) > 1 and has_fractions))


def _header(above: list[_Row], width: int) -> tuple[list[str], list[str]]:
    """The names, and the row of units under them."""
    units: list[str] = []
    if len(above) > 1 and len(above[-2].cells) >= len(above[-1].cells) and _are_units(above[-1]):
        units = list(above.pop().cells)
    if not above:
        return [], []
    cells = above[-1].cells
    named = sum(map(bool, cells))
    is_title = (named == 1 and width > 2) or (width > 1 and len(cells) == 1)
    is_property = cells[0].endswith((":", "=")) and width > 1
    if is_title or is_property or (named == 2 < width - 1 and above[-1].contents[1] != "text"):
        return [], []
    return cells, units


def _are_units(row: _Row) -> bool:
    cells = [cell for cell in row.cells if not is_missing(cell)]
    units = [cell for cell in cells if known_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)]
    short = all(len(cell) <= 12 for cell in cells)
    return 2 * len(units) >= len(cells) or (short and bool(units))


def _commented_header(preamble: tuple[str, ...], separator: str | None, width: int) -> list[str]:
    """As numpy's savetxt writes it: "# time,ecg"."""
    if not preamble or not is_comment(preamble[-1]) or re.search("[=:`]", preamble[-1]):
        return []
    cells = [cell.strip() for cell in split(preamble[-1].lstrip("#%/ "), separator)]
    is_name = width > 1 or " " not in split_heading(cells[0][:_LONGEST_HEADING])[0]
    return cells if len(cells) == width and is_name and cells != ["EndOfHeader"] else []


def _column(index: int, heading: str, unit_cell: str, body: list[_Row]) -> Column:
    present = [row for row in body if index < len(row.cells)]
    content = _commonest([row.contents[index] for row in present])
    numbers = [row.cells[index] for row in present if row.contents[index] == "number"]
    heading = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).strip("'")
    label, unit = split_heading("".join(filter(str.isprintable, " ".join(heading.split()))))
    typed = Counter(filter(None, map(unit_in, numbers))).most_common(1)
    unit = unit or known_unit(unit_cell) or (typed[0][0] if typed else None)
    return Column(label, unit, content, decimal_mark(numbers))
