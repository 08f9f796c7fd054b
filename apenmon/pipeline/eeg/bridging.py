"""Follows bridged holes to the analysis rate, and decides whether an epoch can bear them.

Our own method. `python -m benchmarks.holes` measures the bias within these limits.
"""

import numpy as np
import scipy  # Its parts load on first use, so a start does not wait for them.
from numpy.typing import NDArray

from apenmon.core.streams import Floats

LARGEST_MISSING_SHARE = 0.1
HUM_RINGS = "samples are missing, and mains hum rings after each hole"

# In samples at the analysis rate. Cutting out a hole this short raises ApEn by more than keeping
# its interpolated samples lowers it.
_LONGEST_KEPT = 3
_RINGING_S = 0.12
_RINGING_POWER = 3.0
# With hum, successive raw samples differ this many times more, in power, than filtered ones.
_HUM_POWER = 4.0
_MEDIAN_PER_MEAN_SQUARE = 0.455


def longest_kept(input_rate: float, rate: float) -> int:
    """The longest hole whose interpolated samples stay in the epoch, in input samples."""
    return int(_LONGEST_KEPT * input_rate / rate + 0.5)


class HoleTracker:
    """Delays the holes of each lead as the resampler and the band filter delay its samples."""

    def __init__(self, leads: int, input_rate: float, rate: float, delay_s: float) -> None:
        self._ratio = input_rate / rate
        self._longest_kept = longest_kept(input_rate, rate)
        self._delayed = np.zeros((max(0, round((delay_s + 2 / rate) * input_rate) - 1), leads))
        self._uncounted = np.zeros(leads)

    def process(self, lengths: Floats, rows: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """`EegBlock.missing` and `.cut` at `rows`, from the hole's length at each input sample."""
        if not (lengths.any() or self._delayed.any() or self._uncounted.any()):
            none = np.zeros((lengths.shape[1], len(rows)))
            return none, none
        joined = np.concatenate((self._delayed, lengths))
        lengths, self._delayed = joined[: len(lengths)], joined[len(lengths) :].copy()
        counts = self._uncounted + np.cumsum(lengths > 0, axis=0)
        self._uncounted = counts[-1] - (counts[rows[-1]] if len(rows) else 0)
        missing = np.diff(counts[rows], axis=0, prepend=0) / self._ratio
        return missing.T, (lengths[rows] > self._longest_kept).T.astype(float)


def hum_rings(missing: Floats, raw: Floats, wide: Floats, high: Floats, rate: float) -> bool:
    """Whether hum came back out of phase after the holes, as when their length is a guess."""
    if np.sum(np.diff(raw) ** 2) < _HUM_POWER * np.sum(np.diff(wide) ** 2):
        return False
    width = max(2, round(_RINGING_S * rate))
    near = (
        scipy.ndimage.maximum_filter1d(missing, width, origin=(width - 1) // 2, mode="constant") > 0
    )
    after = near & (missing == 0)
    if near.all() or not after.any():
        return bool(near.all())
    usual = np.median(high[~near] ** 2) / _MEDIAN_PER_MEAN_SQUARE
    return bool(np.mean(high[after] ** 2) > _RINGING_POWER * usual)
