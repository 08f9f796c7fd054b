"""The suppression stage: the burst-suppression ratio, and whether it can be trusted."""

from math import inf, nan
from typing import NamedTuple

from apenmon.config.eeg import EegSettings
from apenmon.pipeline.eeg.epochs import Epoch
from apenmon.pipeline.trend import TrailingMean
from apenmon.signals.eeg.hidden_suppression import TOO_QUIET, HiddenSuppressionDetector
from apenmon.signals.eeg.suppression import count_marks, unsuppressed

# With suppression hidden in more of the recent epochs than this, the ratio and trend are unknown.
_HIDDEN_SHARE = 0.25
# Where this much, in %, was counted all the same, small bursts give the signs too: it takes more.
_PLAIN_PERCENT, _HIDDEN_SHARE_IF_PLAIN = 35.0, 0.35


class SuppressionResult(NamedTuple):
    bsr: float = nan
    """In %."""
    share: float = 0.0
    """The suppressed fraction of this epoch, from 0 to 1."""
    uncertainty: str = ""
    """Why this epoch may be suppression although it was not counted as such."""
    hidden: bool = False
    """Noise or a heartbeat hides suppression in this epoch."""
    recently_hidden: bool = False
    """It did so in many of the epochs in the ratio's window."""


class SuppressionStage:
    def __init__(self, settings: EegSettings, *, calibrated: bool) -> None:
        self._enabled = calibrated and settings.suppression_uv > 0
        self._plain_percent = _PLAIN_PERCENT if settings.compensate else inf
        self._hidden = HiddenSuppressionDetector(settings.rate_hz, settings.suppression_uv)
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
        uncertainty = hidden or (TOO_QUIET if too_quiet else "")

        window = count_marks(epoch.bsr_marks)
        judged = len(epoch.bsr_marks) - window.dead
        bsr = 100 * window.suppressed / judged if judged else nan
        is_plain = bsr >= self._plain_percent
        recent = hidden_share > (_HIDDEN_SHARE_IF_PLAIN if is_plain else _HIDDEN_SHARE)
        bsr = nan if recent else bsr
        return SuppressionResult(bsr, epoch.suppressed_share, uncertainty, bool(hidden), recent)
