"""The sampling rate that a column of stamps implies, through jitter, clumps and holes."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon._streams import Floats

Flags = NDArray[np.bool_]

_CUSTOMARY_HZ = np.array(
    [
        *(25, 32, 50, 60, 64, 100, 120, 125, 128, 130, 160, 200, 220, 240, 250, 256, 300, 360),
        *(400, 500, 512, 600, 800, 1000, 1024, 1200, 2000, 2048, 2400, 2500, 4000, 4096, 4800),
        *(5000, 8000, 8192, 10_000, 16_000, 16_384, 20_000),
    ]
)
_CRYSTAL_TOLERANCE = 5e-4
_LARGEST_SNAP = 0.02
_ROWS_TO_CATCH_UP = 24
_WINDOWS = 8
_LONGEST_WINDOW = 4096


class Period(NamedTuple):
    length: float
    """In the unit of the stamps."""
    doubt: float
    """The share by which the stamps leave it open."""
    jitter: float
    """How far a step strays, in periods."""


class _Fit(NamedTuple):
    slope: float
    error: float
    """Of a stamp, in periods."""
    doubt: float


def find_period(stamps: Floats, samples: Floats) -> Period | None:
    """Fit one slope to the stretches between holes. `samples` numbers the rows."""
    known = np.isfinite(stamps)
    stamps, samples = stamps[known], samples[known]
    if len(stamps) < 2:
        return None
    steps = np.diff(stamps) / np.diff(samples)
    stamps = stamps - stamps[0]
    fit = (
        _fit_if_even(stamps, samples, steps)
        or _fit(stamps, samples, np.abs(steps) > _largest_step_of_a_clump(steps))
        or _fit(stamps, samples, np.zeros(len(steps), bool))
    )
    if fit is None:
        return None
    jitter = float(np.mean(np.minimum(np.abs(steps / fit.slope - 1), 2)))
    return Period(fit.slope, fit.doubt, jitter)


def customary_rate(period_s: float, doubt: float) -> float:
    rate = 1 / period_s
    errors = np.abs(_CUSTOMARY_HZ / rate - 1)
    if errors.min() <= min(max(_CRYSTAL_TOLERANCE, doubt), _LARGEST_SNAP):
        return float(_CUSTOMARY_HZ[errors.argmin()])
    return float(f"{rate:.5g}")


def is_customary(rate: float) -> bool:
    return bool(np.abs(_CUSTOMARY_HZ / rate - 1).min() < 0.005)


def _fit_if_even(stamps: Floats, samples: Floats, steps: Floats) -> _Fit | None:
    """Among even stamps, a single long step is a hole."""
    usual = float(np.median(steps))
    if usual <= 0:
        return None
    # Stamps rounded to 1 ms at 960 Hz step by 2 ms now and then, without any loss.
    is_rounded = abs(math.log10(usual) - round(math.log10(usual))) < 1e-3
    holes = np.abs(steps) > (2.5 if is_rounded else 1.6) * usual
    are_clumps = holes.sum() > _WINDOWS and steps[holes].sum() > 0.3 * steps.sum()
    fit = None if are_clumps else _fit(stamps, samples, holes & _lasts(stamps, samples))
    return fit if fit and fit.error < 0.4 else None


def _lasts(stamps: Floats, samples: Floats) -> Flags:
    """For each step, whether the stamps stay shifted. Those that only came late catch up."""
    lag = min(_ROWS_TO_CATCH_UP, len(stamps) - 1)
    slope = np.median((stamps[lag:] - stamps[:-lag]) / (samples[lag:] - samples[:-lag]))
    lags = np.pad(stamps - slope * samples, lag, "edge")
    steps = np.diff(lags)[lag:-lag]
    across = lags[2 * lag + 1 :] - lags[: -2 * lag - 1]
    return across * np.sign(steps) > 0.6 * np.abs(steps)


def _largest_step_of_a_clump(steps: Floats) -> float:
    length = min(max(1, len(steps) // _WINDOWS), _LONGEST_WINDOW)
    windows = steps[: len(steps) // length * length].reshape(-1, length)
    return 2.5 * float(np.median(windows.max(axis=1)))


def _fit(stamps: Floats, samples: Floats, holes: Flags) -> _Fit | None:
    stretches = np.concatenate(([0], np.cumsum(holes)))
    counts = np.bincount(stretches)
    x = samples - (np.bincount(stretches, samples) / counts)[stretches]
    y = stamps - (np.bincount(stretches, stamps) / counts)[stretches]
    spread = float(np.sum(x * x))
    slope = float(np.sum(x * y)) / spread if spread else 0.0
    if not slope > 1e-30:
        return None
    squares = float(np.sum((y / slope - x) ** 2))
    # Errors of stamps come in runs, so they average out far less than independent ones would.
    return _Fit(slope, math.sqrt(squares / len(x)), math.sqrt(squares / spread))
