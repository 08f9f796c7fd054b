"""One patient's end-tidal and effect-site concentrations, from a gas record with gaps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats
from apenmon.pharma.effect_site import solve_ce

LONGEST_BRIDGED_S = 60.0
LONGEST_SETTLING_S = 300.0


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
        """The same gas record, with only the chosen query times."""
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
