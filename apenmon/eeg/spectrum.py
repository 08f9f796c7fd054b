"""The spectrum stage: median frequency, spectral edge, and the spectrogram's column.

It also tells where a monitor's own low-pass filter ends the EEG, by our own method: the EEG falls
gently with frequency, and levels off into muscle and noise, but a filter falls faster.
"""

from collections.abc import Iterable, Iterator
from itertools import repeat
from math import log10
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apenmon.core.jit import kernel
from apenmon.core.streams import Floats
from apenmon.eeg.depth_index import ramp
from apenmon.eeg.settings import EegSettings

SPECTRUM_STEP_HZ = 0.5
_SHARES = (0.5, 0.95)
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
        cumulative = np.empty((len(epochs), len(self._edges_hz)))
        _accumulate_power(transform.view(np.float64), cumulative)
        return cumulative

    def locate(self, hz: ArrayLike) -> Frequencies:
        inside = np.clip(hz, self._edges_hz[0], self._edges_hz[-1])
        bins = self._edges_hz[1:-1].searchsorted(inside, "right")
        return Frequencies(bins, self._widths_hz[bins], inside - self._edges_hz[bins])

    def median_and_edge(self, cumulative: Floats) -> Floats:
        """Find the frequencies below which 50 % and 95 % of the band's power lie, as columns."""
        band = np.ascontiguousarray(self._band.power_below(cumulative))
        found = np.empty((len(cumulative), len(_SHARES)))
        _find_shares(cumulative, band, self._edges_hz, found)
        return found


@kernel
def _accumulate_power(parts: Floats, cumulative: Floats) -> None:
    """`parts` has the real and the imaginary part of each bin in turn."""
    for row in range(len(parts)):
        cumulative[row, 0] = total = 0.0
        for place in range(cumulative.shape[1] - 1):
            total += parts[row, 2 * place] ** 2 + parts[row, 2 * place + 1] ** 2
            cumulative[row, place + 1] = total


@kernel
def _find_shares(cumulative: Floats, band: Floats, edges_hz: Floats, found: Floats) -> None:
    """Interpolate the frequency of each share. `band` has the power below the band's two ends."""
    for row in range(len(cumulative)):
        total = band[row, 1] - band[row, 0]
        for column in range(len(_SHARES)):
            target = band[row, 0] + _SHARES[column] * total if total > 0 else np.nan
            place = 0
            while place < len(edges_hz) - 2 and cumulative[row, place + 1] <= target:
                place += 1
            below, above = cumulative[row, place], cumulative[row, place + 1]
            slope = (edges_hz[place + 1] - edges_hz[place]) / (above - below)
            found[row, column] = slope * (target - below) + edges_hz[place]


_BAND_EDGES_HZ = (15.0, 20.0, 25.0, 30.0, 35.0, 40.0, 45.0)
_FULL_HZ, _NARROW_HZ = 47.0, 30.0
# In dB. Over two minutes, unfiltered EEG stays under the first of each pair.
_FALL_AT_32, _FALL_AT_37 = (9.0, 12.0), (9.0, 13.0)
_STEEPEST_AT_22 = 25.0
# What our own filter adds to those two, for each hertz that it ends under the full band.
_OWN_FALLS_PER_HZ = (0.2, 0.8)
# In µV², so that a band with nothing in it has a level.
_LEAST_POWER = 1e-9


class Falls(NamedTuple):
    """The dB that the spectrum loses over the 10 Hz around each of these frequencies."""

    at_22: float
    at_32: float
    at_37: float

    @classmethod
    def of(cls, powers: list[float]) -> "Falls":
        """Compute the falls from the powers between `_BAND_EDGES_HZ`."""
        levels = [10 * log10(max(power, _LEAST_POWER)) for power in powers]
        return cls(levels[0] - levels[2], levels[2] - levels[4], levels[3] - levels[5])

    def top_hz(self, high_hz: float) -> float:
        """Estimate where the band ends: from 30 Hz to `high_hz`, where our own filter ends it."""
        own_32, own_37 = (fall * (_FULL_HZ - high_hz) for fall in _OWN_FALLS_PER_HZ)
        lost = ramp(self.at_32 - own_32, *_FALL_AT_32) + ramp(self.at_37 - own_37, *_FALL_AT_37)
        return min(high_hz, _FULL_HZ - lost / 2 * (_FULL_HZ - _NARROW_HZ))

    @property
    def is_too_narrow(self) -> bool:
        """Whether the band ends well under 30 Hz."""
        return self.at_22 > _STEEPEST_AT_22


class SpectrumResult(NamedTuple):
    median_hz: float
    sef95: float
    powers: list[float]
    """Those that `Falls` are made of."""
    density: Floats | None
    """In unit²/Hz. Only with `details`."""


class SpectrumStage:
    def __init__(self, settings: EegSettings, high_hz: float, *, details: bool) -> None:
        self._spectrum = Spectrum(settings.epoch, settings.rate_hz, settings.low_hz, high_hz)
        self._edges = self._spectrum.locate(_BAND_EDGES_HZ)
        steps = np.arange(int(settings.rate_hz / 2 / SPECTRUM_STEP_HZ) + 2) - 0.5
        self._steps = self._spectrum.locate(steps * SPECTRUM_STEP_HZ) if details else None

    def measure(self, epochs: Floats) -> Iterator[SpectrumResult]:
        """Measure each row's spectrum. This keeps no state, so any thread may call it."""
        power = self._spectrum.cumulative_power(epochs)
        bands = np.diff(self._edges.power_below(power))
        densities: Iterable[Floats | None] = repeat(None)
        if self._steps:
            densities = np.diff(self._steps.power_below(power)) / SPECTRUM_STEP_HZ
        medians, edges = self._spectrum.median_and_edge(power).T.tolist()
        return map(SpectrumResult, medians, edges, bands.tolist(), densities)
