"""Runs a study over its cases, and gives its tables."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import nan
from typing import TypeVar

import numpy as np

from apenmon.analysis.groups import Rows, left_out_notice, reasons_of_other_signal, with_interval
from apenmon.analysis.study.cohort import PARAMETERS, Cohort
from apenmon.analysis.study.patient import DRUG_COLUMNS, CaseResult, Failure, study_subject
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol, Subject, check_protocol
from apenmon.analysis.workers import JobFailure, Workers
from apenmon.core.messages import Message, about
from apenmon.core.progress import Progress
from apenmon.core.streams import QUALITIES, USABLE_QUALITIES
from apenmon.drugs.dose_response import DoseResponse
from apenmon.stats.agreement import BlandAltman
from apenmon.stats.intervals import NO_INTERVAL

_Drawn = TypeVar("_Drawn")
_CASE = ("case", "simulated")
_SCORE = ("against", "expected", "pk", "se", "points")
_PK_INTERVAL = with_interval("pk")[1:]
_FIT_EXTRAS = (
    "floor",
    *(bound for name in (*PARAMETERS, "floor") for bound in with_interval(name)[1:]),
    "warning",
)
_LEFT_OUT = tuple(quality for quality in QUALITIES if quality not in USABLE_QUALITIES)


def run_study(
    subjects: Sequence[Subject],
    protocol: Protocol,
    workers: Workers,
    progress: Progress,
    draw: Callable[[CaseResult, Protocol], _Drawn],
) -> tuple[Cohort, list[_Drawn]]:
    """Study each case, and then the cohort. `draw` is applied to each case in its own worker."""
    check_protocol(subjects, protocol)
    studied, failures = [], {}

    def leave_out(subject: Subject, reason: Message) -> None:
        failures[subject] = Failure(subject, reason)
        progress.notify(left_out_notice(subject.name, reason))

    work = partial(_study_and_draw, protocol=protocol, draw=draw)
    with workers.run(work, subjects, progress) as outcomes:
        for subject, outcome in zip(subjects, outcomes, strict=True):
            if isinstance(outcome, JobFailure):
                leave_out(subject, outcome.without_subject(subject.path.name))
                continue
            studied.append((subject, *outcome))
            for note in outcome[0].notes:
                progress.notify(about(subject.name, note))
    cases, figures = [], []
    reasons = reasons_of_other_signal(case.kind for _, case, _ in studied)
    for (subject, case, drawn), reason in zip(studied, reasons, strict=True):
        if reason:
            leave_out(subject, reason)
        else:
            cases.append(case)
            figures.append(drawn)
    cohort = Cohort(protocol, cases, [failures[key] for key in subjects if key in failures])
    if cohort.agents:
        progress.notify("Fitting the population.")
    # The fits take a while, and a run that is cancelled meanwhile must write nothing.
    if cohort.pooled:
        progress.check()
    return cohort, figures


def _study_and_draw(
    subject: Subject, protocol: Protocol, draw: Callable[[CaseResult, Protocol], _Drawn]
) -> tuple[CaseResult, _Drawn]:
    result = study_subject(subject, protocol)
    return result, draw(result, protocol)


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
    yield [*_CASE, "indicator", *_SCORE, "ke0", "reason", *_PK_INTERVAL]
    for case in cohort.cases:
        for key, indicator in case.indicators.items():
            for against, score in indicator.scores.items():
                response = indicator.response if against == EFFECT_SITE else None
                yield [
                    *(*_case_cells(case), key, against, cohort.expected(against)),
                    *(score.pk, score.se, score.points),
                    *(response.ke0 if response else nan, score.reason, *score.interval),
                ]


def _ranking(cohort: Cohort) -> Rows:
    numbers = ["patients", "pk_mean", "pk_sd", "pk_se", *_PK_INTERVAL]
    yield ["indicator", "against", "expected", "simulated", *numbers]
    for against in cohort.targets:
        for key, pk in cohort.ranking(against).items():
            names = [key, against, cohort.expected(against), _simulated(cohort.cases)]
            yield [*names, pk.patients, pk.mean, pk.sd, pk.se, *pk.interval]


def _wilcoxon(cohort: Cohort) -> Rows:
    difference, *interval = with_interval("pk_difference")
    yield [
        "first",
        "second",
        "against",
        "simulated",
        "patients",
        difference,
        "p",
        "p_holm",
        *interval,
    ]
    for against in cohort.targets:
        for test in cohort.comparisons(against):
            names = [test.first, test.second, against, _simulated(cohort.cases)]
            yield [*names, test.patients, test.difference, test.p, test.p_holm, *test.interval]


def _fits(cohort: Cohort) -> Rows:
    quality = ["e0_source", "r2", "points", "reason"]
    yield [*_CASE, "indicator", "agent", *PARAMETERS, *quality, "unit", "model", *_FIT_EXTRAS]
    for case in cohort.cases:
        for key, indicator in case.indicators.items():
            if case.drug and (response := indicator.response):
                yield [
                    *(*_case_cells(case), key, case.agent),
                    *(getattr(response.fit, name) for name in PARAMETERS),
                    *(response.baseline_source, response.r2, int(response.fitted.sum())),
                    *(response.fit.reason, case.drug.unit, case.drug.label),
                    *_fit_extras(response.fit),
                ]


def _pooled(cohort: Cohort) -> Rows:
    yield [
        *("indicator", "agent", "simulated", "patients", *PARAMETERS),
        *("e0_source", "r2", "identified"),
        *(f"{name}_{statistic}" for name in PARAMETERS for statistic in ("mean", "sd")),
        *("reason", "unit", "model", *_FIT_EXTRAS),
    ]
    for pooled in cohort.pooled:
        drug = cohort.drug(pooled.agent)
        spreads = [cohort.spread(pooled, name) for name in PARAMETERS]
        yield [
            *(pooled.indicator, pooled.agent, _simulated(cohort.cases), len(pooled.responses)),
            *(getattr(pooled.fit, name) for name in PARAMETERS),
            *("fixed" if pooled.e0_fixed else "fitted", pooled.r2, pooled.identified),
            *(value for spread in spreads for value in (spread.mean, spread.sd)),
            *(pooled.fit.reason, drug.unit, drug.label, *_fit_extras(pooled.fit)),
        ]


def _population(cohort: Cohort) -> Rows:
    names = (*PARAMETERS, "floor")
    yield [
        *("indicator", "agent", "simulated", "patients", *PARAMETERS, *_FIT_EXTRAS),
        *(column for name in names for column in with_interval(f"omega_{name}")),
        *(*with_interval("sigma"), "e0_source", "reason", "unit", "model"),
    ]
    for fits in cohort.pooled:
        drug, fit = cohort.drug(fits.agent), fits.population
        spreads = [
            (fit.omega.get(name, nan), *fit.omega_intervals.get(name, NO_INTERVAL))
            for name in names
        ]
        yield [
            *(fits.indicator, fits.agent, _simulated(cohort.cases), fit.patients),
            *(*(getattr(fit, name) for name in PARAMETERS), *_fit_extras(fit)),
            *(value for spread in spreads for value in spread),
            *(fit.sigma, *fit.intervals.get("sigma", NO_INTERVAL)),
            *("fixed" if fits.e0_fixed else "fitted", fit.reason, drug.unit, drug.label),
        ]


def _fit_extras(fit: DoseResponse) -> list[object]:
    intervals = (fit.intervals.get(name, NO_INTERVAL) for name in (*PARAMETERS, "floor"))
    bounds = [bound for interval in intervals for bound in interval]
    return [nan if fit.reason else fit.floor, *bounds, fit.warning]


def _auc(cohort: Cohort) -> Rows:
    counts = ["patients", "awake", "anaesthetised"]
    yield ["indicator", "against", "simulated", *with_interval("auc"), *counts]
    for key, (auc, *sizes) in cohort.separations.items():
        yield [key, cohort.protocol.reference, _simulated(cohort.cases), *auc, *sizes]


def _bland_altman(cohort: Cohort) -> Rows:
    columns = (column for name in BlandAltman._fields[1:] for column in with_interval(name))
    yield ["indicator", "against", "simulated", "patients", *columns]
    if found := cohort.bland_altman:
        names = ["depth_index", cohort.protocol.reference, _simulated(cohort.cases)]
        yield [*names, found.patients, *(value for estimate in found[1:] for value in estimate)]


def _sweep(cohort: Cohort) -> Rows:
    yield [*_CASE, "epoch", "m", "r", *_SCORE, "reason", *_PK_INTERVAL]
    for case in cohort.cases:
        for cell, score in case.sweep.items():
            yield [
                *(*_case_cells(case), cell.epoch, cell.m, cell.r),
                *(cell.against, cohort.expected(cell.against)),
                *(score.pk, score.se, score.points, score.reason, *score.interval),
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


STUDY_TABLES: dict[str, Callable[[Cohort], Rows]] = {
    "cases": _cases,
    "ranking": _ranking,
    "pk": _prediction,
    "wilcoxon": _wilcoxon,
    "fits": _fits,
    "population": _population,
    "pooled": _pooled,
    "auc": _auc,
    "bland-altman": _bland_altman,
    "sweep": _sweep,
    "series": _series,
}
