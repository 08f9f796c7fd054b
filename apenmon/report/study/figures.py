"""The figures of a study: each patient's, and the whole cohort's."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apenmon.analysis.dose_response import FitDrug
from apenmon.analysis.study.cohort import Cohort, CohortFit, index_and_reference
from apenmon.analysis.study.events import LOSS, RESPONSIVE
from apenmon.analysis.study.patient import CaseResult, Response
from apenmon.core.streams import Floats
from apenmon.drugs.dose_response import DoseResponse
from apenmon.drugs.doses import DRUGS
from apenmon.pipeline.reading import COLUMNS
from apenmon.report import drawing as draw
from apenmon.report.wording import shorten
from apenmon.stats.agreement import roc_curve

# Indicators in one unit share a panel.
_SHARED_PANELS = {
    name: "ApEn" if column.subject == "entropy" else column.unit for name, column in COLUMNS.items()
}
_POOLED_LOOP: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.55, "rasterized": True}
_DOTS_EACH = 300
_DASHES = ("-", "--", ":", "-.")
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


def goodness_figure(cohort: Cohort, fits: Sequence[CohortFit]) -> Figure:
    """Draw what was observed against what is predicted, and the residuals over time."""
    figure, stacks = draw.panels(len(fits), rows_each=3, row_in=1.35)
    for found, (typical, own, residuals) in zip(fits, stacks, strict=True):
        colour = draw.colour_of(found.indicator)
        responses = [response for response in found.responses if response.fitted.any()]
        individuals = found.population.individuals or [response.fit for response in responses]
        for response, individual in zip(responses, individuals, strict=True):
            exposure, effect = response.record
            for axes, fit in ((typical, found.typical), (own, individual)):
                if not fit.reason:
                    predicted = fit.predict(exposure.ce(fit.ke0))
                    draw.dots(axes, predicted, effect, colour, 0.15, _DOTS_EACH)
            if not individual.reason:
                minutes = exposure.time_s[exposure.rows] / 60
                draw.dots(residuals, minutes, effect - predicted, colour, 0.15, _DOTS_EACH)
        for axes in (typical, own):
            limits = (
                min(*axes.get_xlim(), *axes.get_ylim()),
                max(*axes.get_xlim(), *axes.get_ylim()),
            )
            axes.plot(limits, limits, color=draw.INK)
            axes.set(xlim=limits, ylim=limits)
        title = draw.with_unit(found.indicator, cohort.labels[found.indicator])
        typical.set(title=title, xlabel="Typical prediction")
        own.set_xlabel("Patient's prediction")
        residuals.axhline(0, color=draw.INK)
        residuals.set_xlabel("Minutes")
    for axes, label in zip(stacks[0], ("Observed", "Observed", "Residual"), strict=True):
        axes.set_ylabel(label)
    return figure


def roc_figure(cohort: Cohort, against: str) -> Figure:
    """Draw each indicator's ROC curve, beside one indicator's values at each score."""
    found = cohort.discriminations[against]
    figure = draw.new_figure(3.4, wspace=0.2)
    curves, levels = figure.subplots(1, 2)
    uses = Counter[str]()
    for key, discrimination in found.items():
        if discrimination.classes:
            _, hits, false_hits = roc_curve(discrimination.classes)
            uses[colour := draw.colour_of(key)] += 1
            label = f"{draw.legend_label(cohort.labels[key])}, {discrimination.auc.value:.2f}"
            style = {"color": colour, "linestyle": _DASHES[(uses[colour] - 1) % len(_DASHES)]}
            curves.plot([0, *false_hits], [0, *hits], label=label, linewidth=1.3, **style)
    curves.plot([0, 1], [0, 1], color=draw.GREY, linewidth=0.7)
    curves.set(xlabel="1 − specificity", ylabel="Sensitivity for a response")
    if uses:
        curves.legend(loc="lower right", title="AUC")
    key = cohort.primary if cohort.primary in found else next(iter(found))
    own = (case.indicators[key].observed for case in cohort.cases if key in case.indicators)
    _, truth, values = np.hstack([points[against] for points in own if against in points])
    spread = 0.2 * np.sin(np.arange(len(truth)))
    draw.dots(levels, truth + spread, values, draw.colour_of(key), 0.6)
    for level in np.unique(truth[np.isfinite(values)]):
        median = np.nanmedian(values[truth == level])
        levels.plot([level - 0.3, level + 0.3], [median] * 2, color=draw.INK, linewidth=2)
    levels.set(xlabel=shorten(against), ylabel=draw.with_unit(key, cohort.labels[key]))
    levels.locator_params("x", integer=True)
    if against == RESPONSIVE:
        levels.set(xlabel="", xticks=[0, 1], xticklabels=["Unresponsive", "Responsive"])
    return figure


def ce50_figure(cohort: Cohort) -> Figure:
    """Draw, for each drug, the patients' concentrations at loss and at return of response."""
    drugs = list(dict.fromkeys(found.drug for found in cohort.ce50s))
    figure = draw.new_figure(2.4)
    stack = figure.subplots(1, len(drugs), sharey=True, squeeze=False)[0]
    for found in cohort.ce50s:
        axes, (ce50, low, high) = stack[drugs.index(found.drug)], found.estimate
        colour = draw.GAS if found.change == LOSS else draw.colour_of("sef95")
        shares = np.linspace(0, 100, len(found.levels) + 1)
        label = found.change.capitalize()
        axes.step([0, *sorted(found.levels)], shares, where="post", color=colour, label=label)
        axes.axvline(ce50, color=colour, linestyle="--")
        if np.isfinite(low):
            axes.axvspan(low, high, color=colour, alpha=0.12, linewidth=0)
        axes.set_xlabel(f"{found.drug.capitalize()} effect site ({found.unit})")
        axes.legend(loc="upper left")
    stack[0].set_ylabel("Unresponsive (%)")
    return figure


def patient_figure(case: CaseResult, reference: str | None) -> Figure:
    """Draw a patient's time course."""
    groups = _curves(case, reference)
    groups += [("", [])] * len(case.clinical.scores)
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
    for axes, (name, (at_s, scores)) in zip(
        stack[::-1], case.clinical.scores.items(), strict=False
    ):
        axes.plot(at_s / 60, scores, "o", color=draw.INK, ms=4, label=draw.legend_label(name))
    left_out = time_s[~case.readings.usable] / 60
    if len(left_out):
        draw.mark_left_out(stack[0], left_out, markersize=5, markeredgewidth=0.6)
    for event in (event for event in case.events if event.change):
        for axes in stack:
            axes.axvline(event.time_s / 60, color=draw.SOFT, linestyle=":")
    for axes in stack:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    stack[-1].set(xlabel="Minutes from the start of the recording", xlim=(0, case.duration_s / 60))
    return figure


def _curves(case: CaseResult, reference: str | None) -> list[tuple[str, list[_Curve]]]:
    """Return the unit and the curves of each panel of the time course."""
    groups: dict[str, tuple[str, list[_Curve]]] = {}
    for key, indicator in case.indicators.items():
        if reference and case.reference is not None and reference not in indicator.scores:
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
    if case.drug and (response := case.main.response):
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
    key = "trend" if "trend" in cohort.labels else next(iter(cohort.labels))
    rows = {
        cohort.labels[key]: [
            case.indicators[key].values if key in case.indicators else None for case in cohort.cases
        ]
    }
    if reference and any(case.reference is not None for case in cohort.cases):
        rows[f" {shorten(reference, 18)}"] = [case.reference for case in cohort.cases]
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
            if values is None:
                continue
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
    axes.set(xlabel=f"Mean of the depth index and {name}", ylabel=f"Depth index minus {name}")
    axes.set_xlim(0, 100)
    return figure
