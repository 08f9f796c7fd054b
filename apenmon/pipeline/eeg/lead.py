"""From an epoch of one lead to its reading."""

from dataclasses import dataclass
from math import isnan, nan

import numpy as np

from apenmon.config.eeg import EegSettings
from apenmon.core.streams import Floats
from apenmon.pipeline.entropy import EntropyStage
from apenmon.pipeline.outputs import SPECTRUM_STEP_HZ, Quality, Reading
from apenmon.pipeline.trend import TOO_LITTLE_USABLE, Trend
from apenmon.signals.eeg.artefacts import ArtefactScreen
from apenmon.signals.eeg.clipping import count_clipped
from apenmon.signals.eeg.hidden_suppression import TOO_QUIET, CollapseScreen
from apenmon.signals.eeg.spectrum import Spectrum
from apenmon.signals.eeg.suppression import Census, census, unsuppressed

COUNTER = "no EEG: the channel is a counter, a ramp or a time stamp"
FEW_LEVELS = "no EEG: only two or three levels, as in a trigger channel or a lead that is off"
_LATELY_HIDDEN = "lately too quiet to tell waking from suppression"

_SUPPRESSED_SHARE = 0.1
_TRIGGER_LEVELS = 3
# With suppression hidden in more of the recent epochs than this, the ratio and trend are unknown.
_HIDDEN_SHARE = 0.25


@dataclass(slots=True)
class Epoch:
    """One lead's rows of the front end's blocks, over the length of an epoch."""

    time_s: float
    end: int
    """The number of the sample after its last."""
    filtered: Floats
    wide: Floats
    fast: Floats
    high: Floats
    raw: Floats
    channels: list[tuple[Floats, tuple[float, float] | None]]
    """The one or two channels behind the lead, each with its declared limits."""
    counting: bool
    marks: Floats
    bsr_marks: Floats
    """Over the window of the burst-suppression ratio instead."""


class LeadReader:
    """Judges, measures and smooths the epochs of one lead. It shares no state with the others."""

    def __init__(
        self, label: str, settings: EegSettings, high_hz: float, *, calibrated: bool, details: bool
    ) -> None:
        self._label = label
        self._high_hz = high_hz
        self._details = details
        self._judges_suppression = calibrated and settings.suppression_uv > 0
        self._screen = ArtefactScreen(
            settings.rate_hz,
            calibrated=calibrated,
            movement_ratio=settings.movement_ratio,
            cautery_ratio=settings.cautery_ratio,
            largest_uv=settings.artefact_uv,
        )
        self._collapse = CollapseScreen(settings.rate_hz, settings.suppression_uv)
        self._hidden_share = Trend(settings.bsr_window_s, least_usable=0)
        self.retune(settings)

    def retune(self, settings: EegSettings) -> None:
        self._settings = settings
        self.entropy = EntropyStage(settings, self._label)
        self._spectrum = Spectrum(settings.epoch, settings.rate_hz, settings.low_hz, self._high_hz)
        self._trend = Trend(settings.trend_s, settings.trend_usable_percent / 100)
        self._measured_to = 0

    def blank(self, time_s: float, quality: Quality, reason: str) -> Reading:
        self._trend.update(time_s, nan)
        return Reading(time_s, self._label, "eeg", quality, reason=reason, m=self.entropy.m)

    def read(self, epoch: Epoch) -> Reading:
        samples = epoch.filtered
        length = len(samples)
        counts = census(epoch.marks)
        # Missing samples are marked dead, so most epochs need no search for them.
        if counts.dead and isnan(samples.sum()):
            return self.blank(epoch.time_s, "gap", "samples are missing")
        if epoch.counting:
            return self.blank(epoch.time_s, "flat", COUNTER)
        if counts.dead and 1 < len(np.unique(epoch.raw)) <= _TRIGGER_LEVELS:
            return self.blank(epoch.time_s, "flat", FEW_LEVELS)
        clipped = max(count_clipped(*channel) for channel in epoch.channels)
        # A lead also stands still while it is at a rail, and then that is the better name.
        constant = clipped >= length and epoch.raw.min() == epoch.raw.max()
        if constant or counts.dead == length or counts.dead > 2 * clipped:
            return self.blank(epoch.time_s, "flat", "no EEG: the lead is flat or off")

        suppressed = counts.suppressed / length
        artefact = self._screen.judge(
            epoch.time_s, samples, epoch.high, epoch.raw, suppressed=suppressed >= _SUPPRESSED_SHARE
        )
        quality, reason = self._name_quality(clipped / length, artefact, suppressed)
        usable = quality in ("ok", "suppressed")
        entropy = self.entropy.measure(samples, epoch.end - self._measured_to, usable=usable)
        self._measured_to = epoch.end

        hidden = self._hidden_suppression(epoch, counts, usable)
        compensates = self._settings.compensate and self._judges_suppression
        value = entropy.apen if usable else nan
        if compensates:
            value *= 1 - suppressed
            if usable and (hidden or _is_doubtful(counts)):
                value, reason = nan, hidden or TOO_QUIET
        trend = self._trend.update(epoch.time_s, value)
        bsr = self._suppression_ratio(epoch)
        # What is left of the window is the EEG between the suppressions, which would mislead.
        if self._hidden_share.update(epoch.time_s, bool(hidden)) > _HIDDEN_SHARE:
            bsr = nan
            if compensates:
                trend, value = nan, nan
                reason = reason if hidden or not usable else _LATELY_HIDDEN
        if usable and entropy.reason:
            reason = entropy.reason
        elif usable and isnan(trend) and not isnan(value):
            reason = TOO_LITTLE_USABLE

        power = self._spectrum.cumulative_power(samples)
        median_hz, sef95 = self._spectrum.median_and_edge(power)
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
            bsr=bsr,
            reason=reason,
            m=entropy.m,
            epoch=samples,
            spectrum=self._spectrum.density(power, SPECTRUM_STEP_HZ) if self._details else None,
        )

    def _name_quality(
        self, clipped: float, artefact: str, suppressed: float
    ) -> tuple[Quality, str]:
        if 100 * clipped > self._settings.clipped_percent:
            return "clipped", f"{100 * clipped:.1f} % of the samples are at the recorder's limit"
        if artefact:
            return "artefact", artefact
        if suppressed >= _SUPPRESSED_SHARE:
            return "suppressed", f"{100 * suppressed:.0f} % of the epoch is suppressed"
        return "ok", ""

    def _hidden_suppression(self, epoch: Epoch, counts: Census, usable: bool) -> str:
        if not self._judges_suppression:
            return ""
        rest = unsuppressed(epoch.marks) if counts.suppressed else slice(None)
        return self._collapse.judge(epoch.time_s, epoch.wide[rest], epoch.fast[rest], usable=usable)

    def _suppression_ratio(self, epoch: Epoch) -> float:
        if not self._judges_suppression:
            return nan
        counts = census(epoch.bsr_marks)
        judged = len(epoch.bsr_marks) - counts.dead
        return 100 * counts.suppressed / judged if judged else nan


def _is_doubtful(counts: Census) -> bool:
    """Most of the epoch is quiet, and most of that could be waking as well as suppression."""
    quiet = counts.suppressed + counts.doubtful
    return quiet > counts.active and counts.doubtful > counts.suppressed
