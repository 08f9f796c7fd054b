"""A measured channel whose values hold until the next, or until they are stale."""

from array import array
from bisect import bisect_right

import numpy as np

from apenmon.core.streams import Floats


class HeldSeries:
    """It only grows, so one thread may read it while another extends it."""

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self._times, self._values = array("d"), array("d")

    def __len__(self) -> int:
        return len(self._times)

    def extend(self, times: Floats, values: Floats) -> None:
        """Missing values, and those that are not later than the last, are left out."""
        present = np.isfinite(times) & np.isfinite(values)
        for time_s, value in zip(times[present].tolist(), values[present].tolist(), strict=True):
            if not self._times or round(time_s, 3) > self._times[-1]:
                self._values.append(value)
                self._times.append(round(time_s, 3))

    def at(self, time_s: Floats, *, stale_too: bool = False) -> Floats:
        """NaN before the first value, and where the last one is stale."""
        last = bisect_right(self._times, time_s.max()) if len(time_s) else 0
        if not last:
            return np.full(len(time_s), np.nan)
        first = max(bisect_right(self._times, time_s.min()) - 1, 0)
        times, values = np.array(self._times[first:last]), np.array(self._values[first:last])
        index = np.searchsorted(times, time_s, "right") - 1
        is_fresh = stale_too | (time_s - times[index] <= self._hold_s)
        return np.where((index >= 0) & is_fresh, values[index], np.nan)
