"""The tables of a study, which are written beside its page as CSV."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from math import nan

import numpy as np

from apenmon.analysis.dose_response import Response, is_extrapolated
from apenmon.analysis.groups import Rows, with_interval
from apenmon.analysis.study.cohort import Cohort, compare
from apenmon.analysis.study.events import CONCENTRATIONS
from apenmon.analysis.study.patient import TIME_FATES
from apenmon.analysis.study.protocol import EFFECT_SITE, PARAMETERS
from apenmon.core.messages import Text, about
from apenmon.core.streams import QUALITIES, USABLE_QUALITIES
from apenmon.drugs.dose_response import DoseResponse
from apenmon.formats.labels import INDEX_NAMES
from apenmon.stats.agreement import BlandAltman, roc_curve
from apenmon.stats.intervals import NO_INTERVAL

_CASE = ("case", "simulated")
_SCORE = ("against", "expected", "pk", "se", "points")
_PK_INTERVAL = with_interval("pk")[1:]
_FIT_EXTRAS = (
    "floor",
    *(bound for name in (*PARAMETERS, "floor") for bound in with_interval(name)[1:]),
    "warning",
)
_BEYOND = "c50_extrapolated"
_DRUG_COLUMNS = ("propofol_ce", "remifentanil_ce", "mac")
_LEFT_OUT = tuple(quality for quality in QUALITIES if quality not in USABLE_QUALITIES)


def _cases(cohort: Cohort) -> Rows:
    names = [*_CASE, "kind", "channel", "agent", "start_s", "end_s", "epochs", "left_out_percent"]
    names += [*_LEFT_OUT, "trend_shown_percent", "median_r"]
    later = ["age", "weight", "height", "sex", *TIME_FATES]
    yield [*names, "error", *later]
    for case in cohort.cases:
        span, left_out = case.subject.span, case.left_out
        kind = case.readings.kind if case.has_signal else "index"
        yield [
            *(case.name, case.simulated, kind, case.readings.channel),
            *(case.agent or "", span.start_s, min(span.end_s, case.duration_s), case.epochs),
            case.left_out_percent,
            *(left_out[quality] for quality in _LEFT_OUT),
            *(case.shown_percent if case.has_signal else nan, case.median_r, ""),
            *("" if value is None else value for value in astuple(case.patient)),
            *case.seconds.values(),
        ]
    reasons: list[tuple[str, Text]] = [(one.subject.name, one.reason) for one in cohort.failures]
    for name, reason in cohort.protocol.design.excluded.items():
        reasons.append((name, about("Left out by hand", reason)))
    for name, reason in reasons:
        yield [name, *[""] * (len(names) - 1), reason, *[""] * len(later)]


def _events(cohort: Cohort) -> Rows:
    # A recorded index is named as in the readings.
    columns = {key: key.lower() if key in INDEX_NAMES else key for key in cohort.labels}
    columns |= {name: name for name in CONCENTRATIONS}
    later = ["agent", "drug_model", "occurrence", "counted_as", "marks", "simulated", "reason"]
    yield ["case", "event", "time_s", *columns.values(), *later]
    for number, case in enumerate(cohort.cases):
        counted = {name: events[number] for name, events in cohort.events.items()}
        model = "; ".join(dict.fromkeys(case.drug_labels.values()))
        for event in case.events:
            counted_as = "; ".join(name for name in counted if counted[name] is event)
            yield [
                *(case.name, event.name, event.time_s),
                *(event.values.get(key, nan) for key in columns),
                *(event.agent, model, event.occurrence, counted_as, event.change),
                *(case.simulated, event.reason),
            ]
        for name in (name for name, event in counted.items() if event is None):
            yield [case.name, name, *[""] * (len(columns) + 6), case.simulated, "not marked"]


def _ce50(cohort: Cohort) -> Rows:
    yield ["event", "agent", "simulated", "patients", *with_interval("ce50"), "unit", "model"]
    for found in cohort.ce50s:
        names = [found.change, found.drug, cohort.simulated]
        yield [*names, len(found.levels), *found.estimate, found.unit, found.model]


def _scores(cohort: Cohort) -> Rows:
    yield [*_CASE, "against", "time_s", "score", *cohort.labels]
    for case in cohort.cases:
        for against, points in case.main.observed.items():
            observed = {key: one.observed[against].values for key, one in case.indicators.items()}
            blank = np.full(len(points.time_s), nan)
            values = (observed.get(key, blank) for key in cohort.labels)
            for row in np.column_stack([points.time_s, points.truth, *values]).tolist():
                yield [case.name, case.simulated, against, *row]


def _endpoints(cohort: Cohort) -> Rows:
    numbers = ["patients", "points", *with_interval("pk"), *with_interval("auc")]
    yield ["indicator", "against", "expected", "simulated", *numbers]
    for against, discriminations in cohort.discriminations.items():
        for key, found in discriminations.items():
            names = [key, against, cohort.expected(against), cohort.simulated]
            yield [*names, found.patients, found.points, *found.pk, *found.auc]


def _roc(cohort: Cohort) -> Rows:
    yield ["indicator", "against", "simulated", "threshold", "sensitivity", "specificity"]
    for against, discriminations in cohort.discriminations.items():
        for key, found in discriminations.items():
            if found.classes:
                for threshold, hits, false_hits in np.transpose(roc_curve(found.classes)).tolist():
                    yield [key, against, cohort.simulated, threshold, hits, 1 - false_hits]


def _bands(cohort: Cohort) -> Rows:
    names = ("bias", "absolute_error", "same_band")
    numbers = ["patients", "readings", *(one for name in names for one in with_interval(name))]
    yield ["indicator", "against", "simulated", "band", *numbers]
    for band, found in cohort.bands.items():
        yield [
            *("depth_index", cohort.protocol.reference, cohort.simulated, band),
            *(found.patients, found.readings, *found.bias, *found.absolute_error, *found.same_band),
        ]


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
    facts = ["e0_source", "r2", "points", "reason", "unit", "model"]
    yield [*_CASE, "indicator", "agent", *PARAMETERS, *facts, *_FIT_EXTRAS, _BEYOND]
    for case in cohort.cases:
        for key, indicator in case.indicators.items():
            if case.drug and (response := indicator.response):
                yield [
                    *(case.name, case.simulated, key, case.agent),
                    *(getattr(response.fit, name) for name in PARAMETERS),
                    *(response.baseline_source, response.r2, int(response.fitted.sum())),
                    *(response.fit.reason, case.drug.unit, case.drug.label),
                    *(*_fit_extras(response.fit), _beyond(response.fit, [response])),
                ]


def _pooled(cohort: Cohort) -> Rows:
    yield [
        *("indicator", "agent", "simulated", "patients", *PARAMETERS),
        *("e0_source", "r2", "identified"),
        *(f"{name}_{statistic}" for name in PARAMETERS for statistic in ("mean", "sd")),
        *("reason", "unit", "model", *_FIT_EXTRAS, _BEYOND),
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
            _beyond(pooled.fit, pooled.responses),
        ]


def _population(cohort: Cohort) -> Rows:
    names = (*PARAMETERS, "floor")
    yield [
        *("indicator", "agent", "simulated", "patients", *PARAMETERS, *_FIT_EXTRAS),
        *(column for name in names for column in with_interval(f"omega_{name}")),
        *(*with_interval("sigma"), "e0_source", "reason", "unit", "model", _BEYOND),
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
            _beyond(fit, fits.responses),
        ]


def _beyond(fit: DoseResponse, responses: Sequence[Response]) -> bool | str:
    return "" if fit.reason else is_extrapolated(fit, responses)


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
    "bands": _bands,
    "events": _events,
    "ce50": _ce50,
    "scores": _scores,
    "endpoints": _endpoints,
    "roc": _roc,
    "sweep": _sweep,
    "series": _series,
}
