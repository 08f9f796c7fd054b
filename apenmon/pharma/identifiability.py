"""Whether a record determines the dose-response parameters, and if not, why. Our own criteria."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import stdtrit

from apenmon.core.streams import Floats
from apenmon.pharma.emax import NAMES, Solution
from apenmon.pharma.exposure import Exposure

CONSTANT_CONCENTRATION = "the concentration is constant, or nearly so"
FEWEST_POINTS = 12
SMALLEST_CHANGE = 0.1
"""Of the concentration, as a share of its highest value."""
LEAST_EXPLAINED = 0.25
FEWEST_INDEPENDENT = 10
WIDEST_FACTOR = 2.0
"""A 95 % interval may reach from half the estimate to twice it."""
LEAST_NOISE = 0.01
"""Of the largest effect. Else noise-free data would seem to fix even the weakest parameter."""


def is_constant(exposures: Sequence[Exposure]) -> bool:
    # A fast effect site smooths the analyser's noise, which is no change of dose.
    levels = np.concatenate([exposure.ce(ke0=1.0) for exposure in exposures])
    low, high = np.percentile(levels, [1, 99])
    return bool(high - low <= SMALLEST_CHANGE * high)


def reason_not_to_fit(exposures: Sequence[Exposure], effect: Floats) -> str:
    if len(effect) < FEWEST_POINTS:
        return (
            f"only {len(effect)} points have both an effect and a concentration; "
            f"{FEWEST_POINTS} are needed"
        )
    if is_constant(exposures):
        return CONSTANT_CONCENTRATION
    if np.ptp(effect) <= 1e-9 * np.abs(effect).max():
        return "the effect is constant"
    if effect.max() <= 0:
        return "the effect is never above 0, which the model needs"
    return ""


def reason_to_reject(solution: Solution) -> str:
    if solution.explained < LEAST_EXPLAINED:
        return "the effect does not clearly fall as the concentration rises"
    if solution.at_bound:
        return f"the record does not fix {_listed(solution.at_bound)} within any plausible range"
    return ""


def reason_too_uncertain(solution: Solution) -> str:
    """Check the widths of the 95 % intervals, counting correlated residuals as fewer points."""
    independent = len(solution.residuals) / _correlation_length(solution.residuals)
    variance = float(np.mean(solution.residuals**2))
    # The residuals of an exact fit are smooth, but that is no sign of a short record.
    if solution.explained > 0.999:
        independent = max(independent, FEWEST_INDEPENDENT)
    if independent < FEWEST_INDEPENDENT:
        return "the record is too short for how slowly the effect strays from the model"
    count, free = solution.jacobian.shape
    _, singular, axes = np.linalg.svd(solution.jacobian, full_matrices=False)
    unit_se = np.sqrt(((axes / np.maximum(singular, 1e-100)[:, None]) ** 2).sum(axis=0))
    noise = max(np.sqrt(variance * count / (independent - free)), LEAST_NOISE)
    margin = stdtrit(independent - free, 0.975) * noise
    wide = margin * unit_se > np.log(WIDEST_FACTOR)
    for distance, extra_squares in solution.local_minima:
        if extra_squares < margin**2:
            wide |= distance > np.log(WIDEST_FACTOR)
    if wide.any():
        names = _listed([NAMES[index] for index in np.flatnonzero(wide)])
        return f"the record does not fix {names} within a factor of {WIDEST_FACTOR:g}"
    return ""


def _correlation_length(residuals: Floats) -> float:
    """How many neighbouring points are worth one independent point."""
    size = next_fast_len(2 * len(residuals))
    covariance = irfft(np.abs(rfft(residuals, size)) ** 2, size)[: len(residuals)]
    if covariance[0] <= 0:
        return 1.0
    first_negative = int(np.argmax(np.append(covariance, -1) < 0))
    return float(2 * covariance[:first_negative].sum() / covariance[0] - 1)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
