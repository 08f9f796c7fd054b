"""The waking stage: ApEn of the fast band, muscle activity and eye movements in one epoch.

Blinks and eye movements are found in one frontal lead by their steepness, which is our own method.
The slow waves of anaesthesia can be as large, but they never pause, and they ride on alpha with
little above 30 Hz. A burst is as sudden, but it carries fast activity of its own.
"""

from math import nan, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.jit import kernel
from apenmon.core.messages import Message
from apenmon.core.streams import Floats
from apenmon.eeg.amplitudes import fill_block_rms, kth_smallest, peak, rms
from apenmon.eeg.epochs import Epoch
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.suppression import SUPPRESSED_SHARE
from apenmon.eeg.suppression_ratio import SuppressionResult
from apenmon.entropy.sliding import SlidingApEn
from apenmon.entropy.stage import FIXED_R

BLINKING = Message("blinking", "blinking, or a movement like it")
LOWEST_TOP_HZ = 31.9
"""A band that ends lower leaves too little fast activity. A monitor at 80 Hz gives 32 Hz."""
_MUSCLE_TOP_HZ = 39.0
"""A band that ends lower holds little of 30-47 Hz, so a tense patient would look relaxed."""
WAKING_APEN_FAST = 1.3
"""Under anaesthesia alpha and bursts keep `apen_fast` below this, unless there is muscle."""
_SUPPRESSED_PERCENT = 15.0
# At a rail, a knock on the lead looks like a blink or muscle. Signs of waking in a clipped epoch
# count only if this share of the last seconds of unclipped EEG had them too.
_WAKING_SHARE, _WAKING_MEMORY_S = 0.5, 15.0
_LARGE_BLINK_UV, _LARGE_OVER_FAST = 40.0, 9.0


class Background(NamedTuple):
    """The activity that goes on between blinks and bursts, in the signal's unit."""

    slope: float
    """The lower quartile of the slope's size. Ceaseless slow waves raise it."""
    steep_slope: float
    """Its 90th percentile: 5.2 times the quartile in Gaussian noise, more with eye movements."""
    fast: float
    """The lower quartile of the half-seconds' RMS at 8-30 Hz."""
    high: float
    """The same above 30 Hz."""


class WakingResult(NamedTuple):
    apen_fast: float
    emg_uv: float
    background: Background | None
    eye_movements: list[list[int]]
    """The first and last sample of each, counted from the start of the epoch."""
    is_knocked: bool = False
    """Whether clipped artefact gave signs of waking, which must not count."""


class WakingStage:
    def __init__(self, settings: EegSettings, high_hz: float, *, calibrated: bool) -> None:
        self._shows_muscle = calibrated and high_hz >= _MUSCLE_TOP_HZ
        self._was_awake, self._waking_share, self._last_end = True, 1.0, 0
        self._memory = _WAKING_MEMORY_S * settings.rate_hz
        self._fast = SlidingApEn(settings.epoch, 2, FIXED_R) if high_hz >= LOWEST_TOP_HZ else None
        self._eyes = (
            EyeMovementDetector(settings.rate_hz, calibrated=calibrated)
            if settings.compensate
            else None
        )

    def measure(
        self,
        epoch: Epoch,
        new: int,
        suppression: SuppressionResult,
        known: float | None,
        *,
        clipped: bool,
    ) -> WakingResult:
        """Measure an epoch, of whose kept samples the previous call lacked the last `new`.

        `known` is `apen_fast`, if it has been computed already.
        """
        elapsed, self._last_end = min(epoch.end - self._last_end, len(epoch.wide)), epoch.end
        apen_fast = emg_uv = nan
        if self._fast:
            if known is None:
                samples = epoch.above_theta[epoch.kept]
                result = self._fast.update(samples[max(0, len(samples) - new) :])
                known = result.apen if result else nan
            apen_fast = known
            if self._shows_muscle:
                high = epoch.high[epoch.kept]
                emg_uv = sqrt(high.dot(high) / len(high))
        if not self._eyes:
            return WakingResult(apen_fast, emg_uv, None, [])
        background, movements = self._eyes.detect(epoch.wide, epoch.fast, epoch.high)
        irregular = apen_fast >= WAKING_APEN_FAST
        if suppression.hidden or suppression.recently_hidden:
            # Quiet waking after anaesthesia gives the same signs. Only large blinks tell.
            movements = [span for span in movements if irregular and _is_large(epoch, *span)]
        elif suppression.share >= SUPPRESSED_SHARE or suppression.bsr >= _SUPPRESSED_PERCENT:
            # Small waking EEG can be this quiet between blinks. After anaesthesia they are bursts.
            movements = movements if irregular and self._was_awake else []
        elif not clipped:
            self._was_awake = irregular or bool(movements)
            weight = min(1.0, elapsed / self._memory)
            self._waking_share += weight * (self._was_awake - self._waking_share)
        elif (irregular or movements) and self._waking_share < _WAKING_SHARE:
            return WakingResult(apen_fast, emg_uv, background, [], is_knocked=True)
        return WakingResult(apen_fast, emg_uv, background, movements)


def _is_large(epoch: Epoch, first: int, last: int) -> bool:
    """Whether a wave is far too large and smooth for a burst or an ectopic heartbeat."""
    height, fast = abs(epoch.wide[first:last]).max(), epoch.fast[first:last].std()
    return bool(height > max(_LARGE_BLINK_UV, _LARGE_OVER_FAST * fast))


# A lid closes in about this time. The slope is the step between two means of this length.
_RISE_S = 0.096
_BLOCK_S = 0.5
# The slope of an eye movement is at least this, where the unit is known.
_LEAST_UV = 25.0
# It is this many times the geometric mean of the background's slope and its 8-30 Hz RMS,
_OVER_BACKGROUND = 15.0
# and more where the RMS above 30 Hz is under this share of that at 8-30 Hz, as in anaesthesia.
_WAKING_TONE = 0.35
# It is this many times the 8-30 Hz RMS around it, unlike a burst, a heartbeat or a loose lead.
_OVER_FAST = 5.0
_AROUND_S = 0.4
# Ceaseless eye movements leave no background. Then the steepest tenth of the epoch is theirs,
# if it is over this size, and this many times the background's slope and its 8-30 Hz RMS.
_CEASELESS_UV, _CEASELESS_SWING, _CEASELESS_OVER_FAST = 30.0, 6.5, 9.0
# The rise and fall of one blink are no further apart than this.
_JOINED_S = 0.3


class EyeMovementDetector:
    """Finds the eye movements in an epoch. A result depends on nothing outside that epoch."""

    def __init__(self, rate: float, *, calibrated: bool) -> None:
        self._rate = rate
        self._rise = max(1, round(_RISE_S * rate))
        self._calibrated = calibrated

    def detect(
        self, wide: Floats, fast: Floats, high: Floats
    ) -> tuple[Background | None, list[list[int]]]:
        """Return the background, and the first and last sample of each eye movement.

        The signals are at 1-47 Hz, at 8-30 Hz and above 30 Hz. Under 2 s gives no background.
        """
        blocks = int(len(wide) / (_BLOCK_S * self._rate))
        if blocks < 4:
            return None, []
        slopes = np.empty(len(wide) - 2 * self._rise)
        *sizes, steepest = _measure_slopes(wide, fast, high, self._rise, slopes, np.empty(blocks))
        background = Background(*sizes)
        if not min(background) > 0:
            return None, []
        if steepest <= (limit := self._limit(background)):
            return background, []
        found = np.empty((2 * blocks + 2, 2), np.int64)
        count = _find_movements(slopes, fast, limit, self._rise, self._rate, found)
        return background, found[:count].tolist()

    def _limit(self, background: Background) -> float:
        """The slope beyond which a wave may be the eye's."""
        slope, steep_slope, fast, high = background
        tone = min(1.0, high / fast / _WAKING_TONE)
        limit = _OVER_BACKGROUND * sqrt(slope * fast / tone)
        least = _CEASELESS_UV * self._calibrated
        if steep_slope > max(least, _CEASELESS_SWING * slope, _CEASELESS_OVER_FAST * fast):
            limit = min(limit, steep_slope)
        return max(limit, _LEAST_UV * self._calibrated)


@kernel
def _measure_slopes(
    wide: Floats, fast: Floats, high: Floats, rise: int, slopes: Floats, blocks: Floats
) -> tuple[float, float, float, float, float]:
    """Fill `slopes[i]` with the slope's size at sample `i + rise`. `blocks` is scratch.

    Return the fields of the `Background`, and the steepest slope.
    """
    step = 0.0
    for index in range(rise):
        step += wide[index + rise] - wide[index]
    middle, later = wide[rise:], wide[2 * rise :]
    for index in range(len(slopes)):
        slopes[index] = abs(step) / rise
        step += later[index] - 2 * middle[index] + wide[index]
    slope, steep = (
        kth_smallest(slopes, len(slopes) // 4),
        kth_smallest(slopes, 9 * len(slopes) // 10),
    )
    fill_block_rms(fast, blocks)
    fast_floor = kth_smallest(blocks, len(blocks) // 4)
    fill_block_rms(high, blocks)
    return slope, steep, fast_floor, kth_smallest(blocks, len(blocks) // 4), peak(slopes)


@kernel
def _find_movements(
    slopes: Floats, fast: Floats, limit: float, rise: int, rate: float, found: NDArray[np.int64]
) -> int:
    """Join the slopes over half the limit into stretches, and keep those that are the eye's."""
    joined, around = int(_JOINED_S * rate), int(_AROUND_S * rate)
    count, first, last, steepest = 0, -1, 0, 0
    for index in range(len(slopes) + 1):
        ended = index == len(slopes)
        if first >= 0 and (ended or index - last > joined):
            middle = steepest + rise
            beside = rms(fast[max(0, middle - around) : middle + around])
            if slopes[steepest] > max(limit, _OVER_FAST * beside) and count < len(found):
                found[count, 0], found[count, 1] = first, last + 2 * rise
                count += 1
            first = -1
        if not ended and slopes[index] > limit / 2:
            if first < 0:
                first = steepest = index
            if slopes[index] > slopes[steepest]:
                steepest = index
            last = index
    return count
