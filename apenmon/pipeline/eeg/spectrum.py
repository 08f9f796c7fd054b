"""The spectrum stage: median frequency, spectral edge, alpha, and the spectrogram's column."""

from typing import NamedTuple

from apenmon.config.eeg import EegSettings
from apenmon.core.streams import Floats
from apenmon.pipeline.reading import SPECTRUM_STEP_HZ
from apenmon.signals.eeg.bandwidth import BAND_EDGES_HZ, Falls
from apenmon.signals.eeg.spectrum import Spectrum

_ALPHA_HZ = (7.0, 13.0)


class SpectrumResult(NamedTuple):
    median_hz: float
    sef95: float
    alpha: float
    """The RMS of the alpha band, which anaesthetics slow a little."""
    falls: Falls
    density: Floats | None
    """In unit²/Hz. Only with `details`."""


class SpectrumStage:
    def __init__(self, settings: EegSettings, high_hz: float, *, details: bool) -> None:
        self._spectrum = Spectrum(settings.epoch, settings.rate_hz, settings.low_hz, high_hz)
        self._details = details

    def measure(self, samples: Floats) -> SpectrumResult:
        power = self._spectrum.cumulative_power(samples)
        density = self._spectrum.density(power, SPECTRUM_STEP_HZ) if self._details else None
        alpha = self._spectrum.rms(power, _ALPHA_HZ)
        falls = Falls.of(self._spectrum.powers(power, BAND_EDGES_HZ))
        return SpectrumResult(*self._spectrum.median_and_edge(power), alpha, falls, density)
