"""The dose-response fits of a whole cohort, for one drug and one indicator."""

from dataclasses import dataclass

import numpy as np

from apenmon.analysis.study.results import Response, r_squared
from apenmon.pharma.dose_response import DoseResponse, fit_exposures
from apenmon.pharma.population import PopulationFit, fit_records


@dataclass(frozen=True, eq=False)
class CohortFit:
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
        return sum(not one.fit.reason for one in self.responses)


def fit_cohort(agent: str, key: str, responses: list[Response], *, floor: bool) -> CohortFit:
    records = [(one.exposure.select(one.fitted), one.effect[one.fitted]) for one in responses]
    baselines = [one.baseline for one in responses]
    e0 = None if None in baselines else float(np.mean(np.array(baselines)))
    vouched = any(not one.fit.reason for one in responses)
    pooled = fit_exposures(records, e0, floor=floor, vouched=vouched)
    population = fit_records(records, baselines, floor=floor)
    return CohortFit(agent, key, responses, population, pooled, e0 is not None)
