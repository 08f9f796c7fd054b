"""The figures of the whole cohort."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from apenmon.analysis.report import drawing as draw
from apenmon.analysis.study.agreement import index_and_reference
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.report.case_figures import draw_collapse, draw_loop


def ranking_figure(cohort: Cohort, against: str) -> Figure:
    ranking, pks = cohort.ranking(against), cohort.pks(against)
    figure = draw.new_figure(0.36 * len(ranking), left_in=1.8)
    axes = figure.subplots()
    offsets = np.linspace(-0.22, 0.22, len(cohort.cases) + 2)[1:-1]
    for row, (key, summary) in enumerate(ranking.items()):
        axes.plot(pks[key], row + offsets, "o", color=draw.colour_of(key), alpha=0.65, markersize=5)
        axes.plot([summary.mean] * 2, [row - 0.36, row + 0.36], color=draw.INK, linewidth=2)
    axes.axvline(0.5, color=draw.GREY, linestyle="--")
    axes.set_yticks(range(len(ranking)), [draw.shorten(cohort.labels[key]) for key in ranking])
    axes.set(xlabel=f"PK against {draw.shorten(against)}", ylim=(len(ranking) - 0.4, -0.6))
    axes.set_xlim(right=1.005)
    axes.grid(False, axis="y")
    return figure


def course_figure(cohort: Cohort) -> Figure:
    """Every patient's trend, over what it is judged against."""
    reference = cohort.protocol.reference
    rows = {"Trend": [case.indicators["trend"].values for case in cohort.cases]}
    if reference:
        rows[f" {draw.shorten(reference, 18)}"] = [
            case.reference for case in cohort.cases if case.reference is not None
        ]
    for drug in map(cohort.drug, cohort.agents):
        label = (
            drug.driver_axis
            if drug.is_volatile
            else f"{drug.name.capitalize()}, modelled\n{drug.driver_axis}"
        )
        rows[label] = [
            case.driver
            if case.drug and case.drug.unit == drug.unit
            else np.full_like(case.et, np.nan)
            for case in cohort.cases
        ]
    figure = draw.new_figure(1.6 * len(rows), hspace=0.12)
    stack = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(cohort.cases)))
    for axes, (label, series) in zip(stack, rows.items(), strict=True):
        for case, values, colour in zip(cohort.cases, series, colours, strict=True):
            time_s = case.time_s[case.in_span]
            minutes = (time_s - case.subject.span.start_s) / 60
            style = {"color": colour, "linewidth": 0.7, "alpha": 0.75, "rasterized": True}
            draw.line(axes, time_s, minutes, values[case.in_span], **style)
        axes.set_ylabel(label)
    stack[-1].set_xlabel("Minutes from the start of each range")
    stack[-1].set_xlim(0, max(max(case.minutes for case in cohort.cases), 0.1))
    return figure


def pooled_figure(cohort: Cohort, agent: str) -> Figure:
    drug = cohort.drug(agent)
    shown = [pooled for pooled in cohort.pooled if pooled.agent == agent]
    figure, stacks = draw.panels(len(shown), rows_each=2, row_in=1.5)
    for pooled, (above, below) in zip(shown, stacks, strict=True):
        colour = draw.colour_of(pooled.indicator)
        if drug.is_volatile:
            below.sharex(above)
        below.sharey(above)
        for response in pooled.responses:
            draw_loop(above, response, color=colour, linewidth=0.6, alpha=0.55, rasterized=True)
        fit = pooled.fit if pooled.population.reason else pooled.population
        draw_collapse(below, fit, pooled.responses, colour, alpha=0.12)
        title = draw.with_unit(pooled.indicator, cohort.labels[pooled.indicator])
        above.set(title=title, xlabel=drug.driver_axis)
        below.set(xlabel=f"Effect site ({drug.unit})")
    return figure


def bland_altman_figure(cohort: Cohort) -> Figure:
    found, name = cohort.bland_altman, draw.shorten(cohort.protocol.reference or "")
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
