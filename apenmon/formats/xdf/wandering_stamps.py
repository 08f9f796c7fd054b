"""Steadies stamps that wander both ways, as those of Bluetooth bridges do. Our own method.

A lasting step forwards looks like a gap. But no gap makes one backwards, so where those are
common, their size shows how far the stamps step with nothing lost.
"""

from itertools import pairwise

import numpy as np
import scipy

from apenmon.core.streams import Floats

_LASTING_S = 1.5
_SMALLEST_FALL_S = 0.1
_FEWEST_FALLS = 5
_MOST_SECONDS_TO_A_FALL = 60
# Those of a Polar H10 step by up to 0.72 s with nothing lost.
_SHORTEST_GAP_S = 0.75
_LARGEST_WANDER_S = 2.0
_LARGEST_RATE_ERROR = 0.05
_SMOOTHED_S = 120.0


def steady_stamps(stamps: Floats, rate: float) -> tuple[Floats, float] | None:
    """Smooth times, and the seconds of the shortest gap that shows. None unless they wander."""
    width = round(_LASTING_S * rate)
    if width < 2 or len(stamps) < 8 * width or not np.all(np.abs(stamps) < 1e12):
        return None
    counted = np.arange(len(stamps)) / rate
    lag = stamps - counted
    steps = np.diff(lag)
    # The least lag after each step, less the least before it.
    floor = scipy.ndimage.minimum_filter1d(lag, width, mode="nearest", origin=-(width // 2))
    lasting = floor[1:] - floor[np.maximum(np.arange(len(steps)) - width + 1, 0)]
    falls = -steps[(steps < -_SMALLEST_FALL_S) & (lasting < -_SMALLEST_FALL_S)]
    # Steady falls come from a wrong rate, which is checked elsewhere.
    if abs(np.mean(np.clip(steps, -1, 1))) * rate > _LARGEST_RATE_ERROR:
        return None
    if len(falls) < max(_FEWEST_FALLS, counted[-1] / _MOST_SECONDS_TO_A_FALL):
        return None
    limit = max(2 * float(np.percentile(falls, 90)), _SHORTEST_GAP_S)
    if limit > _LARGEST_WANDER_S:
        return None
    gaps = np.flatnonzero((steps > limit) & (lasting > limit / 2)) + 1
    times, smoothed = np.empty(len(stamps)), round(_SMOOTHED_S * rate)
    for start, stop in pairwise([0, *gaps.tolist(), len(stamps)]):
        parts = np.array_split(np.arange(start, stop), 1 + (stop - start) // smoothed)
        centres, levels = [part.mean() for part in parts], [np.median(lag[part]) for part in parts]
        smooth = counted[start:stop] + np.interp(np.arange(start, stop), centres, levels)
        shift = max(0.0, times[start - 1] + limit - smooth[0]) if start else stamps[0] - smooth[0]
        times[start:stop] = smooth + shift
    return times, limit
