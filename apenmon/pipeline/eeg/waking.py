"""The waking stage: ApEn of the fast band, muscle activity and eye movements in one epoch."""

from math import nan, sqrt
from typing import NamedTuple

from apenmon.config.eeg import EegSettings
from apenmon.entropy.sliding import SlidingApEn
from apenmon.pipeline.eeg.epochs import Epoch
from apenmon.pipeline.eeg.suppression import SuppressionResult
from apenmon.pipeline.entropy import FIXED_R
from apenmon.signals.eeg.eye_movements import Background, EyeMovementDetector

BLINKING = "blinking, or a movement like it"
LOWEST_TOP_HZ = 39.0
"""A band that ends lower leaves too little above 30 Hz. A monitor at 100 Hz gives 40 Hz."""
WAKING_APEN_FAST = 1.3
"""Under anaesthesia alpha and bursts keep `apen_fast` below this, unless there is muscle."""
_SUPPRESSED_SHARE = 0.1
_SUPPRESSED_PERCENT = 15.0
_LARGE_BLINK_UV, _LARGE_OVER_FAST = 40.0, 9.0


class WakingResult(NamedTuple):
    apen_fast: float
    emg_uv: float
    background: Background | None
    eye_movements: list[list[int]]
    """The first and last sample of each, counted from the start of the epoch."""


class WakingStage:
    def __init__(self, settings: EegSettings, high_hz: float, *, calibrated: bool) -> None:
        self._calibrated = calibrated
        self._was_awake = True
        self._fast = SlidingApEn(settings.epoch, 2, FIXED_R) if high_hz >= LOWEST_TOP_HZ else None
        self._eyes = (
            EyeMovementDetector(settings.rate_hz, calibrated=calibrated)
            if settings.compensate
            else None
        )

    def measure(
        self, epoch: Epoch, new: int, suppression: SuppressionResult, known: float | None
    ) -> WakingResult:
        """The last `new` of the epoch's kept samples are those that the previous call lacked.

        `known` is `apen_fast`, if it has been computed already.
        """
        apen_fast = emg_uv = nan
        if self._fast:
            if known is None:
                samples = epoch.above_theta[epoch.kept]
                result = self._fast.update(samples[max(0, len(samples) - new) :])
                known = result.apen if result else nan
            apen_fast = known
            if self._calibrated:
                high = epoch.high[epoch.kept]
                emg_uv = sqrt(float((high * high).sum()) / len(high))
        if not self._eyes:
            return WakingResult(apen_fast, emg_uv, None, [])
        background, movements = self._eyes.detect(epoch.wide, epoch.fast, epoch.high)
        irregular = apen_fast >= WAKING_APEN_FAST
        if suppression.hidden or suppression.recently_hidden:
            # Quiet waking after anaesthesia gives the same signs. Only large blinks tell.
            movements = [one for one in movements if irregular and _is_large(epoch, *one)]
        elif suppression.share >= _SUPPRESSED_SHARE or suppression.bsr >= _SUPPRESSED_PERCENT:
            # Small waking EEG can be this quiet between blinks. After anaesthesia they are bursts.
            movements = movements if irregular and self._was_awake else []
        else:
            self._was_awake = irregular or bool(movements)
        return WakingResult(apen_fast, emg_uv, background, movements)


def _is_large(epoch: Epoch, first: int, last: int) -> bool:
    """Whether it is far too large and smooth for a burst or an ectopic heartbeat."""
    peak, fast = abs(epoch.wide[first:last]).max(), epoch.fast[first:last].std()
    return bool(peak > max(_LARGE_BLINK_UV, _LARGE_OVER_FAST * fast))
