"""Least squares for the effect site and the fractional sigmoid Emax model together.

E = floor + (E0 - floor) (1 - Ce^γ / (C50^γ + Ce^γ)). Bruhn's model has a floor of 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import expit

from apenmon.core.streams import Floats
from apenmon.drugs.effect_site import Exposure

PARAMETERS = ("ke0", "c50", "gamma", "e0", "floor")
KE0, C50, GAMMA, E0, FLOOR = range(5)
LABELS = ("ke0", "C50", "γ", "E0", "the floor")
_KE0_RANGE = (0.01, 20.0)
_C50_RANGE = (0.01, 10.0)  # times the highest concentration
_GAMMA_RANGE = (0.2, 30.0)
_E0_RANGE = (0.01, 100.0)  # times the largest effect
_FLOOR_RANGE = (1e-4, 1.0)  # likewise
_GRID_POINTS = 400


@dataclass(frozen=True, eq=False)
class Solution:
    """The best fit that the search found."""

    parameters: Floats
    """All of `PARAMETERS`."""
    free: NDArray[np.intp]
    """The places of those that were fitted."""
    residuals: Floats
    """As a share of the largest effect."""
    jacobian: Floats
    """Of the residuals, by the logarithms of the free parameters."""
    explained: float
    """R²: the share of the effect's variance that the model explains."""
    at_bound: NDArray[np.bool_]
    """For each free parameter, whether it ended at a limit of the search."""
    local_minima: list[tuple[Floats, float]]
    """For each initial guess: its fit's log distance from the best, and extra sum of squares."""


def effect_fraction(ce: Floats, c50: float | Floats, gamma: float | Floats) -> Floats:
    """Compute 1 - Ce^γ / (C50^γ + Ce^γ), without overflow."""
    return expit(-gamma * _log_ratio(ce, c50))


def free_parameters(*, e0_fixed: bool, floor: bool) -> NDArray[np.intp]:
    return np.flatnonzero([True, True, True, not e0_fixed, floor])


def log_limits(exposures: Sequence[Exposure], largest_effect: float) -> Floats:
    """Give the lowest and the highest logarithm that the search allows for each parameter."""
    ranges = np.array([_KE0_RANGE, _C50_RANGE, _GAMMA_RANGE, _E0_RANGE, _FLOOR_RANGE])
    return np.log(ranges.T * [1, _highest(exposures), 1, largest_effect, largest_effect])


def predict(exposures: Sequence[Exposure], parameters: Floats) -> tuple[Floats, Floats]:
    """Compute the effects, end to end, and their derivatives by each parameter's logarithm."""
    ke0, c50, gamma, e0, floor = parameters
    ce, slope = _pooled_ce(exposures, ke0)
    log_ratio = _log_ratio(ce, c50)
    share = expit(-gamma * log_ratio)
    steepness = (e0 - floor) * gamma * share * (1 - share)
    relative = np.divide(slope, ce, out=np.zeros(len(ce)), where=ce > 1e-12 * c50)
    above_floor, of_floor = e0 * share, floor * (1 - share)
    columns = [-steepness * relative, steepness, -steepness * log_ratio, above_floor, of_floor]
    return above_floor + of_floor, np.array(columns).T


def solve(
    exposures: Sequence[Exposure],
    effect: Floats,
    e0: float | None,
    *,
    floor: bool = False,
    near: Floats | None = None,
) -> Solution:
    """Fit one set of parameters to the exposures, whose effects are joined end to end.

    The search starts from the parameters `near`, or else from several guesses.
    """
    scale = float(np.abs(effect).max())
    units = np.array([1, 1, 1, scale, scale])
    target = effect / scale
    fixed = None if e0 is None else e0 / scale
    free = free_parameters(e0_fixed=e0 is not None, floor=floor)
    lower, upper = log_limits(exposures, 1.0)[:, free]
    latest: dict[bytes, tuple[Floats, Floats]] = {}

    def unpack(logs: Floats) -> Floats:
        parameters = np.array([0, 0, 0, fixed or 0, 0], dtype=np.float64)
        parameters[free] = np.exp(logs)
        return parameters

    def model(logs: Floats) -> tuple[Floats, Floats]:
        if (key := logs.tobytes()) not in latest:
            latest.clear()
            latest[key] = predict(exposures, unpack(logs))
        return latest[key]

    starts = _initial_guesses(exposures, target, fixed) if near is None else [near[:4] / units[:4]]
    lowest = max(float(np.percentile(target, 5)) / 2, 0.05)
    fits = [
        least_squares(
            lambda logs: model(logs)[0] - target,
            np.clip(np.log(np.append(start, lowest)[free]), lower + 0.1, upper - 0.1),
            lambda logs: model(logs)[1][:, free],
            bounds=(lower, upper),
            max_nfev=60,
        )
        for start in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return Solution(
        parameters=unpack(best.x) * units,
        free=free,
        residuals=best.fun,
        jacobian=best.jac,
        explained=1 - float(np.mean(best.fun**2) / target.var()),
        # A floor at its lower limit is a floor of 0.
        at_bound=(upper - best.x < 0.02) | ((best.x - lower < 0.02) & (free != FLOOR)),
        local_minima=[(np.abs(fit.x - best.x), 2 * (fit.cost - best.cost)) for fit in fits],
    )


def _highest(exposures: Sequence[Exposure]) -> float:
    return max(float(exposure.et().max()) for exposure in exposures)


def _log_ratio(ce: Floats, c50: float | Floats) -> Floats:
    return np.log(np.maximum(ce / c50, 1e-300))


def _pooled_ce(exposures: Sequence[Exposure], ke0: float) -> tuple[Floats, Floats]:
    ce, slope = zip(*(exposure.ce_and_slope(ke0) for exposure in exposures), strict=True)
    return np.concatenate(ce), np.concatenate(slope)


def _initial_guesses(
    exposures: Sequence[Exposure], target: Floats, e0: float | None
) -> list[Floats]:
    """Find the best point of a coarse grid for each of several ke0, against local minima."""
    rows = np.linspace(0, len(target) - 1, min(len(target), _GRID_POINTS)).astype(int)
    levels = _highest(exposures) * np.geomspace(0.1, 2, 9)
    shapes = np.array(list(product(levels, (1.0, 2.5, 6.0))))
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
