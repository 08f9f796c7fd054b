"""The power spectrum of an epoch, its median frequency and its spectral edge."""

from itertools import pairwise
from math import nan, sqrt

import numpy as np

from apenmon.core.streams import Floats

_EDGE = 0.95
# A light taper lets nearly the whole epoch count, as it does for ApEn.
_TAPERED_SHARE = 0.25


class Spectrum:
    """A Tukey-windowed periodogram for epochs of `length` samples at `rate` Hz."""

    def __init__(self, length: int, rate: float, low_hz: float, high_hz: float) -> None:
        from_end = np.minimum(np.arange(length) + 0.5, np.arange(length)[::-1] + 0.5) / length
        taper = np.sin(np.pi / 2 * np.minimum(1, 2 * from_end / _TAPERED_SHARE)) ** 2
        self._taper = taper * np.sqrt(2 / (length * np.sum(taper**2)))
        self._bin_edges = (np.arange(length // 2 + 2) - 0.5) * rate / length
        self._band = np.array([low_hz, high_hz])
        self._nyquist_hz = rate / 2

    def cumulative_power(self, epoch: Floats) -> Floats:
        """The power below each edge of the frequency bins, in unit²."""
        transform = np.fft.rfft(epoch * self._taper)
        cumulative = np.zeros(len(self._bin_edges))
        np.cumsum(transform.real**2 + transform.imag**2, out=cumulative[1:])
        return cumulative

    def median_and_edge(self, cumulative: Floats) -> tuple[float, float]:
        """The frequencies below which 50 % and 95 % of the power in the band lie."""
        low, high = np.interp(self._band, self._bin_edges, cumulative).tolist()
        if not high > low:
            return nan, nan
        shares = (low + 0.5 * (high - low), low + _EDGE * (high - low))
        median, edge = np.interp(shares, cumulative, self._bin_edges).tolist()
        return median, edge

    def rms(self, cumulative: Floats, band_hz: tuple[float, float]) -> float:
        low, high = np.interp(band_hz, self._bin_edges, cumulative).tolist()
        return sqrt(max(0.0, high - low))

    def powers(self, cumulative: Floats, edges_hz: tuple[float, ...]) -> list[float]:
        """The power between each edge and the next."""
        below = np.interp(edges_hz, self._bin_edges, cumulative).tolist()
        return [high - low for low, high in pairwise(below)]

    def density(self, cumulative: Floats, step_hz: float) -> Floats:
        """Unit²/Hz at 0, `step_hz`, 2 `step_hz` … up to half the rate."""
        edges = (np.arange(int(self._nyquist_hz / step_hz) + 2) - 0.5) * step_hz
        return np.diff(np.interp(edges, self._bin_edges, cumulative)) / step_hz
