"""Takes each epoch of one lead through the stages, and makes a reading of their results."""

from math import nan

import numpy as np

from apenmon.config.eeg import EegSettings
from apenmon.pipeline.eeg.depth import (
    FITTED_SETTINGS,
    DepthResult,
    DepthStage,
    has_fitted_entropy,
    why_no_index,
)
from apenmon.pipeline.eeg.epochs import Epoch
from apenmon.pipeline.eeg.look_ahead import Ahead
from apenmon.pipeline.eeg.quality import QualityStage
from apenmon.pipeline.eeg.spectrum import SpectrumStage
from apenmon.pipeline.eeg.suppression import SuppressionResult, SuppressionStage
from apenmon.pipeline.eeg.trend import TrendStage
from apenmon.pipeline.eeg.waking import BLINKING, WakingStage
from apenmon.pipeline.entropy import EntropyStage
from apenmon.pipeline.reading import USABLE_QUALITIES, Quality, Reading, Span
from apenmon.signals.eeg.artefacts import MOVEMENT
from apenmon.signals.eeg.suppression import unsuppressed


class LeadStages:
    """The stages of one lead. They share no state with those of another."""

    def __init__(
        self,
        label: str,
        settings: EegSettings,
        high_hz: float,
        delay_s: float,
        *,
        calibrated: bool,
        details: bool,
    ) -> None:
        self._label = label
        self._high_hz = high_hz
        self._rate, self._delay_s = settings.rate_hz, delay_s
        self._calibrated = calibrated
        self._details = details
        self._quality = QualityStage(settings, calibrated=calibrated)
        self._suppression = SuppressionStage(settings, calibrated=calibrated)
        self._depth = DepthStage(high_hz)
        self.apply_settings(settings)

    def apply_settings(self, settings: EegSettings) -> None:
        self.entropy = EntropyStage(settings, self._label)
        self.spectrum = SpectrumStage(settings, self._high_hz, details=self._details)
        self._trend = TrendStage(settings)
        self._waking = WakingStage(settings, self._high_hz, calibrated=self._calibrated)
        self._no_index = why_no_index(settings, self._high_hz, calibrated=self._calibrated)
        shared = self._no_index or has_fitted_entropy(settings)
        self._index_entropy = None if shared else EntropyStage(FITTED_SETTINGS, self._label)
        self._measured_to, self._was_ahead = 0, False

    def blank(self, time_s: float, quality: Quality, reason: str) -> Reading:
        self._trend.update(time_s, nan, SuppressionResult())
        depth = (
            DepthResult(reason=self._no_index)
            if self._no_index
            else self._depth.skip(time_s, reason)
        )
        return Reading(
            time_s, self._label, "eeg", quality, reason=reason, m=self.entropy.m,
            index_reason=depth.reason, signal_quality=depth.signal_quality,
        )  # fmt: skip

    def read(self, epoch: Epoch, ahead: Ahead | None) -> Reading:
        quality, reason = self._quality.classify(epoch)
        if quality in ("gap", "flat"):
            return self.blank(epoch.time_s, quality, reason)
        samples, usable = epoch.filtered[epoch.kept], quality in USABLE_QUALITIES
        suppression = self._suppression.measure(epoch, usable=usable)
        new = epoch.end - self._measured_to
        if not isinstance(epoch.kept, slice):
            new, ahead = int(np.count_nonzero(epoch.kept[-new:])), None
        # The stages' own engines do not see an epoch that was measured ahead.
        new = len(samples) if self._was_ahead else new
        self._measured_to, self._was_ahead = epoch.end, ahead is not None
        waking = self._waking.measure(epoch, new, suppression, ahead.apen_fast if ahead else None)
        if waking.eye_movements and (usable or reason == MOVEMENT):
            quality, reason, usable = "artefact", BLINKING, False
        entropy = ahead.entropy if ahead else self.entropy.measure(samples, new, usable=usable)
        trend, why = self._trend.update(epoch.time_s, entropy.apen if usable else nan, suppression)
        # A cut leaves a step, which would raise the spectral edge.
        uncut = epoch.filtered[None, -len(samples) :]
        spectrum = ahead.spectrum if ahead else next(self.spectrum.measure(uncut))
        depth = DepthResult(reason=self._no_index)
        swamped = self._quality.is_swamped
        if not self._no_index:
            own = self._index_entropy.measure(samples, new) if self._index_entropy else entropy
            apen = own.apen if usable else nan
            depth = self._depth.update(
                epoch.time_s, apen, spectrum, waking, suppression, swamped=swamped
            )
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
            sef95=spectrum.sef95,
            median_hz=spectrum.median_hz,
            bsr=suppression.bsr,
            depth_index=depth.value,
            apen_fast=waking.apen_fast,
            emg_uv=waking.emg_uv,
            missing_percent=round(100 * epoch.missing_share, 6),
            reason=(entropy.reason or why or reason) if usable else reason,
            index_reason=depth.reason,
            index_note=depth.note,
            index_terms=depth.terms,
            signal_quality=depth.signal_quality,
            spans=self._spans(epoch, [] if swamped else waking.eye_movements),
            m=entropy.m,
            epoch=samples,
            spectrum=spectrum.density,
        )

    def _spans(self, epoch: Epoch, eye_movements: list[list[int]]) -> tuple[Span, ...]:
        if not (self._details and (eye_movements or epoch.counts.suppressed)):
            return ()
        start_s = epoch.time_s - self._delay_s - len(epoch.filtered) / self._rate
        suppressed = ~unsuppressed(epoch.marks)
        edges = np.flatnonzero(np.diff(suppressed, prepend=False, append=False))
        blink_times = start_s + np.array(eye_movements) / self._rate
        quiet_times = start_s + edges.reshape(-1, 2) / self._rate
        return (
            *(Span(first, last, "blink") for first, last in blink_times.tolist()),
            *(Span(first, last, "suppression") for first, last in quiet_times.tolist()),
        )
