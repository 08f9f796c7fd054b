"""Trailing means and medians that skip unusable epochs."""

from bisect import insort
from collections import deque
from math import floor, isfinite, nan

import numpy as np

from apenmon.core.messages import Message
from apenmon.core.streams import Floats

TOO_LITTLE_USABLE = Message("too_little_usable", "too few usable epochs for a trend")

# Sums are kept as whole multiples of this, so that they never drift.
_QUANTUM = 2.0**-44
_TIME_SLACK_S = 1e-7


class TrailingMean:
    """The mean over the last `window_s` seconds, blank when too little of it is usable."""

    def __init__(self, window_s: float, least_usable: float = 0.25) -> None:
        self._window_s = window_s
        self._least_usable = least_usable
        self._entries: deque[tuple[float, int | None]] = deque()
        self._total = 0
        self._usable = 0

    def update(self, time_s: float, value: float) -> float:
        """Add an epoch, with NaN for one that is not usable, and return the trend or NaN."""
        oldest_s = time_s - self._window_s + _TIME_SLACK_S
        entries, total, usable = self._entries, self._total, self._usable
        while entries and (entries[0][0] < oldest_s or self._window_s == 0):
            if (leaving := entries.popleft()[1]) is not None:
                total, usable = total - leaving, usable - 1
        entering = floor(value / _QUANTUM + 0.5) if isfinite(value) else None
        entries.append((time_s, entering))
        if entering is not None:
            total, usable = total + entering, usable + 1
        self._total, self._usable = total, usable
        if usable == 0 or usable < self._least_usable * len(entries):
            return nan
        if usable == 1 and entering is not None:
            return value
        return total / usable * _QUANTUM


def trailing_means(time_s: Floats, values: Floats, window_s: float) -> Floats:
    """Give what `TrailingMean` would at each of a whole series, with any usable epoch enough."""
    rows, known = np.arange(len(values)), np.isfinite(values)
    first = np.minimum(np.searchsorted(time_s, time_s - window_s + _TIME_SLACK_S), rows)

    def in_window(terms: np.ndarray) -> np.ndarray:
        # A running sum of integers may wrap around, and its differences are still exact.
        sums = np.append(0, np.cumsum(terms.astype(np.int64)))
        return np.asarray(sums[1:] - sums[first])

    wholes, fractions = np.divmod(np.where(known, values, 0.0), 1.0)
    count = np.where((usable := in_window(known)) > 0, usable, nan)
    whole, rest = np.divmod(in_window(wholes), count)
    means = whole + (rest + _QUANTUM * in_window(np.round(fractions / _QUANTUM))) / count
    return np.where(known & (usable == 1), values, means)


class TrailingMedian:
    """The median over the last `window_s` seconds."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._entries: deque[tuple[float, float]] = deque()
        self._sorted: list[float] = []

    def update(self, time_s: float, value: float) -> float:
        """Add an epoch, with NaN for one that is not usable, and return the median or NaN."""
        entries, values = self._entries, self._sorted
        if isfinite(value):
            entries.append((time_s, value))
            insort(values, value)
        while entries and entries[0][0] <= time_s - self._window_s:
            values.remove(entries.popleft()[1])
        middle = len(values) // 2
        return (values[middle] + values[~middle]) / 2 if values else nan
