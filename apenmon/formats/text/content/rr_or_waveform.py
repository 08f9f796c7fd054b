"""Tells RR intervals from a waveform's raw counts in the same range, by heuristics of our own."""

import numpy as np

from apenmon.core.streams import Floats

_FEWEST_VALUES = 11
_ADC_MID_SCALES = np.array([256, 512, 1024, 2048])
_BLOCKS = 12
_SHORTEST_BLOCK, _LONGEST_BLOCK = 80, 500
_HUM_LAGS = range(300, 325)
# Fractions of the median value.
_SMALL_STEP = 0.012
_LARGE_STEP = 0.02
_BEYOND_HUM = 0.1


def looks_like_rr(values: Floats) -> bool:
    """Whether the values vary as RR intervals do. False in doubt, so that the user is asked."""
    if len(values) < _FEWEST_VALUES:
        return True
    steps, median = np.diff(values), float(np.median(values))
    if np.mean(steps == 0) >= 0.3 or _autocorrelation(steps, 1) > 0.75:
        return False
    step = float(np.median(np.abs(steps))) / median
    if step < _BEYOND_HUM and _has_mains_hum(steps):
        return False
    if step < _LARGE_STEP and _has_qrs_complexes(steps):
        return False
    is_mid_scale = np.min(np.abs(median / _ADC_MID_SCALES - 1)) < 0.02
    if step < _SMALL_STEP and (is_mid_scale or _autocorrelation(steps, 1) > -0.3):
        return False
    # A paced or fibrillating heart keeps its level too, but one beat tells little of the next.
    limit = 0.75 if step >= 2 * _LARGE_STEP else 0.5
    is_erratic = step >= _LARGE_STEP and _autocorrelation(values - values.mean(), 1) < limit
    return bool(is_erratic and not is_mid_scale) or not _has_steady_baseline(values)


def _autocorrelation(series: Floats, lag: int) -> float:
    return float(series[lag:] @ series[:-lag] / (series @ series))


def _has_mains_hum(steps: Floats) -> bool:
    """Detects mains hum, which keeps its phase for hundreds of samples, unlike breathing."""
    is_long = len(steps) > 10 * _HUM_LAGS[-1]
    return is_long and max(_autocorrelation(steps, lag) for lag in _HUM_LAGS) > 0.4


def _has_qrs_complexes(steps: Floats) -> bool:
    """Detects bursts of steep steps. An ectopic beat has some too, but they alternate in sign."""
    squares = np.sort(steps**2)
    is_bursty = squares[-len(squares) // 10 :].sum() > 0.75 * squares.sum()
    return bool(is_bursty) and _autocorrelation(steps, 1) > -0.2


def _has_steady_baseline(values: Floats) -> bool:
    """Whether the baseline is level or drifts linearly, as an amplifier's does. RR wanders."""
    length = min(len(values) // _BLOCKS, _LONGEST_BLOCK)
    if length < _SHORTEST_BLOCK:
        return False
    blocks = values[: len(values) // length * length].reshape(-1, length)
    low, levels, high = np.percentile(blocks, [25, 50, 75], axis=1)
    order = np.arange(len(levels))
    wander = levels - np.polyval(np.polyfit(order, levels, 1), order)
    return bool(np.ptp(np.percentile(wander, [10, 90])) < 0.45 * np.median(high - low))
