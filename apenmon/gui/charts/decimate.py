"""Decimates a time series to a few points for each column of pixels."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats

_SAMPLE_POSITIONS = (np.arange(8)[:, None] + 0.5) / 8


@dataclass(frozen=True)
class Grid:
    """A time range, divided into about one bin for each column of pixels."""

    start_s: float
    end_s: float
    columns: int

    def edges(self) -> Floats:
        return _edges(self)

    def coarser(self, factor: int) -> "Grid":
        return Grid(self.start_s, self.end_s, max(1, self.columns // factor))


@lru_cache(maxsize=8)
def _edges(grid: Grid) -> Floats:
    # Round widths, counted from 0, keep each row in its bin while the view scrolls
    # or stretches. Otherwise the whole line would shimmer at each reading.
    width = 2 ** (np.ceil(4 * np.log2((grid.end_s - grid.start_s) / grid.columns)) / 4)
    edges = width * np.arange(np.floor(grid.start_s / width), np.ceil(grid.end_s / width) + 1)
    edges.flags.writeable = False
    return edges


def bin_min_max(times: Floats, values: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """A line through each bin's lowest and highest value. NaN breaks it."""
    if len(times) <= 2 * grid.columns:
        return times, values
    first, last = _bins(times, grid)
    low, high = np.fmin.reduceat(values, first), np.fmax.reduceat(values, first)
    falling = values[first] > values[last]
    points = (np.where(falling, high, low), np.where(falling, low, high))
    return _with_breaks((times[first], times[last]), points, values, first, last)


def bin_peaks(times: Floats, values: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """A smooth line that still reaches each peak and each trough. NaN breaks it."""
    if len(times) <= grid.columns:
        return times, values
    first, last = _bins(times, grid)
    low, high = np.fmin.reduceat(values, first), np.fmax.reduceat(values, first)
    is_trough, is_peak = _is_highest(-low), _is_highest(high)
    level = np.where(is_peak, high, np.where(is_trough, low, (low + high) / 2))
    # A bin that holds both has a second point.
    other = np.where(is_trough, low, level)
    middles = (times[first] + times[last]) / 2
    x, y = _with_breaks((middles, middles), (level, other), values, first, last)
    is_new = np.append(True, (x[1:] != x[:-1]) | (y[1:] != y[:-1]))
    return x[is_new], y[is_new]


def _is_highest(values: Floats) -> NDArray[np.bool_]:
    """Whether neither neighbour of each value is higher."""
    padded = np.concatenate(([np.nan], values, [np.nan]))
    return ~((padded[:-2] > values) | (padded[2:] > values))


def bin_means(times: Floats, values: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """A line through each bin's mean, for what would be too ragged otherwise. NaN breaks it."""
    if len(times) <= grid.columns:
        return times, values
    first, last = _bins(times, grid)
    # Only a few rows of each bin are sampled, so a day costs no more than an hour.
    picked = values[first + (_SAMPLE_POSITIONS * (last - first + 1)).astype(np.intp)]
    known = ~np.isnan(picked)
    with np.errstate(invalid="ignore"):
        means = np.where(known, picked, 0.0).sum(axis=0) / known.sum(axis=0)
    return _with_breaks(((times[first] + times[last]) / 2,), (means,), values, first, last)


def flagged_fractions(times: Floats, flags: NDArray[np.bool_], edges: Floats) -> Floats:
    """The flagged fraction of each bin's time. A row covers the time since the one before."""
    if not flags[1:].any():
        return np.zeros(len(edges) - 1)
    flagged_s = np.concatenate(([0.0], np.cumsum(np.diff(times) * flags[1:])))
    return np.diff(np.interp(edges, times, flagged_s)) / np.diff(edges)


def break_at_gaps(times: Floats, values: Floats, longest_s: float) -> tuple[Floats, Floats]:
    """Put a NaN wherever the step is longer than `longest_s`."""
    after = np.flatnonzero(np.diff(times) > longest_s) + 1
    if not len(after):
        return times, values
    return np.insert(times, after, times[after]), np.insert(values, after, np.nan)


def _bins(times: Floats, grid: Grid) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and the last row of each bin that has any."""
    bounds = np.concatenate(([0], np.searchsorted(times, grid.edges()), [len(times)]))
    filled = bounds[1:] > bounds[:-1]
    return bounds[:-1][filled], bounds[1:][filled] - 1


def _with_breaks(
    times: tuple[Floats, ...],
    points: tuple[Floats, ...],
    values: Floats,
    first: NDArray[np.intp],
    last: NDArray[np.intp],
) -> tuple[Floats, Floats]:
    """Lay out each bin's points, with a NaN on each side where the bin borders on a gap."""
    count = len(points)
    x, y = np.empty((2, len(first), count + 2))
    kept = np.ones(x.shape, dtype=bool)
    for place in range(count):
        x[:, place + 1], y[:, place + 1] = times[place], points[place]
    x[:, 0], x[:, -1], y[:, :: count + 1] = times[0], times[-1], np.nan
    kept[:, 0], kept[:, -1] = np.isnan(values[first]), np.isnan(values[last])
    places = np.flatnonzero(kept)
    return x.take(places), y.take(places)
