"""How figures are drawn with matplotlib: the style, the layout, lines and dots.

Draw within `styled`, and turn the figure into a block of a page with `chart_of`. A figure's text
stays text in its SVG, so a browser or the typesetter finds the fonts.
"""

import io
import textwrap
import threading
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from apenmon.core.streams import Floats
from apenmon.pipeline.reading import COLUMNS
from apenmon.report.model import Chart, Label
from apenmon.report.wording import plain, shorten

OWN_FONTS = [
    Path(matplotlib.get_data_path(), "fonts", "ttf", f"DejaVu{name}.ttf")
    for name in ("Sans", "Sans-Bold", "Sans-Oblique", "SansMono")
]
"""The font of charts and of paper. It comes with matplotlib, so every computer has it."""
FOREIGN_ID = "foreign-"
"""How the id of an SVG's group begins, if its text needs another font than ours."""
PAPER_WIDTH_IN = 180 / 25.4
"""The width of the text on A4."""
PAPER_PPI = 300
_WEB_WIDTH_IN = 10.5
_POINTS_PER_IN = 72
_STAMP_IN = 0.15
INK, SOFT, GREY, ALERT = "#1c2530", "#55606b", "#8a949e", "#b3261e"
GAS = "#1f6fb2"
# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = {
    "trend": "#0b4f6c",
    "apen": "#56b4e9",
    "apen_fixed": "#009e73",
    "sef95": "#d55e00",
    "median_hz": "#e69f00",
}
_OTHER_COLOUR = "#a8578b"
MARKS = (
    ("o", "#d55e00"),
    ("s", "#e69f00"),
    ("^", "#0072b2"),
    ("v", "#56b4e9"),
    ("D", "#009e73"),
    ("P", "#cc79a7"),
    ("x", INK),
    ("+", INK),
)
"""A marker and its colour, for each rule that chooses r."""
USUAL_R = (0.1, 0.25)
_ABOVE_IN, _BELOW_IN = 0.42, 0.5
_ROW_GAP_IN, _BAND_GAP_IN = 0.55, 0.9
_MAX_POINTS = 1200
_MAX_COLUMNS = 5
_STYLE: Any = {
    "figure.dpi": _POINTS_PER_IN,
    "font.size": 9,
    "text.parse_math": False,
    "text.color": INK,
    "svg.fonttype": "none",
    "svg.hashsalt": "apenmon",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceff2",
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}
_SMALL_PRINT: Any = {
    "font.size": 6.5,
    "axes.titlesize": 7,
    "axes.titlepad": 3,
    "axes.linewidth": 0.6,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.linewidth": 0.5,
}
# matplotlib has one style for all threads.
_STYLE_LOCK = threading.RLock()


@contextmanager
def styled(*, for_paper: bool = False) -> Iterator[None]:
    """Give matplotlib our style, in smaller print if the figure is `for_paper`."""
    with _STYLE_LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        # A user's own matplotlibrc may ask for LaTeX or a dark theme.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE | _SMALL_PRINT if for_paper else _STYLE)
        # matplotlib only measures the text, so a font that it lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def chart_of(
    figure: Figure, description: str, *, simulated: bool, caveat: str = "", dpi: int = 130
) -> Chart:
    """Make a figure a block of a page. `dpi` is that of its dots and images.

    The warnings are drawn on the figure itself, as figures get copied out of pages.
    """
    if caveat:
        figure.text(0.01, 0.995, plain(caveat), ha="left", va="top", color=INK, size="small")
    if simulated:
        figure.text(0.99, 0.995, "SIMULATED", ha="right", va="top", color=ALERT, weight="bold")
    foreign = [
        text
        for text in figure.findobj(Text)
        if text.get_visible() and foreign_letters(text.get_text())
    ]
    for number, text in enumerate(foreign):
        text.set_gid(f"{FOREIGN_ID}{number}")
    svg = io.StringIO()
    figure.savefig(svg, format="svg", dpi=dpi, metadata={"Date": None, "Creator": None})
    labels = [_label(text, figure) for text in foreign]
    return Chart(description, svg.getvalue(), figure.get_figwidth(), figure.get_figheight(), labels)


def _label(text: Text, figure: Figure) -> Label:
    box = text.get_window_extent()
    # With a dpi of 72, a figure's pixels are points.
    place = box.x0, figure.bbox.height - box.y1, box.width, box.height
    size, colour = text.get_fontproperties().get_size_in_points(), to_hex(text.get_color())
    side = text.get_horizontalalignment()
    return Label(text.get_text(), place, size, colour, side, text.get_rotation())


def foreign_letters(text: str) -> set[str]:
    """Return the letters of a text that our own font lacks."""
    return set(text) - _own_letters()


@cache
def _own_letters() -> set[str]:
    return {"\n", *map(chr, FT2Font(str(OWN_FONTS[0])).get_charmap())}


@dataclass(frozen=True)
class Area:
    """A part of a figure. Places in it are inches to the right of and below its corner."""

    figure: Figure
    top_in: float

    @property
    def width_in(self) -> float:
        return float(self.figure.get_figwidth())

    def below(self, y: float) -> "Area":
        return Area(self.figure, self.top_in + y)

    def axes(self, x: float, y: float, width: float, height: float) -> Axes:
        return self.figure.add_axes(self.box(x, y, width, height))

    def box(
        self, x: float, y: float, width: float, height: float
    ) -> tuple[float, float, float, float]:
        """Turn a rectangle into the position of matplotlib's axes."""
        (left, bottom), (right, top) = self._place(x, y + height), self._place(x + width, y)
        return left, bottom, right - left, top - bottom

    def text(self, x: float, y: float, text: str, size: float, **style: Any) -> None:
        """Write one line. `y` is its baseline, and `size` is in points."""
        self.figure.text(*self._place(x, y), plain(text), size=size, **style)

    def _place(self, x: float, y: float) -> tuple[float, float]:
        width, height = self.figure.get_size_inches()
        return x / width, 1 - (self.top_in + y) / height


def paper_chart(
    description: str,
    height_in: float,
    paint: Callable[[Area], object],
    *,
    simulated: bool,
    width_in: float = PAPER_WIDTH_IN,
) -> Chart:
    """Draw a chart in small print and with no caption, by default as wide as the text on A4."""
    with styled(for_paper=True):
        figure = Figure(figsize=(width_in, height_in + stamp_room_in(simulated)))
        paint(Area(figure, stamp_room_in(simulated)))
        chart = chart_of(figure, description, simulated=simulated, dpi=PAPER_PPI)
    return replace(chart, has_caption=False)


def height_taken_in(paint: Callable[[Area], Area], width_in: float = PAPER_WIDTH_IN) -> float:
    """Measure a drawing, which returns the area below itself."""
    with styled(for_paper=True):
        return paint(Area(Figure(figsize=(width_in, 1)), 0.0)).top_in


def stamp_room_in(simulated: bool) -> float:
    """Return the height that `paper_chart` adds for the word SIMULATED."""
    return _STAMP_IN if simulated else 0.0


def text_width_in(text: str, size: float) -> float:
    """Measure a line of text. The width of a letter that our font lacks is estimated."""
    foreign, font = foreign_letters(text), FontProperties(size=size)
    own = "".join(letter for letter in text if letter not in foreign)
    width = text_to_path.get_text_width_height_descent(own, font, ismath=False)[0] if own else 0.0
    for letter in (letter for letter in text if letter in foreign):
        is_mark = unicodedata.category(letter) in ("Mn", "Mc")
        is_wide = unicodedata.east_asian_width(letter) in ("W", "F")
        width += size * (0.2 if is_mark else 1.0 if is_wide else 0.75)
    return width / _POINTS_PER_IN


def wrapped(text: str, room_in: float, size: float) -> list[str]:
    """Break a text into lines that fit."""
    text = plain(text)
    letters = round(len(text) * room_in / max(text_width_in(text, size), room_in))
    while True:
        lines = textwrap.wrap(text, max(letters, 1))
        if letters <= 1 or all(text_width_in(line, size) <= room_in for line in lines):
            return lines
        letters -= 1 + letters // 20


def new_figure(
    plots_in: float, *, left_in: float = 0.75, right_in: float = 0.15, **spacing: float
) -> Figure:
    """Make a figure for a web page, with `plots_in` inches of height for its axes.

    The margins are fixed, because matplotlib's own layout is slower than the drawing.
    """
    height_in = plots_in + _ABOVE_IN + _BELOW_IN
    figure = Figure(figsize=(_WEB_WIDTH_IN, height_in))
    figure.subplots_adjust(
        left=left_in / _WEB_WIDTH_IN,
        right=1 - right_in / _WEB_WIDTH_IN,
        bottom=_BELOW_IN / height_in,
        top=1 - _ABOVE_IN / height_in,
        **spacing,
    )
    return figure


def panels(count: int, rows_each: int, row_in: float) -> tuple[Figure, list[Sequence[Axes]]]:
    """Make a figure with a stack of `rows_each` axes for each of `count` things, in even bands."""
    bands = -(-count // _MAX_COLUMNS)
    columns = max(3, -(-count // bands))
    band_in = rows_each * row_in + (rows_each - 1) * _ROW_GAP_IN
    figure = new_figure(bands * band_in + (bands - 1) * _BAND_GAP_IN, left_in=0.55)
    grid = figure.add_gridspec(bands, columns, wspace=0.26, hspace=_BAND_GAP_IN / band_in)
    stacks = (
        grid[place].subgridspec(rows_each, 1, hspace=_ROW_GAP_IN / row_in) for place in range(count)
    )
    return figure, [
        [figure.add_subplot(stack[row]) for row in range(rows_each)] for stack in stacks
    ]


def colour_of(indicator: str) -> str:
    return _COLOURS.get(indicator, _OTHER_COLOUR)


def with_unit(indicator: str, label: str) -> str:
    """Return an indicator's label with its unit, for the title of a panel."""
    unit = COLUMNS[indicator].unit if indicator in COLUMNS else ""
    return f"{shorten(label)} ({unit})" if unit else shorten(label)


def line(axes: Axes, time_s: Floats, x: Floats, y: Floats, **style: Any) -> None:
    """Plot a line that breaks at gaps in `time_s`. A long one keeps its peaks and its blanks."""
    steps = np.diff(time_s)
    usual_s = float(np.median(steps)) if len(steps) else 0.0
    breaks = np.flatnonzero(steps > max(15.0, 3 * usual_s)) + 1
    x, y = np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan)
    if (stride := 2 * len(y) // _MAX_POINTS) > 2:
        runs = np.pad(y, (0, -len(y) % stride), mode="edge").reshape(-1, stride)
        is_blank = np.isnan(runs)
        lowest = np.where(is_blank, np.inf, runs).argmin(axis=1)
        highest = np.where(is_blank, -np.inf, runs).argmax(axis=1)
        picked = np.array([lowest, highest, is_blank.argmax(axis=1)])
        kept = np.unique(picked + np.arange(0, len(y), stride))
        x, y = x[kept], y[kept]
    axes.plot(x, y, **style)


def dots(
    axes: Axes, x: Floats, y: Floats, colour: str, alpha: float = 0.3, most: int = _MAX_POINTS
) -> None:
    """Plot up to `most` evenly chosen points as dots."""
    stride = len(x) // most + 1
    x, y = x[::stride], y[::stride]
    axes.plot(x, y, "o", color=colour, alpha=alpha, ms=2.6, markeredgewidth=0, rasterized=True)


def mark_left_out(axes: Axes, x: Floats, **style: Any) -> None:
    """Put a red tick under the curves for each epoch that is left out."""
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.1 * (high - low), high)
    style |= {"color": ALERT, "rasterized": True, "label": "Epoch left out"}
    axes.plot(x, np.full(len(x), 0.04), "|", transform=axes.get_xaxis_transform(), **style)


def legend_label(text: str, most: int = 24) -> str:
    """Make a user's text fit for a legend, which would skip one that starts with an underscore."""
    return f" {shorten(text, most)}"
