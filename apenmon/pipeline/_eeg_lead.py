"""From an epoch of one lead to its reading."""

from dataclasses import dataclass
from math import isnan, nan

from apenmon._streams import Floats
from apenmon.config._eeg import EegSettings
from apenmon.pipeline._entropy_stage import EntropyStage
from apenmon.pipeline._outputs import SPECTRUM_STEP_HZ, Quality, Reading
from apenmon.pipeline._trend import TOO_LITTLE_USABLE, Trend
from apenmon.signals._artefacts import ArtefactScreen
from apenmon.signals._clipping import count_clipped
from apenmon.signals._spectrum import Spectrum
from apenmon.signals._suppression import Census, census

_SUPPRESSED_SHARE = 0.1


@dataclass(slots=True)
class Epoch:
    """One lead's rows of the front end's blocks, over the length of an epoch."""

    time_s: float
    end: int
    """The number of the sample after its last."""
    filtered: Floats
    high: Floats
    raw: Floats
    channels: list[tuple[Floats, tuple[float, float] | None]]
    """The one or two channels behind the lead, each with its declared limits."""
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

        value = entropy.apen if usable else nan
        if self._settings.compensate and self._judges_suppression:
            value *= 1 - suppressed
            if usable and _is_doubtful(counts):
                value, reason = nan, "too quiet to tell waking from suppression"
        trend = self._trend.update(epoch.time_s, value)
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
            bsr=self._suppression_ratio(epoch),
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
