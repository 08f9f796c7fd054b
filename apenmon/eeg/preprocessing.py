"""Turns the input's samples into the signals that epochs are cut from, at the analysis rate.

On the way it finds channels that are counters, and leads that are flat. Both detectors are our own
method.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from apenmon.core.jit import kernel
from apenmon.core.messages import InputError
from apenmon.core.plan import SignalPlan
from apenmon.core.streams import Floats
from apenmon.core.units import microvolts_per
from apenmon.eeg.filters import BandFilter, band_sections, butterworth_sections
from apenmon.eeg.holes import HoleFiller, HoleTracker, longest_kept
from apenmon.eeg.resampler import Resampler
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.suppression import SuppressionDetector
from apenmon.eeg.tones import ToneRemover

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
    clean: Floats
    """The same without steady tones."""
    tone_hz: Floats
    """The frequency of the newest tone among those removed, or 0."""
    wide: Floats
    """At 1-47 Hz, without mains or tones. The next three are parts of it."""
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
        self._tones = ToneRemover(rate, len(plan.leads), enabled=settings.compensate)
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
        """Make the next block, or None if the input gives no sample yet at the analysis rate.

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
        filtered = band.process(resampled)
        wide, clean, tone_hz = self._tones.process(wide_band.process(resampled), filtered)
        high = high_band.process(wide)
        flat_lengths = self._flat_lines.process(raw)
        fast = fast_band.process(wide)
        marks = self._suppression.process(wide, fast, raw, flat_lengths)
        end_times = times[rows] + beyond_s
        channels = np.where(holes[rows] > 0, np.nan, samples[rows]).T
        return EegBlock(
            end_times, filtered, clean, tone_hz, wide, fast, high, above_theta_band.process(wide),
            raw, channels, is_counter, marks, missing, cut,
        )  # fmt: skip


def _highest_frequency(input_rate: float, settings: EegSettings) -> float:
    lowest = max(min(LOWEST_RATE_HZ, settings.rate_hz), 2 * settings.low_hz / _USABLE_SHARE)
    if input_rate >= 0.99 * settings.rate_hz:
        return settings.high_hz
    if not input_rate >= lowest:
        found = f"{input_rate:g} Hz" if input_rate > 0 else "irregular"
        raise InputError.of(
            "eeg_rate_too_low",
            "The sampling rate is {found}, but EEG in the band {eeg.low_hz:g}-{eeg.high_hz:g} Hz "
            "needs a regular rate of at least {lowest_hz:g} Hz. "
            "Choose the raw EEG with {--channel}, or give the true rate with {--rate}.",
            found=found,
            eeg=settings,
            lowest_hz=lowest,
        )
    return min(settings.high_hz, _USABLE_SHARE * input_rate)


_MEMORY_S = 4.0
# A slow wave goes one way for a while too.
_SHORTEST_S = 2.0
_FEWEST_STEPS = 4.0
# EEG and tones fall as often as they rise. Rounding and jitter make the steps of a time stamp
# unequal, but this share of them still go one way.
_ONE_WAY = 0.9
# A counter that wraps after as few as four values has this share of equal steps one way.
_EQUAL = 0.7
# Keeps the counts from decaying into subnormal numbers, which are slow.
_TINY = 1e-30

# Columns of the state. The last four are exponentially decaying counts of steps.
_SEEN, _LAST, _LAST_RISE, _LAST_FALL, _RISES, _FALLS, _EQUAL_RISES, _EQUAL_FALLS = range(8)


class CounterDetector:
    """Detects counter and time stamp channels, whose steps mostly go one way.

    It takes raw samples at the input's rate in Hz, in any unit.
    """

    def __init__(self, leads: int, rate: float) -> None:
        self._rate = float(rate)
        self._state = np.zeros((leads, _EQUAL_FALLS + 1))

    def process(self, samples: Floats, rows: NDArray[np.int64]) -> Floats:
        """Turn a column for each lead into a row that is 1 where it is a counter at `rows`."""
        flags = np.empty((len(self._state), len(rows)))
        _detect_counters(
            np.require(samples, np.float64, ("F", "W")).T, rows, self._rate, self._state, flags
        )
        return flags


@kernel
def _detect_counters(
    samples: Floats, rows: NDArray[np.int64], rate: float, states: Floats, flags: Floats
) -> None:
    decay = 1 - 1 / (_MEMORY_S * rate)
    for lead in range(len(states)):
        seen, last, last_rise, last_fall, rises, falls, equal_rises, equal_falls = states[lead]
        output = 0
        for row in range(samples.shape[1]):
            step, last = samples[lead, row] - last, samples[lead, row]
            seen += 1
            rises = decay * rises + (step > 0) + _TINY
            falls = decay * falls + (step < 0) + _TINY
            equal_rises = decay * equal_rises + ((step > 0) & (step == last_rise)) + _TINY
            equal_falls = decay * equal_falls + ((step < 0) & (step == last_fall)) + _TINY
            last_rise = step if step > 0 else last_rise
            last_fall = step if step < 0 else last_fall
            while output < len(rows) and rows[output] == row:
                steps = rises + falls
                flags[lead, output] = (
                    seen > _SHORTEST_S * rate
                    and steps > _FEWEST_STEPS
                    and (
                        max(rises, falls) > _ONE_WAY * steps
                        or max(equal_rises, equal_falls) > _EQUAL * steps
                    )
                )
                output += 1
        state = states[lead]
        state[_SEEN], state[_LAST] = seen, last
        state[_LAST_RISE], state[_LAST_FALL] = last_rise, last_fall
        state[_RISES], state[_FALLS] = rises, falls
        state[_EQUAL_RISES], state[_EQUAL_FALLS] = equal_rises, equal_falls


# An A/D converter with no input flickers by one step either way.
_FLICKER_LEVELS = 3
# Real EEG on a coarse converter can do the same, but seldom for this many times the shortest.
_FLICKER_FACTOR = 3


class FlatLineDetector:
    """Detects flat lines: a lead that is off, stuck at a rail, or being tested.

    It takes raw samples of any unit and offset. A flat line lasts `shortest` samples or more.
    """

    def __init__(self, leads: int, shortest: float) -> None:
        self._shortest = max(2, ceil(shortest))
        self._levels = np.full((leads, _FLICKER_LEVELS), np.nan)
        self._spans = np.zeros((leads, _FLICKER_LEVELS))

    def process(self, raw: Floats) -> Floats:
        """For each sample, the length in samples of the flat line that ends there, or 0."""
        lengths = np.empty(raw.shape)
        _detect_flat_lines(
            np.ascontiguousarray(raw), self._shortest, self._levels, self._spans, lengths
        )
        return lengths


@kernel
def _detect_flat_lines(
    raw: Floats, shortest: int, levels: Floats, spans: Floats, lengths: Floats
) -> None:
    # `levels` are the latest distinct values, newest first, and `spans[k]` is how far back
    # the samples hold no others than the first k + 1 of them.
    last = _FLICKER_LEVELS - 1
    for lead in range(raw.shape[0]):
        for index in range(raw.shape[1]):
            value = raw[lead, index]
            place = 0
            while place <= last and levels[lead, place] != value:
                place += 1
            for rank in range(last, -1, -1):
                if rank >= place:
                    spans[lead, rank] += 1
                else:
                    spans[lead, rank] = spans[lead, rank - 1] + 1 if rank else 1
                if 0 < rank <= place:
                    levels[lead, rank] = levels[lead, rank - 1]
            levels[lead, 0] = value
            length = 0.0
            if spans[lead, last] >= _FLICKER_FACTOR * shortest:
                length = spans[lead, last]
            elif spans[lead, 0] >= shortest:
                length = spans[lead, 0]
            lengths[lead, index] = length
