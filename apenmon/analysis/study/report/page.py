"""Fills the report's template."""

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite
from pathlib import Path

from apenmon.analysis.report import drawing as draw
from apenmon.analysis.report.methods import settings_as_toml
from apenmon.analysis.report.page import fill_template
from apenmon.analysis.study.cohort import Cohort, Comparison, Summary
from apenmon.analysis.study.protocol import EFFECT_SITE
from apenmon.analysis.study.report.case_figures import CaseFigures, model_caveat
from apenmon.analysis.study.report.cohort_figures import (
    bland_altman_figure,
    course_figure,
    pooled_figure,
    ranking_figure,
)
from apenmon.analysis.study.report.methods import describe_methods
from apenmon.analysis.study.results import SweepCell
from apenmon.analysis.study.sweep import DIMENSIONS, TOLERANCES
from apenmon.labels.indices import INDEX_NAMES


def render_page(cohort: Cohort, figures: Sequence[CaseFigures], tables: Sequence[Path]) -> str:
    simulated = sum(case.simulated for case in cohort.cases)
    with draw.styled():
        course = draw.embed(
            course_figure(cohort), simulated=simulated > 0, caveat=model_caveat(cohort.cases)
        )
        rankings = {
            against: draw.embed(ranking_figure(cohort, against), simulated=simulated > 0)
            for against in cohort.targets
        }
        agreement = ""
        if cohort.bland_altman:
            agreement = draw.embed(bland_altman_figure(cohort), simulated=simulated > 0)
        pooled = {
            agent: draw.embed(
                pooled_figure(cohort, agent),
                simulated=simulated > 0,
                caveat=model_caveat(cohort.cases, agent),
            )
            for agent in cohort.agents
        }
    return fill_template(
        __package__,
        "page.html",
        cohort=cohort,
        patients=list(zip(cohort.cases, figures, strict=True)),
        simulated=simulated,
        course_figure=course,
        ranking_figures=rankings,
        pooled_figures=pooled,
        bland_altman_figure=agreement,
        comparisons={against: _both_ways(cohort, against) for against in cohort.targets},
        sweeps={against: _sweep_rows(cohort, against) for against in cohort.targets},
        indices=[name for name in INDEX_NAMES if name in cohort.labels],
        methods=describe_methods(cohort),
        settings=settings_as_toml(cohort.protocol.settings, cohort.cases[0].kind),
        tables=[path.name for path in tables],
        EFFECT_SITE=EFFECT_SITE,
        TOLERANCES=TOLERANCES,
    )


def _both_ways(cohort: Cohort, against: str) -> dict[tuple[str, str], Comparison]:
    found = {}
    for test in cohort.comparisons(against):
        found[test.first, test.second] = test
        low, high = test.interval
        reverse = replace(test, difference=-test.difference, interval=(-high, -low))
        found[test.second, test.first] = reverse
    return found


def _sweep_rows(cohort: Cohort, against: str) -> list[tuple[int, int, list[tuple[Summary, float]]]]:
    """For each N and m, a summary for each r, and its shade from 0 to 1."""
    found = {cell: summary for cell, summary in cohort.sweep.items() if cell.against == against}
    best = max((one.mean for one in found.values() if isfinite(one.mean)), default=1.0)
    rows = []
    for size in sorted({cell.epoch for cell in found}):
        for m in DIMENSIONS:
            summaries = [found[SweepCell(size, m, r, against)] for r in TOLERANCES]
            shades = [max(0.0, 1 - (best - one.mean) / 0.06) for one in summaries]
            rows.append((size, m, list(zip(summaries, shades, strict=True))))
    return rows
