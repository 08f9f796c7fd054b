"""Parses numbers with either decimal mark, thousands separators or a trailing unit."""

import math
import re
import unicodedata
from collections.abc import Iterable
from statistics import median

from apenmon.formats.text.cells.units import known_unit

_MISSING = frozenset({"", "-", "--", "---", "–", "—", ".", "?", "nan", "na", "n/a", "null", "none"})
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?")
_WITH_UNIT = re.compile(r"(.*[\d)]) ?([^\d\s().,-][^\d]{0,11})")
_LONGEST_NUMBER = 64


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_spreadsheet_error(cell: str) -> bool:
    return re.match(r"#(N/?[AV]\b|[A-Z/0]+[!?])", cell) is not None


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    unit = unit_in(cell)
    return any(not math.isnan(parse_number(cell, mark, unit)) for mark in ".,")


def unit_in(cell: str) -> str | None:
    """The unit typed beside a number, as in "647 ms"."""
    match = _WITH_UNIT.fullmatch(_normalize(cell))
    return known_unit(match[2]) if match else None


def parse_number(cell: str, decimal: str, unit: str | None = None) -> float:
    """NaN unless the cell is a number, alone or followed by `unit`."""
    text = _normalize(cell)
    if unit and (match := _WITH_UNIT.fullmatch(text)) and known_unit(match[2]) == unit:
        text = match[1]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    thousands = "," if decimal == "." else "."
    if _SPACED.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    elif _GROUPED[thousands].fullmatch(text):
        text = text.replace(thousands, "")
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of a column. None if it has none, or only ambiguous ones like 1,234."""
    votes = {".": 0, ",": 0}
    ambiguous = {".": 0, ",": 0}
    whole = []
    for cell in cells:
        match = re.fullmatch(r"[-+(]?([\d.,' ]+)\D*(?:[eE][-+]?\d+)?", _normalize(cell)[:40])
        digits = match[1].strip() if match else ""
        marks = re.findall("[.,]", digits)
        if not marks:
            whole += [int(digits)] if digits.isdecimal() else []
        elif len(marks) > 1 and len(set(marks)) == 1:
            votes["," if marks[0] == "." else "."] += bool(_GROUPED[marks[0]].fullmatch(digits))
        elif len(marks) == 1 and _GROUPED[marks[0]].fullmatch(digits):
            ambiguous[marks[0]] += digits[1] == marks[0]
        else:
            votes[marks[-1]] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # 1.024 among values like 987 is a thousand and twenty-four.
    if any(ambiguous.values()) and whole and 100 <= median(whole) < 1000:
        return "," if ambiguous["."] > ambiguous[","] else "."
    return None


def _normalize(cell: str) -> str:
    text = cell.strip()
    if len(text) > _LONGEST_NUMBER:
        return ""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
