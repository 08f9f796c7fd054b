"""The statistics of a cohort: PK rankings, paired tests, dose-response fits and agreement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import nan
from typing import NamedTuple

import numpy as np

from apenmon.analysis.dose_response import FitDrug, Response, r_squared
from apenmon.analysis.study.patient import CaseResult, Failure, Score, SweepCell
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol
from apenmon.core.streams import Floats, Kind
from apenmon.drugs.dose_response import DoseResponse, fit_exposures
from apenmon.drugs.population import PopulationFit, fit_records
from apenmon.formats.labels import index_name
from apenmon.stats.agreement import BlandAltman, bland_altman, pooled_auc
from apenmon.stats.intervals import Estimate, Interval, Summary, summarize
from apenmon.stats.rank_tests import holm, wilcoxon_p

AWAKE_FROM, ANAESTHETISED_TO = 80, 60


@dataclass(frozen=True, eq=False)
class CohortFit:
    """The dose-response fits of a whole cohort, for one drug and one indicator."""

    agent: str
    indicator: str
    responses: list[Response]
    population: PopulationFit
    fit: DoseResponse
    """The pooled fit: one set of parameters for everyone."""
    e0_fixed: bool

    @property
    def r2(self) -> float:
        return r_squared(self.fit, self.responses)

    @property
    def identified(self) -> int:
        return sum(not response.fit.reason for response in self.responses)

    def spread(self, parameter: str) -> Summary:
        """Summarise a parameter over the patients' own fits. A ke0 kept alone counts too."""
        own = (one.fit for one in self.responses if parameter == "ke0" or not one.fit.reason)
        return summarize(getattr(fit, parameter) for fit in own)


def _fit_cohort(agent: str, key: str, responses: list[Response], *, floor: bool) -> CohortFit:
    records = [response.record for response in responses]
    baselines = [response.baseline for response in responses]
    e0 = None if None in baselines else float(np.mean(np.array(baselines)))
    vouched = any(not response.fit.reason for response in responses)
    pooled = fit_exposures(records, e0, floor=floor, vouched=vouched)
    population = fit_records(records, baselines, floor=floor)
    return CohortFit(agent, key, responses, population, pooled, e0 is not None)


class Separation(NamedTuple):
    """How well an indicator tells the reference's awake readings from its anaesthetised ones."""

    auc: Estimate
    patients: int
    awake: int
    anaesthetised: int


def _separation(cases: Sequence[CaseResult], key: str, *, rising: bool) -> Separation:
    classes = []
    for case in cases:
        if key in case.indicators and case.reference is not None:
            values = case.indicators[key].values * (1 if rising else -1)
            # A file's scaling can put a whole number a hair beside itself.
            known, reference = case.in_span & np.isfinite(values), case.reference.round(1)
            awake, asleep = reference >= AWAKE_FROM, reference <= ANAESTHETISED_TO
            classes.append((values[known & awake], values[known & asleep]))
    sizes = np.array([[len(one) for one in pair] for pair in classes]).reshape(-1, 2)
    return Separation(
        pooled_auc(classes), int(sizes.any(axis=1).sum()), *sizes.sum(axis=0).tolist()
    )


def index_and_reference(case: CaseResult) -> tuple[Floats, Floats]:
    """Give the depth index as the monitor shows it, and the reference, where both are known."""
    assert case.reference is not None
    index = case.readings["depth_index"]
    known = case.in_span & np.isfinite(index + case.reference)
    return index[known], case.reference[known]


@dataclass(frozen=True)
class Comparison:
    """The paired test of two indicators' PK."""

    first: str
    second: str
    patients: int
    difference: float
    """The mean PK of the first less that of the second."""
    p: float
    p_holm: float
    interval: Interval
    """The 95 % interval of the difference."""


@dataclass(frozen=True, eq=False)
class Cohort:
    """The cases of a study, and their statistics, each computed when first asked for."""

    protocol: Protocol
    cases: list[CaseResult]
    failures: list[Failure]

    @property
    def kind(self) -> Kind:
        return self.cases[0].readings.kind

    @cached_property
    def simulated(self) -> bool:
        return any(case.simulated for case in self.cases)

    @cached_property
    def labels(self) -> dict[str, str]:
        return {key: one.label for case in self.cases for key, one in case.indicators.items()}

    @cached_property
    def agents(self) -> list[str]:
        return list(dict.fromkeys(case.agent for case in self.cases if case.agent))

    def drug(self, agent: str) -> FitDrug:
        """Give the drug as in its first case, with the label of every model that was used."""
        drugs = [case.drug for case in self.cases if case.drug and case.drug.name == agent]
        return replace(drugs[0], label="; ".join(dict.fromkeys(drug.label for drug in drugs)))

    @cached_property
    def targets(self) -> list[str]:
        """The reference channel and the effect site, where PK was computed against them."""
        reference = [self.protocol.reference] if self.protocol.reference else []
        return reference + [EFFECT_SITE] * bool(self.agents)

    def expected(self, against: str) -> str:
        """Say what an indicator should do as `against` rises."""
        return "rise" if against != EFFECT_SITE and self.protocol.rising else "fall"

    def scores(self, against: str) -> dict[str, list[Score | None]]:
        """Give each indicator's score, or None, in each case."""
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
        """Summarise each indicator's PK, the highest mean first."""
        summaries = {key: summarize(pks) for key, pks in self.pks(against).items()}
        return dict(sorted(summaries.items(), key=lambda item: -np.nan_to_num(item[1].mean)))

    @cached_property
    def pooled(self) -> list[CohortFit]:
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
                    found.append(_fit_cohort(agent, key, responses, floor=self.protocol.floor))
        return found

    @cached_property
    def separations(self) -> dict[str, Separation]:
        """Each indicator's AUC, the highest first, if the reference is a depth index."""
        reference = self.protocol.reference
        if not reference or not index_name(reference):
            return {}
        rising = self.protocol.rising
        found = {key: _separation(self.cases, key, rising=rising) for key in self.scores(reference)}
        return dict(sorted(found.items(), key=lambda item: -np.nan_to_num(item[1].auc.value)))

    @cached_property
    def bland_altman(self) -> BlandAltman | None:
        """The depth index's agreement with the reference, if that is an index too."""
        if not self.separations:
            return None
        found = bland_altman([np.subtract(*index_and_reference(case)) for case in self.cases])
        return found if found.patients else None

    @property
    def fits_leave_out_suppression(self) -> bool:
        return not all(one.fitted.all() for pooled in self.pooled for one in pooled.responses)

    @cached_property
    def sweep(self) -> dict[SweepCell, Summary]:
        cells = dict.fromkeys(cell for case in self.cases for cell in case.sweep)
        return {
            cell: summarize(case.sweep[cell].pk for case in self.cases if cell in case.sweep)
            for cell in cells
        }


def compare(pks: dict[str, list[float]]) -> list[Comparison]:
    """Test every pair by Wilcoxon's signed ranks, over the patients who have both."""
    pairs = {}
    for first, second in combinations(pks, 2):
        differences = np.round(np.subtract(pks[first], pks[second]), 12)
        if np.isfinite(differences).sum() > 1:
            pairs[first, second] = tuple(differences[np.isfinite(differences)].tolist())
    # Indicators can coincide, as three do in Bruhn's protocol. A repeated test counts once.
    raw = {found: wilcoxon_p(found) for found in dict.fromkeys(pairs.values()) if any(found)}
    adjusted = holm(raw)
    tests = []
    for pair, found in pairs.items():
        gain = summarize(found)
        p_values = raw.get(found, 1.0), adjusted.get(found, 1.0)
        tests.append(Comparison(*pair, gain.patients, gain.mean, *p_values, gain.interval))
    return tests
