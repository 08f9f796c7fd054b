"""Finds steady narrow tones, and notches them out for the trend and the depth index.

A pump, a warmer, or a harmonic of the mains that the recorder folded down, gives a line in the
spectrum. One of 2 µV makes anaesthesia as irregular as waking. The method is our own: a tone stands
far above both its flanks, and keeps its phase or, if it wobbles, its size. Spindles wax and wane,
a heartbeat gives many lines, and alpha lies under the lowest frequency that is searched.
"""

from itertools import chain
from math import isnan
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apenmon.core.jit import kernel
from apenmon.core.streams import Floats
from apenmon.eeg.filters import BandFilter

_LOWEST_HZ, _HIGHEST_HZ = 13.5, 47.5
_WINDOW_S, _STEPS_IN_WINDOW = 8.192, 4
# In bins of 0.12 Hz: the flanks begin beyond the line's own width, and span 1.2 Hz each.
_LINE_BINS, _FLANK_BINS = 3, 10
# At each step, the logarithm of a line's power over that of its flanks is added to the evidence,
# less the first of these. Once a tone is known it is the second, so that a weak one stays known.
_CONTRAST, _KNOWN_CONTRAST = np.log(7.0), np.log(4.0)
_ENOUGH, _MOST, _MOVE = 3.0, 16.0, 1.0
# A tone that is there from the start would make the whole first reading, so it takes less.
_AT_START = 2.0
# A line with less than this share of the power above 8 Hz moves no ApEn.
_LEAST_SHARE, _ABOVE_HZ = 0.0005, 8.0
# Of the power within half a hertz, at least this share is one unbroken sine.
_STEADY, _STEADY_PARTS = 0.5, 8
# Above the spindles it may wobble, if its size varies by under this share. EEG's does by a half.
_WOBBLES_FROM_HZ, _EVEN = 18.0, 0.15
# A line that lacks this share of the power within the wider notch is wobbling, or has a twin.
_NARROW = 0.8
# A heartbeat gives a row of lines. So within this reach, at most one peak that is no known
# tone may have this share of a tone's power.
_ALONE_HZ, _RIVAL = 5.3, np.log(0.25)
# A line with this share of all the power is a test signal, with no EEG under it.
_PURE = 0.998
# Wide enough for the drift of a harmonic of the mains, and narrow enough to leave the EEG.
_NOTCH_HZ, _WIDE_NOTCH_HZ = 0.7, 3.0
# Peaks this near to a tone are its own.
_OWN_BINS = 5
_MOST_TONES = 6
_LEAST_POWER = 1e-30
# So many spectra at once still fit the processor's cache.
_WINDOWS_AT_ONCE = 64


class _Tone(NamedTuple):
    bin: int
    hz: float
    found_at_hz: float
    is_wide: bool = False


class ToneRemover:
    """Removes the tones of each lead. It decides at fixed sample counts, from the past alone."""

    def __init__(self, rate: float, leads: int, *, enabled: bool) -> None:
        self._length = length = round(_WINDOW_S * rate)
        self._step = length // _STEPS_IN_WINDOW
        self._taper = np.hanning(length)
        self._bin_hz = rate / length
        self._first = round(_LOWEST_HZ / self._bin_hz)
        self._stop = min(round(_HIGHEST_HZ / self._bin_hz), length // 2 - _LINE_BINS - _FLANK_BINS)
        searched = slice(self._first, self._stop)
        is_on = enabled and self._stop > self._first
        self._leads = [_LeadTones(rate, length, searched) for _ in range(leads * is_on)]
        self._past: list[Floats] = []
        self._until_step = length

    def process(self, wide: Floats, band: Floats) -> Floats:
        """Find the tones in each row of `wide`. Return both signals without them, and a frequency.

        That is the newest tone's, in Hz, or 0. It is set from the sample that showed the tone.
        """
        result = np.array((wide, band, np.zeros(wide.shape)))
        if not self._leads:
            return result
        self._past.append(result[:2].copy())
        count = wide.shape[1]
        ends = range(self._until_step, count + 1, self._step)
        self._until_step += len(ends) * self._step - count
        if ends:
            self._follow(result, ends)
        for index, lead in enumerate(self._leads):
            if lead.tones:
                lead.notch(result[:, index, ends[-1] if ends else 0 :])
        return result

    def _follow(self, result: Floats, ends: range) -> None:
        """Weigh the windows that have these ends in `result`, and notch it up to the last."""
        signals = np.concatenate(self._past, axis=2)
        self._past = [signals[..., -self._length :].copy()]
        first = signals.shape[2] - result.shape[2] + ends[0] - self._length
        windows = sliding_window_view(signals, self._length, axis=2)[:, :, first :: self._step]
        together = max(1, _WINDOWS_AT_ONCE // len(ends))
        spectra = (
            zip(*self._spectra(windows[0, index : index + together]), strict=True)
            for index in range(0, len(self._leads), together)
        )
        for index, (levels, contrast) in enumerate(chain.from_iterable(spectra)):
            lead, own, done = self._leads[index], result[:, index], 0
            for step, end in enumerate(ends):
                if lead.tones:
                    lead.notch(own[:, done:end])
                done = end
                lead.follow(windows[:, index, step], levels[step], contrast[step])
                if lead.tones:
                    own[2, end - 1] = lead.tones[-1].found_at_hz

    def _spectra(self, windows: Floats) -> tuple[Floats, Floats]:
        """Each window's log power, and by how much each searched bin passes its higher flank."""
        transform = np.fft.rfft(windows * self._taper)
        power = transform.real**2 + transform.imag**2 + _LEAST_POWER
        levels = np.log(power)
        total = power[..., round(_ABOVE_HZ / self._bin_hz) :].sum(axis=2)
        least = np.log(_LEAST_SHARE * total) - _CONTRAST
        contrast = np.empty((*least.shape, self._stop - self._first))
        _fill_contrast(levels, least, self._first, np.empty(levels.shape[2]), contrast)
        return levels, contrast


@kernel
def _fill_contrast(
    levels: Floats, least: Floats, first: int, sums: Floats, contrast: Floats
) -> None:
    """No flank counts as lower than `least`. `sums` is scratch."""
    for lead in range(contrast.shape[0]):
        for step in range(contrast.shape[1]):
            total = 0.0
            for line in range(len(sums)):
                total += levels[lead, step, line]
                sums[line] = total
            for place in range(contrast.shape[2]):
                line = first + place
                below = sums[line - _LINE_BINS] - sums[line - _LINE_BINS - _FLANK_BINS]
                above = sums[line + _LINE_BINS - 1 + _FLANK_BINS] - sums[line + _LINE_BINS - 1]
                flank = max(max(below, above) / _FLANK_BINS, least[lead, step])
                contrast[lead, step, place] = levels[lead, step, line] - flank


@kernel
def _add_evidence(evidence: Floats, contrast: Floats) -> float:
    """Add a window's contrast to each bin's evidence, and return the largest."""
    below = largest = 0.0
    for place in range(len(evidence)):
        own = best = evidence[place]
        # A line may have moved to the next bin.
        if 0 < place < len(evidence) - 1:
            best = max(own, max(below, evidence[place + 1]) - _MOVE)
        evidence[place], below = best + (contrast[place] - _CONTRAST), own
        largest = max(largest, evidence[place])
    return largest


class _LeadTones:
    """Follows the tones of one lead, among the `searched` bins of windows of `length` samples."""

    def __init__(self, rate: float, length: int, searched: slice) -> None:
        self._rate, self._bin_hz = rate, rate / length
        self._first, self._stop = searched.start, searched.stop
        self._evidence = np.full(self._stop - self._first, _AT_START)
        self.tones: list[_Tone] = []

    def notch(self, part: Floats) -> None:
        """Take the `tones` out of two rows, and put the newest one's frequency in the third."""
        part[:2] = self._notches.process(part[:2])
        part[2] = self.tones[-1].found_at_hz

    def follow(self, window: Floats, levels: Floats, contrast: Floats) -> None:
        """Weigh a window of both signals, and tune a notch to each tone."""
        if isnan(contrast[0]):
            return
        evidence, known = self._evidence, self.tones
        largest = _add_evidence(evidence, contrast)
        for tone in known:
            evidence[max(0, tone.bin - 1) : tone.bin + 2] += _CONTRAST - _KNOWN_CONTRAST
        np.maximum(evidence, 0, out=evidence)
        if not known and largest < _ENOUGH:
            return
        np.minimum(evidence, _MOST, out=evidence)
        self.tones = []
        for tone in known:
            if evidence[max(0, tone.bin - 1) : tone.bin + 2].any():
                peak, hz = self._peak(levels, tone.bin)
                # While an artefact covers a tone, its notch stays where it was.
                is_clear = contrast[peak] > _CONTRAST
                self._add(self._tuned(tone, levels, peak, hz) if is_clear else tone)
        for place in np.flatnonzero((evidence >= _ENOUGH) & (contrast > _CONTRAST)).tolist():
            peak, hz = self._peak(levels, place)
            is_line = peak == place and self._is_new(peak) and self._is_alone(levels, peak)
            if is_line and self._is_steady(window[0], hz):
                self._add(self._tuned(_Tone(peak, hz, hz), levels, peak, hz))
        if self.tones:
            self._notches = BandFilter(np.array([*map(self._section, self.tones)]), 2)
            # A notch takes seconds to settle, so it is first run over the past.
            self._notches.process(window)

    def _is_new(self, place: int) -> bool:
        return all(abs(place - tone.bin) > _LINE_BINS + tone.is_wide for tone in self.tones)

    def _tuned(self, tone: _Tone, levels: Floats, peak: int, hz: float) -> _Tone:
        """Move a tone to its peak. Once it has been seen to spread, its notch stays wide."""
        line = self._first + peak
        power = np.exp(levels[line - _OWN_BINS : line + _OWN_BINS + 1])
        is_spread = power[_OWN_BINS - 1 : _OWN_BINS + 2].sum() < _NARROW * power.sum()
        has_moved = abs(hz - tone.hz) > _NOTCH_HZ / 8
        is_wide = hz > _WOBBLES_FROM_HZ and (tone.is_wide or is_spread or has_moved)
        return _Tone(peak, hz, tone.found_at_hz, bool(is_wide))

    def _add(self, tone: _Tone) -> None:
        if self._is_new(tone.bin) and len(self.tones) < _MOST_TONES:
            self.tones.append(tone)

    def _peak(self, levels: Floats, place: int) -> tuple[int, float]:
        """The highest searched bin near `place`, and the frequency of the parabola's top there."""
        start = max(0, place - _LINE_BINS + 1)
        near = levels[self._first : self._stop][start : place + _LINE_BINS]
        peak = start + int(near.argmax())
        left, top, right = levels[self._first + peak - 1 : self._first + peak + 2].tolist()
        shift = (right - left) / (4 * top - 2 * (left + right)) if top > max(left, right) else 0.0
        return peak, (self._first + peak + shift) * self._bin_hz

    def _is_alone(self, levels: Floats, place: int) -> bool:
        """Whether a line is neither one of a row, nor all that there is."""
        line, reach = self._first + place, round(_ALONE_HZ / self._bin_hz)
        near = levels[line - reach : line + reach + 1]
        peaks = near[1:-1] > np.maximum(np.maximum(near[:-2], near[2:]), levels[line] + _RIVAL)
        places = (np.flatnonzero(peaks) + place - reach + 1).tolist()
        rivals = sum(abs(other - place) > _OWN_BINS and self._is_new(other) for other in places)
        power = np.exp(levels)
        own = power[line - _LINE_BINS : line + _LINE_BINS + 1].sum()
        return bool(rivals <= 1 and own < _PURE * power.sum())

    def _is_steady(self, window: Floats, hz: float) -> bool:
        turned = window * np.exp(-2j * np.pi * hz / self._rate * np.arange(len(window)))
        part = len(window) // _STEADY_PARTS
        # The taper keeps the slow waves, which are far larger, out of each part's sum.
        parts = (turned[-part * _STEADY_PARTS :].reshape(-1, part) * np.hanning(part)).sum(axis=1)
        sizes = abs(parts)
        is_even = hz > _WOBBLES_FROM_HZ and sizes.std() < _EVEN * sizes.mean()
        return bool(is_even or abs(parts.mean()) ** 2 > _STEADY * np.mean(sizes**2))

    def _section(self, tone: _Tone) -> list[float]:
        """A second-order notch, whose gain is 1 far from the tone."""
        width_hz = _WIDE_NOTCH_HZ if tone.is_wide else _NOTCH_HZ
        gain = 1 / (1 + np.tan(np.pi * width_hz / self._rate))
        middle = -2 * gain * np.cos(2 * np.pi * tone.hz / self._rate)
        return [gain, middle, gain, 1.0, middle, 2 * gain - 1]
