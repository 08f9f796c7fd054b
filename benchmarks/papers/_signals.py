"""The simulated signals of the papers."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import chirp

Floats = NDArray[np.float64]
Maker = Callable[[Generator, int], Floats]
_SETTLING = 500


def white_noise(random: Generator, n: int) -> Floats:
    return random.normal(size=n)


def brownian_motion(random: Generator, n: int) -> Floats:
    return random.normal(size=n).cumsum()


def logistic_map(random: Generator, n: int) -> Floats:
    """With Chon's parameter, as is the Hénon map."""
    y = [random.uniform(0.1, 0.9)]
    for _ in range(n + _SETTLING):
        y.append(3.6 * y[-1] - 3.6 * y[-1] ** 2)
    return np.array(y[-n:])


def henon_map(random: Generator, n: int) -> Floats:
    y = list(random.uniform(0.1, 0.5, 2))
    for _ in range(n + _SETTLING):
        y.append(3.168 * y[-1] + 0.3 * y[-2] - y[-1] ** 2)
    return np.array(y[-n:])


def crossed_chirp(random: Generator, n: int) -> Floats:
    time, phases = np.arange(n), random.uniform(0, 360, 2)
    return chirp(time, 0.01, n, 0.1, phi=phases[0]) + chirp(time, 0.1, n, 0.01, phi=phases[1])


def sine(random: Generator, n: int) -> Floats:
    return np.sin(2 * np.pi * (0.05 * np.arange(n) + random.uniform()))


def bounded_walk(random: Generator, n: int, bound: float) -> Floats:
    """Integrated white noise. A step that would cross a bound is drawn again."""
    y = [0.0]
    while len(y) < n:
        if abs(step := y[-1] + random.normal()) < bound:
            y.append(step)
    return np.array(y)


def coloured_noise(random: Generator, n: int, exponent: float) -> Floats:
    """Power falls as frequency to the `exponent`. The SD is 1."""
    spectrum = np.fft.rfft(random.normal(size=n))
    spectrum[1:] *= np.fft.rfftfreq(n)[1:] ** (-exponent / 2)
    noise = np.fft.irfft(spectrum, n)
    return (noise - noise.mean()) / noise.std()


def sines(random: Generator, n: int, hertz: tuple[float, ...], sizes: tuple[float, ...]) -> Floats:
    """Sampled at 1000 Hz."""
    cycles = np.multiply(hertz, np.arange(n)[:, None]) / 1000 + random.uniform(size=len(hertz))
    return np.sin(2 * np.pi * cycles) @ np.array(sizes)


def lorenz(random: Generator, n: int, sigma: float, beta: float, rho: float) -> Floats:
    """The x coordinate, every 0.02 time units."""
    x, y, z = random.uniform(1, 10, 3).tolist()
    trace = []
    for _ in range(4 * (n + _SETTLING)):
        dx, dy, dz = sigma * (y - x), x * (rho - z) - y, x * y - beta * z
        x, y, z = x + 0.005 * dx, y + 0.005 * dy, z + 0.005 * dz
        trace.append(x)
    return np.array(trace[::4][-n:])
