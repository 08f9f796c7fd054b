"""The mean ApEn(r) curve of each condition, their differences, and where they cross."""

from itertools import pairwise

import numpy as np

from apenmon.analysis.compare.contrasts import Comparison, Pair
from apenmon.analysis.compare.measure import CURVE_R
from apenmon.analysis.group.statistics import welch_difference
from apenmon.core.streams import Floats
from apenmon.pharma.intervals import mean_estimate


def mean_curve(comparison: Comparison, condition: str) -> Floats:
    """For each r a row: the mean and its 95 % interval."""
    return np.array([mean_estimate(column) for column in _curves(comparison, condition).T])


def difference_curve(comparison: Comparison, pair: Pair) -> Floats:
    """The same for the second condition less the first."""
    first = _curves(comparison, pair.first, pair.first_subjects)
    second = _curves(comparison, pair.second, pair.second_subjects)
    if pair.paired:
        return np.array([mean_estimate(column) for column in (second - first).T])
    first, second = (curves[np.isfinite(curves).all(axis=1)] for curves in (first, second))
    return np.array(list(map(welch_difference, first.T, second.T)))


def crossings(difference: Floats) -> list[float]:
    """The values of r at which the mean difference changes its sign."""
    points = [
        (r, mean) for r, mean in zip(CURVE_R, difference[:, 0], strict=True) if abs(mean) > 1e-9
    ]
    return [
        float(r + (next_r - r) * mean / (mean - next_mean))
        for (r, mean), (next_r, next_mean) in pairwise(points)
        if mean * next_mean < 0
    ]


def _curves(
    comparison: Comparison, condition: str, subjects: tuple[str, ...] | None = None
) -> Floats:
    chosen = comparison.subjects if subjects is None else subjects
    curves = np.full((len(chosen), len(CURVE_R)), np.nan)
    for row, subject in zip(curves, chosen, strict=True):
        one = comparison.by_row.get((subject, condition))
        if one and one.curve is not None:
            row[:] = one.curve
    return curves
