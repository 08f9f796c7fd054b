"""Turns the sheets of an Excel workbook into text with tabs, for the one table reader.

A cell keeps its whole value, and what its format adds to the meaning: 0.02 shown as 2 % is "2%".
Each row stays on the line of its number. openpyxl's parser of sheets is used directly, since its
read-only mode loses merged cells, and its other mode fills any range that a file claims.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

from apenmon.core.messages import InputError, Message, errors_about, listed
from apenmon.core.time_format import DAY_S
from apenmon.formats.text.cells import is_unit

_MOST_UNPACKED_BYTES = 2**28
_MOST_ROWS = 2**20
_MOST_CELLS = 2**25
_LONGEST_CELL = 1000
# A smaller count of days is a time or a duration, whatever its format shows.
_FIRST_DATE = 366
_LITERALS = re.compile(r'"[^"]*"|\\.|[_*].|\[(?![hms]+\])[^\]]*\]')
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


class Sheet(NamedTuple):
    name: str
    text: str
    """Empty for a hidden sheet, which is never used."""
    problem: str = ""
    """Why its values cannot be trusted."""

    def checked_text(self) -> str:
        if self.problem:
            raise InputError(self.problem)
        return self.text


def read_sheets(path: Path) -> list[Sheet]:
    """Read the sheets that are not empty. There are none if the file is no ZIP archive."""
    try:
        with errors_about(path.name), path.open("rb") as file:
            if (start := file.read(4)) == b"\xd0\xcf\x11\xe0":
                raise InputError(
                    "It is an old Excel or Word file, or has a password. Save it as CSV, or as "
                    ".xlsx without a password."
                )
            if start != b"PK\x03\x04":
                return []
            file.seek(0)
            content = file.read(_MOST_UNPACKED_BYTES)
            with refusing_damage("an Excel workbook", "Save it as CSV, or again as .xlsx."):
                return _sheets_in(content)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def only_sheet(fitting: Sequence[Sheet]) -> Sheet:
    """Return the one sheet that fits. Several may be several patients', so none is guessed."""
    if len(fitting) > 1:
        raise InputError(
            f"Several sheets hold such a table: {listed([sheet.name for sheet in fitting])}. "
            "Hide the others, or save this one as a file of its own."
        )
    return fitting[0]


def unused_sheets(sheets: Sequence[Sheet], used: Sheet) -> Message:
    others = listed([sheet.name for sheet in sheets if sheet is not used])
    template = "The sheet {used} is read, and not: {others}."
    return Message("unused_sheets", template, used=used.name, others=others)


@contextmanager
def refusing_damage(kind: str, advice: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a refusal, and hide its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"It cannot be read as {kind} ({cause}). {advice}") from error


def open_archive(file: IO[bytes], most_bytes: int) -> zipfile.ZipFile:
    """Open a ZIP archive, unless it would unpack to too much, or to far more than real ones do."""
    limit = min(most_bytes, 2**25 + 200 * file.seek(0, io.SEEK_END))
    archive = zipfile.ZipFile(file)
    if (size := sum(member.file_size for member in archive.infolist())) > limit:
        raise InputError(
            f"It claims to unpack to {size >> 20} MB, and the limit is {limit >> 20} MB. If it is "
            "not damaged, export it as CSV."
        )
    return archive


@lru_cache(maxsize=1)  # One command opens a file several times, and parsing is slow.
def _sheets_in(content: bytes) -> list[Sheet]:
    import openpyxl

    archive = open_archive(io.BytesIO(content), _MOST_UNPACKED_BYTES)
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("It is no .xlsx workbook. Save it as CSV or .xlsx, or unpack it.")
    awaits_excel = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False)
    sheets = [
        _read_sheet(sheet, awaits_excel)
        if sheet.sheet_state == "visible"
        else Sheet(f"{sheet.title} (hidden)", "")
        for sheet in book.worksheets
    ]
    if not any(sheet.text for sheet in sheets):
        raise InputError("Its visible sheets are empty.")
    return [sheet for sheet in sheets if sheet.text or sheet.name not in book.sheetnames]


def _read_sheet(sheet: Any, awaits_excel: bool) -> Sheet:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    formulas: dict[Any, str] = {}
    """The first cell with each result."""

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            is_text = element.get("t") == "str"
            if element.find(FORMULA_TAG) is not None:
                result = "text" if is_text else cell["value"] and "number"
                formulas.setdefault(result, element.get("r"))
            return cell

    @cache
    def style_of(style_id: int) -> tuple[str, bool]:
        styled = ReadOnlyCell(sheet, 1, 1, None, style_id=style_id)
        return styled.number_format.partition(";")[0], bool(styled.font.strike)

    rows: dict[int, list[str]] = {}
    size = 0
    with sheet._get_source() as source:
        parser = Parser(source, sheet._shared_strings, data_only=True)
        for number, cells in parser.parse():
            for cell in cells:
                form, is_struck = style_of(cell["style_id"] or 0)
                if text := _cell_text(cell["value"], form, sheet.parent.epoch):
                    row = rows.setdefault(number, [])
                    row += [""] * (cell["column"] - len(row))
                    # It then is no number, time or file, so it cannot count unnoticed.
                    row[cell["column"] - 1] = f"{text} (struck out)" if is_struck else text
                    size += len(text)
            size += len(rows.get(number, ()))
            _check_size(number, size // 4)
    width = max(map(len, rows.values()), default=0)
    _check_size(0, width * max(rows, default=0))
    _fill_merged(rows, parser.merged_cells.mergeCell if parser.merged_cells else ())
    problem = ""
    # Programs that write formulas without computing them store nothing, or 0.
    if None in formulas or (awaits_excel and formulas.keys() == {0}):
        problem = (
            f"The formula in cell {formulas.get(None) or formulas.get(0)} has never been computed. "
            "Open the workbook in Excel or LibreOffice, and save it."
        )
    return Sheet(sheet.title, _as_text(rows, width), problem)


def _check_size(rows: int, cells: int) -> None:
    if rows > _MOST_ROWS or cells > _MOST_CELLS:
        raise InputError(
            f"A sheet may span {_MOST_ROWS} rows and {_MOST_CELLS} cells. Delete what stands far "
            "from the table, or save it as CSV."
        )


def _fill_merged(rows: dict[int, list[str]], ranges: Any) -> None:
    """Give the value of a merged cell to each row that it spans, in its first column."""
    shared: dict[int, dict[int, str]] = {}
    last, spanned = max(rows, default=0), 0
    for merged in ranges:
        below = range(merged.min_row + 1, min(merged.max_row, last) + 1)
        _check_size(0, 8 * (spanned := spanned + len(below)))
        for text in rows.get(merged.min_row, [])[merged.min_col - 1 : merged.min_col]:
            for number in filter(rows.get, below):
                shared.setdefault(number, {})[merged.min_col - 1] = text
    for number, texts in shared.items():
        row = rows[number]
        own = [text for column, text in enumerate(row) if text and column not in texts]
        # A second line of remarks beside a merged time, drug and amount is no second dose.
        is_remark = len(own) == 1 and len(texts) > 2 and not re.match(r"\d|.*\.\w+$", own[0])
        # Nor is a row of units under merged headings.
        is_data = not is_remark and not all(map(is_unit, own))
        for column, text in texts.items():
            row += [""] * (column + 1 - len(row))
            row[column] = text if is_data else ""


def _as_text(rows: dict[int, list[str]], width: int) -> str:
    left = min((row.index(next(filter(None, row), "")) for row in rows.values()), default=0)
    padded = (
        [*rows.get(number, ()), *[""] * width][left:width]
        for number in range(1, max(rows, default=0) + 1)
    )
    # In a single column, "" is a missing value, and a blank line is mere spacing.
    is_spaced = 2 * sum(number + 1 in rows for number in rows) < len(rows)
    empty = "" if is_spaced else '""'
    return "".join(("\t".join(cells) or empty) + "\n" for cells in padded)


def _cell_text(value: Any, form: str, epoch: datetime) -> str:
    """Write a cell's value as the table reader understands it. `form` is its number format."""
    if value is None or isinstance(value, bool | date | timedelta):
        return "" if value is None else str(value)
    if not isinstance(value, int | float):
        text = " ".join(str(value)[:_LONGEST_CELL].split())
        return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text
    codes, unit = _parts_of_format(form)
    if re.search("[dmyhs]", codes):
        return _time_text(value, codes, epoch)
    text = f"{value * 100 if '%' in codes else value:.15g}"
    text += "0" if _LIKE_THOUSANDS.fullmatch(text) else ""
    text = text.zfill(len(codes)) if not codes.strip("0") else text
    return f"{text}%" if "%" in codes else f"{text} {unit}".strip()


@lru_cache(maxsize=256)
def _parts_of_format(form: str) -> tuple[str, str]:
    """Split a number format such as `0.0 "mg"` into its codes and the unit that it shows."""
    unit = re.search(r'"([^"\t\n]*)"$|\\(%)$', form)
    return _LITERALS.sub("", form.lower()).strip(), "".join(unit.groups("")).strip() if unit else ""


def _time_text(days: float, codes: str, epoch: datetime) -> str:
    if not abs(days) < 200 * 365:
        return "#VALUE!"
    milliseconds = round(abs(days) * DAY_S * 1000)
    if days >= _FIRST_DATE and "[" not in codes:
        moment = epoch + timedelta(milliseconds=milliseconds)
        is_day = "h" not in codes and "s" not in codes and days % 1 == 0
        return f"{moment:%Y-%m-%d}" if is_day else str(moment).removesuffix("000")
    if days < 0 or not re.search("[dhm]", codes):
        return f"{days * DAY_S:.4f} s"
    minutes, milliseconds = divmod(milliseconds, 60_000)
    text = f"{minutes // 60:02d}:{minutes % 60:02d}"
    # Excel takes a typed 10:30 for hours. Left as it was typed, the heading can say otherwise.
    if not milliseconds and "s" not in codes and "[" not in codes:
        return text
    return f"{text}:{milliseconds / 1000:06.3f}".removesuffix(".000")
