"""The statistics of a cohort: PK rankings, paired tests, fits, events and agreement."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from math import inf, isfinite, nan
from typing import NamedTuple, TypeVar

import numpy as np

from apenmon.analysis.dose_response import FitDrug, Response, r_squared
from apenmon.analysis.study.events import (
    LOSS,
    RESPONSIVE,
    RETURN,
    Change,
    Event,
    Observed,
    change_named,
    event_key,
    scale_named,
)
from apenmon.analysis.study.patient import CaseResult, Failure, Score, SweepCell
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol
from apenmon.core.streams import Floats, Kind
from apenmon.drugs.dose_response import DoseResponse, fit_exposures
from apenmon.drugs.doses import DRUGS
from apenmon.drugs.population import PopulationFit, fit_records
from apenmon.formats.labels import index_name
from apenmon.pipeline.reading import SURGICAL_BAND
from apenmon.stats.agreement import BlandAltman, bland_altman, pooled_auc, pooled_pk
from apenmon.stats.intervals import (
    Estimate,
    Interval,
    Summary,
    geometric_mean,
    summarize,
    summarize_chances,
)
from apenmon.stats.rank_tests import holm, wilcoxon_p

_Found = TypeVar("_Found")
AWAKE_FROM, ANAESTHETISED_TO = 80, 60
BANDS = ("below 40", "40 to 60", "above 60, below 80", "80 or more")
"""Of a depth index."""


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
    def typical(self) -> DoseResponse:
        """The population fit, or the pooled fit where there is none."""
        return self.fit if self.population.reason else self.population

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


class BandAgreement(NamedTuple):
    """How the depth index agrees with the reference in one of the reference's `BANDS`."""

    patients: int
    readings: int
    bias: Estimate
    absolute_error: Estimate
    same_band: Estimate
    """The share of the readings in which the index is in that band too."""
    shares: list[float]
    """The same for each band of the index."""


def _band_agreement(pairs: Sequence[tuple[Floats, Floats]], band: int) -> BandAgreement:
    """Each patient who reaches the band weighs the same."""

    def band_of(values: Floats) -> Floats:
        shown = values.round(1)
        return np.sum([shown >= SURGICAL_BAND[0], shown > ANAESTHETISED_TO, shown >= AWAKE_FROM], 0)

    pairs = [
        (index[band_of(other) == band], other[band_of(other) == band]) for index, other in pairs
    ]
    pairs = [pair for pair in pairs if len(pair[0])]
    found = bland_altman([index - other for index, other in pairs])
    shares = [
        summarize_chances(float(np.mean(band_of(index) == own)) for index, _ in pairs)
        for own in range(len(BANDS))
    ]
    same = Estimate(shares[band].mean, *shares[band].interval)
    readings, means = sum(len(index) for index, _ in pairs), [share.mean for share in shares]
    return BandAgreement(len(pairs), readings, found.bias, found.absolute_error, same, means)


class Discrimination(NamedTuple):
    """How well an indicator follows a scale or the response, with all patients on one scale."""

    patients: int
    points: int
    pk: Estimate
    auc: Estimate
    classes: list[tuple[Floats, Floats]]
    """Each patient's values while responsive and while not. Empty unless there are both."""


def _discrimination(observed: Sequence[Observed], against: str, *, rising: bool) -> Discrimination:
    known = [
        (values[np.isfinite(values)], truth[np.isfinite(values)]) for _, truth, values in observed
    ]
    known = [pair for pair in known if len(pair[0])]
    pk = pooled_pk([(values, truth if rising else -truth) for values, truth in known])
    levels = {level for _, truth in known for level in truth.tolist()}
    scale, classes = scale_named(against), []
    sign = 1 if (scale.rises_with_waking if scale else rising) else -1
    if scale or len(levels) == 2:
        least = scale.last_responsive * sign if scale else max(level * sign for level in levels)
        classes = [(own[at * sign >= least], own[at * sign < least]) for own, at in known]
    auc = pooled_auc(classes)
    points = sum(len(values) for values, _ in known)
    return Discrimination(len(known), points, pk, auc, classes if isfinite(auc.value) else [])


class Ce50(NamedTuple):
    """The effect-site concentration at which half of the patients lose or regain response."""

    change: Change
    drug: str
    unit: str
    model: str
    levels: list[float]
    """Each patient's own."""

    @property
    def estimate(self) -> Estimate:
        """The median of a log-normal distribution, which is the geometric mean."""
        return geometric_mean(self.levels)


class PairedTest(NamedTuple):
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
    def clinical_targets(self) -> list[str]:
        """The scales that any case has scores of, and then the response."""
        names = dict.fromkeys(name for case in self.cases for name in case.main.observed)
        return sorted(names, key=lambda name: name == RESPONSIVE)

    @cached_property
    def targets(self) -> list[str]:
        """All that PK was computed against, with the reference first and the effect site last."""
        names = dict.fromkeys([self.protocol.reference, *self.clinical_targets, EFFECT_SITE])
        return [name for name in names if name and self.scores(name)]

    @cached_property
    def primary(self) -> str | None:
        """The indicator that was named as primary, if a case has it. With none named, ours."""
        if named := self.protocol.design.primary:
            return next((key for key in self.labels if key.casefold() == named.casefold()), None)
        return "depth_index" if "depth_index" in self.labels else next(iter(self.labels))

    def expected(self, against: str) -> str:
        """Say what an indicator should do as `against` rises."""
        return "rise" if self.protocol.rises_with(against) else "fall"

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
        summary = summarize_chances if against in self.clinical_targets else _summarize_pks
        summaries = {key: summary(pks) for key, pks in self.pks(against).items()}
        return _highest_first(summaries, lambda found: found.mean)

    @cached_property
    def discriminations(self) -> dict[str, dict[str, Discrimination]]:
        """For each clinical target, each indicator's pooled PK and AUC, the highest PK first."""
        return {against: self._discriminations(against) for against in self.clinical_targets}

    def _discriminations(self, against: str) -> dict[str, Discrimination]:
        found, rising = {}, self.protocol.rises_with(against)
        for key in self.labels:
            indicators = (case.indicators[key] for case in self._cases_with(key))
            if observed := [one.observed[against] for one in indicators if against in one.observed]:
                found[key] = _discrimination(observed, against, rising=rising)
        return _highest_first(found, lambda found: found.pk.value)

    def _cases_with(self, key: str) -> list[CaseResult]:
        return [case for case in self.cases if key in case.indicators]

    @cached_property
    def events(self) -> dict[str, list[Event | None]]:
        """For each event of the protocol, or of at least half the cases, each case's, or None.

        Of a repeated event the first counts, or the first that changed the response. Names for
        one change of response, such as LOC and "loss of response", are one event.
        """
        wanted = [name for name in self.protocol.design.events if not scale_named(name)]
        names = {change_named(name) or event_key(name): name for name in wanted}
        required, found = set(names), defaultdict[str, dict[int, Event]](dict)
        changing = {event.key for case in self.cases for event in case.events if event.change}
        for number, case in enumerate(self.cases):
            began_s = min((event.time_s for event in case.events if event.change), default=inf)
            for event in sorted(case.events, key=lambda event: not event.change):
                # Eyes that were opened for a baseline are no match for others' waking.
                if event.key in changing and event.time_s < began_s:
                    continue
                for key in {event.key} | ({event.change} & (required | changing)):
                    names.setdefault(key, key if key in (LOSS, RETURN) else event.name)
                    found[key].setdefault(number, event)

        def usual_time_s(key: str) -> float:
            return float(np.median([event.time_s for event in found[key].values()]))

        others = (key for key in names.keys() - required if 2 * len(found[key]) >= len(self.cases))
        keys = [
            *(key for key in names if key in required),
            *sorted(sorted(others), key=usual_time_s),
        ]
        return {names[key]: list(map(found[key].get, range(len(self.cases)))) for key in keys}

    @cached_property
    def ce50s(self) -> list[Ce50]:
        """For the first loss and the first return of response, by the drug that then acted most."""
        found = []
        for change in (LOSS, RETURN):
            levels, models = defaultdict(list), defaultdict[str, dict[str, None]](dict)
            for case in self.cases:
                event = next((event for event in case.events if event.change == change), None)
                if event and (drug := event.hypnotic):
                    levels[drug].append(event.level)
                    models[drug][case.drug_labels.get(drug, "modelled")] = None
            for drug, own in levels.items():
                unit = DRUGS[drug].unit if drug in DRUGS else "vol%"
                found.append(Ce50(change, drug, unit, "; ".join(models[drug]), own))
        return found

    @cached_property
    def pooled(self) -> list[CohortFit]:
        """One fit for each agent and indicator: their concentrations do not mix."""
        found = []
        for agent, key in product(self.agents, self.labels):
            own = (case.indicators[key] for case in self._cases_with(key) if case.agent == agent)
            if responses := [indicator.response for indicator in own if indicator.response]:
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
        return _highest_first(found, lambda found: found.auc.value)

    @cached_property
    def bland_altman(self) -> BlandAltman | None:
        """The depth index's agreement with the reference, if that is an index too."""
        if not self.separations:
            return None
        found = bland_altman([np.subtract(*index_and_reference(case)) for case in self.cases])
        return found if found.patients else None

    @cached_property
    def bands(self) -> dict[str, BandAgreement]:
        """That agreement in each band that the reference reaches."""
        pairs = [index_and_reference(case) for case in self.cases if self.bland_altman]
        found = {name: _band_agreement(pairs, band) for band, name in enumerate(BANDS)}
        return {name: agreement for name, agreement in found.items() if agreement.patients}

    @property
    def fits_leave_out_suppression(self) -> bool:
        return not all(one.fitted.all() for pooled in self.pooled for one in pooled.responses)

    @cached_property
    def sweep(self) -> dict[SweepCell, Summary]:
        cells = dict.fromkeys(cell for case in self.cases for cell in case.sweep)
        return {
            cell: _summarize_pks(case.sweep[cell].pk for case in self.cases if cell in case.sweep)
            for cell in cells
        }


def _highest_first(found: dict[str, _Found], by: Callable[[_Found], float]) -> dict[str, _Found]:
    return dict(sorted(found.items(), key=lambda item: -np.nan_to_num(by(item[1]))))


def _summarize_pks(pks: Iterable[float]) -> Summary:
    """Summarise by Student's t, with the interval kept between 0 and 1."""
    found = summarize(pks)
    low, high = np.clip(found.interval, 0, 1).tolist()
    return found._replace(interval=(low, high))


def compare(pks: dict[str, list[float]]) -> list[PairedTest]:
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
        tests.append(PairedTest(*pair, gain.patients, gain.mean, *p_values, gain.interval))
    return tests
