"""The figures of a comparison."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon.analysis.compare.contrasts import Comparison
from apenmon.analysis.compare.curves import crossings, difference_curve, mean_curve
from apenmon.analysis.compare.measure import CURVE_R
from apenmon.analysis.report import drawing as draw
from apenmon.core.streams import Floats
from apenmon.pharma.intervals import mean_estimate

# Okabe and Ito's, which the colour-blind can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_LINES = ("-", "--", "-.", ":")
_USUAL_R = (0.1, 0.25)
_SHORTEST_R_AXIS = 0.6


def subjects_figure(comparison: Comparison) -> Figure:
    """A panel for each indicator, with a line for each subject."""
    conditions = comparison.conditions
    figure, stacks = draw.panels(len(comparison.labels), rows_each=1, row_in=1.9)
    places = np.arange(len(conditions))
    shifts = np.linspace(-0.07, 0.07, len(comparison.subjects))
    for (key, label), (axes,) in zip(comparison.labels.items(), stacks, strict=True):
        table = np.column_stack([comparison.values(key, name) for name in conditions])
        for row, shift in zip(table, shifts, strict=True):
            axes.plot(places + shift, row, color=draw.GREY, linewidth=0.8, alpha=0.7)
        for place, column in enumerate(table.T):
            axes.plot(place + shifts, column, "o", color=_colour(place), markersize=3.5, alpha=0.8)
            mean, low, high = mean_estimate(column)
            beside = place + (0.25 if place else -0.25)
            axes.plot([beside] * 2, [low, high], color=draw.INK, linewidth=1.3)
            axes.plot(beside, mean, "D", color=draw.INK, markersize=4)
        names = [draw.shorten(name, 12) for name in conditions]
        tilt: dict[str, Any] = {"rotation": 25, "ha": "right"} if sum(map(len, names)) > 20 else {}
        axes.set_xticks(places, names, **tilt)
        axes.set(title=draw.shorten(label), xlim=(-0.5, len(conditions) - 0.5))
        axes.grid(False, axis="x")
    return figure


def curves_figure(comparison: Comparison) -> Figure:
    """The mean curves, and each later condition's difference from the first."""
    figure = draw.new_figure(3.0, wspace=0.2)
    left, right = figure.subplots(1, 2, sharex=True)
    for place, condition in enumerate(comparison.conditions):
        _band(left, mean_curve(comparison, condition), place, draw.shorten(condition))
    for pair in comparison.pairs[: len(comparison.conditions) - 1]:
        difference = difference_curve(comparison, pair)
        label = f"{draw.shorten(pair.second, 18)} less {draw.shorten(pair.first, 18)}"
        _band(right, difference, comparison.conditions.index(pair.second), label)
        for r in crossings(difference):
            right.plot(r, 0, "o", color=draw.INK, markerfacecolor="white", zorder=5)
    right.axhline(0, color=draw.INK, linewidth=0.8)
    best = [one.values.get("r", 0.0) for one in comparison.measurements]
    highest = min(max(_SHORTEST_R_AXIS, 1.2 * max(best)), CURVE_R[-1])
    for axes, title in ((left, "Mean ApEn"), (right, "Difference in ApEn")):
        axes.axvspan(*_USUAL_R, color=draw.GREY, alpha=0.13, linewidth=0)
        axes.axvline(0.2, color=draw.GREY, linestyle=":")
        axes.set(title=title, xlabel="r (SD)", xlim=(0, highest))
        axes.legend()
    return figure


def _band(axes: Axes, curve: Floats, place: int, label: str) -> None:
    colour, line = _colour(place), _LINES[place % len(_LINES)]
    axes.fill_between(CURVE_R, curve[:, 1], curve[:, 2], color=colour, alpha=0.16, linewidth=0)
    # The space keeps a label that starts with an underscore in the legend.
    axes.plot(CURVE_R, curve[:, 0], line, color=colour, linewidth=1.6, label=f" {label}")


def _colour(place: int) -> str:
    return _COLOURS[place % len(_COLOURS)]
