"""Splits a table of doses into rows, and finds which column holds what."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from apenmon.core.messages import InputError

_SEPARATORS = (",", ";", "\t", "|", " ")
_USUAL_ORDER = ("time", "drug", "amount", "unit", "syringe")
# A spreadsheet's error, such as #N/A or ####, is no comment.
_COMMENT = re.compile(r"//|#(?!\s*time|#+$|N/?[AV]$|[A-Z/\d]+[!?]$)")
# A heading must start with one of these, and the first that fits decides.
_HEADINGS = {
    "syringe": r"syringe|conc|konz|strength|dilution|(m|u|µ|mc)g (per )?ml$",
    "unit": r"((dose|amount|rate) )?(units?|uom|einheit|unit[eé])\b",
    "end": r"(end|stop|until)( time\w*)?( s| min)?$|duration|dauer",
    "date": r"(date|datum|day)$",
    "time": r"(start |date ?)?time|t\b|clock|elapsed|onset|start\b|sec|min|(uhr)?zeit|heure",
    "amount": r"(drug )?(amount|dos(e|is|age)|value|quantity|qty|rate|menge)\b",
    "drug": r"drug|medi[ck]|agent|substan|name$",
}


class Row(NamedTuple):
    line: int
    time: str = ""
    drug: str = ""
    amount: str = ""
    unit: str = ""
    syringe: str = ""
    date: str = ""
    end: str = ""


class Layout(NamedTuple):
    rows: list[Row]
    headings: dict[str, str]
    """As written, by the field of `Row` that each one heads."""
    separator: str
    skipped: list[int]
    """The lines that are no dose, such as a total."""


def split_table(text: str, name: str) -> Layout:
    splits = {separator: list(_lines(text, separator)) for separator in _SEPARATORS}
    for separator, lines in splits.items():
        for index, (_, cells) in enumerate(lines):
            columns = _columns(cells, name)
            if {"time", "drug", "amount"} <= columns.keys():
                return _layout(lines[index + 1 :], columns, cells, separator, name)
    for separator, lines in splits.items():
        if lines and 4 <= len(cells := lines[0][1]) <= 5 and _is_headless(cells):
            return _layout(
                lines, dict(zip(_USUAL_ORDER, range(5), strict=True)), [], separator, name
            )
    raise InputError(
        f"{name} is no table of doses. It needs a row that names the columns time_s, drug, amount "
        "and unit."
    )


def _lines(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            tidied = [_tidy(cell) for cell in cells]
            if any(tidied) and not _COMMENT.match(tidied[0]):
                yield reader.line_num, tidied
    except csv.Error as error:
        raise InputError(
            f"The table of doses cannot be read at line {reader.line_num}: {error}."
        ) from None


def _tidy(cell: str) -> str:
    """Without invisible characters, and the marks by which a spreadsheet keeps text as text."""
    cell = " ".join(re.sub("[\u200b-\u200f\ufeff\x00\x1a]", "", cell).split())
    return re.sub(r'^="(.*)"$', r"\1", cell).strip("'").replace("\u2212", "-")


def _columns(cells: list[str], name: str) -> dict[str, int]:
    found: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower()))
        field = next((key for key, start in _HEADINGS.items() if re.match(start, words)), None)
        if field is not None:
            found.setdefault(field, []).append(index)
    if {"time", "drug", "amount"} <= found.keys() and len(found["amount"]) > 1:
        both = " and ".join(cells[index] for index in found["amount"])
        raise InputError(f"{name} has amounts under {both}. Put them in one column.")
    return {field: indices[0] for field, indices in found.items()}


def _is_headless(cells: list[str]) -> bool:
    return [bool(re.match(r"-?[.,]?\d", cell)) for cell in cells[:4]] == [True, False, True, False]


def _layout(
    lines: list[tuple[int, list[str]]],
    columns: dict[str, int],
    header: list[str],
    separator: str,
    name: str,
) -> Layout:
    rows, skipped = [], []
    if header and lines and not re.search(r"\d", "".join(lines[0][1])):
        # A second row of headings, with the units.
        header = [
            f"{top} ({unit.strip('()[]')})" if unit else top
            for top, unit in zip_longest(header, lines[0][1], fillvalue="")
        ]
        skipped, lines = [lines[0][0]], lines[1:]
    for number, cells in lines:
        if any(cells[len(header) or len(_USUAL_ORDER) :]) and _is_split_number(cells, columns):
            raise InputError(
                f"{name}, line {number} has more cells than there are columns. If a number has a "
                "decimal comma, put it in quotes or write a point."
            )
        row = Row(number, **{key: "".join(cells[at : at + 1]) for key, at in columns.items()})
        is_total = re.match(r"total|sum", row.time or row.drug, re.IGNORECASE)
        if is_total or not (row.amount or (row.drug and re.match(r"-?\d", row.time))):
            skipped.append(number)
        elif cells != header:
            rows.append(row)
    headings = {key: header[at] for key, at in columns.items()} if header else {"time": "time_s"}
    return Layout(rows, headings, separator, skipped)


def _is_split_number(cells: list[str], columns: dict[str, int]) -> bool:
    after = (cells[columns[key] + 1 : columns[key] + 2] for key in ("time", "amount"))
    return any(re.match(r"\d", "".join(cell)) for cell in after)
