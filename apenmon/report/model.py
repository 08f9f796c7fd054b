"""The model of a page, which is a title and a list of blocks.

A section is a function that yields blocks:

    yield Heading("Agreement", anchor="agreement")
    yield Table(["Indicator", "AUC"], [[label, estimate(auc)] for label, auc in found.items()])

Every text is data and never markup, so users' text needs no escaping. A `Message` is worded with
the names of the window's fields.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from apenmon.core.messages import Text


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
