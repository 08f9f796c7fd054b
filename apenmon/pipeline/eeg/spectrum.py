"""The spectrum stage: median frequency, spectral edge, and the spectrogram's column."""

from apenmon.config.eeg import EegSettings
from apenmon.core.streams import Floats
from apenmon.pipeline.reading import SPECTRUM_STEP_HZ
from apenmon.signals.eeg.spectrum import Spectrum


class SpectrumStage:
    def __init__(self, settings: EegSettings, high_hz: float, *, details: bool) -> None:
        self._spectrum = Spectrum(settings.epoch, settings.rate_hz, settings.low_hz, high_hz)
        self._details = details

    def measure(self, samples: Floats) -> tuple[float, float, Floats | None]:
        """The median frequency and SEF95 in Hz, and with `details` the density in unit²/Hz."""
        power = self._spectrum.cumulative_power(samples)
        density = self._spectrum.density(power, SPECTRUM_STEP_HZ) if self._details else None
        return *self._spectrum.median_and_edge(power), density
