"""A profile as a PNG: the curve, with each rule's choice and shortfall."""

from itertools import cycle
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from apenmon.analysis.profile import Comparison, summary
from apenmon.core.messages import InputError
from apenmon.report.drawing import ALERT, GREY, INK, shorten, styled

_MARKS = (
    ("o", "#d55e00"),
    ("s", "#e69f00"),
    ("^", "#0072b2"),
    ("v", "#56b4e9"),
    ("D", "#009e73"),
    ("P", "#cc79a7"),
    ("x", INK),
    ("+", INK),
)


def save_picture(comparison: Comparison, name: str, path: Path, *, simulated: bool) -> None:
    with styled():
        figure = _draw(comparison, name, simulated)
        try:
            FigureCanvasAgg(figure).print_png(path)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose another with --screenshot."
            ) from None


def _draw(comparison: Comparison, name: str, simulated: bool) -> Figure:
    figure = Figure(figsize=(8.5, 5.6), dpi=130, layout="constrained")
    trace, axes = figure.subplots(2, height_ratios=(1, 4))
    figure.suptitle(shorten(f"{shorten(name, 40)}, {comparison.describe()}", 115), size=10)
    warning = " ".join(filter(None, ["SIMULATED." * simulated, str(comparison.caution())]))
    trace.set_title(shorten(warning, 130), color=ALERT, loc="left")
    values = comparison.segment.values
    trace.plot(values, color=INK, linewidth=0.6)
    trace.set(xlim=(0, len(values) - 1), xlabel="Position in the stretch", ylabel="Signal")

    axes.axhline(comparison.maximum, color=GREY, linestyle=":")
    axes.plot(comparison.curve.r, comparison.curve.apen, color=INK, linewidth=1.4)
    header, *labels = summary(comparison)
    axes.plot([], [], " ", label=header)
    for choice, label, (marker, colour) in zip(comparison.choices, labels, cycle(_MARKS)):
        axes.vlines(choice.r, choice.apen, comparison.maximum, color=colour, linewidth=0.8)
        shape = " " if choice.why_blank else marker
        axes.plot(
            choice.r, choice.apen, shape, color=colour, ms=8, mew=1.5, mfc="none", label=label
        )
    axes.set(xlabel="r, as a fraction of the SD", ylabel="ApEn")
    axes.set_xlim(left=0)
    axes.legend(prop={"family": "monospace", "size": 8.5}, frameon=True, edgecolor="none")
    return figure
