"""Tells from the spectrum where a monitor's own low-pass filter ends the EEG. Our own method.

The EEG falls gently with frequency, and levels off into muscle and noise. A filter falls faster.
"""

from math import log10
from typing import NamedTuple

from apenmon.signals.eeg.depth_index import ramp

BAND_EDGES_HZ = (15.0, 20.0, 25.0, 30.0, 35.0, 40.0, 45.0)
_FULL_HZ, _NARROW_HZ = 47.0, 30.0
# In dB. Over two minutes, unfiltered EEG stays under the first of each pair.
_FALL_AT_32, _FALL_AT_37 = (9.0, 12.0), (9.0, 13.0)
_STEEPEST_AT_22 = 20.0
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
        """From the powers between `BAND_EDGES_HZ`."""
        levels = [10 * log10(max(power, _LEAST_POWER)) for power in powers]
        return cls(levels[0] - levels[2], levels[2] - levels[4], levels[3] - levels[5])

    def top_hz(self, high_hz: float) -> float:
        """About where the band ends: from 30 Hz to `high_hz`, where our own filter ends it."""
        own_32, own_37 = (fall * (_FULL_HZ - high_hz) for fall in _OWN_FALLS_PER_HZ)
        lost = ramp(self.at_32 - own_32, *_FALL_AT_32) + ramp(self.at_37 - own_37, *_FALL_AT_37)
        return min(high_hz, _FULL_HZ - lost / 2 * (_FULL_HZ - _NARROW_HZ))

    @property
    def is_too_narrow(self) -> bool:
        """Whether it ends well under 30 Hz."""
        return self.at_22 > _STEEPEST_AT_22
