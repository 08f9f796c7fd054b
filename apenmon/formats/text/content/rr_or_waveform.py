"""Tells RR intervals from the raw counts of a waveform, which fall in the same range."""

import numpy as np

from apenmon.core.streams import Floats

_FEWEST_JUDGED = 11
_MID_SCALES = np.array([256, 512, 1024, 2048])
_BLOCKS = 12
_SHORTEST_BLOCK, _LONGEST_BLOCK = 80, 500
_HUM_LAGS = range(300, 325)
# Shares of the usual value.
_SMALL_STEP = 0.012
_LARGE_STEP = 0.02
_BEYOND_HUM = 0.1


def behaves_like_intervals(values: Floats) -> bool:
    """In doubt it does not: the user is then asked."""
    if len(values) < _FEWEST_JUDGED:
        return True
    steps, usual = np.diff(values), float(np.median(values))
    if np.mean(steps == 0) >= 0.3 or _likeness(steps, 1) > 0.75:
        return False
    step = float(np.median(np.abs(steps))) / usual
    if step < _BEYOND_HUM and _hums(steps):
        return False
    if step < _LARGE_STEP and _has_complexes(steps):
        return False
    is_mid_scale = np.min(np.abs(usual / _MID_SCALES - 1)) < 0.02
    if step < _SMALL_STEP and (is_mid_scale or _likeness(steps, 1) > -0.3):
        return False
    # A paced or fibrillating heart keeps its level too, but one beat tells little of the next.
    most_alike = 0.75 if step >= 2 * _LARGE_STEP else 0.5
    is_erratic = step >= _LARGE_STEP and _likeness(values - values.mean(), 1) < most_alike
    return bool(is_erratic and not is_mid_scale) or not _keeps_level(values)


def _likeness(series: Floats, lag: int) -> float:
    return float(series[lag:] @ series[:-lag] / (series @ series))


def _hums(steps: Floats) -> bool:
    """Mains keeps its phase for hundreds of samples, which breathing does not."""
    is_long = len(steps) > 10 * _HUM_LAGS[-1]
    return is_long and max(_likeness(steps, lag) for lag in _HUM_LAGS) > 0.4


def _has_complexes(steps: Floats) -> bool:
    """Bursts of steep steps. An ectopic beat makes some too, but each undoes the one before."""
    squares = np.sort(steps**2)
    is_bursty = squares[-len(squares) // 10 :].sum() > 0.75 * squares.sum()
    return bool(is_bursty) and _likeness(steps, 1) > -0.2


def _keeps_level(values: Floats) -> bool:
    """An amplifier holds its baseline or drifts evenly, while a heart rate wanders."""
    length = min(len(values) // _BLOCKS, _LONGEST_BLOCK)
    if length < _SHORTEST_BLOCK:
        return False
    blocks = values[: len(values) // length * length].reshape(-1, length)
    low, levels, high = np.percentile(blocks, [25, 50, 75], axis=1)
    order = np.arange(len(levels))
    wander = levels - np.polyval(np.polyfit(order, levels, 1), order)
    return bool(np.ptp(np.percentile(wander, [10, 90])) < 0.45 * np.median(high - low))
