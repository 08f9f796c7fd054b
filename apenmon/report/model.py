"""What a report is made of, whether it goes on paper or into a web page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon.report.lettering import font_for

WIDTH_IN = 7.07
"""Of the text, on A4."""


@dataclass(frozen=True)
class Area:
    """A part of a figure. Places in it are inches to the right of and below its corner."""

    figure: Figure
    left: float
    top: float

    def place(self, x: float, y: float) -> tuple[float, float]:
        width, height = self.figure.get_size_inches()
        return (self.left + x) / width, 1 - (self.top + y) / height

    def below(self, y: float) -> "Area":
        return Area(self.figure, self.left, self.top + y)

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        (left, bottom), (right, top) = self.place(x, y + height), self.place(x + width, y)
        return self.figure.add_axes((left, bottom, right - left, top - bottom))

    def text(
        self, x: float, y: float, text: str, size: float, *, bold: bool = False, **style: Any
    ) -> None:
        """`y` is the baseline, and `size` is in points."""
        self.figure.text(*self.place(x, y), text, font=font_for(text, size, bold), **style)


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["plain", "heading", "note", "banner"] = "plain"


@dataclass(frozen=True)
class Table:
    """In a cell, what follows a line break is secondary: a unit, quartiles or an interval."""

    head: Sequence[str]
    """Empty for a table without one."""
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    """They are set flush left, and give way when the table is too wide."""
    growing_columns: Sequence[int] = ()
    """They share any spare width. With none, all do."""
    note: str = ""
    shorter: "Table | None" = None
    """The same with fewer rows, for when the report would pass two pages."""


@dataclass(frozen=True)
class Chart:
    description: str
    height_in: float
    draw: Callable[[Area], None]
    shorter: "Chart | None" = None
    """The same with less height, for when that saves a page."""


Block = Paragraph | Table | Chart


@dataclass(frozen=True)
class Report:
    title: str
    simulated: bool
    blocks: Sequence[Block]
