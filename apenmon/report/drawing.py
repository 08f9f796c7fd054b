"""The style of the report's figures, plotting helpers, and embedding in HTML."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon.core.streams import Floats
from apenmon.pipeline.reading import COLUMNS

WIDTH_IN = 10.5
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
_ABOVE_IN, _BELOW_IN = 0.42, 0.5
_ROW_GAP_IN, _BAND_GAP_IN = 0.55, 0.9
_MAX_POINTS = 1200
_MAX_COLUMNS = 5
_STYLE: Any = {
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
# matplotlib has one style for all threads.
_STYLE_LOCK = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    with _STYLE_LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        # A user's own matplotlibrc may ask for LaTeX or a dark theme.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # The browser draws the text, with fonts that matplotlib may lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(
    plots_in: float, *, left_in: float = 0.75, right_in: float = 0.15, **spacing: float
) -> Figure:
    """A figure with fixed margins in inches: matplotlib's layout is slower than the drawing."""
    height_in = plots_in + _ABOVE_IN + _BELOW_IN
    figure = Figure(figsize=(WIDTH_IN, height_in))
    figure.subplots_adjust(
        left=left_in / WIDTH_IN,
        right=1 - right_in / WIDTH_IN,
        bottom=_BELOW_IN / height_in,
        top=1 - _ABOVE_IN / height_in,
        **spacing,
    )
    return figure


def panels(count: int, rows_each: int, row_in: float) -> tuple[Figure, list[Sequence[Axes]]]:
    """A column of `rows_each` axes for each of `count` things, wrapped into even bands."""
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


def embed(figure: Figure, *, simulated: bool, caveat: str = "", dpi: int = 130) -> str:
    """The figure as a data URI. Warnings are drawn on it, as figures get copied out of pages."""
    if caveat:
        figure.text(0.01, 0.995, caveat, ha="left", va="top", color=INK, size="small")
    if simulated:
        figure.text(0.99, 0.995, "SIMULATED", ha="right", va="top", color=ALERT, weight="bold")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=dpi, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")


def colour_of(indicator: str) -> str:
    return _COLOURS.get(indicator, _OTHER_COLOUR)


def shorten(label: str, most: int = 24) -> str:
    text = "".join(letter for letter in label if letter.isprintable())
    return text if len(text) <= most else text[: most - 1] + "…"


def with_unit(indicator: str, label: str) -> str:
    unit = COLUMNS[indicator].unit if indicator in COLUMNS else ""
    return f"{shorten(label)} ({unit})" if unit else shorten(label)


def line(axes: Axes, time_s: Floats, x: Floats, y: Floats, **style: Any) -> None:
    """Plot a decimated line that breaks at gaps in `time_s`."""
    stride = len(time_s) // _MAX_POINTS + 1
    time_s, x, y = time_s[::stride], x[::stride], y[::stride]
    steps = np.diff(time_s)
    usual_s = float(np.median(steps)) if len(steps) else 0.0
    breaks = np.flatnonzero(steps > max(15.0, 3 * usual_s)) + 1
    axes.plot(np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan), **style)


def dots(
    axes: Axes, x: Floats, y: Floats, colour: str, alpha: float = 0.3, most: int = _MAX_POINTS
) -> None:
    stride = len(x) // most + 1
    x, y = x[::stride], y[::stride]
    axes.plot(x, y, "o", color=colour, alpha=alpha, ms=2.6, markeredgewidth=0, rasterized=True)
