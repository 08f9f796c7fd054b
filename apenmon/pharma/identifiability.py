"""Whether a record determines the dose-response parameters, and if not, why. Our own criteria."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from apenmon.core.streams import Floats
from apenmon.pharma.emax import FLOOR, KE0, LABELS, Solution
from apenmon.pharma.exposure import Exposure
from apenmon.pharma.intervals import correlation_length, t_margin

CONSTANT_CONCENTRATION = "the concentration is constant, or nearly so"
FEWEST_POINTS = 12
SMALLEST_CHANGE = 0.1
"""Of the concentration, as a share of its highest value."""
LEAST_EXPLAINED = 0.25
FEWEST_INDEPENDENT = 10
WIDEST_FACTOR = 2.0
"""A 95 % interval may reach from half the estimate to twice it."""
WIDEST_KE0_ALONE = 1.5
"""The same for a ke0 that is kept although another parameter is loose."""
LOWEST_FLOOR = 0.1
"""Of the largest effect. A lower floor hardly moves the other parameters."""
_FLOOR_P = 0.05
LEAST_NOISE = 0.01
"""Of the largest effect. Else noise-free data would seem to fix even the weakest parameter."""


def is_constant(exposures: Sequence[Exposure]) -> bool:
    # A fast effect site smooths the analyser's noise, which is no change of dose.
    levels = np.concatenate([exposure.ce(ke0=1.0) for exposure in exposures])
    low, high = np.percentile(levels, [1, 99])
    return bool(high - low <= SMALLEST_CHANGE * high)


def reason_not_to_fit(exposures: Sequence[Exposure], effect: Floats) -> str:
    if len(effect) < FEWEST_POINTS:
        count = len(effect)
        few = {0: "no point has", 1: "only 1 point has"}.get(count, f"only {count} points have")
        return f"{few} both an effect and a concentration; {FEWEST_POINTS} are needed"
    if is_constant(exposures):
        return CONSTANT_CONCENTRATION
    if np.ptp(effect) <= 1e-9 * np.abs(effect).max():
        return "the effect is constant"
    if effect.max() <= 0:
        return "the effect is never above 0, which the model needs"
    return ""


class Verdict(NamedTuple):
    reason: str
    """Why the model is not identified; empty if it is."""
    margins: Floats
    """Half the 95 % interval of the logarithm of each free parameter."""
    keeps_ke0: bool = False
    """Whether ke0 is well determined in spite of the reason."""


def judge(solution: Solution, *, check_widths: bool = True) -> Verdict:
    """Find the 95 % intervals, counting correlated residuals as fewer points, and check them."""
    count, free = solution.jacobian.shape
    unknown = np.full(free, np.nan)
    if solution.explained < LEAST_EXPLAINED:
        return Verdict("the effect does not clearly fall as the concentration rises", unknown)
    independent = _independent_points(solution)
    margins = reach = unknown
    if independent >= FEWEST_INDEPENDENT:
        noise = np.sqrt(np.mean(solution.residuals**2) * count / (independent - free))
        unit_se = standard_errors(solution.jacobian)
        margins = t_margin(noise, independent - free) * unit_se
        least = t_margin(max(noise, LEAST_NOISE), independent - free)
        reach = least * unit_se
        for distance, extra_squares in solution.local_minima:
            if extra_squares < least**2:
                reach = np.maximum(reach, distance)

    # A floor near 0 has no bound as a ratio. A loose floor shows as a loose C50.
    wide = (reach > np.log(WIDEST_FACTOR)) & (solution.free != FLOOR)
    reason = ""
    if solution.at_bound.any():
        names = listed(solution.free[solution.at_bound])
        reason = f"the record does not fix {names} within any plausible range"
    elif check_widths and independent < FEWEST_INDEPENDENT:
        reason = "the record is too short for how slowly the effect strays from the model"
    elif check_widths and wide.any():
        names = listed(solution.free[wide])
        reason = f"the record does not fix {names} within a factor of {WIDEST_FACTOR:g}"
    keeps_ke0 = not solution.at_bound[KE0] and reach[KE0] <= np.log(WIDEST_KE0_ALONE)
    return Verdict(reason, margins, bool(keeps_ke0))


def levels_off(without: Solution, with_floor: Solution, largest_effect: float) -> bool:
    """Whether a floor is large enough to matter, and fits better by an F test."""
    degrees = _independent_points(with_floor) - len(with_floor.free)
    if degrees < 2 or with_floor.parameters[FLOOR] < LOWEST_FLOOR * largest_effect:
        return False
    before, after = (float(np.mean(one.residuals**2)) for one in (without, with_floor))
    ratio = max(before - after, 0.0) * degrees / max(after, 1e-12)
    return bool(fdtrc(1, degrees, ratio) < _FLOOR_P)


def standard_errors(jacobian: Floats) -> Floats:
    """Of least-squares estimates, for independent residuals whose SD is 1."""
    _, singular, axes = np.linalg.svd(jacobian, full_matrices=False)
    return np.sqrt(((axes / np.maximum(singular, 1e-100)[:, None]) ** 2).sum(axis=0))


def listed(parameters: Iterable[int]) -> str:
    names = [LABELS[index] for index in parameters]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _independent_points(solution: Solution) -> float:
    independent = len(solution.residuals) / correlation_length(solution.residuals)
    # The residuals of an exact fit are smooth, but that is no sign of a short record.
    return max(independent, FEWEST_INDEPENDENT) if solution.explained > 0.999 else independent
