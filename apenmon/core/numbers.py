"""The one grammar for numbers, whether typed into a field or saved in a table.

A number may have a decimal point or comma, an exponent, and marks between its thousands. Only one
form reads in two ways: `1,200` or `1.200`. `decimal_mark` settles it from the rest of the column
or from the table's separator. Where nothing settles it, it is refused.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import median

from apenmon.core.messages import InputError

_LONGEST_NUMBER = 64
_FEWEST_COUNTS = 10
_OTHER_MARK = {".": ",", ",": "."}
_AMBIGUOUS = re.compile(r"[+-]?([1-9]\d{0,2})([.,])(\d{3})")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_WITH_SUFFIX = re.compile(r"(\(?[-+]?[\d.,'’ ]*\d\.?(?:[eE][-+]?\d+)?\)?) ?(.*)")


def parse_number(text: str, name: str = "It") -> float:
    """Read a finite number that stands alone, as in a field. `name` begins the error."""
    value = parse_cell(text, decimal_mark([text]))
    if not math.isfinite(value):
        raise InputError.of(
            "no_number", "{name} must be a number, not “{text}”.", name=name, text=text.strip()
        )
    return value


def parse_cell(cell: str, decimal: str | None) -> float:
    """Read a cell of a column with this decimal mark. NaN if it is no number.

    If `decimal` is None, a cell such as 1,200 raises `InputError`.
    """
    text = _signed(_normalized(cell))
    if ambiguous := _AMBIGUOUS.fullmatch(text):
        mark = ambiguous[2]
        if decimal is None:
            raise InputError.of(
                "ambiguous_number",
                "{text} may be {small:g} or {large}, as its mark may be a decimal one or stand "
                "between thousands. Write {small:.4f} or {large}.",
                text=text,
                small=float(text.replace(mark, ".")),
                large=text.replace(mark, ""),
            )
        text = text if mark == decimal else text.replace(mark, "")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def split_number(cell: str) -> tuple[str, str]:
    """Split "647 ms" into its number and the rest. A cell that starts with none stays whole."""
    match = _WITH_SUFFIX.fullmatch(_normalized(cell))
    return (match[1], match[2]) if match else (cell, "")


def decimal_mark(
    cells: Iterable[str],
    separator: str | None = None,
    *,
    is_series: bool = False,
    elsewhere: str | None = None,
) -> str | None:
    """Find the decimal mark of a column. None if nothing settles it, or it has no marks.

    `is_series` says that the cells are one measured quantity, so their sizes are evidence too.
    `elsewhere` is the mark that the table's other columns show.
    """
    numbers = [split_number(cell)[0].strip("()+-") for cell in cells]
    if shown := shown_mark(numbers):
        return shown
    ambiguous = [match for text in numbers if (match := _AMBIGUOUS.fullmatch(text))]
    if not ambiguous:
        return None
    mark = Counter(match[2] for match in ambiguous).most_common(1)[0][0]
    whole = [int(text) for text in numbers if text.isdecimal() and len(text) < _LONGEST_NUMBER]
    # 1.024 among values like 987 is a thousand and twenty-four, but 512.333 is not.
    leads = [int(match[1]) for match in ambiguous]
    is_next_in_size = min(leads) < 10 and whole and 100 <= median(whole) < 1000
    # Counts on both sides of 0 are mostly small, however far they reach.
    is_beyond_reach = median(leads) < 10 and _are_counts_below_1000(whole) and max(whole) >= 100
    if is_series and (is_next_in_size or is_beyond_reach):
        return _OTHER_MARK[mark]
    if elsewhere:
        return elsewhere
    if is_series and mark == separator:
        return _OTHER_MARK[mark] if max(whole, default=0) >= 100 else None
    is_mixed = not is_series and any(map(_mark_shown_by, numbers))
    # A semicolon shows nothing: numbers with commas between their thousands are saved with it too.
    is_usual = is_series or (mark == "." and separator in (None, ","))
    return mark if is_usual and not is_mixed else None


def may_be_thousands(cells: Sequence[str], decimal: str | None) -> bool:
    """Whether the marks in a series of small counts may be an artefact's thousands after all."""
    numbers = [_normalized(cell).lstrip("+-") for cell in cells]
    marked = [_AMBIGUOUS.fullmatch(text) for text in numbers if not text.isdecimal()]
    are_near = all(match and match[2] == decimal and len(match[1]) < 3 for match in marked)
    whole = [int(text) for text in numbers if text.isdecimal()]
    return bool(marked) and are_near and _are_counts_below_1000(whole)


def _are_counts_below_1000(sizes: Sequence[int]) -> bool:
    """A few different whole numbers may only stand for missing values, or for a flat start."""
    return len(set(sizes)) >= _FEWEST_COUNTS and max(sizes) < 1000


def shown_mark(cells: Iterable[str]) -> str | None:
    """Find the decimal mark that cells such as 0,5 or 1,200.5 show, if nearly all agree."""
    marks = Counter(filter(None, (_mark_shown_by(split_number(cell)[0]) for cell in cells)))
    return next((mark for mark, count in marks.items() if count > 0.8 * marks.total()), None)


def _mark_shown_by(number: str) -> str | None:
    text = _signed(number)
    if _AMBIGUOUS.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return grouped[2] or _OTHER_MARK.get(grouped[1])
    plain = re.fullmatch(r"[+-]?\d*([.,])\d+(?:[eE][-+]?\d+)?", text)
    return plain[1] if plain else None


def _signed(text: str) -> str:
    """Accountants write a negative number as (3) or 3-."""
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def _normalized(cell: str) -> str:
    text = cell.strip()
    if len(text) > _LONGEST_NUMBER:
        return ""
    if text.isascii():
        return text
    # NFKC would turn µ into the Greek letter, and so respell a unit.
    text = unicodedata.normalize("NFKC", text).replace("\u03bc", "µ")
    return text.replace("−", "-").replace("–", "-")
