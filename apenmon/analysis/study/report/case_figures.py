"""The figures of one patient."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon.analysis.report import drawing as draw
from apenmon.analysis.study.protocol import Protocol
from apenmon.analysis.study.results import CaseResult, Response
from apenmon.core.streams import Floats
from apenmon.pharma.dose_response import DoseResponse
from apenmon.pharma.intravenous.doses import DRUGS
from apenmon.pipeline.drugs.fit_drug import FitDrug
from apenmon.pipeline.reading import COLUMNS, USABLE_QUALITIES

# Indicators in one unit share a panel.
_SHARED_PANELS = {
    name: "ApEn" if column.subject == "entropy" else column.unit for name, column in COLUMNS.items()
}
_Curve = tuple[str, Floats, dict[str, object]]


@dataclass(frozen=True)
class CaseFigures:
    """Data URIs, empty where there is nothing to draw."""

    course: str
    loops: str
    agreement: str


def draw_case(case: CaseResult, protocol: Protocol) -> CaseFigures:
    with draw.styled():
        figures = (
            _course(case, protocol.reference),
            _loops(case, case.drug) if case.drug else None,
            _agreement(case, protocol.reference) if protocol.reference else None,
        )
        embed = partial(draw.embed, simulated=case.simulated, caveat=model_caveat([case]))
        return CaseFigures(*(embed(figure) if figure else "" for figure in figures))


def model_caveat(cases: Iterable[CaseResult], only: str | None = None) -> str:
    """Names the models behind the cases' intravenous concentrations, or `only` one drug's."""
    labels = {
        f"{drug.capitalize()}: {label}."
        for case in cases
        for drug, label in case.drug_labels.items()
        if only in (None, drug)
    }
    return " ".join(sorted(labels))


def draw_collapse(
    axes: Axes, fit: DoseResponse, responses: Sequence[Response], colour: str, alpha: float
) -> None:
    levels = []
    for one in responses:
        ce = one.ce if fit.reason else one.exposure.ce(fit.ke0)
        draw.dots(axes, ce[~one.fitted], one.effect[~one.fitted], draw.GREY, alpha)
        draw.dots(axes, ce[one.fitted], one.effect[one.fitted], colour, alpha)
        levels.append(ce[one.fitted])
    if not fit.reason:
        span = np.linspace(np.concatenate(levels).min(), np.concatenate(levels).max(), 80)
        axes.plot(span, fit.predict(span), color=draw.INK, linewidth=1.3)


def draw_loop(axes: Axes, response: Response, **style: object) -> None:
    exposure = response.exposure
    draw.line(axes, exposure.time_s[exposure.rows], exposure.et(), response.effect, **style)


def _course(case: CaseResult, reference: str | None) -> Figure:
    groups = _curves(case, reference)
    heights = [1.6] + [1.0] * (len(groups) - 1)
    figure = draw.new_figure(0.95 * sum(heights), right_in=1.95, hspace=0.14)
    stack = figure.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    minutes, span = case.time_s / 60, case.subject.span
    for axes, (unit, curves) in zip(stack, groups, strict=True):
        for label, values, style in curves:
            draw.line(axes, case.time_s, minutes, values, label=draw.shorten(label), **style)
        axes.set_ylabel(unit)
        for start_s, end_s in ((0, span.start_s), (span.end_s, case.duration_s)):
            if start_s < end_s:
                axes.axvspan(start_s / 60, end_s / 60, color=draw.GREY, alpha=0.18, linewidth=0)
    left_out = minutes[~np.isin(case.quality, USABLE_QUALITIES)]
    if len(left_out):
        low, high = stack[0].get_ylim()
        stack[0].set_ylim(low - 0.08 * (high - low), high)
        stack[0].plot(
            *(left_out, np.full(len(left_out), 0.03), "|"),
            transform=stack[0].get_xaxis_transform(),
            color=draw.ALERT,
            markersize=5,
            markeredgewidth=0.6,
            rasterized=True,
            label="Epoch left out",
        )
    for axes in stack:
        # Given outright, because matplotlib would skip a label that starts with an underscore.
        handles = list(axes.lines)
        labels = [f" {handle.get_label()}" for handle in handles]
        axes.legend(handles, labels, loc="center left", bbox_to_anchor=(1, 0.5), handletextpad=0.3)
    stack[-1].set(xlabel="Minutes from the start of the recording", xlim=(0, case.duration_s / 60))
    return figure


def _curves(case: CaseResult, reference: str | None) -> list[tuple[str, list[_Curve]]]:
    """The panels of the time course: the unit of each, and its curves."""
    groups: dict[str, tuple[str, list[_Curve]]] = {}
    for key, indicator in case.indicators.items():
        if reference and reference not in indicator.scores:
            continue
        style: dict[str, object] = {"color": draw.colour_of(key)}
        if key == "trend":
            style |= {"linewidth": 1.4, "zorder": 3}
        unit = _SHARED_PANELS.get(key, "")
        curves = groups.setdefault(unit or key, (unit, []))[1]
        curves.append((indicator.label, indicator.values, style))
    found = list(groups.values())
    if reference and case.reference is not None:
        found.append(("", [(reference, case.reference, {"color": draw.INK})]))
    if case.drug and (response := case.indicators["trend"].response):
        ce_label = f"Effect site, ke0 {response.ke0:.2f}"
        gas: list[_Curve] = [
            (f"{case.drug.driver.capitalize()} {case.agent}", case.driver, {"color": draw.GREY}),
            (ce_label, case.ce, {"color": draw.GAS, "linewidth": 1.4}),
        ]
        found.append((case.drug.unit, gas))
    if case.drug and not case.drug.is_volatile and np.any(case.et > 0):
        found.append(("vol%", [("End-tidal agent", case.et, {"color": draw.GREY})]))
    for name in case.drug_labels:
        if name != case.agent:
            label, values = f"{name.capitalize()} Ce", case.drug_columns[f"{name}_ce"]
            found.append((DRUGS[name].unit, [(label, values, {"color": draw.INK})]))
    return found


def _loops(case: CaseResult, drug: FitDrug) -> Figure:
    shown = [(key, one, one.response) for key, one in case.indicators.items() if one.response]
    figure, stacks = draw.panels(len(shown), rows_each=2, row_in=1.35)
    for (key, indicator, response), (above, below) in zip(shown, stacks, strict=True):
        draw_loop(above, response, color=draw.colour_of(key), linewidth=0.7)
        # A bolus peaks in plasma far above the effect site, and would squeeze the collapse.
        if drug.is_volatile:
            below.sharex(above)
        below.sharey(above)
        draw_collapse(below, response.fit, [response], draw.colour_of(key), alpha=0.3)
        above.set(title=draw.with_unit(key, indicator.label), xlabel=drug.driver_axis)
        below.set(xlabel=f"Effect site ({drug.unit})")
    return figure


def _agreement(case: CaseResult, reference: str) -> Figure:
    assert case.reference is not None
    shown = {key: one for key, one in case.indicators.items() if reference in one.scores}
    figure, stacks = draw.panels(len(shown), rows_each=1, row_in=1.45)
    for (key, indicator), (axes,) in zip(shown.items(), stacks, strict=True):
        chosen = case.in_span
        draw.dots(axes, case.reference[chosen], indicator.values[chosen], draw.colour_of(key))
        axes.set(title=draw.with_unit(key, indicator.label), xlabel=draw.shorten(reference))
    return figure
