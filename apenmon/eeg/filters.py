"""Causal band-pass filters and mains removal, for many leads at once.

They are Butterworth filters, as second-order sections. They equal those of `scipy.signal.butter`,
whose import takes as long as the rest of a start.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from apenmon.core.jit import kernel
from apenmon.core.streams import Floats

# Wide enough for the drift of a power grid and the error of an amplifier's clock.
_NOTCH_HALF_WIDTH_HZ = 2.0
# Below this a ringing filter is at rest. Denormal numbers would slow it a hundredfold.
_AT_REST = 1e-150


def band_sections(
    rate: float, low_hz: float, high_hz: float, mains_hz: Sequence[float] = (), order: int = 4
) -> Floats:
    """Design a band-pass with `order` at each edge, and a notch at each of `mains_hz`."""
    parts = [
        butterworth_sections(rate, "highpass", low_hz, order),
        butterworth_sections(rate, "lowpass", high_hz, order),
    ]
    for mains in mains_hz:
        below, above = mains - _NOTCH_HALF_WIDTH_HZ, mains + _NOTCH_HALF_WIDTH_HZ
        if above < rate / 2:
            parts.append(notch_sections(rate, below, above))
        elif mains <= rate / 2:
            parts.append(butterworth_sections(rate, "lowpass", below, 2))
    return np.vstack(parts)


class BandFilter:
    """Runs second-order sections along each row. A NaN passes through and resets its row."""

    def __init__(self, sections: Floats, leads: int) -> None:
        self._sections = np.ascontiguousarray(sections)
        self._state = np.zeros((leads, len(sections), 2))

    def process(self, samples: Floats) -> Floats:
        filtered = np.array(samples, np.float64, order="C")
        _filter(self._sections, self._state, filtered)
        return filtered


@kernel
def _filter(sections: Floats, state: Floats, samples: Floats) -> None:
    for lead in range(samples.shape[0]):
        for index in range(samples.shape[1]):
            value = samples[lead, index]
            for section in range(len(sections)):
                result = sections[section, 0] * value + state[lead, section, 0]
                first = sections[section, 1] * value - sections[section, 4] * result
                first += state[lead, section, 1]
                second = sections[section, 2] * value - sections[section, 5] * result
                # NaN fails the comparison too.
                if abs(first) + abs(second) > _AT_REST:
                    state[lead, section, 0], state[lead, section, 1] = first, second
                else:
                    state[lead, section] = 0.0
                value = result
            samples[lead, index] = value


_Roots = NDArray[np.complex128]
# Twice the sampling rate, which is 2 once frequencies are fractions of half of it.
_BILINEAR = 4.0


def butterworth_sections(
    rate: float, kind: Literal["highpass", "lowpass"], edge_hz: float, order: int
) -> Floats:
    """Design a high-pass or low-pass filter of an even `order`."""
    edge, poles = _warp(edge_hz, rate), _prototype(order)
    if kind == "lowpass":
        return _digital(np.empty(0, complex), edge * poles, edge**order)
    return _digital(np.zeros(order, complex), edge / poles, _inverted_gain(poles))


def notch_sections(rate: float, low_hz: float, high_hz: float) -> Floats:
    """Design a band-stop filter of order 2."""
    low, high, prototype = _warp(low_hz, rate), _warp(high_hz, rate), _prototype(2)
    centre, poles = float(np.sqrt(low * high)), (high - low) / 2 / prototype
    spread = np.sqrt(poles**2 - centre**2)
    zeros = np.array([1j, 1j, -1j, -1j]) * centre
    return _digital(zeros, np.append(poles + spread, poles - spread), _inverted_gain(prototype))


def _warp(hz: float, rate: float) -> float:
    if not 0 < hz < rate / 2:
        raise ValueError(f"{hz:g} Hz is not between 0 and half the rate of {rate:g} Hz")
    return float(_BILINEAR * np.tan(np.pi * (hz / (rate / 2)) / 2))


def _prototype(order: int) -> _Roots:
    return -np.exp(1j * np.pi * np.arange(1.0 - order, order, 2) / (2 * order))


def _inverted_gain(prototype: _Roots) -> float:
    return float((1 / np.prod(-prototype)).real)


def _digital(zeros: _Roots, poles: _Roots, gain: float) -> Floats:
    """The bilinear transform. All sections share their zeros, and the sharpest goes last."""
    gain *= (np.prod(_BILINEAR - zeros) / np.prod(_BILINEAR - poles)).real
    zero = (_BILINEAR + zeros[0]) / (_BILINEAR - zeros[0]) if len(zeros) else np.complex128(-1)
    poles = (_BILINEAR + poles) / (_BILINEAR - poles)
    upper = sorted(poles[poles.imag > 0], key=abs)
    sections = np.array([[*_quadratic(zero), *_quadratic(pole)] for pole in upper])
    sections[0, :3] *= gain
    return sections


def _quadratic(root: complex) -> list[float]:
    return np.poly([root, root.conjugate()]).real.tolist()
