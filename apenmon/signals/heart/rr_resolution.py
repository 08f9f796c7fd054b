"""Estimates the resolution of RR intervals: the step that they were rounded to."""

import numpy as np

from apenmon.core.streams import Floats


def resolution_of(intervals: Floats) -> float:
    """The usual distance between neighbouring values, or 0 if too few repeat to tell.

    The smallest distance would mislead: steps of 7.8 ms that were rounded to whole
    milliseconds leave some values 1 ms apart.
    """
    ordered = np.sort(intervals)
    tenth = len(ordered) // 10
    # In the tails, values are missing by chance.
    distances = np.diff(ordered[tenth : len(ordered) - tenth])
    steps = np.sort(distances[distances > 0])
    if not len(steps):
        distances = np.diff(ordered)
        steps = np.sort(distances[distances > 0])
    if not len(steps) or 2 * len(steps) > len(distances):
        return 0.0
    usual = steps[2 * len(steps) // 3]
    return round(float(steps[np.abs(steps - usual) < 0.4 * usual].mean()), 3)
