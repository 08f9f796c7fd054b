"""Estimates the sampling period from timestamps with jitter, bursts and gaps. Our own method."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats

Mask = NDArray[np.bool_]

_STANDARD_RATES_HZ = np.array(
    [
        *(25, 32, 50, 60, 64, 100, 120, 125, 128, 130, 160, 200, 220, 240, 250, 256, 300, 360),
        *(400, 500, 512, 600, 800, 1000, 1024, 1200, 2000, 2048, 2400, 2500, 4000, 4096, 4800),
        *(5000, 8000, 8192, 10_000, 16_000, 16_384, 20_000),
    ]
)
# A fitted rate is rounded to a customary one only within this share, or the fit's uncertainty.
_CRYSTAL_TOLERANCE = 5e-4
_LARGEST_SNAP = 0.02
_ROWS_TO_CATCH_UP = 24
_FEWEST_SLOPES = 7
_AGREEING_SCATTER = 0.004
_SHORTEST_PERIOD = 1e-30
_LARGEST_SHARE_LOST = 0.8


class Period(NamedTuple):
    length: float
    """In the unit of the stamps."""
    uncertainty: float
    """Relative to `length`."""
    jitter: float
    """The mean deviation of a step, in periods."""


class _Fit(NamedTuple):
    slope: float
    uncertainty: float


def find_period(stamps: Floats, samples: Floats) -> Period | None:
    """Fit the period. `samples` has each row's sample number. None if time does not advance."""
    known = np.isfinite(stamps)
    stamps, samples = stamps[known], samples[known]
    if len(stamps) < 2:
        return None
    stamps = stamps - stamps[0]
    steps = np.diff(stamps) / np.diff(samples)
    fit = _fit_even(stamps, samples, steps) or _fit_jittered(stamps, samples, steps)
    if fit is None and stamps[-1] > 0:
        fit = _Fit(stamps[-1] / (samples[-1] - samples[0]), float(steps.max() / stamps[-1]))
    if fit is None or fit.slope < _SHORTEST_PERIOD:
        return None
    jitter = float(np.mean(np.minimum(np.abs(steps / fit.slope - 1), 2)))
    return Period(float(fit.slope), fit.uncertainty, jitter)


def standard_rate(period_s: float, uncertainty: float) -> float:
    """Turn a period into a rate in Hz, rounded to a customary one if the fit allows."""
    rate = 1 / period_s
    errors = np.abs(_STANDARD_RATES_HZ / rate - 1)
    if errors.min() <= min(max(_CRYSTAL_TOLERANCE, uncertainty), _LARGEST_SNAP):
        return float(_STANDARD_RATES_HZ[errors.argmin()])
    return float(f"{rate:.5g}")


def is_standard(rate: float) -> bool:
    return bool(np.abs(_STANDARD_RATES_HZ / rate - 1).min() < 0.005)


def _fit_even(stamps: Floats, samples: Floats, steps: Floats) -> _Fit | None:
    """Fit one slope to the stretches between gaps. In even timestamps any long step is a gap."""
    usual = float(np.median(steps))
    # Stamps that only came late catch up in short steps.
    if usual < _SHORTEST_PERIOD or np.sum(steps < 0.3 * usual) > 2:
        return None
    # Stamps rounded to 1 ms at 960 Hz step by 2 ms now and then, without any loss.
    is_rounded = abs(math.log10(usual) - round(math.log10(usual))) < 1e-3
    gaps = np.abs(steps) > (2.5 if is_rounded else 1.6) * usual
    # Lost samples leave whole periods out. The waits between packets are of any length.
    periods = steps / np.mean(steps[~gaps])
    are_whole = not is_rounded and bool(np.all(np.abs(periods - np.round(periods)) < 0.2))
    are_lost = are_whole and _usual_share_lost(periods, gaps) < _LARGEST_SHARE_LOST
    if not are_lost and _are_packets(steps, gaps, usual):
        return None
    stretches = np.concatenate(
        ([0], np.cumsum(gaps & (are_lost | _shift_persists(stamps, samples))))
    )
    counts = np.bincount(stretches)
    x = samples - (np.bincount(stretches, samples) / counts)[stretches]
    y = stamps - (np.bincount(stretches, stamps) / counts)[stretches]
    sum_xx = float(np.sum(x * x))
    slope = float(np.sum(x * y)) / sum_xx if sum_xx else 0.0
    if slope < _SHORTEST_PERIOD:
        return None
    squares = float(np.sum((y / slope - x) ** 2))
    return _Fit(slope, math.sqrt(squares / sum_xx)) if squares / len(x) < 0.4**2 else None


def _usual_share_lost(periods: Floats, gaps: Mask) -> float:
    """The share of the time in gaps, were they all of the usual length. 0 if they are few."""
    if gaps.sum() < _FEWEST_SLOPES:
        return 0.0
    lost = gaps.sum() * (np.median(np.abs(periods[gaps])) - 1)
    return float(lost / (lost + len(periods)))


def _are_packets(steps: Floats, gaps: Mask, usual: float) -> bool:
    """Whether the long steps are the waits between packets, and so hold much of the time."""
    if gaps.sum() < _FEWEST_SLOPES or steps[gaps].sum() < 0.3 * steps.sum():
        return False
    low, middle, high = np.percentile(np.diff(np.flatnonzero(gaps)), (25, 50, 75))
    is_regular = high - low <= 0.25 * middle
    return bool(middle < 32 or (is_regular and (middle < 200 or usual < 0.02 * steps.mean())))


def _shift_persists(stamps: Floats, samples: Floats) -> Mask:
    """For each step, whether the stamps stay shifted after it."""
    lag = min(_ROWS_TO_CATCH_UP, len(stamps) - 1)
    slope = np.median((stamps[lag:] - stamps[:-lag]) / (samples[lag:] - samples[:-lag]))
    lags = np.pad(stamps - slope * samples, lag, "edge")
    steps = np.diff(lags)[lag:-lag]
    across = lags[2 * lag + 1 :] - lags[: -2 * lag - 1]
    return across * np.sign(steps) > 0.6 * np.abs(steps)


def _fit_jittered(stamps: Floats, samples: Floats, steps: Floats) -> _Fit | None:
    """Fit over windows that are longer than a burst, yet shorter than the runs between gaps."""
    longest = len(stamps) // (_FEWEST_SLOPES + 1)
    lengths = [longest >> halvings for halvings in range(longest.bit_length())]
    usual = float(np.median(steps))
    waits = steps > 10 * usual
    if _are_packets(steps, waits, usual):
        # Within a packet, the stamps only tell how fast the rows were written.
        packet = np.median(np.diff(np.flatnonzero(waits)))
        lengths = [length for length in lengths if length >= packet]
    fits = [fit for length in lengths if (fit := _fit_windows(stamps, samples, length))]
    agreed = (fit for scatter, fit in fits if scatter < _AGREEING_SCATTER)
    best = next(agreed, None) or (min(fits)[1] if fits else None)
    if best is not None:
        # A rate that leaves most of the time in many gaps is that of the bursts.
        span = np.sort(steps)[:-_FEWEST_SLOPES].sum()
        is_sparse = best.slope * len(steps) < 0.2 * span
        if is_sparse and np.mean(steps > 50 * best.slope) > 0.005:
            return _Fit(best.slope, 1.0)
    return best


def _fit_windows(stamps: Floats, samples: Floats, length: int) -> tuple[float, _Fit] | None:
    """The scatter and fit of the slopes between the least delayed rows of successive windows."""
    starts = np.arange(len(stamps) // length) * length
    rows = starts
    for _ in range(3):
        slope = np.median(np.diff(stamps[rows]) / np.diff(samples[rows]))
        lags = (stamps - slope * samples)[: len(starts) * length].reshape(-1, length)
        rows = starts + lags.argmin(axis=1)
    spans, counts = np.diff(stamps[rows]), np.diff(samples[rows])
    slope = np.median(spans / counts)
    if slope < _SHORTEST_PERIOD:
        return None
    errors = np.abs(spans / slope - counts) / length
    scatter = float(np.percentile(errors, 60))
    inliers = errors <= 4 * scatter + 1e-9
    uncertainty = 3 * scatter / math.sqrt(inliers.sum())
    return scatter, _Fit(float(spans[inliers].sum() / counts[inliers].sum()), uncertainty)
