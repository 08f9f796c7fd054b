"""Fills in a sparse record of measured gas, which is possible only after the fact."""

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats

STEP_S = 2.0
LONGEST_INTERPOLATED_S = 330.0
"""Takes in a chart kept every five minutes."""


def interpolate_gas(
    time_s: Floats, end_tidal: Floats, measured: NDArray[np.bool_], typed: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Short steps along a straight line between each two measured values that follow each other.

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
