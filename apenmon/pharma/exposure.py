"""One patient's concentration and effect, with the holes that real records have."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats
from apenmon.pharma.effect_site import follow

LONGEST_BRIDGED_S = 60.0
LONGEST_SETTLING_S = 300.0


@dataclass(frozen=True, eq=False)
class Exposure:
    """The end-tidal concentration on one time line, and the moments at which it is asked for."""

    time_s: Floats
    end_tidal: Floats
    """Held across holes, so never NaN."""
    rows: NDArray[np.intp]
    """Where the moments are in `time_s`."""
    known: NDArray[np.bool_]
    """For each moment, whether the concentration can be trusted there."""

    @classmethod
    def at(cls, moments: Floats, time_s: Floats, end_tidal: Floats) -> "Exposure":
        """Join rising `moments` to a gas record, in which NaN starts a hole.

        A short hole is bridged. After a longer one the effect site is unknown
        for as long again, up to five minutes, while it forgets the guess.
        """
        line = np.union1d(moments, time_s)
        rows = np.searchsorted(line, moments)
        present = np.isfinite(end_tidal)
        if not present.any():
            return cls(line, np.zeros(len(line)), rows, np.zeros(len(moments), bool))
        times, levels = time_s[present], end_tidal[present]
        held = levels[np.maximum(np.searchsorted(times, line, "right") - 1, 0)]

        known = moments >= times[0]
        edges = np.diff(np.concatenate([[True], present, [True]]).astype(np.int8))
        for first, after in zip(np.flatnonzero(edges < 0), np.flatnonzero(edges > 0), strict=True):
            start = time_s[first]
            end = time_s[after] if after < len(time_s) else np.inf
            if first > 0 and end - start > LONGEST_BRIDGED_S:
                settled = end + min(end - start, LONGEST_SETTLING_S)
                known[slice(*np.searchsorted(moments, [start, settled]))] = False
        return cls(line, held, rows, known)

    def keep(self, chosen: NDArray[np.bool_]) -> "Exposure":
        """The same history, asked for at fewer moments."""
        return Exposure(self.time_s, self.end_tidal, self.rows[chosen], self.known[chosen])

    def et(self) -> Floats:
        return np.where(self.known, self.end_tidal[self.rows], np.nan)

    def ce(self, ke0: float) -> Floats:
        return np.where(self.known, self.ce_and_slope(ke0)[0], np.nan)

    def ce_and_slope(self, ke0: float) -> tuple[Floats, Floats]:
        if not len(self.time_s):
            return np.empty(0), np.empty(0)
        ce, slope = follow(self.time_s, self.end_tidal, float(ke0), self.end_tidal[0])
        return ce[self.rows], slope[self.rows]
