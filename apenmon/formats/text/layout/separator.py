"""Works out what separates the cells of a table."""

import re
from collections import Counter
from functools import cache
from itertools import pairwise

from apenmon.core.messages import InputError
from apenmon.formats.text.cells.lines import SPACES, is_comment, split
from apenmon.formats.text.cells.numbers import is_number
from apenmon.formats.text.cells.timestamps import is_timestamp

_BY_PREFERENCE = ("\t", ";", "|", ",", None, SPACES)
_LINES_TRIED = 40
_CELLS_TRIED = 40
_ENOUGH_TO_SEE_A_LEADING_ZERO = 60


def find_separator(lines: list[str]) -> str | None:
    """The separator that parses most digits as numbers or timestamps. None for a single column."""
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return stated[1] if stated[1] in _BY_PREFERENCE else None
    rows = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    tried = rows[:: max(1, len(rows) // _LINES_TRIED)]
    is_value = cache(lambda cell: is_number(cell) or is_timestamp(cell))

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
