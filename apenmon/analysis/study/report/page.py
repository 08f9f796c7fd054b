"""Fills the report's template."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from math import floor, isfinite, log10
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from apenmon.analysis.report import drawing as draw
from apenmon.analysis.study.cohort import PARAMETERS, Cohort, Comparison, Summary
from apenmon.analysis.study.protocol import EFFECT_SITE
from apenmon.analysis.study.recorded_indices import INDEX_NAMES
from apenmon.analysis.study.report.case_figures import CaseFigures
from apenmon.analysis.study.report.cohort_figures import (
    course_figure,
    pooled_figure,
    ranking_figure,
)
from apenmon.analysis.study.report.methods import describe_methods, settings_as_toml
from apenmon.analysis.study.results import SweepCell
from apenmon.analysis.study.sweep import DIMENSIONS, TOLERANCES
from apenmon.core.version import __version__

_BLANK = "–"


def render_page(cohort: Cohort, figures: Sequence[CaseFigures], tables: Sequence[Path]) -> str:
    environment = Environment(
        loader=PackageLoader("apenmon.analysis.study.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"fixed": _fixed, "digits": _digits, "p": _p}
    simulated = sum(case.simulated for case in cohort.cases)
    with draw.styled():
        course = draw.embed(course_figure(cohort), simulated=simulated > 0)
        rankings = {
            against: draw.embed(ranking_figure(cohort, against), simulated=simulated > 0)
            for against in cohort.targets
        }
        pooled = {
            agent: draw.embed(pooled_figure(cohort, agent), simulated=simulated > 0)
            for agent in cohort.agents
        }
    return environment.get_template("page.html").render(
        cohort=cohort,
        patients=list(zip(cohort.cases, figures, strict=True)),
        simulated=simulated,
        course_figure=course,
        ranking_figures=rankings,
        pooled_figures=pooled,
        comparisons={against: _both_ways(cohort, against) for against in cohort.targets},
        sweeps={against: _sweep_rows(cohort, against) for against in cohort.targets},
        indices=[name for name in INDEX_NAMES if name in cohort.labels],
        methods=describe_methods(cohort),
        settings=settings_as_toml(cohort),
        tables=[path.name for path in tables],
        version=__version__,
        today=date.today().isoformat(),
        EFFECT_SITE=EFFECT_SITE,
        PARAMETERS=PARAMETERS,
        TOLERANCES=TOLERANCES,
    )


def _both_ways(cohort: Cohort, against: str) -> dict[tuple[str, str], Comparison]:
    found = {}
    for test in cohort.comparisons(against):
        found[test.first, test.second] = test
        found[test.second, test.first] = replace(test, difference=-test.difference)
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


def _fixed(value: float, places: int = 3) -> str:
    if not isfinite(value):
        return _BLANK
    return f"{value:z.{places}f}".replace("-", "−")


def _digits(value: float, like: float | None = None) -> str:
    """Three significant digits of `like`, by default of the value itself."""
    size = abs(value if like is None else like)
    return _fixed(value, max(0, 2 - floor(log10(size))) if isfinite(size) and size else 2)


def _p(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {value:.3f}"
