"""Least squares for the effect site and the fractional sigmoid Emax model together."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from apenmon.core.streams import Floats
from apenmon.pharma.exposure import Exposure

NAMES = ("ke0", "C50", "γ", "E0")
_KE0_RANGE = (0.01, 20.0)
_C50_RANGE = (0.01, 10.0)  # times the highest concentration
_GAMMA_RANGE = (0.2, 30.0)
_E0_RANGE = (0.01, 100.0)  # times the largest effect
_GRID_POINTS = 400


@dataclass(frozen=True, eq=False)
class Solution:
    parameters: Floats
    """ke0, C50, γ and E0."""
    residuals: Floats
    jacobian: Floats
    """Of the residuals, by the logarithms of the parameters that were free."""
    explained: float
    """R²: the share of the effect's variance that the model explains."""
    at_bound: tuple[str, ...]
    local_minima: list[tuple[Floats, float]]
    """For each initial guess: its fit's log distance from the best, and extra sum of squares."""


def effect_fraction(ce: Floats, c50: float | Floats, gamma: float | Floats) -> Floats:
    """1 - Ce^γ / (C50^γ + Ce^γ), without overflow."""
    return expit(-gamma * _log_ratio(ce, c50))


def solve(exposures: Sequence[Exposure], effect: Floats, e0: float | None) -> Solution:
    """Fit one set of parameters to the exposures, whose effects are joined end to end."""
    scale = float(np.abs(effect).max())
    target = effect / scale
    fixed = None if e0 is None else e0 / scale
    free = 4 if e0 is None else 3
    highest = max(float(exposure.et().max()) for exposure in exposures)
    ranges = [_KE0_RANGE, np.multiply(_C50_RANGE, highest), _GAMMA_RANGE, _E0_RANGE]
    lower, upper = np.log(np.array(ranges[:free])).T

    def unpack(logs: Floats) -> Floats:
        return np.exp(logs) if fixed is None else np.append(np.exp(logs), fixed)

    def residuals(logs: Floats) -> Floats:
        ke0, c50, gamma, baseline = unpack(logs)
        return baseline * effect_fraction(_pooled_ce(exposures, ke0)[0], c50, gamma) - target

    def jacobian(logs: Floats) -> Floats:
        ke0, c50, gamma, baseline = unpack(logs)
        ce, slope = _pooled_ce(exposures, ke0)
        share = effect_fraction(ce, c50, gamma)
        steepness = baseline * gamma * share * (1 - share)
        relative = np.divide(slope, ce, out=np.zeros(len(ce)), where=ce > 1e-12 * highest)
        columns = [-steepness * relative, steepness, -steepness * _log_ratio(ce, c50)]
        return np.column_stack([*columns, baseline * share][:free])

    fits = [
        least_squares(
            residuals,
            np.clip(np.log(start[:free]), lower + 0.1, upper - 0.1),
            jacobian,
            bounds=(lower, upper),
            max_nfev=60,
        )
        for start in _initial_guesses(exposures, target, highest, fixed)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    near = np.minimum(best.x - lower, upper - best.x) < 0.02
    return Solution(
        parameters=unpack(best.x) * [1, 1, 1, scale],
        residuals=best.fun,
        jacobian=best.jac,
        explained=1 - float(np.mean(best.fun**2) / target.var()),
        at_bound=tuple(NAMES[index] for index in np.flatnonzero(near)),
        local_minima=[(np.abs(fit.x - best.x), 2 * (fit.cost - best.cost)) for fit in fits],
    )


def _log_ratio(ce: Floats, c50: float | Floats) -> Floats:
    return np.log(np.maximum(ce / c50, 1e-300))


def _pooled_ce(exposures: Sequence[Exposure], ke0: float) -> tuple[Floats, Floats]:
    ce, slope = zip(*(exposure.ce_and_slope(ke0) for exposure in exposures), strict=True)
    return np.concatenate(ce), np.concatenate(slope)


def _initial_guesses(
    exposures: Sequence[Exposure], target: Floats, highest: float, e0: float | None
) -> list[Floats]:
    """The best point of a coarse grid for each of several ke0, against local minima."""
    rows = np.linspace(0, len(target) - 1, min(len(target), _GRID_POINTS)).astype(int)
    shapes = np.array(list(product(highest * np.geomspace(0.1, 2, 9), (1.0, 2.5, 6.0))))
    found = []
    for ke0 in (0.06, 0.2, 0.6, 2.0):
        shares = effect_fraction(_pooled_ce(exposures, ke0)[0][rows], shapes[:, :1], shapes[:, 1:])
        if e0 is None:
            baselines = np.clip(shares @ target[rows] / (shares**2).sum(axis=1), *_E0_RANGE)
        else:
            baselines = np.full(len(shapes), e0)
        costs = ((baselines[:, None] * shares - target[rows]) ** 2).sum(axis=1)
        best = costs.argmin()
        found.append(np.array([ke0, *shapes[best], baselines[best]]))
    return found
