"""The figures of a study: each patient's, and the whole cohort's."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon.analysis.dose_response import FitDrug
from apenmon.analysis.study.cohort import Cohort, index_and_reference
from apenmon.analysis.study.patient import CaseResult, Response
from apenmon.core.streams import Floats
from apenmon.drugs.dose_response import DoseResponse
from apenmon.drugs.doses import DRUGS
from apenmon.pipeline.reading import COLUMNS
from apenmon.report import drawing as draw
from apenmon.report.wording import shorten

# Indicators in one unit share a panel.
_SHARED_PANELS = {
    name: "ApEn" if column.subject == "entropy" else column.unit for name, column in COLUMNS.items()
}
_POOLED_LOOP: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.55, "rasterized": True}
_Curve = tuple[str, Floats, dict[str, object]]


class ShownFit(NamedTuple):
    """An indicator's fitted curve, and the points of the patients that are drawn with it."""

    indicator: str
    label: str
    fit: DoseResponse
    responses: Sequence[Response]


def model_caveat(cases: Iterable[CaseResult], only: str | None = None) -> str:
    """Name the models behind the cases' intravenous concentrations, or `only` one drug's."""
    labels = {
        f"{drug.capitalize()}: {label}."
        for case in cases
        for drug, label in case.drug_labels.items()
        if only in (None, drug)
    }
    return " ".join(sorted(labels))


def draw_fit(
    loop: Axes, collapse: Axes, shown: ShownFit, drug: FitDrug, *, pooled: bool = False
) -> None:
    """Plot the effect against the driving concentration, and with its fit against Ce."""
    colour, fit, levels = draw.colour_of(shown.indicator), shown.fit, []
    style, alpha = (_POOLED_LOOP, 0.12) if pooled else ({"linewidth": 0.7}, 0.3)
    collapse.sharey(loop)
    for response in shown.responses:
        exposure, effect, fitted = response.exposure, response.effect, response.fitted
        ce = response.ce if fit.reason else exposure.ce(fit.ke0)
        time_s = exposure.time_s[exposure.rows]
        draw.line(loop, time_s, exposure.et(), effect, color=colour, **style)
        draw.dots(collapse, ce[~fitted], effect[~fitted], draw.GREY, alpha)
        draw.dots(collapse, ce[fitted], effect[fitted], colour, alpha)
        levels.append(ce[fitted])
    if not fit.reason:
        span = np.linspace(np.concatenate(levels).min(), np.concatenate(levels).max(), 80)
        collapse.plot(span, fit.predict(span), color=draw.INK, linewidth=1.3)
    loop.set(title=draw.with_unit(shown.indicator, shown.label), xlabel=drug.driver_axis)
    collapse.set(xlabel=f"Effect site ({drug.unit})")


def loops_figure(fits: Sequence[ShownFit], drug: FitDrug, *, pooled: bool = False) -> Figure:
    """Draw each indicator's loops, over their collapse against the effect site."""
    figure, stacks = draw.panels(len(fits), rows_each=2, row_in=1.5 if pooled else 1.35)
    for shown, (above, below) in zip(fits, stacks, strict=True):
        # A bolus peaks in plasma far above the effect site, and would squeeze the collapse.
        if drug.is_volatile:
            below.sharex(above)
        draw_fit(above, below, shown, drug, pooled=pooled)
    return figure


def patient_figure(case: CaseResult, reference: str | None) -> Figure:
    """Draw a patient's time course."""
    groups = _curves(case, reference)
    heights = [1.6] + [1.0] * (len(groups) - 1)
    figure = draw.new_figure(0.95 * sum(heights), right_in=1.95, hspace=0.14)
    stack = figure.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    time_s, span = case.readings.time_s, case.subject.span
    for axes, (unit, curves) in zip(stack, groups, strict=True):
        for label, values, style in curves:
            draw.line(axes, time_s, time_s / 60, values, label=draw.legend_label(label), **style)
        axes.set_ylabel(unit)
        for start_s, end_s in ((0, span.start_s), (span.end_s, case.duration_s)):
            if start_s < end_s:
                axes.axvspan(start_s / 60, end_s / 60, color=draw.GREY, alpha=0.18, linewidth=0)
    left_out = time_s[~case.readings.usable] / 60
    if len(left_out):
        draw.mark_left_out(stack[0], left_out, markersize=5, markeredgewidth=0.6)
    for axes in stack:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    stack[-1].set(xlabel="Minutes from the start of the recording", xlim=(0, case.duration_s / 60))
    return figure


def _curves(case: CaseResult, reference: str | None) -> list[tuple[str, list[_Curve]]]:
    """Return the unit and the curves of each panel of the time course."""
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
    if case.drug and not case.drug.is_volatile and np.any(case.readings["et"] > 0):
        found.append(("vol%", [("End-tidal agent", case.readings["et"], {"color": draw.GREY})]))
    for name in case.drug_labels:
        if name != case.agent:
            label, values = f"{name.capitalize()} Ce", case.readings[f"{name}_ce"]
            found.append((DRUGS[name].unit, [(label, values, {"color": draw.INK})]))
    return found


def agreement_figure(case: CaseResult, reference: str) -> Figure:
    assert case.reference is not None
    shown = {key: one for key, one in case.indicators.items() if reference in one.scores}
    figure, stacks = draw.panels(len(shown), rows_each=1, row_in=1.45)
    for (key, indicator), (axes,) in zip(shown.items(), stacks, strict=True):
        chosen = case.in_span
        draw.dots(axes, case.reference[chosen], indicator.values[chosen], draw.colour_of(key))
        axes.set(title=draw.with_unit(key, indicator.label), xlabel=shorten(reference))
    return figure


def ranking_figure(cohort: Cohort, against: str) -> Figure:
    """Draw each indicator's PK in each patient, the best indicator first."""
    ranking, pks = cohort.ranking(against), cohort.pks(against)
    figure = draw.new_figure(0.36 * len(ranking), left_in=1.8)
    axes = figure.subplots()
    offsets = np.linspace(-0.22, 0.22, len(cohort.cases) + 2)[1:-1]
    for row, (key, summary) in enumerate(ranking.items()):
        axes.plot(pks[key], row + offsets, "o", color=draw.colour_of(key), alpha=0.65, markersize=5)
        axes.plot([summary.mean] * 2, [row - 0.36, row + 0.36], color=draw.INK, linewidth=2)
    axes.axvline(0.5, color=draw.GREY, linestyle="--")
    axes.set_yticks(range(len(ranking)), [shorten(cohort.labels[key]) for key in ranking])
    axes.set(xlabel=f"PK against {shorten(against)}", ylim=(len(ranking) - 0.4, -0.6))
    axes.set_xlim(right=1.005)
    axes.grid(False, axis="y")
    return figure


def course_figure(cohort: Cohort) -> Figure:
    """Draw every patient's trend, over what it is judged against."""
    reference = cohort.protocol.reference
    rows = {"Trend": [case.indicators["trend"].values for case in cohort.cases]}
    if reference:
        rows[f" {shorten(reference, 18)}"] = [
            case.reference for case in cohort.cases if case.reference is not None
        ]
    for drug in map(cohort.drug, cohort.agents):
        modelled = "" if drug.is_volatile else f"{drug.name.capitalize()}, modelled\n"
        rows[modelled + drug.driver_axis] = [
            np.where(case.drug is not None and case.drug.unit == drug.unit, case.driver, np.nan)
            for case in cohort.cases
        ]
    figure = draw.new_figure(1.6 * len(rows), hspace=0.12)
    stack = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(cohort.cases)))
    for axes, (label, series) in zip(stack, rows.items(), strict=True):
        for case, values, colour in zip(cohort.cases, series, colours, strict=True):
            time_s = case.readings.time_s[case.in_span]
            minutes = (time_s - case.subject.span.start_s) / 60
            style = {"color": colour, "linewidth": 0.7, "alpha": 0.75, "rasterized": True}
            draw.line(axes, time_s, minutes, values[case.in_span], **style)
        axes.set_ylabel(label)
    stack[-1].set_xlabel("Minutes from the start of each range")
    stack[-1].set_xlim(0, max(max(case.minutes for case in cohort.cases), 0.1))
    return figure


def bland_altman_figure(cohort: Cohort) -> Figure:
    """Draw the difference between the depth index and the reference against their mean."""
    found, name = cohort.bland_altman, shorten(cohort.protocol.reference or "")
    assert found is not None
    figure = draw.new_figure(3.2)
    axes = figure.subplots()
    for index, reference in map(index_and_reference, cohort.cases):
        if len(index):
            level, difference = (index + reference) / 2, index - reference
            draw.dots(axes, level, difference, draw.colour_of("trend"), alpha=0.15)
            axes.plot(level.mean(), difference.mean(), "o", color=draw.INK, mfc="white", zorder=4)
    for line, style in ((found.bias, "-"), (found.lower_limit, "--"), (found.upper_limit, "--")):
        if np.isfinite(line.value):
            axes.axhline(line.value, color=draw.ALERT, linestyle=style)
        if np.isfinite(line.low):
            axes.axhspan(line.low, line.high, color=draw.ALERT, alpha=0.1, linewidth=0)
    axes.set(xlabel=f"Mean of the depth index and {name}", ylabel=f"Depth index less {name}")
    axes.set_xlim(0, 100)
    return figure
