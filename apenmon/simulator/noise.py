"""Random rhythms of unit variance, from which the simulated signals are mixed."""

from collections.abc import Callable

import numpy as np
import scipy

from apenmon.core.streams import Floats


def shaped_noise(
    count: int, rate: float, gain: Callable[[Floats], Floats], random: np.random.Generator
) -> Floats:
    """Gaussian noise whose amplitude spectrum follows `gain` of the frequency in Hz."""
    gains = gain(scipy.fft.rfftfreq(count, 1 / rate))
    gains[0] = 0
    spectrum = random.standard_normal(2 * len(gains)).view(np.complex128) * gains
    noise = scipy.fft.irfft(spectrum, count)
    return noise / noise.std()


def band_noise(
    count: int, rate: float, centre_hz: float, width_hz: float, random: np.random.Generator
) -> Floats:
    """Noise in a Lorentzian band. The narrower it is, the longer its spindles."""
    return shaped_noise(
        count, rate, lambda hz: 1 / (1 + ((hz - centre_hz) / width_hz) ** 2), random
    )


def hum(count: int, rate: float) -> Floats:
    """Mains at 50 Hz."""
    return np.sin(2 * np.pi * 50.0 / rate * np.arange(count))
