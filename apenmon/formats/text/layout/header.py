"""Tells the titles, the header and the values apart at the top of a table."""

import re
from collections import Counter
from functools import cache
from typing import Literal, NamedTuple

from apenmon.core.messages import InputError
from apenmon.formats.text.cells.lines import is_comment, split
from apenmon.formats.text.cells.numbers import is_missing, is_number, is_spreadsheet_error
from apenmon.formats.text.cells.timestamps import is_timestamp
from apenmon.formats.text.cells.units import known_unit, split_heading

MOST_COLUMNS = 2048
LONGEST_HEADING = 80

Content = Literal["number", "stamp", "text"]

_ROWS_SAMPLED = 200
_CELLS_SAMPLED = 10_000


class Row(NamedTuple):
    line: int
    cells: list[str]
    contents: list[Content | None]


def first_rows(lines: list[str], separator: str | None) -> list[Row]:
    classify = cache(content_of)
    rows = []
    cell_count = data_rows = 0
    for number, line in enumerate(lines):
        cells = [cell.strip() for cell in split(line, separator)]
        if is_comment(line) or not any(cells):
            continue
        if len(cells) > MOST_COLUMNS:
            raise InputError(
                f"Line {number + 1} has {len(cells)} columns, and the limit is {MOST_COLUMNS}. "
                "Save it with one row for each sample and one column for each channel."
            )
        rows.append(Row(number, cells, [classify(cell) for cell in cells]))
        cell_count += len(cells)
        data_rows = data_rows + 1 if rows[-1].contents[0] != "text" else 0
        if data_rows >= _ROWS_SAMPLED or (cell_count > _CELLS_SAMPLED and len(rows) > 20):
            break
    return rows


def content_of(cell: str) -> Content | None:
    if is_missing(cell) or is_spreadsheet_error(cell):
        return None
    return "number" if is_number(cell) else "stamp" if is_timestamp(cell) else "text"


def commonest(contents: list[Content | None]) -> Content | None:
    counts = Counter(content for content in contents if content)
    return max(counts, key=lambda one: counts[one] - 0.5 * (one == "text"), default=None)


def first_data_row(rows: list[Row], contents: list[Content | None], fallback: Row) -> int:
    places = [index for index, content in enumerate(contents) if content in ("number", "stamp")]

    def count_matches(row: Row) -> tuple[int, int]:
        """How many cells have their column's type, and how many have another."""
        found = [(row.contents[at], contents[at]) for at in places if at < len(row.cells)]
        fits = sum(one == other for one, other in found)
        return fits, sum(one is not None for one, _ in found) - fits

    def is_heading(row: Row) -> bool:
        fits, clashes = count_matches(row)
        return clashes > max(fits, len(places) / 2)

    def is_data(index: int) -> bool:
        fits, clashes = count_matches(rows[index])
        if clashes or not fits or 2 * len(rows[index].cells) <= len(contents):
            return False
        under_heading = index > 0 and is_heading(rows[index - 1])
        is_full = fits == len(places) > 1
        return is_full or under_heading or not any(map(is_heading, rows[index + 1 : index + 4]))

    start = next(filter(is_data, range(len(rows))), rows.index(fallback))
    may_be_header = start + 1 < len(rows) and not (start and is_heading(rows[start - 1]))
    if may_be_header and _is_numbered_header(rows[start], rows[start + 1]):
        return start + 1
    if start and _is_numbered_header(rows[start - 1], rows[start]):
        return start
    # Missing values or one bad cell do not make a header of the first rows.
    while start > 0:
        row = rows[start - 1]
        fits, clashes = count_matches(row)
        below_heading = start > 1 and is_heading(rows[start - 2])
        is_blank = not clashes and len(row.cells) == len(contents)
        has_digits = all(re.search(r"\d", cell) for cell in row.cells if cell)
        has_bad_cell = clashes == 1 and (fits > 0 if below_heading else fits > 1 and has_digits)
        if (below_heading and not fits and _are_units(row)) or not (is_blank or has_bad_cell):
            break
        start -= 1
    return start


def _is_numbered_header(row: Row, following: Row) -> bool:
    """Whether the row is the header 0,1,2 that pandas gives to an array."""
    has_index = row.cells[0] in ("", "Unnamed: 0")
    cells = row.cells[has_index:]
    is_count = cells == [str(number) for number in range(len(cells))]
    has_fractions = not all(cell.lstrip("-").isdecimal() for cell in following.cells)
    return is_count and (has_index or (len(cells) > 2 and has_fractions))


def header_of(above: list[Row], width: int) -> tuple[list[str], list[str]]:
    """The names, and the row of units under them."""
    units: list[str] = []
    # Names that hold a unit, as in "time,ms", are no row of units if a mere title stands above.
    is_named = len(above) > 1 and sum(map(bool, above[-2].cells)) >= sum(map(bool, above[-1].cells))
    if is_named and set(above[-2].contents) <= {"text", None} and _are_units(above[-1]):
        units = list(above.pop().cells)
    if not above:
        return [], []
    cells = above[-1].cells
    named = sum(map(bool, cells))
    is_title = (named == 1 and width > 2) or (width > 1 and len(cells) == 1)
    is_property = re.search("[:=]$" if width > 1 else r"(?i)^units?\W", cells[0]) is not None
    if is_title or is_property or (named == 2 < width - 1 and above[-1].contents[1] != "text"):
        return [], []
    return cells, units


def _are_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell != "-" and cell]
    units = [cell for cell in cells if known_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)]
    is_short = all(len(cell) <= 16 for cell in cells)
    is_dashes = not cells and len(row.cells) > 1
    return is_dashes or (bool(units) and (is_short or 2 * len(units) >= len(cells)))


def commented_header(preamble: tuple[str, ...], separator: str | None, width: int) -> list[str]:
    """Column names from a comment line, as numpy's savetxt writes them: "# time,ecg"."""
    if not preamble or not is_comment(preamble[-1]) or re.search("[=:`]", preamble[-1]):
        return []
    cells = [cell.strip() for cell in split(preamble[-1].lstrip("#%/ "), separator)]
    is_name = width > 1 or " " not in split_heading(cells[0][:LONGEST_HEADING])[0]
    return cells if len(cells) == width and is_name and cells != ["EndOfHeader"] else []
