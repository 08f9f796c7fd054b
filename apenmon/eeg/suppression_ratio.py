"""The suppression stage: the burst-suppression ratio, and whether it can be trusted.

Noise or ECG artefact can lift suppression above the amplitude limit, so that it is not marked.
Finding it then is our own method. Quiet waking EEG is as small and as white as noise, so the
evidence lies in what surrounds it.
"""

from collections import deque
from math import inf, nan, pi, sin
from statistics import median
from typing import NamedTuple

import numpy as np

from apenmon.core.jit import kernel
from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Floats
from apenmon.eeg.amplitudes import kth_smallest
from apenmon.eeg.epochs import Epoch
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.suppression import MEDIAN_PER_RMS, count_marks, unsuppressed
from apenmon.stats.trailing import TrailingMean

TOO_QUIET = Message("too_quiet", "too quiet to tell waking from suppression")
WHITE_NOISE = Message("white_noise", "noise hides the EEG, which may be suppressed")
HEARTBEAT = Message(
    "hidden_by_spikes", "a heartbeat or other spikes hide the EEG, which may be suppressed"
)
TOO_SMALL = Message("too_small", "no EEG of normal size has been seen: check the unit")

# With suppression hidden in more of the recent epochs than this, the ratio and trend are unknown.
_HIDDEN_SHARE = 0.25
# Where this much, in %, was counted all the same, small bursts give the signs too: it takes more.
_PLAIN_PERCENT, _HIDDEN_SHARE_IF_PLAIN = 35.0, 0.35


class SuppressionResult(NamedTuple):
    bsr: float = nan
    """In %."""
    share: float = 0.0
    """The suppressed fraction of this epoch, from 0 to 1."""
    uncertainty: Message = NO_REASON
    """Why this epoch may be suppression although it was not counted as such."""
    hidden: bool = False
    """Noise or a heartbeat hides suppression in this epoch."""
    recently_hidden: bool = False
    """It did so in many of the epochs in the ratio's window."""


class SuppressionStage:
    """Counts the marks of one lead into its ratio, which is blank if much was hidden."""

    def __init__(self, settings: EegSettings, *, calibrated: bool) -> None:
        self._enabled = calibrated and settings.suppression_uv > 0
        self._plain_percent = _PLAIN_PERCENT if settings.compensate else inf
        self._hidden = HiddenSuppressionDetector(settings.rate_hz, settings.suppression_uv)
        self._size = SizeCheck(settings.rate_hz) if settings.compensate else None
        self._hidden_share = TrailingMean(settings.bsr_window_s, least_usable=0)

    def measure(self, epoch: Epoch, *, usable: bool) -> SuppressionResult:
        if not self._enabled:
            return SuppressionResult()
        counts = epoch.counts
        rest = unsuppressed(epoch.marks) if counts.suppressed else slice(None)
        hidden = self._hidden.detect(
            epoch.time_s, epoch.wide[rest], epoch.fast[rest], usable=usable
        )
        hidden_share = self._hidden_share.update(epoch.time_s, bool(hidden))
        # Most of the epoch is quiet, and most of that could be waking as well as suppression.
        quiet = counts.suppressed + counts.doubtful
        too_quiet = quiet > counts.active and counts.doubtful > counts.suppressed
        uncertainty = hidden or (TOO_QUIET if too_quiet else NO_REASON)

        window = count_marks(epoch.bsr_marks)
        judged = len(epoch.bsr_marks) - window.dead
        bsr = 100 * window.suppressed / judged if judged else nan
        if self._size and self._size.is_in_doubt(epoch, bsr, window.dead, usable=usable):
            return SuppressionResult(nan, 0.0, TOO_SMALL, hidden=True, recently_hidden=True)
        is_plain = bsr >= self._plain_percent
        recent = hidden_share > (_HIDDEN_SHARE_IF_PLAIN if is_plain else _HIDDEN_SHARE)
        bsr = nan if recent else bsr
        return SuppressionResult(bsr, epoch.suppressed_share, uncertainty, bool(hidden), recent)


# A half-second is surely EEG if its RMS at 8-30 Hz is over this many µV, judged by the median so
# that no spike counts, and unlike muscle or a movement it has less than these times as much above
# 30 Hz and in all. It takes this many seconds.
_SURE_UV, _SURE_HIGH, _SURE_WIDE, _SURE_S = 2.0, 0.6, 5.0, 3.0
# Waking EEG is never smaller than this RMS in µV, nor suppressed for more than this, in %.
_SMALL_UV, _SMALL_PERCENT = 2.5, 2.0
# After a break longer than a ground check the lead may be another, or badly put on. So it must
# show its size again, unless it was suppressed already.
_BREAK_S = 15.0


class SizeCheck:
    """Doubts a small signal until the lead has shown EEG of normal size, if only in a few bursts.

    Waking EEG in the wrong unit, or through a poor contact, looks just like suppression.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._block = round(_CELL_S * _CELLS_IN_BLOCK * rate)
        self._sure_s = 0.0
        self._checked_to = self._dead = 0
        self._bsr = 0.0

    def is_in_doubt(self, epoch: Epoch, bsr: float, dead: int, *, usable: bool) -> bool:
        """`dead` counts the samples of the ratio's window that were missing or flat."""
        if dead > self._dead + _BREAK_S * self._rate and not self._bsr > _SMALL_PERCENT:
            self._sure_s = 0.0
        self._dead, self._bsr = dead, bsr
        if self._sure_s >= _SURE_S:
            return False
        length = len(epoch.wide)
        block = min(self._block, length)
        bands = np.stack((epoch.wide, epoch.fast, epoch.high))[:, length % block :]
        wide, fast, high = np.sqrt(np.mean(bands.reshape(3, -1, block) ** 2, axis=2))
        usual_fast = np.median(abs(bands[1].reshape(-1, block)), axis=1) / MEDIAN_PER_RMS
        sure = (usual_fast > _SURE_UV) & (high < _SURE_HIGH * fast) & (wide < _SURE_WIDE * fast)
        new, self._checked_to = min(length, epoch.end - self._checked_to), epoch.end
        self._sure_s += usable * sure.mean() * new / self._rate
        is_small = np.median(wide) < _SMALL_UV or bsr > _SMALL_PERCENT
        return bool(is_small and self._sure_s < _SURE_S)


_CELL_S = 0.1
_CELLS_IN_BLOCK = 5
# Two seconds: the least that is judged, and long enough to hold a heartbeat.
_FEWEST_BLOCKS = 4
# A running mean of this length passes what is under 8 Hz.
_SLOW_S = 0.056
# The baseline is the median of epochs this far apart: about a minute.
_STEP_S = 4.0
_EPOCHS_REMEMBERED, _FEWEST_EPOCHS = 15, 5

# RMS values are fractions of the suppression limit. Noise is no larger than these,
_NOISE = 0.75
_SLOW_NOISE = _FAST_NOISE = 0.46
# and the slow waves of anaesthesia are no smaller than this.
_SLOW_WAVES = 0.7
# From quiet to large half-seconds, the slow waves of anaesthesia mostly swing by less than
# the first of these, and eye movements by more than the second.
_SLOW_SWING, _EYE_SWING = 2.35, 4.0
# Bursts are this many times the noise, and unlike blinks this share as fast as they are slow.
_BURST, _BURST_FAST = 2.7, 0.4
# A drop in amplitude leaves less than this share of the baseline.
_DROP = 0.42
# What is left after a drop is no noise if it is a rhythm: larger at 8-30 Hz than below, and yet
# slower than this in that band. The spectrum of noise has no such peak.
_RHYTHM_HZ = 16.5
# Up to this size noise is known by being white: this share of it is slow, and this share fast.
# Waking EEG is that white for a moment, but never for a whole epoch within this swing.
_LOUD_NOISE, _WHITE_SLOW, _WHITE_FAST, _NOISE_SWING = 2.0, (0.5, 0.47, 0.54), 0.6, 1.45
# White noise is such a clear sign that the slow waves before it may have swung by this much.
_SWING_BEFORE_WHITE = 3.0
# The slow waves in a burst are about those of the baseline. Blinks are larger.
_BURST_SLOW = (0.8, 2.0)
# For this long after white noise no epoch enters the baseline, since it may be a near miss.
_HELD_S = 12.0
# A heartbeat hides the EEG if it is this many times the 8-30 Hz floor, under this floor.
_BEATS_OVER_FLOOR = ((4.5, 0.27), (8.0, 0.8))
# It is also this many times the median cell. A fainter one counts if the floor has dropped.
_CLEAR, _FAINT = 2.2, 1.7
_FLOOR_DROP = 0.55
# Of the power of a QRS complex, more than this share is fast. That of a blink is slow.
_SHARP = 0.25


class _RmsRange(NamedTuple):
    """The RMS of the quietest two seconds' worth of half-seconds, a middling and a large one."""

    low: float
    middle: float
    high: float


class _Baseline(NamedTuple):
    slow: float
    fast: float
    floor: float
    swing: float
    """The slow waves' high RMS over their low RMS; infinite where there are none."""


class HiddenSuppressionDetector:
    """Finds unmarked suppression, by comparing each epoch in µV with the last minute's."""

    def __init__(self, rate: float, limit_uv: float) -> None:
        self._cell = round(_CELL_S * rate)
        self._span = max(1, round(_SLOW_S * rate))
        self._limit = float(limit_uv)
        self._rhythm_steps = (2 * sin(pi * _RHYTHM_HZ / rate)) ** 2
        self._baselines: deque[_Baseline] = deque(maxlen=_EPOCHS_REMEMBERED)
        self._baseline = _Baseline(0, 0, 0, inf)
        self._updated_s = -inf

    def detect(self, time_s: float, wide: Floats, fast: Floats, *, usable: bool) -> Message:
        """Say why these samples, none of them marked as suppressed, may be suppression."""
        blocks = len(wide) // (self._cell * _CELLS_IN_BLOCK)
        if blocks < _FEWEST_BLOCKS:
            return NO_REASON
        sizes, scratch = np.empty((4, 3)), np.zeros((5, blocks * _CELLS_IN_BLOCK))
        _measure_rms(wide, fast, self._cell, self._span, self._limit, scratch, sizes)
        *ranges, (floor, usual, beat) = sizes.tolist()
        whole, slow, quick = map(_RmsRange._make, ranges)
        has_dropped = self._has_dropped(whole, slow, quick)
        if has_dropped or self._is_heartbeat(floor, usual, beat):
            is_unbroken = beat < _CLEAR * usual and slow.high < _BURST * slow.low
            if not (is_unbroken and usual > slow.middle and self._is_rhythm(fast)):
                return TOO_QUIET if has_dropped else HEARTBEAT
        if self._has_turned_white(whole, slow, quick):
            self._updated_s = time_s + _HELD_S
            return WHITE_NOISE
        # A drop never enters the baseline, so that it is detected for as long as it lasts.
        if usable and slow.low > 0 and time_s >= self._updated_s + _STEP_S:
            self._updated_s = time_s
            swing = slow.high / slow.low if slow.middle > _SLOW_WAVES else inf
            self._baselines.append(_Baseline(slow.middle, quick.middle, floor, swing))
            self._baseline = _Baseline(*map(median, zip(*self._baselines, strict=True)))
        return NO_REASON

    def _is_rhythm(self, fast: Floats) -> bool:
        """Whether alpha or spindles go on, as when a monitor's gain is turned down."""
        steps = np.diff(fast)
        return bool(steps @ steps < self._rhythm_steps * (fast @ fast))

    def _is_heartbeat(self, floor: float, usual: float, beat: float) -> bool:
        if not beat > _FAINT * usual:
            return False
        dominates = any(beat > times * floor and floor < most for times, most in _BEATS_OVER_FLOOR)
        fell = floor < min(_FLOOR_DROP * self._baseline.floor, _FAST_NOISE)
        return fell or (dominates and beat > _CLEAR * usual)

    def _has_turned_white(self, whole: _RmsRange, slow: _RmsRange, fast: _RmsRange) -> bool:
        """Whether anaesthesia has given way to white noise, throughout or between bursts."""
        baseline = self._baseline
        was_steady = len(self._baselines) >= _FEWEST_EPOCHS and baseline.swing < _SWING_BEFORE_WHITE
        if not (was_steady and slow.low < _DROP * baseline.slow):
            return False
        low, middle, high = (
            slow[rank] < share * whole[rank] and whole[rank] < _LOUD_NOISE
            for rank, share in enumerate(_WHITE_SLOW)
        )
        if middle and high and whole.high < _NOISE_SWING * whole.low:
            return fast.middle > _WHITE_FAST * whole.middle
        least, most = (times * baseline.slow for times in _BURST_SLOW)
        bursts = least < slow.high < most and fast.high > baseline.fast
        return low and bursts and fast.low > _WHITE_FAST * whole.low

    def _has_dropped(self, whole: _RmsRange, slow: _RmsRange, fast: _RmsRange) -> bool:
        baseline = self._baseline
        throughout = whole.middle < _NOISE and slow.middle < _SLOW_NOISE
        in_part = whole.low < _NOISE and slow.low < min(_SLOW_NOISE, slow.high / _BURST)
        if not (throughout or in_part):
            return False
        slow_fell = slow.low < _DROP * baseline.slow
        fast_fell = fast.low < _DROP * baseline.fast
        if slow_fell and baseline.swing < (_EYE_SWING if fast_fell else _SLOW_SWING):
            return True
        return in_part and fast.high > max(_BURST * fast.low, _BURST_FAST * slow.high)


@kernel
def _measure_rms(
    wide: Floats, fast: Floats, length: int, span: int, limit: float, scratch: Floats, sizes: Floats
) -> None:
    """Fill the rows of `sizes` with the `_RmsRange` of the whole, the slow and the fast signal.

    The last row is the fast RMS between beats in the quietest two seconds, that of the median cell,
    and that which a sharp cell reaches in every two seconds. All are fractions of `limit`.
    `scratch` holds zeros for each cell.
    """
    cells = scratch.shape[1]
    blocks = cells // _CELLS_IN_BLOCK
    powers, fast_cells, sharp_cells = scratch[:3], scratch[3], scratch[4]
    running = 0.0
    for cell in range(cells):
        whole = slow = quick = 0.0
        for index in range(cell * length, (cell + 1) * length):
            sample = wide[np.uint64(index)]
            running += sample - (wide[np.uint64(index - span)] if index >= span else 0.0)
            whole += sample**2
            slow += running**2
            quick += fast[np.uint64(index)] ** 2
        block = cell // _CELLS_IN_BLOCK
        powers[0, block] += whole
        powers[1, block] += slow / span**2
        powers[2, block] += quick
        fast_cells[cell] = quick
        sharp_cells[cell] = quick if quick > _SHARP * whole else 0.0

    samples = length * _CELLS_IN_BLOCK
    quietest = kth_smallest(powers[0, :blocks], np.int64(_FEWEST_BLOCKS - 1))
    for band in range(3):
        own, total, count = powers[band, :blocks], 0.0, 0.0
        for block in range(blocks):
            if powers[0, block] <= quietest:
                total += own[block]
                count += 1
        sizes[band, 0] = total / count / samples
        sizes[band, 1] = kth_smallest(own, blocks // 2) / samples
        sizes[band, 2] = kth_smallest(own, blocks - 1 - blocks // 8) / samples

    width = _FEWEST_BLOCKS * _CELLS_IN_BLOCK
    floor = beat = np.inf
    for start in range(0, cells - width + 1, width // 2):
        floor = min(floor, kth_smallest(fast_cells[start : start + width], width // 3))
        sharpest = 0.0
        for cell in range(start, start + width):
            sharpest = max(sharpest, sharp_cells[cell])
        beat = min(beat, sharpest)
    usual = kth_smallest(fast_cells, cells // 2)
    sizes[3, 0], sizes[3, 1], sizes[3, 2] = floor / length, usual / length, beat / length
    for row in sizes:
        for column in range(len(row)):
            row[column] = np.sqrt(row[column]) / limit
