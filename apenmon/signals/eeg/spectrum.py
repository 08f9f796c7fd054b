"""The power spectrum of epochs, their median frequencies and their spectral edges."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apenmon.core.streams import Floats

_SHARES = np.array([0.5, 0.95])
# A light taper lets nearly the whole epoch count, as it does for ApEn.
_TAPERED_SHARE = 0.25


class Frequencies(NamedTuple):
    """Frequencies, as the bin that each lies in, its width, and how far into it they lie."""

    bins: NDArray[np.int64]
    widths_hz: Floats
    offsets_hz: Floats

    def power_below(self, cumulative: Floats) -> Floats:
        below, above = cumulative[:, self.bins], cumulative[:, self.bins + 1]
        return (above - below) / self.widths_hz * self.offsets_hz + below


class Spectrum:
    """A Tukey-windowed periodogram for epochs of `length` samples at `rate` Hz."""

    def __init__(self, length: int, rate: float, low_hz: float, high_hz: float) -> None:
        from_end = np.minimum(np.arange(length) + 0.5, np.arange(length)[::-1] + 0.5) / length
        taper = np.sin(np.pi / 2 * np.minimum(1, 2 * from_end / _TAPERED_SHARE)) ** 2
        self._taper = taper * np.sqrt(2 / (length * np.sum(taper**2)))
        self._edges_hz = (np.arange(length // 2 + 2) - 0.5) * rate / length
        self._widths_hz = np.diff(self._edges_hz)
        self._band = self.locate([low_hz, high_hz])

    def cumulative_power(self, epochs: Floats) -> Floats:
        """For each row of `epochs`, the power below each edge of the frequency bins, in unit²."""
        transform = np.fft.rfft(epochs * self._taper)
        cumulative = np.zeros((len(epochs), len(self._edges_hz)))
        np.cumsum(transform.real**2 + transform.imag**2, axis=1, out=cumulative[:, 1:])
        return cumulative

    def locate(self, hz: ArrayLike) -> Frequencies:
        inside = np.clip(hz, self._edges_hz[0], self._edges_hz[-1])
        bins = self._edges_hz[1:-1].searchsorted(inside, "right")
        return Frequencies(bins, self._widths_hz[bins], inside - self._edges_hz[bins])

    def median_and_edge(self, cumulative: Floats) -> Floats:
        """Two columns: the frequencies below which 50 % and 95 % of the power in the band lie."""
        band = self._band.power_below(cumulative)
        low, total = band[:, :1], band[:, 1:] - band[:, :1]
        targets = low + _SHARES * np.where(total > 0, total, np.nan)
        bins = (cumulative[:, None, 1:-1] <= targets[:, :, None]).sum(axis=2)
        rows = np.arange(len(cumulative))[:, None]
        below, above = cumulative[rows, bins], cumulative[rows, bins + 1]
        with np.errstate(invalid="ignore", divide="ignore"):
            slopes = self._widths_hz[bins] / (above - below)
            return slopes * (targets - below) + self._edges_hz[bins]
