"""Describes the last half-minute of EEG in the numbers that the second opinion is fitted on.

They are the spectrum in 14 bands and more finely around alpha, how the rhythms wax and wane,
together and apart, how long they keep their phase, how peaked the waves are, ApEn in three bands,
the blinks, and where the band ends. The choice is our own.
"""

from collections import deque
from itertools import pairwise
from math import log, nan
from operator import sub

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apenmon.core.streams import Floats
from apenmon.eeg.waking import WakingResult
from apenmon.entropy.apen import apen
from apenmon.entropy.stage import FIXED_R

EPOCH_S = 8.192
WINDOW_S = 22.0
"""It holds the ends of epochs, so it covers 8 s more of the signal."""
_EDGES_HZ = np.array([1, 2, 4, 6, 8, 10, 12, 14, 17, 20, 23, 26, 30, 35, 45.0])
_GROUP_EDGES_HZ = (1, 4, 8, 14, 30, 45)
# Pairs of those groups: alpha with each of the others, and the two at either end.
_COUPLED = ((2, 2, 2, 2, 0, 3), (0, 1, 3, 4, 1, 4))
_ALPHA_EDGES_HZ = tuple(range(6, 15))
# The alpha of closed eyes keeps its phase for longer than that of a drug.
_LAG_EDGES_MS = (45, 150, 320, 640)
_APEN_BANDS_HZ = ((2, 32), (8, 32))
_BLOCK_S, _TAPER_S = 1.024, 0.256
# The shape of the spectrum is taken relative to its level at 4-30 Hz.
_CORE = slice(2, 12)
# One movement of the cable must not count as much as steady blinking.
MOST_BLINKS = 3
_TINY = 1e-60

# The places of the features. Those before `SCALE_FREE` need no unit and no particular rate.
SHAPE, SCALE_FREE, LEVEL, APENS, BLINKS = slice(0, 14), 52, 52, slice(53, 55), 55
_POWERS = slice(0, 22)


def _means_between(edges: Floats | tuple[int, ...], at: NDArray[np.floating]) -> Floats:
    """A matrix that averages values `at` these frequencies or lags, between each pair of edges."""
    inside = np.array([(at > low - 0.1) & (at <= high - 0.1) for low, high in pairwise(edges)])
    means: Floats = inside.T / inside.sum(axis=1)
    return means


def _departure_from_curve(bands: slice, degree: int) -> Floats:
    """A matrix that takes a polynomial in log frequency from the log powers of these bands."""
    log_hz = np.log(_EDGES_HZ[1:] * _EDGES_HZ[:-1]) / 2
    picked, curves = np.eye(len(log_hz))[bands], np.vander(log_hz[bands], degree + 1)
    departure: Floats = (picked - curves @ np.linalg.pinv(curves) @ picked) / len(curves) ** 0.5
    return departure


# The spectrum of noise is a straight line on logarithmic axes, or a smooth curve once filtered.
_DEPARTURES = [
    _departure_from_curve(_CORE, 1),
    _departure_from_curve(_CORE, 2),
    _departure_from_curve(slice(1, 13), 3),
]
_GROUPS = _means_between(_GROUP_EDGES_HZ, _EDGES_HZ[:-1])
_LEAST_DEPARTURE, _LEAST_DRIFT = 0.02, 0.05


class EpochMeter:
    """Measures the last `seconds` of the signal at 1-47 Hz. Any thread may call it."""

    def __init__(self, seconds: float, rate: float, *, with_apen: bool) -> None:
        self.seconds, length = seconds, round(seconds * rate)
        self._block = round(_BLOCK_S * rate)
        self._window = np.hanning(self._block + 2)[1:-1]
        hz = np.fft.rfftfreq(self._block, 1 / rate)
        self._bands = np.hstack([_means_between(own, hz) for own in (_EDGES_HZ, _ALPHA_EDGES_HZ)])
        self._lags = _means_between(_LAG_EDGES_MS, np.arange(0, _LAG_EDGES_MS[-1], 1000 / rate))
        from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        self._taper = np.sin(np.pi / 2 * np.minimum(1, from_end / (_TAPER_S * rate))) ** 2
        hz = np.fft.rfftfreq(length, 1 / rate)
        self._passed = np.array([(hz >= low) & (hz <= high) for low, high in _APEN_BANDS_HZ])
        self._with_apen = with_apen

    def measure(self, epochs: Floats) -> Floats:
        """For each row: 22 log powers, 21 measures of unevenness, and two ApEns."""
        # Each epoch is a matrix of its own, so that no product's rounding depends on the others.
        wide = epochs[:, None, -len(self._taper) :]
        blocks = sliding_window_view(wide[:, 0], self._block, axis=1)[:, :: -(self._block // 2)]
        levels = np.log(_power(np.fft.rfft(blocks * self._window)) @ self._bands)
        means = levels.mean(axis=1, keepdims=True)
        swings, couplings = _waxing((levels - means)[..., SHAPE] @ _GROUPS)
        transform = np.fft.rfft(wide * self._taper)
        covariance = np.fft.irfft(_power(transform) * self._passed[1], len(self._taper))
        lasting = (covariance[..., : len(self._lags)] / covariance[..., :1]) ** 2 @ self._lags
        unevenness = np.dstack([swings, lasting, _kurtosis(wide), _kurtosis(np.diff(wide))])
        apens = np.full((len(wide), 1, len(self._passed)), nan)
        if self._with_apen:
            bands = np.fft.irfft(transform * self._passed, len(self._taper))
            apens.flat[:] = [apen(band, 2, FIXED_R) for band in bands.reshape(apens.size, -1)]
        return np.dstack([means, np.log(unevenness + 1e-6), couplings, apens])[:, 0]


def _waxing(changes: Floats) -> tuple[Floats, Floats]:
    """The rhythms' variances from block to block, in all and apart; and some correlations.

    Noise through a poor contact swells in all bands at once. The brain's rhythms do so apart.
    """
    apart = changes - changes.mean(axis=2, keepdims=True)
    swings = (np.dstack([changes, apart]) ** 2).mean(axis=1, keepdims=True)
    scaled = changes / np.sqrt(swings[..., : changes.shape[2]] + _TINY)
    return swings, (scaled.mT @ scaled)[:, None, *_COUPLED] / changes.shape[1]


def _power(transform: NDArray[np.complex128]) -> Floats:
    return transform.real**2 + transform.imag**2 + _TINY


def _kurtosis(values: Floats) -> Floats:
    squares = values * values
    kurtosis: Floats = (squares * squares).mean(axis=2) / (squares.mean(axis=2) ** 2 + _TINY)
    return kurtosis


class RecentRhythms:
    """Averages the epochs of the last `WINDOW_S` into features."""

    def __init__(self) -> None:
        self._entries: deque[tuple[float, float, Floats, int, float]] = deque()

    def add(self, time_s: float, seconds: float, measures: Floats, waking: WakingResult) -> None:
        blinks = min(len(waking.eye_movements), MOST_BLINKS)
        self._entries.append((time_s, seconds, measures, blinks, waking.apen_fast))

    def features(self, time_s: float, high_hz: float) -> Floats | None:
        """The features at that time, or None if no epoch is recent enough."""
        while self._entries and self._entries[0][0] <= time_s - WINDOW_S:
            self._entries.popleft()
        if not self._entries:
            return None
        times, lengths, measures, blinks, fast = zip(*self._entries, strict=True)
        rows = np.array(measures)
        means = np.add.reduce(rows) / len(times)
        levels = means[SHAPE]
        level = levels[_CORE].sum() / (_CORE.stop - _CORE.start)
        bumps = [log(_norm(matrix.dot(levels)) + _LEAST_DEPARTURE) for matrix in _DEPARTURES]
        # The brain's rhythms drift from epoch to epoch, and noise does not.
        changes = (rows[:, SHAPE] - levels).dot(_GROUPS)
        drifts = np.log(np.sqrt(np.add.reduce(changes * changes) / len(times)) + _LEAST_DRIFT)
        # A spectrum from few seconds is bumpy by chance, so the fit is told how many there were.
        seconds = lengths[0] + sum(map(min, lengths[1:], map(sub, times[1:], times)))
        signs = sum(blinks) / len(times), sum(fast) / len(times), high_hz / 10
        others = [*bumps, log(seconds), level, *means[-2:], *signs]
        return np.concatenate([means[_POWERS] - level, means[_POWERS.stop : -2], drifts, others])


def _norm(values: Floats) -> float:
    return float(values.dot(values)) ** 0.5
