"""Draws a line across short holes in an ECG, and tells which intervals they touch. Our method."""

from collections import deque

import numpy as np

from apenmon.core.streams import Floats

LONGEST_HOLE_S = 1.2
# A hole this near an R peak lies in its QRS complex, and can shift it.
_QRS_MARGIN_S = 0.06
_MEMORY_S = 40.0


class EcgHoles:
    """The holes of one stretch of ECG. Times are in seconds from its first sample."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._spans: deque[tuple[float, float]] = deque()

    def fill(self, first: int, count: int, before: float, after: float) -> Floats:
        """`count` samples to stand in from sample number `first` on."""
        start_s, end_s = first / self._rate, (first + count) / self._rate
        self._spans.append((start_s - _QRS_MARGIN_S, end_s + _QRS_MARGIN_S))
        while self._spans[0][1] < start_s - _MEMORY_S:
            self._spans.popleft()
        # A level line would be taken for a lead that is off.
        if after == before:
            after += 1e-6 * abs(before) or 1e-12
        return np.linspace(before, after, count + 2)[1:-1]

    def touch(self, start_s: float, end_s: float) -> bool:
        return any(first_s < end_s and last_s > start_s for first_s, last_s in self._spans)
