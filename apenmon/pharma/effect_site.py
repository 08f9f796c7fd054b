"""The first-order effect compartment."""

from math import expm1

import numpy as np
from numpy.typing import ArrayLike

from apenmon.core.jit import allocating_kernel
from apenmon.core.streams import Floats
from apenmon.pharma.arguments import as_number, as_series, check_exposure


def effect_site(
    time_s: ArrayLike, end_tidal: ArrayLike, ke0: float, *, initial: float | None = None
) -> Floats:
    """The effect-site concentration at each time, in the unit of `end_tidal`.

    Solves dCe/dt = ke0 (Cet - Ce) exactly, with each end-tidal value holding
    until the next sample, so the times need not be even. `ke0` is in 1/min.
    Ce starts at `initial`, or in equilibrium with the first value.

    >>> effect_site([0, 60, 120], [6, 6, 6], ke0=0.61, initial=0).round(2).tolist()
    [0.0, 2.74, 4.23]
    """
    times, levels = as_series("time_s", time_s), as_series("end_tidal", end_tidal)
    check_exposure(times, levels)
    rate = as_number("ke0", ke0)
    start = None if initial is None else as_number("initial", initial, zero=True)
    if not len(times):
        return levels
    return solve_ce(times, levels, rate, levels[0] if start is None else start)[0]


def step_effect_site(ce: float, et: float, ke0: float, seconds: float) -> float:
    """The effect-site concentration after `seconds` at the end-tidal concentration `et`."""
    return ce - (et - ce) * expm1(-ke0 * seconds / 60)


@allocating_kernel
def solve_ce(time_s: Floats, end_tidal: Floats, ke0: float, start: float) -> tuple[Floats, Floats]:
    """Ce and its derivative by ln(ke0), for checked arrays that are not empty."""
    ce = np.empty(len(time_s))
    slope = np.empty(len(time_s))
    ce[0], slope[0] = start, 0.0
    for index in range(len(time_s) - 1):
        exponent = ke0 * (time_s[index + 1] - time_s[index]) / 60
        fraction = -expm1(-exponent)
        distance = end_tidal[index] - ce[index]
        ce[index + 1] = ce[index] + distance * fraction
        slope[index + 1] = (slope[index] + distance * exponent) * (1 - fraction)
    return ce, slope
