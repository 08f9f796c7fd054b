"""Causal band-pass and mains removal, for many leads at once."""

from collections.abc import Sequence

import numpy as np

from apenmon.core.jit import kernel
from apenmon.core.streams import Floats
from apenmon.signals.eeg.butterworth import butterworth_sections, notch_sections

# Wide enough for the drift of a power grid and the error of an amplifier's clock.
_NOTCH_HALF_WIDTH_HZ = 2.0
# Below this a ringing filter is at rest. Denormal numbers would slow it a hundredfold.
_AT_REST = 1e-150


def band_sections(
    rate: float, low_hz: float, high_hz: float, mains_hz: Sequence[float] = (), order: int = 4
) -> Floats:
    """A band-pass with `order` at each edge, and a notch at each of `mains_hz`."""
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
                moving = abs(first) + abs(second) > _AT_REST
                state[lead, section, 0] = first if moving else 0.0
                state[lead, section, 1] = second if moving else 0.0
                value = result
            samples[lead, index] = value
