"""Removes summary rows and a truncated last line from the end of a table."""

import re

from apenmon.formats.text.cells.lines import split
from apenmon.formats.text.cells.numbers import is_missing, is_number
from apenmon.formats.text.cells.timestamps import is_timestamp
from apenmon.formats.text.layout.columns import Layout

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
