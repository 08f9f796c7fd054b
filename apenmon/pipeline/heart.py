"""The heart's chain: turns the labelled beats of each lead into its readings."""

from collections.abc import Sequence
from math import inf, isnan, nan

import numpy as np

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Floats, Quality
from apenmon.entropy.stage import EntropyResult, EntropyStage
from apenmon.heart.beats import (
    Beat,
    BeatEvent,
    BeatGap,
    BeatInput,
    LabelledBeat,
    LostBeats,
    NoBeats,
)
from apenmon.heart.ecg_input import LONGEST_HOLE_S, BeatEditor, EcgInput
from apenmon.heart.rr_input import RrInput
from apenmon.heart.series import HeartSeries
from apenmon.heart.settings import HeartSettings
from apenmon.heart.variability import is_fixed_rhythm
from apenmon.pipeline.events import SIGNAL_BROKE, Output, Trace, Waiting, filling
from apenmon.pipeline.reading import Reading, columns_in
from apenmon.pipeline.settings import Settings
from apenmon.record.entries import BeatEntry
from apenmon.stats.trailing import TOO_LITTLE_USABLE, TrailingMean

_FIXED = Message("fixed_rhythm", "the rhythm is fixed, as under a pacemaker")
_BLANK_EVERY_S = 5.0
# Up to this share of real intervals can be left out at random for a bias of about 0.02.
_LARGEST_LOST_SHARE = 0.3
# Each join breaks the pattern of breathing. So many raise a healthy heart's ApEn by about 0.04.
_LARGEST_DROPOUT_SHARE = {"rr": 0.05, "ecg": 0.1}
_MANY_DROPOUTS = Message("many_dropouts", "the dropouts are too many to join the intervals across")
# Rounding steps, as fractions of the SD. The first moves r and the ApEn of single epochs; the
# second biases the trend.
_COARSE_STEP, _BIASING_STEP = 0.1, 0.17


class HeartChain:
    """A `Chain` for the kinds "ecg" and "rr". Each lead is followed on its own."""

    def __init__(self, plan: SignalPlan, settings: Settings, *, details: bool = False) -> None:
        self._plan = plan
        self.bridge_s = LONGEST_HOLE_S if plan.kind == "ecg" else 0.0
        self._traced = details and plan.kind == "ecg"
        self._leads = [HeartReadings(plan, lead, settings.heart) for lead in plan.leads]

    def edit_beats(self, edits: Sequence[BeatEntry]) -> None:
        """Set the user's corrections of beats. Call it before the first sample."""
        for readings in self._leads:
            if isinstance(readings.source, EcgInput):
                own = [edit for edit in edits if edit.channel == readings.channel]
                readings.source.editor = BeatEditor(
                    [edit.time_s for edit in own if edit.change == "added"],
                    [edit.time_s for edit in own if edit.change == "removed"],
                )

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        if not len(times):
            return []
        derived = self._plan.derive_leads(np.asarray(samples, dtype=np.float64))
        outputs: list[Output] = []
        for lead, values, readings in zip(self._plan.leads, derived.T, self._leads, strict=True):
            if self._traced:
                drawn = np.where(np.isfinite(values), values, np.nan)
                outputs.append(Trace(lead.label, "ecg", times, drawn, self._plan.unit_of(lead)))
            for event in readings.source.push(times, values):
                outputs += readings.take(event)
        return outputs

    def interrupt(self, time_s: float) -> list[Output]:
        return self._stop(time_s, BeatGap(round(time_s, 6), SIGNAL_BROKE))

    def finish(self) -> list[Output]:
        return self._stop(0.0)

    def apply_settings(self, settings: Settings) -> None:
        for readings in self._leads:
            readings.apply_settings(settings.heart)

    def _stop(self, time_s: float, *then: BeatGap) -> list[Output]:
        outputs: list[Output] = []
        for readings in self._leads:
            for event in [*readings.source.stop(time_s), *then]:
                outputs += readings.take(event)
        return outputs


class HeartReadings:
    """Fills an epoch with the labelled beats of one lead, and reads it at every hop."""

    def __init__(self, plan: SignalPlan, lead: Lead, section: HeartSettings) -> None:
        self.channel, self._kind = lead.label, plan.kind
        self.source: BeatInput = (
            EcgInput(plan.rate, section, lead.label)
            if plan.kind == "ecg"
            else RrInput(
                plan.unit_of(lead),
                section,
                lead.label,
                exact_times=plan.exact_times,
                ectopic_s=plan.channels[lead.column].ectopic_s,
            )
        )
        self._series = HeartSeries(section)
        self._running = False
        self._latest_s = 0.0
        self._blank_s = -inf
        self.apply_settings(section)

    def apply_settings(self, section: HeartSettings) -> None:
        self._section = section
        self._entropy = EntropyStage(section, self.channel)
        self._reset_trend()

    def take(self, event: BeatEvent) -> list[Output]:
        match event:
            case LabelledBeat():
                return self._take_beat(event)
            case BeatGap(time_s, reason):
                if not self._running:
                    return []
                self._running = False
                self._series = HeartSeries(self._section)
                self._reset_trend()
                return [self._blank(time_s, "gap", reason)]
            case LostBeats(intervals):
                self._series.lose(intervals)
                return []
            case NoBeats(time_s, quality, reason):
                due = time_s - self._blank_s >= _BLANK_EVERY_S - 0.5
                blanks: list[Output] = [self._blank(time_s, quality, reason)] if due else []
                return [*blanks, Waiting(time_s, self.channel, reason)]
        return [event]

    def _reset_trend(self) -> None:
        self._trend = TrailingMean(self._section.trend_s)
        self._unmeasured = self._section.epoch
        self._until_reading = 0

    def _take_beat(self, beat: LabelledBeat) -> list[Output]:
        rr_ms = nan if beat.label == "hole" else beat.rr_ms
        nn_ms = beat.analysed_ms(clean=self._section.clean)
        outputs: list[Output] = [
            Beat(beat.time_s, self.channel, rr_ms, beat.label, beat.heart_rate, nn_ms)
        ]
        series, size = self._series, self._section.epoch
        self._running |= beat.label != "impossible"
        ready = series.size >= size
        for point in [] if isnan(beat.rr_ms) else series.add(beat):
            series.take(point)
            self._unmeasured += not isnan(point.value)
            # An epoch that cannot fill for want of normal beats still says so in the readings.
            ready = series.size >= size or (
                series.points >= size
                and (bool(self._ectopic_reason()) or series.lost_share(size) > _LARGEST_LOST_SHARE)
            )
            self._until_reading -= 1
            if ready and self._until_reading <= 0:
                self._until_reading = self._section.hop
                outputs += self._read(point.time_s, beat.heart_rate)
        if not ready:
            outputs.append(Waiting(beat.time_s, self.channel, filling(series.size, size)))
        return outputs

    def _ectopic_reason(self) -> Message:
        """The reason to mark the epoch `ectopic`, if there is one."""
        percent = 100 * self._series.abnormal_share(self._section.epoch)
        if percent <= self._section.ectopic_percent + 1e-9:
            return NO_REASON
        return Message(
            "ectopic", "{percent:.0f} % of the intervals are not normal", percent=percent
        )

    def _read(self, time_s: float, heart_rate: float) -> list[Output]:
        size = self._section.epoch
        abnormal = self._ectopic_reason()
        epoch, entropy = None, EntropyResult(m=self._entropy.m)
        lost = self._series.lost_share(size)
        holes = NO_REASON
        if lost:
            template = "{percent:.0f} % of the intervals were lost in holes"
            holes = Message("intervals_lost", template, percent=max(100 * lost, 1))
        too_broken = holes if lost > _LARGEST_LOST_SHARE else NO_REASON
        if lost and self._series.dropout_share(size) > _LARGEST_DROPOUT_SHARE[self._kind]:
            too_broken = too_broken or _MANY_DROPOUTS
        if self._series.size >= size and not too_broken:
            epoch = self._series.epoch(size)
            if is_fixed_rhythm(self._series.intervals(size)):
                entropy = entropy._replace(reason=_FIXED)
            else:
                entropy = self._entropy.measure(epoch, self._unmeasured, usable=not abnormal)
                self._unmeasured = 0
        quality: Quality = "ok"
        reason, is_biased = entropy.reason, True
        if too_broken:
            quality, reason = "gap", too_broken
        elif abnormal:
            quality, reason = "ectopic", abnormal
        elif reason == _FIXED:
            quality = "flat"
        elif coarse := self._coarse_reason(entropy.tolerance):
            quality, reason = "coarse", coarse
        else:
            step_ms, sd_ms = self._rounding(epoch)
            is_biased = step_ms > _BIASING_STEP * sd_ms
            if step_ms > _COARSE_STEP * sd_ms:
                quality = "coarse"
                template = "steps of {step_ms:.2g} ms are large for an SD of {sd_ms:.0f} ms"
                reason = Message("coarse_steps", template, step_ms=step_ms, sd_ms=sd_ms)
        time_s = self._monotonic(time_s)
        trend = self._trend.update(time_s, nan if is_biased else entropy.apen)
        # RR intervals need not show that any is missing.
        is_loss_known = self._kind == "ecg" or lost > 0
        reading = Reading(
            time_s,
            self.channel,
            self._kind,
            quality,
            **columns_in(entropy),
            trend=trend,
            heart_rate=heart_rate,
            missing_percent=100 * lost if is_loss_known and epoch is not None else nan,
            reason=reason or (TOO_LITTLE_USABLE if isnan(trend) else holes),
            m=entropy.m,
            epoch=epoch,
        )
        return [*self._entropy.take_notices(), reading]

    def _rounding(self, epoch: Floats | None) -> tuple[float, float]:
        """The step that an epoch of RR values was rounded to, and its SD, in ms."""
        if epoch is None or self._kind != "rr" or self._section.series != "rr":
            return 0.0, 0.0
        return self.source.resolution_ms(epoch), float(epoch.std())

    def _coarse_reason(self, tolerance: float) -> Message:
        """The reason to mark the epoch `coarse`, if there is one."""
        intervals = self._series.intervals(self._section.epoch)
        if not len(intervals):
            return NO_REASON
        if self._section.series == "rate":
            tolerance *= float(intervals.mean()) ** 2 / 60_000
        resolution = self.source.resolution_ms(intervals)
        if not tolerance < resolution:
            return NO_REASON
        template = "r ({r_ms:.2g} ms) is below the resolution of the data ({resolution_ms:.2g} ms)"
        return Message("r_under_resolution", template, r_ms=tolerance, resolution_ms=resolution)

    def _blank(self, time_s: float, quality: Quality, reason: Message) -> Reading:
        self._blank_s = time_s = self._monotonic(time_s)
        return Reading(time_s, self.channel, self._kind, quality, reason=reason)

    def _monotonic(self, time_s: float) -> float:
        """Keep times in order: summed intervals may run ahead of the clock that reports a gap."""
        self._latest_s = max(self._latest_s, time_s)
        return self._latest_s
