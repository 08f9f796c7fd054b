"""The page of a comparison, with its figures and methods."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon.analysis.compare.contrasts import (
    Comparison,
    cautions,
    crossings,
    difference_curve,
    left_out,
    lengths,
    mean_curve,
)
from apenmon.analysis.compare.measure import APEN_KEYS, CURVE_R
from apenmon.core.streams import Floats
from apenmon.report import drawing as draw
from apenmon.report.methods import describe_signal, settings_as_toml
from apenmon.report.page import fill_template, places_for
from apenmon.stats.intervals import mean_estimate

# The figures of a comparison.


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


# Fills the comparison's template, and writes its methods paragraphs.


def render_page(comparison: Comparison, tables: Sequence[Path]) -> str:
    simulated = any(one.simulated for one in comparison.measurements)
    with draw.styled():
        subjects = draw.embed(subjects_figure(comparison), simulated=simulated)
        has_apen = "apen" in comparison.labels
        curves = draw.embed(curves_figure(comparison), simulated=simulated) if has_apen else ""
    means = {
        key: [mean_estimate(comparison.values(key, name)) for name in comparison.conditions]
        for key in comparison.labels
    }
    return fill_template(
        __package__,
        "page.html",
        comparison=comparison,
        simulated=simulated,
        left_out=left_out(comparison),
        cautions=cautions(comparison),
        lengths={name: lengths(comparison, name) for name in comparison.conditions},
        means=means,
        places={
            key: 3 if key in (*APEN_KEYS, "r") else places_for(means[key][0].value) for key in means
        },
        crossings={
            pair: crossings(difference_curve(comparison, pair)) for pair in comparison.pairs
        },
        subjects_figure=subjects,
        curves_figure=curves,
        methods=describe_methods(comparison),
        settings=settings_as_toml(comparison.settings, comparison.kind),
        tables=[path.name for path in tables],
        APEN_KEYS=[key for key in APEN_KEYS if key in comparison.labels],
    )


def describe_methods(comparison: Comparison) -> list[str]:
    signal = describe_signal(comparison.settings, comparison.kind)
    return [
        f"{signal} It was also computed at r = 0.1 and 0.25 SD.",
        _values(comparison),
        _tests(comparison),
    ]


def _values(comparison: Comparison) -> str:
    measured = comparison.measurements
    sizes = [one.n for one in measured if "apen" in one.values]
    sentences = []
    if comparison.cut_to:
        sentences.append(f"Each recording was cut to its first {comparison.cut_to} values.")
    elif not comparison.settings.section_for(comparison.kind).whole_epoch:
        dropped = sum((one.left_out for one in measured), Counter[str]()).total()
        epochs = sum(one.epochs for one in measured)
        sentences.append(
            "A recording's value was the mean over the usable epochs that lay wholly in its range; "
            f"{100 * dropped / epochs:.1f} % of {epochs:,} epochs were left out. Its ApEn(r) curve "
            "was the mean of up to 23 evenly spread epochs."
        )
    elif sizes:
        sentences.append(f"N ranged from {min(sizes)} to {max(sizes)}.")
    if comparison.kind != "eeg":
        sentences.append(
            "Heart rate was 60,000 over the mean interval in ms, SDNN the sample SD of the "
            "intervals, and RMSSD the root mean square of the differences between adjacent ones."
        )
    return " ".join(sentences)


def _tests(comparison: Comparison) -> str:
    designs = {pair.paired for pair in comparison.pairs}
    sentences = []
    if True in designs:
        sentences.append(
            "Within subjects, conditions were compared by the two-sided Wilcoxon signed-rank test, "
            "in the subjects who had both. Differences and percent changes are means over "
            "subjects, with 95 % intervals by Student's t."
        )
    if False in designs:
        sentences.append(
            "Different groups were compared by the two-sided Mann-Whitney test. Their differences "
            "and percent changes are those of the group means, with Welch's 95 % intervals."
        )
    sentences.append("Holm's correction covered all indicators and all pairs of conditions.")
    if comparison.omnibus:
        sentences.append(
            f"All conditions together were compared by the {comparison.omnibus[0].test} test, with "
            "Holm's correction over the indicators."
        )
    if comparison.choice_tests:
        sentences.append("The tests of the choice of r were corrected as a family of their own.")
    return " ".join(sentences)
