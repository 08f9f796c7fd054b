"""Describes the last half-minute of EEG in the numbers that the second opinion is fitted on.

They are the spectrum in 14 bands, how the rhythms wax and wane, together and apart, how peaked the
waves and the spectrum are, and ApEn in two bands that a monitor's filters leave alone. The choice
is our own.
"""

from collections import deque
from itertools import pairwise
from math import log, nan
from operator import sub

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apenmon.core.streams import Floats
from apenmon.entropy.apen import apen
from apenmon.entropy.stage import FIXED_R

EPOCH_S = 8.192
WINDOW_S = 22.0
"""It holds the ends of epochs, so it covers 8 s more of the signal."""
_EDGES_HZ = np.array([1, 2, 4, 6, 8, 10, 12, 14, 17, 20, 23, 26, 30, 35, 45.0])
_GROUP_EDGES_HZ = (1, 4, 8, 14, 30, 45)
# Pairs of those groups: alpha with each of the others, and the two at either end.
_COUPLED = ((2, 2, 2, 2, 0, 3), (0, 1, 3, 4, 1, 4))
_PEAKED_EDGES_HZ = (2, 7, 14, 30)
_APEN_BANDS_HZ = ((2, 32), (8, 32))
_BLOCK_S, _TAPER_S = 1.024, 0.256
# The shape of the spectrum is taken relative to its level at 4-30 Hz.
_CORE = slice(2, 12)
# One movement of the cable must not count as much as steady blinking.
MOST_BLINKS = 3
_TINY = 1e-60

# The places of the features. Those before `SCALE_FREE` need no unit and no particular rate.
SHAPE, SCALE_FREE, LEVEL, APENS, BLINKS = slice(0, 14), 39, 39, slice(40, 42), 42


def _means_between(edges_hz: Floats | tuple[int, ...], hz: NDArray[np.floating]) -> Floats:
    """A matrix that averages values at `hz` between each pair of edges."""
    inside = np.array([(hz > low - 0.1) & (hz <= high - 0.1) for low, high in pairwise(edges_hz)])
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
_LEAST_DEPARTURE = 0.02


class EpochMeter:
    """Measures the last `seconds` of the signal at 1-47 Hz. Any thread may call it."""

    def __init__(self, seconds: float, rate: float, *, with_apen: bool) -> None:
        self.seconds, length = seconds, round(seconds * rate)
        self._block = round(_BLOCK_S * rate)
        self._window = np.hanning(self._block + 2)[1:-1]
        self._bands = _means_between(_EDGES_HZ, np.fft.rfftfreq(self._block, 1 / rate))
        self._groups = _means_between(_GROUP_EDGES_HZ, _EDGES_HZ[:-1])
        from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        self._taper = np.sin(np.pi / 2 * np.minimum(1, from_end / (_TAPER_S * rate))) ** 2
        hz = np.fft.rfftfreq(length, 1 / rate)
        self._peaked = _means_between(_PEAKED_EDGES_HZ, hz)
        self._passed = np.array([(hz >= low) & (hz <= high) for low, high in _APEN_BANDS_HZ])
        self._with_apen = with_apen

    def measure(self, epochs: Floats) -> Floats:
        """For each row: each band's log power, 21 measures of unevenness, and two ApEns."""
        # Each epoch is a matrix of its own, so that no product's rounding depends on the others.
        wide = epochs[:, None, -len(self._taper) :]
        blocks = sliding_window_view(wide[:, 0], self._block, axis=1)[:, :: -(self._block // 2)]
        levels = np.log(_power(np.fft.rfft(blocks * self._window)) @ self._bands)
        means = levels.mean(axis=1, keepdims=True)
        swings, couplings = _waxing((levels - means) @ self._groups)
        transform = np.fft.rfft(wide * self._taper)
        power = _power(transform)
        peaks = np.log(power @ self._peaked) - np.log(power) @ self._peaked
        peakedness = np.dstack([swings, peaks, _kurtosis(wide), _kurtosis(np.diff(wide))])
        apens = np.full((len(wide), 1, len(self._passed)), nan)
        if self._with_apen:
            bands = np.fft.irfft(transform * self._passed, len(self._taper))
            apens.flat[:] = [apen(band, 2, FIXED_R) for band in bands.reshape(apens.size, -1)]
        return np.dstack([means, np.log(peakedness + 1e-6), couplings, apens])[:, 0]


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
        self._entries: deque[tuple[float, float, Floats, int]] = deque()

    def add(self, time_s: float, seconds: float, measures: Floats, blinks: int) -> None:
        self._entries.append((time_s, seconds, measures, min(blinks, MOST_BLINKS)))

    def features(self, time_s: float) -> Floats | None:
        """The features at that time, or None if no epoch is recent enough."""
        while self._entries and self._entries[0][0] <= time_s - WINDOW_S:
            self._entries.popleft()
        if not self._entries:
            return None
        times, lengths, measures, blinks = zip(*self._entries, strict=True)
        means = np.add.reduce(measures) / len(times)
        levels = means[SHAPE]
        level = levels[_CORE].sum() / (_CORE.stop - _CORE.start)
        bumps = [log(_norm(matrix.dot(levels)) + _LEAST_DEPARTURE) for matrix in _DEPARTURES]
        # A spectrum from few seconds is bumpy by chance, so the fit is told how many there were.
        seconds = lengths[0] + sum(map(min, lengths[1:], map(sub, times[1:], times)))
        others = [*bumps, log(seconds), level, *means[-2:], sum(blinks) / len(times)]
        return np.concatenate([levels - level, means[SHAPE.stop : -2], others])


def _norm(values: Floats) -> float:
    return float(values.dot(values)) ** 0.5
