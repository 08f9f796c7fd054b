"""Draws ApEn against r as a PNG: the curve, with each rule's choice and shortfall."""

from itertools import cycle

from matplotlib.figure import Figure

from apenmon.analysis.profile import Comparison, summary
from apenmon.core.messages import Message, joined, worded
from apenmon.core.output_file import OutputFile
from apenmon.report.drawing import ALERT, GREY, INK, MARKS, chart_of, styled
from apenmon.report.render import write_chart
from apenmon.report.wording import shorten


def save_picture(
    comparison: Comparison, name: str, output: OutputFile, *, simulated: bool
) -> Message:
    """Write the picture of a profile. Return a warning if letters lack a font."""
    with styled():
        # The title fills the top line, so the figure has the word SIMULATED under it instead.
        chart = chart_of(_draw(comparison, name, simulated), "ApEn against r", simulated=False)
    return write_chart(chart, output, "png", ppi=130)


def _draw(comparison: Comparison, name: str, simulated: bool) -> Figure:
    figure = Figure(figsize=(8.5, 5.6), layout="constrained")
    trace, axes = figure.subplots(2, height_ratios=(1, 4))
    figure.suptitle(shorten(f"{shorten(name, 40)}, {comparison.describe()}", 115), size=10)
    warning = joined(["SIMULATED." if simulated else "", comparison.caution()])
    trace.set_title(shorten(warning, 130), color=ALERT, loc="left")
    values = comparison.segment.values
    trace.plot(values, color=INK, linewidth=0.6)
    trace.set(xlim=(0, len(values) - 1), xlabel="Position in the stretch", ylabel="Signal")

    axes.axhline(comparison.maximum, color=GREY, linestyle=":")
    axes.plot(comparison.curve.r, comparison.curve.apen, color=INK, linewidth=1.4)
    # An SVG runs ordinary spaces together, and the legend is a table.
    header, *labels = (worded(line).replace(" ", "\xa0") for line in summary(comparison))
    axes.plot([], [], " ", label=header)
    for choice, label, (marker, colour) in zip(comparison.choices, labels, cycle(MARKS)):
        axes.vlines(choice.r, choice.apen, comparison.maximum, color=colour, linewidth=0.8)
        shape = " " if choice.why_blank else marker
        axes.plot(
            choice.r, choice.apen, shape, color=colour, ms=8, mew=1.5, mfc="none", label=label
        )
    axes.set(xlabel="r, as a fraction of the SD", ylabel="ApEn")
    axes.set_xlim(left=0)
    axes.legend(prop={"family": "DejaVu Sans Mono", "size": 8.5}, frameon=True, edgecolor="none")
    return figure
