"""The model of a page, which is a title and a list of blocks, and how its numbers are written.

A section is a function that yields blocks:

    yield Heading("Agreement", anchor="agreement")
    yield Table(["Indicator", "AUC"], [[label, estimate(auc)] for label, auc in found.items()])

Every text is data and never markup, so users' text needs no escaping. A `Message` is worded with
the names of the window's fields.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import floor, isfinite, isnan, log10
from typing import Literal

from apenmon.core.messages import Text, as_field, worded

BLANK = "–"
SIGNIFICANT_P = 0.05

_JOINERS = "\u200c\u200d"
# Controls, marks that reorder a line, and what XML forbids.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Cn"}


@dataclass(frozen=True)
class Heading:
    """The heading of a section, at level 1, or of a part of one."""

    text: str
    level: Literal[1, 2, 3] = 1
    anchor: str = ""
    """The name that cells link to. A section that has one is in the web page's menu."""
    simulated: bool = False


@dataclass(frozen=True)
class Paragraph:
    """Running text. A note is small and grey, and a banner stands out."""

    text: Text
    style: Literal["plain", "note", "banner"] = "plain"
    lead: str = ""
    """Words in bold before the text."""
    bullets: Sequence[Text] = ()


@dataclass(frozen=True)
class Cell:
    """A cell of a table that is more than plain text."""

    text: Text
    below: str = ""
    """Small print under the text, such as a unit or an interval. It may have several lines."""
    beside: str = ""
    """Small print after the text."""
    style: Literal["plain", "bold", "significant", "reason"] = "plain"
    shade: float = 0.0
    """The strength of its background colour, from 0 to 1."""
    span: int = 1
    """How many columns it covers."""
    link: str = ""
    """The anchor of a heading."""
    simulated: bool = False


Row = Sequence[Cell | Text]


@dataclass(frozen=True)
class Table:
    """Rows of cells under a head, which may be empty."""

    head: Row
    rows: Sequence[Row]
    text_columns: Sequence[int] = (0,)
    """These are set flush left, and give way when the table is too wide."""
    growing_columns: Sequence[int] = ()
    """On paper, these share any spare width. With none, all do."""
    note: Text = ""
    shorter: "Table | None" = None
    """The same with fewer rows, for a report that would pass two pages."""


@dataclass(frozen=True)
class Label:
    """A text in a chart, with the box that it takes, in points from the top left corner."""

    text: str
    box: tuple[float, float, float, float]
    """Left, top, width and height."""
    size: float
    colour: str
    side: str
    """Whether it keeps to the "left", "center" or "right" of its box."""
    degrees: float


@dataclass(frozen=True)
class Chart:
    """A drawn figure. `drawing.chart_of` makes one."""

    description: str
    svg: str
    width_in: float
    height_in: float
    foreign_labels: Sequence[Label] = ()
    """Its texts that need another font than ours, which the typesetter sets itself."""
    has_caption: bool = True
    """Whether the description is printed under it."""
    shorter: Mapping[float, Callable[[], "Chart"]] = field(default_factory=dict)
    """Ways to draw it again, by their height in inches, for when that saves a page."""


@dataclass(frozen=True)
class Code:
    """Lines that are shown exactly as they are, to be copied."""

    code: str


@dataclass(frozen=True)
class Folded:
    """Blocks that a web page shows only after a click on their summary."""

    summary: str
    blocks: Sequence["Block"]


Block = Heading | Paragraph | Table | Chart | Code | Folded


@dataclass(frozen=True)
class Page:
    """A whole report. On paper it may take several sheets."""

    title: str
    blocks: Sequence[Block]
    simulated: bool
    """Whether any of its data is simulated."""
    lead: str = ""
    """A sentence or two under the title."""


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
