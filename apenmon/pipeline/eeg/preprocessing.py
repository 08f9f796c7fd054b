"""From the input's samples to the signals that epochs are cut from, at the analysis rate."""

from dataclasses import dataclass

import numpy as np

from apenmon.config.eeg import EegSettings
from apenmon.core.errors import InputError
from apenmon.core.streams import Floats
from apenmon.labels.voltage_units import microvolts_per
from apenmon.pipeline.eeg.bridging import HoleTracker, longest_kept
from apenmon.pipeline.plan import SignalPlan
from apenmon.signals.eeg.band_filter import BandFilter, band_sections
from apenmon.signals.eeg.butterworth import butterworth_sections
from apenmon.signals.eeg.counter_channels import CounterDetector
from apenmon.signals.eeg.flat_line import FlatLineDetector
from apenmon.signals.eeg.holes import HoleFiller
from apenmon.signals.eeg.resampler import Resampler
from apenmon.signals.eeg.suppression import SuppressionDetector

LOWEST_RATE_HZ = 50.0
# The fraction of the sampling rate that a recorder's anti-aliasing filter leaves intact.
_USABLE_SHARE = 0.4
_MAINS_HZ: dict[object, tuple[float, ...]] = {50: (50,), 60: (60,), "both": (50, 60), "off": ()}
# Quality and suppression are judged in bands of their own, whatever band ApEn is given.
_WIDE_HZ = (1.0, 47.0)
_FAST_HZ = (8.0, 30.0)
_FLAT_S = 0.5


@dataclass(frozen=True, slots=True)
class EegBlock:
    """Samples at the analysis rate, a row for each lead. NaN in `filtered` marks a gap."""

    end_times: Floats
    """The end of each sample's period, in seconds."""
    filtered: Floats
    wide: Floats
    """At 1-47 Hz without mains."""
    fast: Floats
    """At 8-30 Hz."""
    high: Floats
    """The part above 30 Hz."""
    above_theta: Floats
    """The part above 8 Hz."""
    raw: Floats
    """Input samples picked without filtering, so that clipping and flat lines stay exact."""
    channels: Floats
    """Like `raw`, with a row for each channel, in its own unit. NaN in a bridged hole."""
    is_counter: Floats
    """1 where the input is a counter, a ramp or a time stamp."""
    marks: Floats
    """A code for each sample: active, suppressed, doubtful or dead (flat or missing)."""
    missing: Floats
    """The share of the input that was missing and has been filled in."""
    cut: Floats
    """1 where a sample is a stand-in, which ApEn must leave out."""


class Preprocessor:
    """Derives the leads, brings them to µV where the unit is known, resamples and filters."""

    def __init__(self, plan: SignalPlan, settings: EegSettings) -> None:
        self._plan = plan
        self._rate = rate = settings.rate_hz
        self.high_hz = _highest_frequency(plan.rate, settings)
        scales = [microvolts_per(plan.unit_of(lead)) for lead in plan.leads]
        self.calibrated = [scale is not None for scale in scales]
        self._scales = np.array([[scale or 1.0] for scale in scales])
        # At a very low analysis rate, the bands keep their proportions.
        top_hz = min(_WIDE_HZ[1], _USABLE_SHARE * rate)
        fast_low_hz, fast_high_hz = (edge * top_hz / _WIDE_HZ[1] for edge in _FAST_HZ)
        self._sections = (
            band_sections(rate, settings.low_hz, self.high_hz, _MAINS_HZ[settings.mains_hz]),
            band_sections(rate, _WIDE_HZ[0], top_hz, _MAINS_HZ["both"], order=2),
            band_sections(rate, fast_low_hz, fast_high_hz, order=2),
            butterworth_sections(rate, "highpass", fast_high_hz, order=4),
            butterworth_sections(rate, "highpass", fast_low_hz, order=4),
        )
        self._suppression = SuppressionDetector(
            rate, self.calibrated, settings.suppression_uv, settings.suppression_s,
            settings.flat_uv, refined=settings.compensate,
        )  # fmt: skip
        self._resampler = Resampler(plan.rate, rate, self.high_hz, len(plan.leads))
        self.delay_s = self._resampler.delay_s
        noiseless = longest_kept(plan.rate, rate)
        self._filler = HoleFiller(plan.rate, len(plan.channels), settings.bridge_s, noiseless)
        self._columns = [lead.column for lead in plan.leads]
        self._references = [
            lead.column if lead.reference is None else lead.reference for lead in plan.leads
        ]
        self.restart()

    def restart(self) -> None:
        """Reset the filters and detectors, as after a gap."""
        leads = len(self._plan.leads)
        self._filler.restart()
        self._holes = HoleTracker(leads, self._plan.rate, self._rate, self.delay_s)
        self._resampler.restart()
        self._filters = [BandFilter(sections, leads) for sections in self._sections]
        self._flat_lines = FlatLineDetector(leads, _FLAT_S * self._rate)
        self._counters = CounterDetector(leads, self._plan.rate)
        self._suppression.restart()

    def process(self, times: Floats, samples: Floats, *, ended: bool = False) -> EegBlock | None:
        """Returns None when the input is too short to give a sample at the analysis rate.

        An open hole is held back until it closes, proves too long, or the signal has `ended`.
        """
        times, samples, holes = self._filler.process(times, samples, ended=ended)
        if not len(times):
            return None
        leads = self._plan.derive_leads(samples)
        resampled, rows, beyond_s = self._resampler.process(leads)
        is_counter = self._counters.process(leads, rows)
        lead_holes = np.maximum(holes[:, self._columns], holes[:, self._references])
        missing, cut = self._holes.process(lead_holes, rows)
        if not len(rows):
            return None
        resampled *= self._scales
        raw = np.where(np.isnan(resampled), np.nan, leads[rows].T)
        raw = np.multiply(raw, self._scales, order="C")
        band, wide_band, fast_band, high_band, above_theta_band = self._filters
        wide = wide_band.process(resampled)
        high = high_band.process(wide)
        is_flat = self._flat_lines.process(raw)
        fast = fast_band.process(wide)
        marks = self._suppression.process(wide, fast, raw, is_flat)
        filtered = band.process(resampled)
        end_times = times[rows] + beyond_s
        channels = np.where(holes[rows] > 0, np.nan, samples[rows]).T
        return EegBlock(
            end_times, filtered, wide, fast, high, above_theta_band.process(wide), raw,
            channels, is_counter, marks, missing, cut,
        )  # fmt: skip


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
