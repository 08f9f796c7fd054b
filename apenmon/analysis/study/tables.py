"""The study's tables, as CSV files beside the report."""

from collections.abc import Callable, Iterable
from math import nan

import numpy as np

from apenmon.analysis.report.tables import Rows
from apenmon.analysis.study.cohort import PARAMETERS, Cohort
from apenmon.analysis.study.protocol import EFFECT_SITE
from apenmon.analysis.study.results import DRUG_COLUMNS, CaseResult
from apenmon.pipeline.reading import QUALITIES, USABLE_QUALITIES

_CASE = ("case", "simulated")
_SCORE = ("against", "expected", "pk", "se", "points")
_LEFT_OUT = tuple(quality for quality in QUALITIES if quality not in USABLE_QUALITIES)


def study_tables(cohort: Cohort) -> dict[str, Rows]:
    return {name: rows(cohort) for name, rows in TABLES.items()}


def _case_cells(case: CaseResult) -> tuple[str, str]:
    return case.name, _simulated([case])


def _simulated(cases: Iterable[CaseResult]) -> str:
    return "yes" if any(case.simulated for case in cases) else "no"


def _cases(cohort: Cohort) -> Rows:
    names = [*_CASE, "kind", "channel", "agent", "start_s", "end_s", "epochs", "left_out_percent"]
    names += [*_LEFT_OUT, "trend_shown_percent", "median_r"]
    yield [*names, "error"]
    for case in cohort.cases:
        span, left_out = case.subject.span, case.left_out
        yield [
            *(*_case_cells(case), case.kind, case.channel, case.agent or ""),
            *(span.start_s, min(span.end_s, case.duration_s), case.epochs, case.left_out_percent),
            *(left_out.get(quality, 0) for quality in _LEFT_OUT),
            *(case.shown_percent, case.median_r, ""),
        ]
    for failure in cohort.failures:
        yield [failure.subject.name, *[""] * (len(names) - 1), failure.reason]


def _prediction(cohort: Cohort) -> Rows:
    yield [*_CASE, "indicator", *_SCORE, "ke0", "reason"]
    for case in cohort.cases:
        for key, indicator in case.indicators.items():
            for against, score in indicator.scores.items():
                response = indicator.response if against == EFFECT_SITE else None
                yield [
                    *(*_case_cells(case), key, against, cohort.expected(against)),
                    *(score.pk, score.se, score.points),
                    *(response.ke0 if response else nan, score.reason),
                ]


def _ranking(cohort: Cohort) -> Rows:
    yield ["indicator", "against", "expected", "simulated", "patients", "pk_mean", "pk_sd", "pk_se"]
    for against in cohort.targets:
        for key, pk in cohort.ranking(against).items():
            expected, simulated = cohort.expected(against), _simulated(cohort.cases)
            yield [key, against, expected, simulated, pk.patients, pk.mean, pk.sd, pk.se]


def _wilcoxon(cohort: Cohort) -> Rows:
    yield ["first", "second", "against", "simulated", "patients", "pk_difference", "p", "p_holm"]
    for against in cohort.targets:
        for test in cohort.comparisons(against):
            yield [
                *(test.first, test.second, against, _simulated(cohort.cases)),
                *(test.patients, test.difference, test.p, test.p_holm),
            ]


def _fits(cohort: Cohort) -> Rows:
    yield [
        *_CASE,
        "indicator",
        "agent",
        *PARAMETERS,
        "e0_source",
        "r2",
        "points",
        "reason",
        "unit",
        "model",
    ]
    for case in cohort.cases:
        for key, indicator in case.indicators.items():
            if case.drug and (response := indicator.response):
                yield [
                    *(*_case_cells(case), key, case.agent),
                    *(getattr(response.fit, name) for name in PARAMETERS),
                    *(response.baseline_source, response.r2, int(response.fitted.sum())),
                    *(response.fit.reason, case.drug.unit, case.drug.label),
                ]


def _pooled(cohort: Cohort) -> Rows:
    yield [
        *("indicator", "agent", "simulated", "patients", *PARAMETERS),
        *("e0_source", "r2", "identified"),
        *(f"{name}_{statistic}" for name in PARAMETERS for statistic in ("mean", "sd")),
        *("reason", "unit", "model"),
    ]
    for pooled in cohort.pooled:
        drug = cohort.drug(pooled.agent)
        spreads = [pooled.spread(name) for name in PARAMETERS]
        yield [
            *(pooled.indicator, pooled.agent, _simulated(cohort.cases), len(pooled.responses)),
            *(getattr(pooled.fit, name) for name in PARAMETERS),
            *("fixed" if pooled.e0_fixed else "fitted", pooled.r2, spreads[0].patients),
            *(value for spread in spreads for value in (spread.mean, spread.sd)),
            *(pooled.fit.reason, drug.unit, drug.label),
        ]


def _sweep(cohort: Cohort) -> Rows:
    yield [*_CASE, "epoch", "m", "r", *_SCORE, "reason"]
    for case in cohort.cases:
        for cell, score in case.sweep.items():
            yield [
                *(*_case_cells(case), cell.epoch, cell.m, cell.r),
                *(cell.against, cohort.expected(cell.against)),
                *(score.pk, score.se, score.points, score.reason),
            ]


def _series(cohort: Cohort) -> Rows:
    names = [*_CASE, "time_s", "centre_s", "quality", "et", "ce", "reference"]
    yield [*names, *cohort.labels, *DRUG_COLUMNS[1:]]
    for case in cohort.cases:
        blank = np.full(len(case.time_s), nan)
        columns = [
            *(case.time_s, case.centre_s, case.quality, case.et, case.ce),
            blank if case.reference is None else case.reference,
            *(
                case.indicators[key].values if key in case.indicators else blank
                for key in cohort.labels
            ),
            *(case.drug_columns[name] for name in DRUG_COLUMNS[1:]),
        ]
        case_cells, chosen = _case_cells(case), case.in_span
        for row in zip(*(column[chosen].tolist() for column in columns), strict=True):
            yield [*case_cells, *row]


TABLES: dict[str, Callable[[Cohort], Rows]] = {
    "cases": _cases,
    "ranking": _ranking,
    "pk": _prediction,
    "wilcoxon": _wilcoxon,
    "fits": _fits,
    "pooled": _pooled,
    "sweep": _sweep,
    "series": _series,
}
