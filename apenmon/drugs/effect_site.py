"""The first-order effect site, from a record of gas that may be sparse or have gaps.

The rules for gaps, and the joining of sparse values after the fact, are ours.
"""

from dataclasses import dataclass
from math import expm1

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apenmon.core.jit import allocating_kernel
from apenmon.core.streams import Floats
from apenmon.stats.arguments import as_number, as_series, check_exposure

LONGEST_BRIDGED_S = 60.0
LONGEST_SETTLING_S = 300.0
STEP_S = 2.0
LONGEST_INTERPOLATED_S = 330.0
"""Takes in a chart kept every five minutes."""


def effect_site(
    time_s: ArrayLike, end_tidal: ArrayLike, ke0: float, *, initial: float | None = None
) -> Floats:
    """Compute the effect-site concentration at each time, in the unit of `end_tidal`.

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
    """Compute the effect-site concentration after `seconds` at the end-tidal concentration `et`."""
    return ce - (et - ce) * expm1(-ke0 * seconds / 60)


@allocating_kernel
def solve_ce(time_s: Floats, end_tidal: Floats, ke0: float, start: float) -> tuple[Floats, Floats]:
    """Compute Ce and its derivative by ln(ke0), for checked arrays that are not empty."""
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


@dataclass(frozen=True, eq=False)
class Exposure:
    """The end-tidal concentration over time, and the query times at which it is needed."""

    time_s: Floats
    end_tidal: Floats
    """The last value is held across gaps, so never NaN."""
    rows: NDArray[np.intp]
    """The index of each query time in `time_s`."""
    known: NDArray[np.bool_]
    """For each query time, whether the concentration can be trusted there."""

    @classmethod
    def at(cls, query_s: Floats, time_s: Floats, end_tidal: Floats) -> "Exposure":
        """Merge the ascending times `query_s` with a gas record, in which NaN starts a gap.

        A short gap is bridged. After a longer one the effect site is unknown
        for as long again, up to five minutes, until the held value has washed out.
        """
        merged = np.union1d(query_s, time_s)
        rows = np.searchsorted(merged, query_s)
        present = np.isfinite(end_tidal)
        if not present.any():
            return cls(merged, np.zeros(len(merged)), rows, np.zeros(len(query_s), bool))
        times, levels = time_s[present], end_tidal[present]
        held = levels[np.maximum(np.searchsorted(times, merged, "right") - 1, 0)]

        known = query_s >= times[0]
        edges = np.diff(np.concatenate([[True], present, [True]]).astype(np.int8))
        for first, after in zip(np.flatnonzero(edges < 0), np.flatnonzero(edges > 0), strict=True):
            start = time_s[first]
            end = time_s[after] if after < len(time_s) else np.inf
            if first > 0 and end - start > LONGEST_BRIDGED_S:
                settled = end + min(end - start, LONGEST_SETTLING_S)
                known[slice(*np.searchsorted(query_s, [start, settled]))] = False
        return cls(merged, held, rows, known)

    def select(self, chosen: NDArray[np.bool_]) -> "Exposure":
        """Keep only the chosen query times, with the same gas record."""
        return Exposure(self.time_s, self.end_tidal, self.rows[chosen], self.known[chosen])

    def et(self) -> Floats:
        return np.where(self.known, self.end_tidal[self.rows], np.nan)

    def ce(self, ke0: float) -> Floats:
        return np.where(self.known, self.ce_and_slope(ke0)[0], np.nan)

    def ce_and_slope(self, ke0: float) -> tuple[Floats, Floats]:
        if not len(self.time_s):
            return np.empty(0), np.empty(0)
        ce, slope = solve_ce(self.time_s, self.end_tidal, float(ke0), self.end_tidal[0])
        return ce[self.rows], slope[self.rows]


def interpolate_gas(
    time_s: Floats, end_tidal: Floats, measured: NDArray[np.bool_], typed: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Join successive measured values by short steps along a straight line.

    A row that is neither measured nor typed repeats the value before it, or is NaN for a gap.
    Nothing is interpolated across a gap, or to or from a typed value, which holds.
    """
    given = np.flatnonzero(measured | typed | np.isnan(end_tidal))
    usable = measured & np.isfinite(end_tidal)
    lengths = np.diff(time_s[given])
    sparse = (lengths > STEP_S) & (lengths <= LONGEST_INTERPOLATED_S)
    kept = np.ones(len(time_s), bool)
    times, levels = [], []
    for index in np.flatnonzero(sparse & usable[given[:-1]] & usable[given[1:]]):
        first, last = given[index : index + 2]
        steps = int(np.ceil(lengths[index] / STEP_S))
        kept[first:last] = False
        times.append(np.linspace(time_s[first], time_s[last], steps, endpoint=False))
        # Each step holds the line's value at its middle, so that the line is not delayed.
        shares = (np.arange(steps) + 0.5) / steps
        levels.append(end_tidal[first] + shares * (end_tidal[last] - end_tidal[first]))
    all_times = np.concatenate([time_s[kept], *times])
    order = np.argsort(all_times, kind="stable")
    return all_times[order], np.concatenate([end_tidal[kept], *levels])[order]
