"""The spectrum stage: median frequency, spectral edge, alpha, and the spectrogram's column."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from math import sqrt
from typing import NamedTuple

import numpy as np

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
        self._edges = self._spectrum.locate([*_ALPHA_HZ, *BAND_EDGES_HZ])
        steps = np.arange(int(settings.rate_hz / 2 / SPECTRUM_STEP_HZ) + 2) - 0.5
        self._steps = self._spectrum.locate(steps * SPECTRUM_STEP_HZ) if details else None

    def measure(self, epochs: Floats) -> Iterator[SpectrumResult]:
        """One result for each row. It keeps no state, so any thread may call it."""
        power = self._spectrum.cumulative_power(epochs)
        bands = np.diff(self._edges.power_below(power))
        densities: Iterable[Floats | None] = repeat(None)
        if self._steps:
            densities = np.diff(self._steps.power_below(power)) / SPECTRUM_STEP_HZ
        rows = zip(
            self._spectrum.median_and_edge(power).tolist(), bands.tolist(), densities, strict=False
        )
        return (
            SpectrumResult(median, edge, sqrt(max(0.0, alpha)), Falls.of(powers), density)
            for (median, edge), (alpha, _, *powers), density in rows
        )
