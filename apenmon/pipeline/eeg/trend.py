"""The trend stage: ApEn compensated for suppression, and smoothed."""

from math import isnan, nan

from apenmon.config.eeg import EegSettings
from apenmon.pipeline.eeg.suppression import SuppressionResult
from apenmon.pipeline.trend import TOO_LITTLE_USABLE, TrailingMean

_RECENTLY_HIDDEN = "lately too quiet to tell waking from suppression"


class TrendStage:
    def __init__(self, settings: EegSettings) -> None:
        self._compensate = settings.compensate
        self._mean = TrailingMean(settings.trend_s, settings.trend_usable_percent / 100)

    def update(
        self, time_s: float, apen: float, suppression: SuppressionResult
    ) -> tuple[float, str]:
        """The trend, and why it is blank or lacks this epoch. `apen` is NaN if it is unusable."""
        if not self._compensate:
            suppression = SuppressionResult()
        value = nan if suppression.uncertainty else apen * (1 - suppression.share)
        trend = self._mean.update(time_s, value)
        # What is left of the window is the EEG between the suppressions, which would mislead.
        if suppression.recently_hidden:
            return nan, suppression.uncertainty if suppression.hidden else _RECENTLY_HIDDEN
        if isnan(trend) and not isnan(value):
            return nan, TOO_LITTLE_USABLE
        return trend, suppression.uncertainty
