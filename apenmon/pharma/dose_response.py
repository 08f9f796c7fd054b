"""Fits the sigmoid Emax model of an effect that falls with the end-tidal concentration."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

import numpy as np
from numpy.typing import ArrayLike

from apenmon.core.streams import Floats
from apenmon.pharma.arguments import as_number, as_series, check_exposure, check_same_length
from apenmon.pharma.emax import effect_fraction, solve
from apenmon.pharma.exposure import Exposure
from apenmon.pharma.identifiability import reason_not_to_fit, reason_to_reject, reason_too_uncertain


@dataclass(frozen=True)
class DoseResponse:
    """A fitted model. If the data cannot identify it, `reason` says why and the rest is NaN."""

    ke0: float = nan
    """In 1/min."""
    c50: float = nan
    """The concentration that halves the effect, in the unit of the end-tidal values."""
    gamma: float = nan
    e0: float = nan
    """The effect without drug."""
    reason: str = ""

    def predict(self, ce: ArrayLike) -> Floats:
        """The effect at these effect-site concentrations."""
        return self.e0 * effect_fraction(np.asarray(ce, dtype=np.float64), self.c50, self.gamma)


def fit_dose_response(
    time_s: ArrayLike, end_tidal: ArrayLike, effect: ArrayLike, *, e0: float | None = None
) -> DoseResponse:
    """Fit E = E0 (1 - Ce^γ / (C50^γ + Ce^γ)) and the ke0 behind Ce, by least squares.

    Ce is that of `effect_site`. Give `e0` to fix it at an awake baseline.
    The model is that of Bruhn et al., Anesthesiology 92:715, 2000.

    >>> fit_dose_response(range(60), [6.0] * 60, range(60)).reason
    'the concentration is constant, or nearly so'
    """
    return fit_with_gaps(time_s, as_series("end_tidal", end_tidal), as_series("effect", effect), e0)


def fit_with_gaps(
    time_s: ArrayLike, end_tidal: ArrayLike, effect: ArrayLike, e0: float | None = None
) -> DoseResponse:
    """`fit_dose_response` for records in which NaN marks a blank effect or missing gas."""
    times = as_series("time_s", time_s)
    levels = as_series("end_tidal", end_tidal, gaps=True)
    effects = as_series("effect", effect, gaps=True)
    check_same_length(time_s=times, end_tidal=levels, effect=effects)
    check_exposure(times, levels)
    baseline = None if e0 is None else as_number("e0", e0)
    return fit_exposures([(Exposure.at(times, times, levels), effects)], baseline)


def fit_exposures(
    cases: Sequence[tuple[Exposure, Floats]], e0: float | None = None, *, vouched: bool = False
) -> DoseResponse:
    """Fit one pooled model. Each case is an exposure and the effect at its query times.

    `vouched` says that one case alone identifies the model. The confidence intervals are then
    not checked, as they would measure how patients differ rather than uncertainty.
    """
    usable = [
        (exposure, effect, exposure.known & np.isfinite(effect)) for exposure, effect in cases
    ]
    exposures = [exposure.select(chosen) for exposure, _, chosen in usable if chosen.any()]
    effects = np.concatenate([np.empty(0), *(effect[chosen] for _, effect, chosen in usable)])
    if reason := reason_not_to_fit(exposures, effects):
        return DoseResponse(reason=reason)
    solution = solve(exposures, effects, e0)
    if reason := reason_to_reject(solution) or ("" if vouched else reason_too_uncertain(solution)):
        return DoseResponse(reason=reason)
    ke0, c50, gamma, baseline = solution.parameters.tolist()
    return DoseResponse(ke0, c50, gamma, baseline if e0 is None else e0)
