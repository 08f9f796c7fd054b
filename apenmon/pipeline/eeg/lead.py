"""Takes each epoch of one lead through the stages, and makes a reading of their results."""

from math import nan

import numpy as np

from apenmon.config.eeg import EegSettings
from apenmon.pipeline.eeg.epochs import Epoch
from apenmon.pipeline.eeg.quality import QualityStage
from apenmon.pipeline.eeg.spectrum import SpectrumStage
from apenmon.pipeline.eeg.suppression import SuppressionResult, SuppressionStage
from apenmon.pipeline.eeg.trend import TrendStage
from apenmon.pipeline.entropy import EntropyStage
from apenmon.pipeline.reading import USABLE_QUALITIES, Quality, Reading


class LeadStages:
    """The stages of one lead. They share no state with those of another."""

    def __init__(
        self, label: str, settings: EegSettings, high_hz: float, *, calibrated: bool, details: bool
    ) -> None:
        self._label = label
        self._high_hz = high_hz
        self._details = details
        self._quality = QualityStage(settings, calibrated=calibrated)
        self._suppression = SuppressionStage(settings, calibrated=calibrated)
        self.apply_settings(settings)

    def apply_settings(self, settings: EegSettings) -> None:
        self.entropy = EntropyStage(settings, self._label)
        self._spectrum = SpectrumStage(settings, self._high_hz, details=self._details)
        self._trend = TrendStage(settings)
        self._measured_to = 0

    def blank(self, time_s: float, quality: Quality, reason: str) -> Reading:
        self._trend.update(time_s, nan, SuppressionResult())
        return Reading(time_s, self._label, "eeg", quality, reason=reason, m=self.entropy.m)

    def read(self, epoch: Epoch) -> Reading:
        quality, reason = self._quality.classify(epoch)
        if quality in ("gap", "flat"):
            return self.blank(epoch.time_s, quality, reason)
        samples, usable = epoch.filtered[epoch.kept], quality in USABLE_QUALITIES
        suppression = self._suppression.measure(epoch, usable=usable)
        new = epoch.end - self._measured_to
        if not isinstance(epoch.kept, slice):
            new = int(np.count_nonzero(epoch.kept[-new:]))
        entropy = self.entropy.measure(samples, new, usable=usable)
        self._measured_to = epoch.end
        trend, why = self._trend.update(epoch.time_s, entropy.apen if usable else nan, suppression)
        # A cut leaves a step, which would raise the spectral edge.
        median_hz, sef95, density = self._spectrum.measure(epoch.filtered[-len(samples) :])
        samples.flags.writeable = False
        return Reading(
            epoch.time_s,
            self._label,
            "eeg",
            quality,
            apen=entropy.apen,
            r=entropy.r,
            apen_fixed=entropy.apen_fixed,
            trend=trend,
            sef95=sef95,
            median_hz=median_hz,
            bsr=suppression.bsr,
            missing_percent=round(100 * epoch.missing_share, 6),
            reason=(entropy.reason or why or reason) if usable else reason,
            m=entropy.m,
            epoch=samples,
            spectrum=density,
        )
