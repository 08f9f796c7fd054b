"""Cohort statistics: PK rankings, paired tests and pooled dose-response fits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import isfinite, nan, sqrt
from statistics import fmean

import numpy as np
from scipy.stats import wilcoxon

from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol
from apenmon.analysis.study.results import (
    CaseResult,
    Failure,
    Response,
    Score,
    SweepCell,
    r_squared,
)
from apenmon.pharma.dose_response import DoseResponse, fit_exposures
from apenmon.pipeline.drugs.fit_drug import FitDrug

PARAMETERS = ("ke0", "c50", "gamma", "e0")


@dataclass(frozen=True)
class Summary:
    """The mean and SD of a value, over the patients who have it."""

    patients: int
    mean: float
    sd: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Summary":
        known = np.array([value for value in values if isfinite(value)])
        mean = float(known.mean()) if len(known) else nan
        return cls(len(known), mean, float(known.std(ddof=1)) if len(known) > 1 else nan)

    @property
    def se(self) -> float:
        return self.sd / sqrt(self.patients) if self.patients else nan


@dataclass(frozen=True)
class Comparison:
    first: str
    second: str
    patients: int
    difference: float
    """The mean PK of the first less that of the second."""
    p: float
    p_holm: float


@dataclass(frozen=True, eq=False)
class PooledFit:
    agent: str
    indicator: str
    responses: list[Response]
    fit: DoseResponse
    e0_fixed: bool

    @property
    def r2(self) -> float:
        return r_squared(self.fit, self.responses)

    def spread(self, parameter: str) -> Summary:
        return Summary.of(getattr(response.fit, parameter) for response in self.responses)


@dataclass(frozen=True, eq=False)
class Cohort:
    protocol: Protocol
    cases: list[CaseResult]
    failures: list[Failure]

    @cached_property
    def labels(self) -> dict[str, str]:
        return {key: one.label for case in self.cases for key, one in case.indicators.items()}

    @cached_property
    def agents(self) -> list[str]:
        return list(dict.fromkeys(case.agent for case in self.cases if case.agent))

    def drug(self, agent: str) -> FitDrug:
        """As in its first case, but with the label of every model that was used."""
        drugs = [case.drug for case in self.cases if case.drug and case.drug.name == agent]
        return replace(drugs[0], label="; ".join(dict.fromkeys(drug.label for drug in drugs)))

    @cached_property
    def targets(self) -> list[str]:
        """The reference channel and the effect site, where PK was computed against them."""
        reference = [self.protocol.reference] if self.protocol.reference else []
        return reference + [EFFECT_SITE] * bool(self.agents)

    def expected(self, against: str) -> str:
        """What an indicator should do as `against` rises."""
        return "rise" if against != EFFECT_SITE and self.protocol.rising else "fall"

    def scores(self, against: str) -> dict[str, list[Score | None]]:
        """For each indicator, a score or None for each case."""
        table = {
            key: [
                case.indicators[key].scores.get(against) if key in case.indicators else None
                for case in self.cases
            ]
            for key in self.labels
        }
        return {key: scores for key, scores in table.items() if any(scores)}

    def pks(self, against: str) -> dict[str, list[float]]:
        return {
            key: [score.pk if score else nan for score in scores]
            for key, scores in self.scores(against).items()
        }

    def ranking(self, against: str) -> dict[str, Summary]:
        """The summary of each indicator's PK, the highest mean first."""
        summaries = {key: Summary.of(pks) for key, pks in self.pks(against).items()}
        return dict(sorted(summaries.items(), key=lambda item: -np.nan_to_num(item[1].mean)))

    def comparisons(self, against: str) -> list[Comparison]:
        return compare(self.pks(against))

    @cached_property
    def pooled(self) -> list[PooledFit]:
        """One fit for each agent and indicator: their concentrations do not mix."""
        found = []
        for agent in self.agents:
            for key in self.labels:
                responses = [
                    response
                    for case in self.cases
                    if case.agent == agent and key in case.indicators
                    if (response := case.indicators[key].response)
                ]
                if responses:
                    found.append(_pool(agent, key, responses))
        return found

    @property
    def fits_leave_out_suppression(self) -> bool:
        return not all(one.fitted.all() for pooled in self.pooled for one in pooled.responses)

    @cached_property
    def sweep(self) -> dict[SweepCell, Summary]:
        cells = dict.fromkeys(cell for case in self.cases for cell in case.sweep)
        return {
            cell: Summary.of(case.sweep[cell].pk for case in self.cases if cell in case.sweep)
            for cell in cells
        }


def compare(pks: dict[str, list[float]]) -> list[Comparison]:
    """Two-sided Wilcoxon signed-rank tests of every pair, over the patients who have both."""
    pairs = {}
    for first, second in combinations(pks, 2):
        differences = np.round(np.subtract(pks[first], pks[second]), 12)
        if np.isfinite(differences).sum() > 1:
            pairs[first, second] = tuple(differences[np.isfinite(differences)].tolist())
    # Indicators can coincide, as three do in Bruhn's protocol. A repeated test counts once.
    raw = {found: _p(found) for found in dict.fromkeys(pairs.values()) if any(found)}
    adjusted = dict(zip(raw, _holm(list(raw.values())), strict=True))
    return [
        Comparison(*pair, len(found), fmean(found), raw.get(found, 1.0), adjusted.get(found, 1.0))
        for pair, found in pairs.items()
    ]


def _p(differences: Sequence[float]) -> float:
    changed = [difference for difference in differences if difference]
    return float(wilcoxon(changed).pvalue) if len(changed) > 1 else 1.0


def _holm(values: Sequence[float]) -> list[float]:
    order = np.argsort(values)
    adjusted = np.empty(len(values))
    adjusted[order] = np.maximum.accumulate(np.sort(values) * np.arange(len(values), 0, -1))
    return [min(1.0, value) for value in adjusted.tolist()]


def _pool(agent: str, key: str, responses: list[Response]) -> PooledFit:
    baselines = [one.baseline for one in responses if one.baseline is not None]
    e0 = float(np.mean(baselines)) if len(baselines) == len(responses) else None
    fit = fit_exposures(
        [(one.exposure.select(one.fitted), one.effect[one.fitted]) for one in responses],
        e0,
        vouched=any(not one.fit.reason for one in responses),
    )
    return PooledFit(agent, key, responses, fit, e0 is not None)
