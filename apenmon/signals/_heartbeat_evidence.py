"""Tells a heart from noise, in which a detector also finds peaks."""

from collections.abc import Sequence
from math import log

from apenmon.signals._qrs_peaks import Peak

_ENOUGH = 1.5
_MOST = 4.0


class HeartbeatEvidence:
    """A running sum, so that a short burst of noise does not undo a heart that was found."""

    def __init__(self) -> None:
        self._total = 0.0
        self.found = False

    def weigh(self, run: Sequence[tuple[Peak, float]]) -> bool:
        """Count the first (peak, likeness), and give a verdict with those that follow it."""
        weights = [_weight(peak, likeness) for peak, likeness in run]
        outlook = self._total + sum(weights)
        self._total = min(max(self._total + weights[0], 0.0), _MOST)
        self.found = outlook > 0 if self.found else outlook >= _ENOUGH and weights[0] > 0
        return self.found

    def forget(self) -> None:
        self._total, self.found = 0.0, False


def _weight(peak: Peak, likeness: float) -> float:
    contrast = peak.height / (peak.background + 1e-9 * peak.height)
    return min(1.5 * log(contrast / 4), _ENOUGH) + max(0.0, (likeness - 0.88) * 8)
