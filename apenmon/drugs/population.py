"""The dose-response model of a population, whose parameters vary log-normally between patients."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import nan

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from apenmon.core.streams import Floats
from apenmon.drugs import emax
from apenmon.drugs.dose_response import (
    CONSTANT_CONCENTRATION,
    FEWEST_INDEPENDENT,
    LEAST_EXPLAINED,
    LOWEST_FLOOR,
    WIDEST_FACTOR,
    WIDEST_KE0_ALONE,
    DoseResponse,
    Record,
    as_record,
    floor_warning,
    is_constant,
    known_part,
    listed,
    parameter_intervals,
    reason_not_to_fit,
    reported_floor,
)
from apenmon.drugs.emax import E0, FLOOR, KE0, PARAMETERS
from apenmon.stats.arguments import as_number
from apenmon.stats.intervals import Interval, geometric_mean
from apenmon.stats.mixed_model import MixedFit, Model, fit_mixed_model

FEWEST_PATIENTS = 3
_FLOOR_ROUNDS = 6
_FLOOR_MARGIN = 0.7
"""Of the floor itself: the most that its interval may reach down, for a warning."""


@dataclass(frozen=True)
class PopulationFit(DoseResponse):
    """The typical patient's model, and how patients differ from it."""

    omega: Mapping[str, float] = field(
        default_factory=lambda: dict.fromkeys(PARAMETERS[:FLOOR], nan), compare=False
    )
    """The SD of each parameter's logarithm between patients; 0 for an E0 that was given."""
    sigma: float = nan
    """The SD of the residuals, in the unit of the effect. `intervals` has its interval too."""
    omega_intervals: Mapping[str, Interval] = field(default_factory=dict, compare=False)
    patients: int = 0
    """How many had any point with both an effect and a concentration."""
    individuals: Sequence[DoseResponse] = field(default=(), compare=False, repr=False)
    """The model of each of those, which the population draws towards the typical one."""


def fit_population(
    patients: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike]],
    *,
    e0: float | None = None,
    floor: bool = False,
) -> PopulationFit:
    """Fit the model of `fit_dose_response` to all patients at once, with mixed effects.

    Each patient is `(time_s, end_tidal, effect)`; NaN marks a blank effect or missing gas. The
    parameters vary log-normally and independently between patients, and the error is additive.
    The estimates are of maximum likelihood, as in R's nlme. If the data cannot identify the
    model, `reason` says why.

    >>> fit_population([(range(60), [6.0] * 60, range(60))]).reason
    'a population needs 3 patients with data, and there are 1'
    """
    baseline = None if e0 is None else as_number("e0", e0)
    records = []
    for number, patient in enumerate(patients):
        try:
            time_s, end_tidal, effect = patient
        except (TypeError, ValueError):
            raise ValueError(f"patients[{number}] must be (time_s, end_tidal, effect)") from None
        try:
            records.append(as_record(time_s, end_tidal, effect))
        except ValueError as error:
            raise ValueError(f"patients[{number}]: {error}") from None
    return fit_records(records, [baseline] * len(records), floor=floor)


def fit_records(
    cases: Sequence[Record], baselines: Sequence[float | None], *, floor: bool = False
) -> PopulationFit:
    """Fit the population. E0 is fixed at each patient's baseline, if all have one."""
    pairs = [
        pair for pair in zip(map(known_part, cases), baselines, strict=True) if len(pair[0][1])
    ]
    records, count = [record for record, _ in pairs], len(pairs)
    given = [baseline for _, baseline in pairs if baseline is not None]
    if count < FEWEST_PATIENTS:
        reason = f"a population needs {FEWEST_PATIENTS} patients with data, and there are {count}"
        return PopulationFit(reason=reason, patients=count)
    exposures = [exposure for exposure, _ in records]
    effects = np.concatenate([effect for _, effect in records])
    if reason := reason_not_to_fit(exposures, effects):
        return PopulationFit(reason=reason, patients=count)
    if all(is_constant([exposure]) for exposure in exposures):
        return PopulationFit(reason=f"{CONSTANT_CONCENTRATION}, in each patient", patients=count)

    population = _Population(records, given if len(given) == count else None, floor)
    fit = fit_mixed_model(population.models(), population.starts(), population.limits)
    return population.describe(fit)


class _Population:
    """The patients' records, with the effects scaled so that the largest is 1."""

    def __init__(self, records: list[Record], baselines: list[float] | None, floor: bool) -> None:
        self._scale = max(float(np.abs(effect).max()) for _, effect in records)
        self._records = [(exposure, effect / self._scale) for exposure, effect in records]
        self._baselines, self._floor = baselines, floor
        self._fixed = np.zeros((len(records), len(PARAMETERS)))
        self._fixed[:, E0] = np.divide(baselines or 0, self._scale)
        self._free = emax.free_parameters(e0_fixed=baselines is not None, floor=floor)
        self.limits = emax.log_limits([exposure for exposure, _ in records], 1.0)[:, self._free]

    def models(self) -> list[Model]:
        def model_of(record: Record, fixed: Floats) -> Model:
            def model(logs: Floats) -> tuple[Floats, Floats]:
                parameters = fixed.copy()
                parameters[self._free] = np.exp(logs)
                predicted, jacobian = emax.predict([record[0]], parameters)
                return predicted - record[1], jacobian[:, self._free]

            return model

        return list(map(model_of, self._records, self._fixed))

    def starts(self) -> Floats:
        """Start from each patient's own fit, kept within a factor of e of the median."""
        own = np.full((len(self._records), len(self._free)), nan)
        for row, (exposure, effect), fixed in zip(own, self._records, self._fixed, strict=True):
            if not reason_not_to_fit([exposure], effect):
                solution = emax.solve([exposure], effect, fixed[E0] or None, floor=self._floor)
                if solution.explained >= LEAST_EXPLAINED and not solution.at_bound.any():
                    row[:] = np.log(solution.parameters[self._free])
        if np.isnan(own).all():
            exposures, effects = zip(*self._records, strict=True)
            e0 = float(self._fixed[:, E0].mean()) or None
            pooled = emax.solve(exposures, np.concatenate(effects), e0, floor=self._floor)
            own[0] = np.log(pooled.parameters[self._free])
        middle = np.nanmedian(own, axis=0)
        starts = np.where(np.isnan(own), middle, np.clip(own, middle - 1, middle + 1))
        return np.clip(starts, *self.limits)

    def describe(self, fit: MixedFit) -> PopulationFit:
        count, free = len(self._records), self._free
        if reason := self._reason_to_reject(fit):
            return PopulationFit(reason=reason, patients=count)
        typical = np.zeros(len(PARAMETERS))
        typical[free] = np.exp(fit.means)
        typical[E0:] *= self._scale
        margins = fit.margins()
        intervals = parameter_intervals(typical, free, margins)
        warning = "" if self._floor else self._floor_warning(fit)
        at_bound = np.abs(self.limits - fit.means).min(axis=0) < 0.02
        loose = (at_bound | ~(margins <= np.log(WIDEST_FACTOR))) & (free != FLOOR)
        # With few patients an interval is wide because they differ, and it shows that by itself.
        within = np.linalg.pinv(fit.linearised.information.sum(axis=0), rcond=1e-13).diagonal()
        loose &= at_bound | ~np.isfinite(margins) | (2 * np.sqrt(within) > np.log(WIDEST_KE0_ALONE))
        if loose.any():
            reason = f"the confidence interval is too wide for {listed(free[loose])}"
            if loose[KE0] or margins[KE0] > np.log(WIDEST_KE0_ALONE):
                return PopulationFit(reason=reason, patients=count)
            kept = {"ke0": intervals["ke0"]}
            return PopulationFit(float(typical[KE0]), reason=reason, intervals=kept, patients=count)

        names = [PARAMETERS[index] for index in free]
        omega = dict(zip(names, fit.sds.tolist(), strict=True))
        omega_intervals = dict(zip(names, fit.sd_intervals(), strict=True))
        if self._baselines and np.ptp(self._baselines) == 0:
            typical[E0], omega["e0"] = self._baselines[0], 0.0
        elif self._baselines:
            logs = np.log(self._baselines)
            typical[E0], low, high = geometric_mean(self._baselines)
            omega["e0"], intervals["e0"] = float(logs.std()), (low, high)
            low, high = (logs.std() * np.sqrt(count / chdtri(count - 1, [0.025, 0.975]))).tolist()
            omega_intervals["e0"] = low, high
        low, high = fit.sigma_interval()
        intervals["sigma"] = low * self._scale, high * self._scale
        ke0, c50, gamma, e0, floor = typical.tolist()
        own = self._fixed.copy()
        own[:, free] = np.exp(fit.linearised.parameters)
        own[:, E0:] *= self._scale
        return PopulationFit(
            *(ke0, c50, gamma, e0, "", reported_floor(floor, e0, intervals), intervals, warning),
            omega=omega,
            sigma=fit.sigma * self._scale,
            omega_intervals=omega_intervals,
            patients=count,
            individuals=[
                DoseResponse(own_ke0, own_c50, own_gamma, own_e0, floor=own_floor)
                for own_ke0, own_c50, own_gamma, own_e0, own_floor in own.tolist()
            ],
        )

    def _reason_to_reject(self, fit: MixedFit) -> str:
        # About each patient's own mean: a level of their own explains nothing of the drug.
        variation = sum(len(effect) * effect.var() for _, effect in self._records)
        if sum(one @ one for one in fit.residuals) > (1 - LEAST_EXPLAINED) * variation:
            return "the effect does not clearly fall as the concentration rises"
        if fit.independent_points < FEWEST_INDEPENDENT and fit.sigma > 1e-3:
            return "the cases are too short: they hold too few independent readings"
        return "" if fit.converged else "the population fit did not converge"

    def _floor_warning(self, fit: MixedFit) -> str:
        """Fit again with a floor, and see whether it is large and clearly above 0."""
        records = [(exposure, effect * self._scale) for exposure, effect in self._records]
        other = _Population(records, self._baselines, floor=True)
        lowest = [max(np.percentile(effect, 5) / 2, 0.05) for _, effect in self._records]
        starts = np.column_stack([fit.linearised.parameters, np.log(lowest)])
        refit = fit_mixed_model(other.models(), starts, other.limits, rounds=_FLOOR_ROUNDS)
        level = float(np.exp(refit.means[-1]))
        if level >= LOWEST_FLOOR and refit.margins()[-1] < _FLOOR_MARGIN:
            return floor_warning(level * self._scale)
        return ""
