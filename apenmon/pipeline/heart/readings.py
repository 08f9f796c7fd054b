"""From the labelled beats of one lead to its readings."""

from math import inf, isnan, nan

from apenmon.config.heart import HeartSettings
from apenmon.core.streams import Kind
from apenmon.pipeline.entropy import EntropyResult, EntropyStage
from apenmon.pipeline.heart.beat_events import BeatEvent, BeatGap, BeatInput, LabelledBeat, NoBeats
from apenmon.pipeline.heart.series import HeartSeries
from apenmon.pipeline.outputs import Beat, Output, Waiting
from apenmon.pipeline.reading import Quality, Reading
from apenmon.pipeline.trend import TOO_LITTLE_USABLE, TrailingMean

_BLANK_EVERY_S = 5.0


class HeartReadings:
    """Fills the epoch, and measures it at every hop."""

    def __init__(self, channel: str, kind: Kind, section: HeartSettings, source: BeatInput) -> None:
        self._channel = channel
        self._kind = kind
        self._source = source
        self._series = HeartSeries(section)
        self._running = False
        self._latest_s = 0.0
        self._blank_s = -inf
        self.apply_settings(section)

    def apply_settings(self, section: HeartSettings) -> None:
        self._section = section
        self._entropy = EntropyStage(section, self._channel)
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
            case NoBeats(time_s, quality, reason):
                due = time_s - self._blank_s >= _BLANK_EVERY_S - 0.5
                blanks: list[Output] = [self._blank(time_s, quality, reason)] if due else []
                return [*blanks, Waiting(time_s, self._channel, reason)]
        return [event]

    def _reset_trend(self) -> None:
        self._trend = TrailingMean(self._section.trend_s)
        self._unmeasured = self._section.epoch
        self._until_reading = 0

    def _take_beat(self, beat: LabelledBeat) -> list[Output]:
        outputs: list[Output] = [
            Beat(beat.time_s, self._channel, beat.rr_ms, beat.label, beat.heart_rate)
        ]
        series, size = self._series, self._section.epoch
        self._running |= beat.label != "impossible"
        ready = series.size >= size
        for point in [] if isnan(beat.rr_ms) else series.add(beat):
            series.take(point)
            self._unmeasured += not isnan(point.value)
            # An epoch that cannot fill for want of normal beats still says so in the readings.
            ready = series.size >= size or (series.points >= size and bool(self._ectopic_reason()))
            self._until_reading -= 1
            if ready and self._until_reading <= 0:
                self._until_reading = self._section.hop
                outputs += self._read(point.time_s, beat.heart_rate)
        if not ready:
            outputs.append(Waiting(beat.time_s, self._channel, f"filling {series.size}/{size}"))
        return outputs

    def _ectopic_reason(self) -> str:
        """The reason to mark the epoch `ectopic`, if there is one."""
        percent = 100 * self._series.abnormal_share(self._section.epoch)
        if percent <= self._section.ectopic_percent + 1e-9:
            return ""
        return f"{percent:.0f} % of the intervals are not normal"

    def _read(self, time_s: float, heart_rate: float) -> list[Output]:
        size = self._section.epoch
        abnormal = self._ectopic_reason()
        epoch, entropy = None, EntropyResult(m=self._entropy.m)
        if self._series.size >= size:
            epoch = self._series.epoch(size)
            entropy = self._entropy.measure(epoch, self._unmeasured, usable=not abnormal)
            self._unmeasured = 0
        quality: Quality = "ok"
        reason = entropy.reason
        if abnormal:
            quality, reason = "ectopic", abnormal
        elif epoch is not None and epoch.min() == epoch.max():
            quality, reason = "flat", "the intervals are all the same"
        elif coarse := self._coarse_reason(entropy.tolerance):
            quality, reason = "coarse", coarse
        time_s = self._monotonic(time_s)
        trend = self._trend.update(time_s, entropy.apen if quality == "ok" else nan)
        reading = Reading(
            time_s,
            self._channel,
            self._kind,
            quality,
            apen=entropy.apen,
            r=entropy.r,
            apen_fixed=entropy.apen_fixed,
            trend=trend,
            heart_rate=heart_rate,
            reason=reason or (TOO_LITTLE_USABLE if isnan(trend) else ""),
            m=entropy.m,
            epoch=epoch,
        )
        return [*self._entropy.take_notices(), reading]

    def _coarse_reason(self, tolerance: float) -> str:
        """The reason to mark the epoch `coarse`, if there is one."""
        intervals = self._series.intervals(self._section.epoch)
        if not len(intervals):
            return ""
        if self._section.series == "rate":
            tolerance *= float(intervals.mean()) ** 2 / 60_000
        resolution = self._source.resolution_ms(intervals)
        if not tolerance < resolution:
            return ""
        return f"r ({tolerance:.2g} ms) is below the resolution of the data ({resolution:.2g} ms)"

    def _blank(self, time_s: float, quality: Quality, reason: str) -> Reading:
        self._blank_s = time_s = self._monotonic(time_s)
        return Reading(time_s, self._channel, self._kind, quality, reason=reason)

    def _monotonic(self, time_s: float) -> float:
        """Keep times in order: summed intervals may run ahead of the clock that reports a gap."""
        self._latest_s = max(self._latest_s, time_s)
        return self._latest_s
