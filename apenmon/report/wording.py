"""How a page writes its texts, numbers, intervals and p values."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from math import floor, isfinite, isnan, log10

from apenmon.core.messages import Message, Text, as_field, as_message, worded
from apenmon.report.model import Cell

BLANK = "–"
SIGNIFICANT_P = 0.05

_JOINERS = "\u200c\u200d"
# Controls, marks that reorder a line, and what XML forbids.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Cn"}


def plain(text: Text) -> str:
    """Word a text as one line of printable letters.

    The joiners stay, because Persian and Indic spelling needs them.
    """
    kept = (
        letter if letter in _JOINERS or unicodedata.category(letter) not in _UNPRINTABLE else " "
        for letter in unicodedata.normalize("NFC", worded(text, as_field))
    )
    return re.sub(r"[^\S\xa0]+", " ", "".join(kept)).strip()


def shorten(text: Text, most: int = 24) -> str:
    """Cut a text to `most` letters, the last of which is then an ellipsis."""
    line = plain(text)
    return line if len(line) <= most else line[: most - 1] + "…"


def sentences(texts: Iterable[Text]) -> str:
    """Join texts into a paragraph, each with one full stop at its end."""
    return " ".join(f"{plain(text).rstrip('.?')}." for text in texts if text)


def fixed(value: float, places: int = 3) -> str:
    """Write a number with a true minus sign, or a dash if it is unknown."""
    if not isfinite(value):
        return BLANK
    return f"{value:z.{places}f}".replace("-", "−")


def places_for(value: float) -> int:
    """Return how many decimal places give three significant digits."""
    return max(0, 2 - floor(log10(abs(value)))) if isfinite(value) and value else 2


def between(interval: Sequence[float], places: int) -> str:
    """Write an interval as "low to high", or as nothing if it is unknown."""
    low, high = interval
    if isnan(low) or isnan(high):
        return ""
    return f"{fixed(low, places)} to {fixed(high, places) if isfinite(high) else '∞'}"


def estimate(found: Sequence[float], places: int = 3) -> Cell:
    """Make a cell of a value, with the two ends of its 95 % interval beside it."""
    value, *interval = found
    bounds = between(interval, places)
    return Cell(fixed(value, places), beside=f"({bounds})" if bounds else "")


def over_interval(value: float, interval: Sequence[float], mark: str = "") -> Cell:
    """Make a cell of a value to three significant digits, with its 95 % interval under it."""
    places = places_for(value)
    return Cell(fixed(value, places) + mark, between(interval, places))


def p_text(p: float, equals: str = "") -> str:
    """Write a p value. `equals` goes before one that is not written as "< 0.001"."""
    if isnan(p):
        return BLANK
    return "< 0.001" if p < 0.001 else f"{equals}{p:.3f}"


def p_cells(p: float, p_holm: float) -> list[Cell]:
    """Make the cells of a p before and after Holm's correction, shaded if significant after it."""
    is_significant = p_holm < SIGNIFICANT_P
    return [
        Cell(p_text(p)),
        Cell(p_text(p_holm), style="significant" if is_significant else "plain"),
    ]


def index_code(notice: Message) -> str:
    """Return the code of a notice from the patient's check of the depth index, else nothing."""
    inner = as_message(notice.values["text"]) if notice.code == "about" else notice
    codes = ("index_withheld", "index_caution", "baseline_passed", "baseline_unusable")
    return inner.code if inner.code in codes else ""
