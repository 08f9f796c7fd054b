"""The tables of a study, which are written beside its page as CSV."""

from collections.abc import Callable
from math import nan

import numpy as np

from apenmon.analysis.groups import Rows, with_interval
from apenmon.analysis.study.cohort import Cohort, compare
from apenmon.analysis.study.protocol import EFFECT_SITE, PARAMETERS
from apenmon.core.streams import QUALITIES, USABLE_QUALITIES
from apenmon.drugs.dose_response import DoseResponse
from apenmon.stats.agreement import BlandAltman
from apenmon.stats.intervals import NO_INTERVAL

_CASE = ("case", "simulated")
_SCORE = ("against", "expected", "pk", "se", "points")
_PK_INTERVAL = with_interval("pk")[1:]
_FIT_EXTRAS = (
    "floor",
    *(bound for name in (*PARAMETERS, "floor") for bound in with_interval(name)[1:]),
    "warning",
)
_DRUG_COLUMNS = ("propofol_ce", "remifentanil_ce", "mac")
_LEFT_OUT = tuple(quality for quality in QUALITIES if quality not in USABLE_QUALITIES)


def _cases(cohort: Cohort) -> Rows:
    names = [*_CASE, "kind", "channel", "agent", "start_s", "end_s", "epochs", "left_out_percent"]
    names += [*_LEFT_OUT, "trend_shown_percent", "median_r"]
    yield [*names, "error"]
    for case in cohort.cases:
        span, left_out = case.subject.span, case.left_out
        yield [
            *(case.name, case.simulated, case.readings.kind, case.readings.channel),
            *(case.agent or "", span.start_s, min(span.end_s, case.duration_s), case.epochs),
            case.left_out_percent,
            *(left_out[quality] for quality in _LEFT_OUT),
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
                    *(case.name, case.simulated, key, against, cohort.expected(against)),
                    *(score.pk, score.se, score.points),
                    *(response.ke0 if response else nan, score.reason, *score.interval),
                ]


def _ranking(cohort: Cohort) -> Rows:
    numbers = ["patients", "pk_mean", "pk_sd", "pk_se", *_PK_INTERVAL]
    yield ["indicator", "against", "expected", "simulated", *numbers]
    for against in cohort.targets:
        for key, pk in cohort.ranking(against).items():
            names = [key, against, cohort.expected(against), cohort.simulated]
            yield [*names, pk.patients, pk.mean, pk.sd, pk.se, *pk.interval]


def _wilcoxon(cohort: Cohort) -> Rows:
    results = ["pk_difference", "p", "p_holm", "pk_difference_low", "pk_difference_high"]
    yield ["first", "second", "against", "simulated", "patients", *results]
    for against in cohort.targets:
        for test in compare(cohort.pks(against)):
            names = [test.first, test.second, against, cohort.simulated]
            yield [*names, test.patients, test.difference, test.p, test.p_holm, *test.interval]


def _fits(cohort: Cohort) -> Rows:
    quality = ["e0_source", "r2", "points", "reason"]
    yield [*_CASE, "indicator", "agent", *PARAMETERS, *quality, "unit", "model", *_FIT_EXTRAS]
    for case in cohort.cases:
        for key, indicator in case.indicators.items():
            if case.drug and (response := indicator.response):
                yield [
                    *(case.name, case.simulated, key, case.agent),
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
        spreads = [pooled.spread(name) for name in PARAMETERS]
        yield [
            *(pooled.indicator, pooled.agent, cohort.simulated, len(pooled.responses)),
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
            *(fits.indicator, fits.agent, cohort.simulated, fit.patients),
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
        yield [key, cohort.protocol.reference, cohort.simulated, *auc, *sizes]


def _bland_altman(cohort: Cohort) -> Rows:
    columns = (column for name in BlandAltman._fields[1:] for column in with_interval(name))
    yield ["indicator", "against", "simulated", "patients", *columns]
    if found := cohort.bland_altman:
        names = ["depth_index", cohort.protocol.reference, cohort.simulated]
        yield [*names, found.patients, *(value for estimate in found[1:] for value in estimate)]


def _sweep(cohort: Cohort) -> Rows:
    yield [*_CASE, "epoch", "m", "r", *_SCORE, "reason", *_PK_INTERVAL]
    for case in cohort.cases:
        for cell, score in case.sweep.items():
            yield [
                *(case.name, case.simulated, cell.epoch, cell.m, cell.r),
                *(cell.against, cohort.expected(cell.against)),
                *(score.pk, score.se, score.points, score.reason, *score.interval),
            ]


def _series(cohort: Cohort) -> Rows:
    names = [*_CASE, "time_s", "centre_s", "quality", "et", "ce", "reference"]
    yield [*names, *cohort.labels, *_DRUG_COLUMNS]
    for case in cohort.cases:
        readings, chosen = case.readings, case.in_span
        blank = np.full(len(readings), nan)
        smoothed = {key: indicator.values for key, indicator in case.indicators.items()}
        columns = [
            *(readings.time_s, case.centre_s, readings.quality, readings["et"], case.ce),
            blank if case.reference is None else case.reference,
            *(smoothed.get(key, blank) for key in cohort.labels),
            *(readings[name] for name in _DRUG_COLUMNS),
        ]
        for row in zip(*(column[chosen].tolist() for column in columns), strict=True):
            yield [case.name, case.simulated, *row]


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
