"""Finds a table's separator, header and columns, however it was saved.

`find_layout` serves tables of measurements, which may have any headings or none, so the values
tell. `read_named_table` serves tables of doses and of cases, whose headings are known and tell.
"""

import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from itertools import pairwise
from pathlib import Path
from statistics import mode
from typing import Any, Literal, NamedTuple

from apenmon.core.decoding import read_text
from apenmon.core.messages import InputError, Message, about, errors_about
from apenmon.core.numbers import decimal_mark, may_be_thousands, parse_cell, shown_mark
from apenmon.formats.labels import Meaning, has_words, role_of_label, words
from apenmon.formats.text.cells import (
    SPACES,
    UNREADABLE,
    Content,
    DecimalCommaJoiner,
    blocks,
    content_of,
    is_comment,
    is_number,
    join_broken_quotes,
    known_unit,
    split,
    split_heading,
    tidy,
    unit_in,
    without_padding,
)
from apenmon.formats.text.workbook import Sheet, only_sheet, read_sheets, unused_sheets

MOST_COLUMNS = 2048
UNUSED = "Not used"
"""The label for a column that a device's layout says nothing can be made of."""

_BY_PREFERENCE = ("\t", ";", "|", ",", None, SPACES)
_LINES_TRIED = 40
_CELLS_TRIED = 40
_ENOUGH_TO_SEE_A_LEADING_ZERO = 60
_LONGEST_HEADING = 80
_ROWS_SAMPLED = 200
_CELLS_SAMPLED = 10_000
_LINES_SAMPLED = 2000
# One or two may only set the header apart.
_EMPTY_ROWS = re.compile(r'(?m)(?:^(?:[,;\t]+|"")\n){3,}')


@dataclass(frozen=True)
class Column:
    """What a column's heading and first rows, or its device's profile, say about it."""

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
    """All that is known of a table of measurements before its rows are parsed."""

    separator: str | None
    columns: tuple[Column, ...]
    first_line: int
    """The first line of data, counted from 0."""
    preamble: tuple[str, ...]
    header: tuple[str, ...]
    decimal: str | None
    """The decimal mark for columns whose own cells do not settle one."""
    first_rows: tuple[list[str], ...]
    """The cells of the first rows of data, as they were split."""
    packed: tuple[int, ...] = ()
    """Columns that are successive samples of one channel, in the order of time."""
    fills_every_cell: bool = False
    """Its device marks a missing value, so an empty cell at the end of a row is only padding."""
    rate: float | None = None
    """In Hz, as the file states it."""
    rate_source: str = "the header"
    rival_rates: tuple[float, ...] = ()
    """Those that the file states, if it states several. Then `rate` is None."""
    usual_rate: float | None = None
    """The rate of the device that wrote it. The file's own times overrule it."""
    own_rates: tuple[float, ...] = ()
    """All the rates that its device can have, where they are known."""
    started: datetime | None = None
    kind: Literal["eeg", "ecg"] | None = None
    """Of the columns whose headings do not say."""
    possible_leads: Mapping[int, str] = field(default_factory=dict)
    """By column, the label that it gets if its values show a signal. That is in µV, or volts."""
    advice_if_slow: str = ""
    notes: tuple[Message, ...] = ()

    @classmethod
    def of_columns(cls, columns: Sequence[Column], **known: Any) -> "Layout":
        """Describe a table that is not text."""
        return cls(None, tuple(columns), 0, (), (), ".", (), **known)

    @property
    def title(self) -> str:
        """The text above the table."""
        return "\n".join(line[:20_000] for line in self.preamble[-100:])

    @property
    def is_trend(self) -> bool:
        """Whether it holds a monitor's numbers, rather than a signal."""
        labels = [column.label for column in self.columns]
        if not any(role_of_label(label) == "gas" for label in labels):
            return False
        # A monitor has many numbers with names like ECG_ST and RR.
        signals = [label for label in labels if role_of_label(label) in ("eeg", "ecg", "rr")]
        return not signals or any(has_words(r"nom|aa et", label) for label in labels)

    def with_columns(self, changes: Mapping[int, Mapping[str, Any]]) -> "Layout":
        """Change some fields of some columns. Columns beyond the last are ignored."""
        columns = (replace(column, **changes.get(at, {})) for at, column in enumerate(self.columns))
        return replace(self, columns=tuple(columns))

    def with_labels(self, labels: Sequence[str]) -> "Layout":
        return self.with_columns({at: {"label": label} for at, label in enumerate(labels)})


class NamedTable(NamedTuple):
    """A small table whose columns are known by their headings. Its cells stay text."""

    separator: str | None
    header: list[str]
    """As written. Empty if no line has all the headings that are required."""
    rows: list[tuple[int, list[str]]]
    """The line number and cells of each row, without empty rows, comments and repeated headers."""


class _SampledRow(NamedTuple):
    line: int
    cells: list[str]
    contents: list[Content | None]


def find_layout(block: str) -> Layout:
    """Infer the layout of a table of measurements from the first block of its file."""
    lines, hole = _sample_lines(block)
    separator = _separator_by_values(lines)
    rows = _first_rows(join_broken_quotes(lines, separator), separator)
    data_rows = [row for row in rows if {"number", "stamp"} & set(row.contents)]
    if not data_rows:
        raise InputError("It has no rows of numbers. Export the samples as a table, one to a row.")
    width = _usual_width(rows, data_rows)
    usual = [row for row in data_rows if len(row.cells) == width]
    contents = [_commonest([row.contents[index] for row in usual]) for index in range(width)]
    start = _first_data_row(rows, contents, data_rows[0])
    header, units = _header_of(rows[:start], width)
    first_line = hole.start if header and rows[start].line == hole.stop else rows[start].line
    preamble = tuple(line for line in lines[:first_line] if line.strip())
    header = header or _commented_header(preamble, separator, width)
    body = [row for row in rows[start:] if row.cells != header]
    if separator == SPACES and len(header) == width - 1 and contents.count("stamp") == 2:
        # The space between the date and the time has made two columns of one.
        header.insert(contents.index("stamp"), "date")
    if separator == ",":
        body = _rejoin_decimal_commas(body, header)
    headings = header or [""] * width
    units += [""] * len(headings)
    numbers = [
        [row.cells[at] for row in body if row.contents[at : at + 1] == ["number"]]
        for at in range(len(headings))
    ]
    shown = mode([*filter(None, map(shown_mark, numbers))] or [None])
    marks = [_first_mark(cells, separator, shown) for cells in numbers]
    decimal = shown or mode([*filter(None, marks)] or [None])
    columns = tuple(
        _column(at, heading, units[at], body, marks[at]) for at, heading in enumerate(headings)
    )
    cells = tuple(row.cells for row in rows[start:])
    return Layout(separator, columns, first_line, preamble, tuple(header), decimal, cells)


def _first_mark(cells: list[str], separator: str | None, elsewhere: str | None) -> str | None:
    """Find a column's decimal mark. A few doubtful marks among counts wait for more rows."""
    mark = decimal_mark(cells, separator, is_series=True, elsewhere=elsewhere)
    are_few = mark and 2 * sum(mark in cell for cell in cells) < len(cells)
    return None if are_few and may_be_thousands(cells, mark) else mark


def _sample_lines(block: str) -> tuple[list[str], range]:
    """Take the first lines, seeing past a run of empty rows: a signal may start late.

    Returns the lines of that run too.
    """
    hole = range(0)
    if found := _EMPTY_ROWS.search(block):
        start = block.count("\n", 0, found.start())
        hole = range(start, start + found[0].count("\n"))
        block = block[: found.start()] + "\n" * len(hole) + block[found.end() :]
    count = _LINES_SAMPLED + (len(hole) if hole.start < _LINES_SAMPLED else 0)
    return block.split("\n", count)[:count], hole


def read_named_table(
    path: Path,
    name_of: Callable[[str], str | None],
    required: Collection[str],
    notify: Callable[[Message], object] = lambda _: None,
    code: str = "",
) -> NamedTable:
    """Read a table such as of doses. `name_of` gives the column that a heading means, if any.

    Of a workbook, the sheet with the `required` headings is read, or of several the one that is
    named as the case's `code`. `notify` hears of the others.
    """
    name_of = cache(name_of)
    sheets = read_sheets(path) or [Sheet("", read_text(path))]

    def names_in(cells: list[str]) -> list[str]:
        return [name_of(cell) or cell for cell in cells]

    def header_of(sheet: Sheet) -> tuple[str | None, int]:
        top = next(blocks(io.StringIO(sheet.text))).split("\n", _LINES_SAMPLED)
        return _header_by_names(top[:_LINES_SAMPLED], name_of, set(required))

    with errors_about(path.name):
        headers = {sheet: header_of(sheet) for sheet in sheets}
        headed = [sheet for sheet, (_, line) in headers.items() if line]
        own = [sheet for sheet in headed if code and words(sheet.name) == words(code)]
        sheet = only_sheet(own or headed or [next((s for s in sheets if s.text), sheets[0])])
        lines = "".join(blocks(io.StringIO(sheet.checked_text()))).split("\n")
    if len(sheets) > 1:
        notify(about(path.name, unused_sheets(sheets, sheet)))
    separator, header_line = headers[sheet]
    lines = join_broken_quotes(lines, separator, longest=len(lines))
    rows = [list(map(tidy, split(line, separator))) for line in lines]
    header = rows[header_line - 1] if header_line else []
    kept = [
        (number, cells)
        for number, cells in enumerate(rows[header_line:], header_line + 1)
        if any(cells) and not _is_remark(cells) and names_in(cells) != names_in(header)
    ]
    return NamedTable(separator, header, kept)


def _header_by_names(
    lines: list[str], name_of: Callable[[str], str | None], required: set[str]
) -> tuple[str | None, int]:
    """Find the separator and the line that show the most known headings. Line 0 is none."""
    found = []
    for separator in filter(None, _BY_PREFERENCE):
        for number, line in enumerate(join_broken_quotes(lines, separator), 1):
            cells = list(map(tidy, split(line, separator)[:MOST_COLUMNS]))
            names = set(filter(None, map(name_of, cells)))
            # Any sentence splits at its spaces, and a comment may describe the columns.
            if names >= required or (names and separator != SPACES):
                rank = names >= required, separator != SPACES, not _is_remark(cells), len(names)
                found.append((*rank, -number, len(cells), separator == ",", separator))
    if not found:
        return _separator_by_values(lines), 0
    is_whole, *_, place, _, _, separator = max(found)
    return separator, -place if is_whole else 0


def _is_remark(cells: list[str]) -> bool:
    """Whether a row of a named table is a comment. #1 may be a name, and #### a narrow cell."""
    filled = list(filter(None, cells))
    if len(filled) == 1:
        return re.match(r"#(\s|#|$)|//|```", filled[0]) is not None
    return bool(filled) and re.match(r"#$|#+\s|##+[^#]|//|```", cells[0]) is not None


def _separator_by_values(lines: list[str]) -> str | None:
    """Find the separator that leaves most digits in numbers or times. None for one column."""
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return stated[1] if stated[1] in _BY_PREFERENCE else None
    rows = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    tried = rows[:: max(1, len(rows) // _LINES_TRIED)]
    is_value = cache(lambda cell: content_of(cell) in ("number", "stamp") or is_number(cell))

    def score(separator: str | None) -> float:
        shares = []
        for line in tried:
            cells = split(line, separator)[:_CELLS_TRIED]
            if separator is None and re.fullmatch(r"[\d\s.,+-]*\d \d[\d.,]*", cells[0]):
                cells = []  # "1 647" is two cells rather than thousands.
            if separator is None or len(cells) > 1:
                digits = [len(re.findall(r"\d", cell)) for cell in cells]
                read = sum(n for n, cell in zip(digits, cells, strict=True) if is_value(cell))
                shares.append(read / max(1, sum(digits)))
        return sum(shares) if 2 * len(shares) > len(tried) else 0.0

    scores = {separator: score(separator) for separator in _BY_PREFERENCE}
    # A title or a column of codes may favour the wrong one by a little.
    good = [one for one in _BY_PREFERENCE if scores[one] >= 0.85 * max(scores.values()) > 0]
    if not good or (good[0] == "," and None in good and _commas_are_in_numbers(lines)):
        return None
    return good[0]


def _commas_are_in_numbers(lines: list[str]) -> bool:
    """Whether lines like 0,647 are one number or two."""
    rows = {
        number: line.strip()
        for number, line in enumerate(lines, 1)
        if line.strip() and not is_comment(line)
    }
    numeric = [number for number, line in rows.items() if is_number(line)]
    first = numeric[0] if numeric else max(rows) + 1
    heading = [line for number, line in rows.items() if number < first][-1:]
    pairs = [rows[number].split(",") for number in numeric]
    width = Counter(map(len, pairs)).most_common(1)[0][0] if pairs else 0
    if not pairs or width > 2 or (heading and len(split(heading[0], ",")) == width):
        return False
    if sum(len(pair) != 2 for pair in pairs) > len(pairs) // 50:
        return True
    pairs = [pair for pair in pairs if len(pair) == 2]
    if any("." in right for _, right in pairs):
        return all(re.fullmatch(r"-?\d{1,3}", a) and re.match(r"\d{3}\.", b) for a, b in pairs)
    if any(re.match(r"0\d", right) or left == "-0" or "." in left for left, right in pairs):
        return True
    if heading or not all(left.lstrip("-").isdecimal() for left, _ in pairs):
        return True
    wholes = [int(left) for left, _ in pairs]
    if set(wholes) <= {0, 1, 2} and len(wholes) > len(set(wholes)):
        return True
    if len(wholes) > 2 and all(a < b for a, b in pairwise(wholes)):
        return False
    if len(pairs) >= _ENOUGH_TO_SEE_A_LEADING_ZERO:
        fractions = {right for _, right in pairs}
        return len(fractions) > 6 and all(len(fraction) == 1 for fraction in fractions)
    raise InputError(
        f"Line {first}, {rows[first]!r}, may be one number with a decimal comma, or two numbers. "
        "Add a first line that names each column."
    )


def _first_rows(lines: list[str], separator: str | None) -> list[_SampledRow]:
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
        rows.append(_SampledRow(number, cells, [classify(cell) for cell in cells]))
        cell_count += len(cells)
        data_rows = data_rows + 1 if rows[-1].contents[0] != "text" else 0
        if data_rows >= _ROWS_SAMPLED or (cell_count > _CELLS_SAMPLED and len(rows) > 20):
            break
    return rows


def _commonest(contents: list[Content | None]) -> Content | None:
    counts = Counter(content for content in contents if content)
    return max(counts, key=lambda one: counts[one] - 0.5 * (one == "text"), default=None)


def _first_data_row(
    rows: list[_SampledRow], contents: list[Content | None], fallback: _SampledRow
) -> int:
    """Find the first row whose cells have the `contents` of their columns."""
    places = [index for index, content in enumerate(contents) if content in ("number", "stamp")]

    def count_matches(row: _SampledRow) -> tuple[int, int]:
        """How many cells have their column's type, and how many have another."""
        found = [(row.contents[at], contents[at]) for at in places if at < len(row.cells)]
        fits = sum(one == other for one, other in found)
        return fits, sum(one is not None for one, _ in found) - fits

    def is_heading(row: _SampledRow) -> bool:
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


def _is_numbered_header(row: _SampledRow, following: _SampledRow) -> bool:
    """Whether the row is the header 0,1,2 that pandas gives to an array."""
    has_index = row.cells[0] in ("", "Unnamed: 0")
    cells = row.cells[has_index:]
    is_count = cells == [str(number) for number in range(len(cells))]
    has_fractions = not all(cell.lstrip("-").isdecimal() for cell in following.cells)
    return is_count and (has_index or (len(cells) > 2 and has_fractions))


def _header_of(above: list[_SampledRow], width: int) -> tuple[list[str], list[str]]:
    """Find the headings, and the row of units under them, in the rows above the data."""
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


def _are_units(row: _SampledRow) -> bool:
    cells = [cell for cell in row.cells if cell != "-" and cell]
    units = [cell for cell in cells if known_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)]
    is_short = all(len(cell) <= 16 for cell in cells)
    is_dashes = not cells and len(row.cells) > 1
    return is_dashes or (bool(units) and (is_short or 2 * len(units) >= len(cells)))


def _commented_header(preamble: tuple[str, ...], separator: str | None, width: int) -> list[str]:
    """Take the headings from a comment line, as numpy's savetxt writes them: "# time,ecg"."""
    if not preamble or not is_comment(preamble[-1]) or re.search("[=:`]", preamble[-1]):
        return []
    cells = [cell.strip() for cell in split(preamble[-1].lstrip("#%/ "), separator)]
    is_name = width > 1 or " " not in split_heading(cells[0][:_LONGEST_HEADING])[0]
    return cells if len(cells) == width and is_name and cells != ["EndOfHeader"] else []


def _usual_width(rows: list[_SampledRow], data_rows: list[_SampledRow]) -> int:
    """Find the commonest width of the rows, unless several have that of a header above them."""
    widths = Counter(len(row.cells) for row in reversed(data_rows))
    above = rows[: rows.index(data_rows[0])][-1:]
    if above and len(above[0].cells) > 2 and all(above[0].cells):
        headed = len(above[0].cells)
        first = [row for row in data_rows[:3] if row.contents[0] != "text"]
        if len(first) == 3 and all(len(row.cells) == headed for row in first):
            return headed
    return widths.most_common(1)[0][0]


def _rejoin_decimal_commas(body: list[_SampledRow], header: list[str]) -> list[_SampledRow]:
    """Rejoin numbers that were split at a decimal comma. Without a header, refuse them."""
    if header:
        joiner = DecimalCommaJoiner(header)
        joined = [joiner.rejoin(without_padding(list(row.cells), len(header))) for row in body]
        return [
            row
            if cells == row.cells or set(cells) == {UNREADABLE}
            else _SampledRow(row.line, cells, list(map(content_of, cells)))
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


def _column(
    index: int, heading: str, unit_cell: str, body: list[_SampledRow], mark: str | None
) -> Column:
    present = [row for row in body if index < len(row.cells)]
    content = _commonest([row.contents[index] for row in present])
    numbers = [row.cells[index] for row in present if row.contents[index] == "number"]
    heading = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).strip("'")
    label, unit = split_heading("".join(filter(str.isprintable, " ".join(heading.split()))))
    if re.search(r"(?<![a-z])(rr|ibi)", label.lower()):
        _refuse_rr_lists(label, {row.line: row.cells[index] for row in present})
    typed = Counter(filter(None, map(unit_in, numbers))).most_common(1)
    unit = unit or known_unit(unit_cell) or (typed[0][0] if typed else None)
    is_whole = not any(parse_cell(cell, mark or ".") % 1 > 0 for cell in numbers)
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
