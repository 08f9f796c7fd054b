"""From the input's samples to filtered leads at the analysis rate."""

from dataclasses import dataclass

import numpy as np

from apenmon._errors import InputError
from apenmon._streams import Floats
from apenmon.config._eeg import EegSettings
from apenmon.pipeline._outputs import Notice
from apenmon.pipeline._plan import SignalPlan
from apenmon.signals._band_filter import BandFilter, band_sections
from apenmon.signals._resampler import Resampler
from apenmon.signals._units import microvolts_per

LOWEST_RATE_HZ = 50.0
# Of a sampling rate, the share that a recorder's own anti-aliasing leaves intact.
_USABLE_SHARE = 0.4
_MAINS_HZ: dict[object, tuple[float, ...]] = {50: (50,), 60: (60,), "both": (50, 60), "off": ()}


@dataclass(frozen=True, slots=True)
class Block:
    """Samples at the analysis rate, a row for each lead or channel."""

    end_times: Floats
    """When the period of each sample ends."""
    filtered: Floats
    raw: Floats
    """The leads as they came, picked without any filter: rails and flat lines stay exact."""
    channels: Floats
    """Picked likewise, in their own units."""


class FrontEnd:
    """Derives the leads, brings them to µV where the unit is known, resamples and filters."""

    def __init__(self, plan: SignalPlan, settings: EegSettings) -> None:
        self._plan = plan
        self._rate = settings.rate_hz
        self.high_hz = _highest_frequency(plan.rate, settings)
        self.notices: list[Notice] = []
        if self.high_hz < settings.high_hz:
            text = (
                f"At {plan.rate:g} Hz the band ends at {self.high_hz:.3g} Hz instead of "
                f"{settings.high_hz:g} Hz. ApEn is lower than with the full band."
            )
            self.notices.append(Notice(text, warning=True))
        scales = [microvolts_per(plan.unit_of(lead)) for lead in plan.leads]
        self.calibrated = [scale is not None for scale in scales]
        self._scales = np.array([[scale or 1.0] for scale in scales])
        self._sections = band_sections(
            self._rate, settings.low_hz, self.high_hz, _MAINS_HZ[settings.mains_hz]
        )
        self.restart()

    def restart(self) -> None:
        leads = len(self._plan.leads)
        self._resampler = Resampler(self._plan.rate, self._rate, self.high_hz, leads)
        self._filter = BandFilter(self._sections, leads)

    def process(self, times: Floats, samples: Floats) -> Block:
        leads = self._plan.derive(samples)
        resampled, rows, beyond_s = self._resampler.process(leads)
        filtered = self._filter.process(resampled * self._scales)
        with np.errstate(over="ignore"):
            raw = leads[rows].T * self._scales
        return Block(times[rows] + beyond_s, filtered, raw, samples[rows].T)


def _highest_frequency(input_rate: float, settings: EegSettings) -> float:
    lowest = max(min(LOWEST_RATE_HZ, settings.rate_hz), 2 * settings.low_hz / _USABLE_SHARE)
    if input_rate >= 0.99 * settings.rate_hz:
        return settings.high_hz
    if not input_rate >= lowest:
        found = f"{input_rate:g} Hz" if input_rate > 0 else "irregular"
        raise InputError(
            f"The sampling rate is {found}, but EEG in the band {settings.low_hz:g}-"
            f"{settings.high_hz:g} Hz needs a regular rate of at least {lowest:g} Hz. "
            "Choose the raw EEG with --channel, or give the true rate with --rate."
        )
    return min(settings.high_hz, _USABLE_SHARE * input_rate)
