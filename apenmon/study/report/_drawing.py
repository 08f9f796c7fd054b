"""The look that the report's figures share, and their way into the page."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon._streams import Floats

WIDTH_IN = 10.5
INK, GREY, ALERT = "#1c2530", "#8a949e", "#b3261e"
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
_MOST_POINTS = 1500
_MOST_COLUMNS = 5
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
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceff2",
    "xtick.color": "#55606b",
    "ytick.color": "#55606b",
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        # A user's own matplotlibrc may ask for LaTeX or a dark theme.
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # The browser draws the text, with fonts that matplotlib may lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(WIDTH_IN, height_in), layout="constrained")


def panels(count: int, rows_each: int, row_in: float) -> tuple[Figure, list[Sequence[Axes]]]:
    """A column of `rows_each` axes for each of `count` things, wrapped into even bands."""
    bands = -(-count // _MOST_COLUMNS)
    columns = max(3, -(-count // bands))
    figure = new_figure(bands * rows_each * row_in)
    grid = figure.subplots(bands * rows_each, columns, squeeze=False)
    stacks = [
        list(grid[band * rows_each : (band + 1) * rows_each, column])
        for band in range(bands)
        for column in range(columns)
    ]
    for stack in stacks[count:]:
        for axes in stack:
            axes.set_axis_off()
    return figure, list(stacks[:count])


def embed(figure: Figure, *, simulated: bool) -> str:
    """A data URI. The mark is in the picture, as pictures get copied out of pages."""
    if simulated:
        figure.suptitle("SIMULATED", x=0.995, ha="right", color=ALERT, size=8, weight="bold")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")


def colour_of(indicator: str) -> str:
    return _COLOURS.get(indicator, _OTHER_COLOUR)


def shorten(label: str, most: int = 28) -> str:
    text = "".join(letter for letter in label if letter.isprintable())
    return text if len(text) <= most else text[: most - 1] + "…"


def with_unit(indicator: str, label: str) -> str:
    return shorten(label) + " (Hz)" * (indicator in ("sef95", "median_hz"))


def line(axes: Axes, time_s: Floats, x: Floats, y: Floats, **style: Any) -> None:
    """A thinned line that breaks wherever the times do."""
    stride = max(1, len(time_s) // _MOST_POINTS)
    time_s, x, y = time_s[::stride], x[::stride], y[::stride]
    steps = np.diff(time_s)
    usual_s = float(np.median(steps)) if len(steps) else 0.0
    breaks = np.flatnonzero(steps > max(15.0, 3 * usual_s)) + 1
    axes.plot(np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan), **style)


def dots(axes: Axes, x: Floats, y: Floats, colour: str, alpha: float = 0.3) -> None:
    stride = max(1, len(x) // _MOST_POINTS)
    x, y = x[::stride], y[::stride]
    axes.plot(x, y, "o", color=colour, alpha=alpha, ms=2.6, markeredgewidth=0, rasterized=True)
