"""The EEG chain: takes each epoch of each lead through the stages, and makes its reading.

A field of a stage's result that has the name of a column goes into the reading by itself.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from math import ceil, nan

import numpy as np

from apenmon.core.messages import Message
from apenmon.core.plan import SignalPlan
from apenmon.core.streams import USABLE_QUALITIES, Floats, Quality
from apenmon.eeg.depth import (
    FILTERED,
    DepthResult,
    DepthStage,
    TrendStage,
    shows_state,
    why_no_index,
)
from apenmon.eeg.epochs import Epoch, EpochStore
from apenmon.eeg.look_ahead import Ahead, can_look_ahead, look_ahead
from apenmon.eeg.preprocessing import EegBlock, Preprocessor
from apenmon.eeg.quality import MOVEMENT, QualityStage
from apenmon.eeg.second_opinion import OpinionResult, OpinionStage
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.spectrum import SpectrumStage
from apenmon.eeg.suppression import unsuppressed
from apenmon.eeg.suppression_ratio import TOO_SMALL, SuppressionResult, SuppressionStage
from apenmon.eeg.waking import BLINKING, WakingResult, WakingStage
from apenmon.entropy.stage import EntropyResult, EntropyStage
from apenmon.pipeline.events import SIGNAL_BROKE, Output, Trace, Waiting, filling
from apenmon.pipeline.reading import Reading, Span, columns_in
from apenmon.pipeline.settings import Settings

_MAX_LEADS_NAMED = 4
_UNMEASURABLE = ("gap", "flat")
_NARROWED = (
    "At {rate:g} Hz the band ends at {high_hz:.3g} Hz instead of {wanted_hz:g} Hz, "
    "which lowers ApEn."
)
_NO_UNIT = (
    "The unit of {names} is unknown, so suppression cannot be judged: bsr and the depth index are "
    "blank, and deep suppression can read as awake. Give the unit, as in {--unit:uV}."
)
_NO_INDEX = "There is no depth index: {why}."
_TONE = (
    "{channel} carries a steady tone at {hz:.1f} Hz, probably from a device or the mains. It is "
    "removed for the trend and the depth index, but stays in each epoch's ApEn and the spectrum."
)
_TOO_SMALL = (
    "{channel} is too small for EEG so far, so bsr, the trend and the depth index are blank until "
    "a burst or EEG of normal size comes. Unless the EEG is suppressed, check the electrodes, and "
    "give the true unit with {--unit}."
)
_NEW_TONE = Message("new_tone", "a steady tone has begun")
_LOW_PASS = (
    "{channel} seems low-pass filtered at 35 Hz or less, which lowers ApEn and hides muscle. The "
    "depth index allows for it down to 30 Hz, but may miss waking. Turn the monitor's filter off."
)


class EegChain:
    """A `Chain` for the leads of one EEG stream. All of them share one grid of epochs."""

    def __init__(
        self,
        plan: SignalPlan,
        settings: Settings,
        *,
        details: bool = False,
        executor: Executor | None = None,
    ) -> None:
        self._plan = plan
        self._settings = eeg = settings.eeg
        self.bridge_s = eeg.bridge_s
        self._details = details
        self._executor = executor
        self._preprocessor = Preprocessor(plan, eeg)
        self._high_hz, self._calibrated = self._preprocessor.high_hz, self._preprocessor.calibrated
        self._store = EpochStore(plan, eeg)
        delay_s = self._preprocessor.delay_s
        self._leads = [
            LeadStages(lead.label, eeg, self._high_hz, delay_s, calibrated=known, details=details)
            for lead, known in zip(plan.leads, self._calibrated, strict=True)
        ]
        self._notices = self._initial_notices()
        self._told_of_filter = False
        self._told_of_size = False
        self._told_tones: list[float] = []
        # Sample indices at the analysis rate: the first that an epoch may hold, and the
        # end of the next epoch.
        self._start = 0
        self._next_end = eeg.epoch
        self._filling = True
        self._start_s: float | None = None
        self._gap_start_s: float | None = None

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        if not len(times):
            return []
        outputs, self._notices = self._notices, []
        if self._start_s is None:
            self._start_s = float(times[0])
            if self._gap_start_s is not None:
                self._store.skip(self._start_s - self._gap_start_s)
        return outputs + self._take(self._preprocessor.process(times, samples))

    def _take(self, block: EegBlock | None) -> list[Output]:
        outputs: list[Output] = []
        if block is None or self._start_s is None:
            return outputs
        first = self._store.count
        self._store.append(block)
        if self._details:
            outputs += self._traces(block, self._start_s)

        def time_of(end: int) -> float:
            return round(float(block.end_times[end - first - 1]), 6)

        if self._filling:
            for end in self._progress_points(first):
                reason = filling(end - self._start, self._settings.epoch)
                outputs += [Waiting(time_of(end), lead.label, reason) for lead in self._plan.leads]
        ends = range(self._next_end, self._store.count + 1, self._settings.hop)
        if ends:
            outputs += self._read_all([(end, time_of(end)) for end in ends])
            self._filling = False
            self._next_end = ends[-1] + self._settings.hop
            self._tell_of_filter(outputs)
            outputs += self._notices
            self._notices = []
        return outputs

    def _tell_of_filter(self, outputs: list[Output]) -> None:
        """Warn once, after the first reading that shows the monitor's own low-pass filter."""
        for place, output in enumerate(() if self._told_of_filter else outputs):
            if isinstance(output, Reading) and output.index_note == FILTERED:
                notice = Message(
                    "low_pass_filtered", _LOW_PASS, severity="warning", channel=output.channel
                )
                outputs.insert(place + 1, notice)
                self._told_of_filter = True
                return

    def interrupt(self, time_s: float) -> list[Output]:
        if self._start_s is None:
            return []
        outputs = self.finish()
        self._start_s, self._gap_start_s = None, time_s
        self._preprocessor.restart()
        self._start = self._store.count
        epoch, hop = self._settings.epoch, self._settings.hop
        # Align the hops so that one falls at the end of the first whole epoch after the gap.
        self._next_end = self._start + (epoch if self._filling else (epoch - 1) % hop + 1)
        if self._details:
            gap = np.full((len(self._leads), 1), np.nan)
            outputs += self._make_traces(np.array([time_s]), gap)
        if not self._filling:
            # At a low input rate the last period of the input ends before that of the output.
            time_s = max(round(time_s, 6), self._store.last_time_s)
            outputs += [stages.blank(time_s, "gap", SIGNAL_BROKE) for stages in self._leads]
        return outputs

    def finish(self) -> list[Output]:
        nothing = np.empty((0, len(self._plan.channels)))
        return self._take(self._preprocessor.process(np.empty(0), nothing, ended=True))

    def apply_settings(self, settings: Settings) -> None:
        old, new = self._settings, settings.eeg
        self._settings = new
        chosen_m = self._leads[0].entropy.m
        keeps_m = old.m == new.m == "auto" and (old.r, old.tolerance) == (new.r, new.tolerance)
        for stages in self._leads:
            stages.apply_settings(new)
            if chosen_m and keeps_m:
                stages.entropy.set_m(chosen_m)
        self._start = max(self._start, self._store.oldest)
        self._store.resize(new.epoch)
        self._next_end = max(self._start + new.epoch, self._store.count + 1)
        self._filling = self._filling or self._next_end > self._store.count + 1

    def _read_all(self, epoch_ends: list[tuple[int, float]]) -> list[Output]:
        outputs: list[Output] = []
        done = 0
        while done < len(epoch_ends) and not self._leads[0].entropy.m:
            outputs += self._read_choosing_m(*epoch_ends[done])
            done += 1
        rest, leads = epoch_ends[done:], range(len(self._leads))
        epochs = [(lead, end) for lead in leads for end, _ in rest]
        first = self._leads[0]
        ahead: Iterator[Ahead | None] = repeat(None)
        # The first readings do not wait for one more kernel to be compiled.
        if not self._filling and can_look_ahead(self._settings, len(epochs)):
            # Leads with and without a unit are not measured alike for the second opinion.
            second = first.second if len(set(self._calibrated)) == 1 else OpinionStage()
            stages = first.entropy.m, first.spectrum, second
            ahead = look_ahead(self._store, epochs, self._settings, *stages, self._executor)
        by_lead = [self._read(lead, rest, ahead) for lead in leads]
        outputs += chain.from_iterable(zip(*by_lead, strict=True))
        return outputs

    def _read_choosing_m(self, end: int, time_s: float) -> list[Output]:
        """Read one epoch of each lead. The first that is usable chooses m for all leads."""
        outputs: list[Output] = []
        for lead, stages in enumerate(self._leads):
            (reading,) = self._read(lead, [(end, time_s)], repeat(None))
            outputs += stages.entropy.take_notices()
            outputs.append(reading)
            for other in self._leads:
                if reading.m and not other.entropy.m:
                    other.entropy.set_m(reading.m)
        return outputs

    def _read(
        self, lead: int, epoch_ends: list[tuple[int, float]], aheads: Iterator[Ahead | None]
    ) -> list[Reading]:
        stages, length = self._leads[lead], self._settings.epoch
        blanks = []
        for end, time_s in epoch_ends:
            if (filled := end - self._start) < length:
                parts = {"broke": SIGNAL_BROKE, "filling": filling(filled, length)}
                reason = Message(SIGNAL_BROKE.code, "{broke}; {filling}", severity="note", **parts)
                blanks.append(stages.blank(time_s, "gap", reason))
        epochs = list(self._store.epochs(lead, self._start, epoch_ends[len(blanks) :]))
        readings = stages.read(epochs, islice(aheads, len(blanks), len(epoch_ends)))
        for epoch, reading in zip(epochs, readings, strict=True):
            self._tell_of_signal(reading, epoch.tone_hz)
        return blanks + readings

    def _tell_of_signal(self, reading: Reading, hz: float) -> None:
        """Warn once of each steady tone, and of a signal that is too small."""
        channel = reading.channel
        # Tones are told apart to the nearest hertz, as they drift.
        if hz and all(abs(hz - told) > 1 for told in self._told_tones):
            self._told_tones.append(hz)
            notice = Message("steady_tone", _TONE, severity="warning", channel=channel, hz=hz)
            self._notices.append(notice)
        if reading.reason.code == TOO_SMALL.code and not self._told_of_size:
            self._told_of_size = True
            notice = Message("too_small", _TOO_SMALL, severity="warning", channel=channel)
            self._notices.append(notice)

    def _progress_points(self, first: int) -> range:
        """Sample numbers after `first`, one a second, until the first epoch is full."""
        step = ceil(self._settings.rate_hz)
        soonest = first + 1 + (self._start - first) % step
        return range(soonest, min(self._store.count + 1, self._next_end), step)

    def _traces(self, block: EegBlock, start_s: float) -> list[Trace]:
        times = block.end_times - (1 / self._settings.rate_hz + self._preprocessor.delay_s)
        skipped = int(times.searchsorted(start_s - 1e-9))
        times, values = times[skipped:], np.where(block.cut, np.nan, block.filtered)[:, skipped:]
        return self._make_traces(times, values) if len(times) else []

    def _make_traces(self, times: Floats, values: Floats) -> list[Trace]:
        plan = self._plan
        return [
            Trace(lead.label, "eeg", times, row, "µV" if known else plan.unit_of(lead))
            for lead, known, row in zip(plan.leads, self._calibrated, values, strict=True)
        ]

    def _initial_notices(self) -> list[Output]:
        notices: list[Output] = []
        if self._high_hz < (wanted_hz := self._settings.high_hz):
            band = {"rate": self._plan.rate, "high_hz": self._high_hz, "wanted_hz": wanted_hz}
            notices.append(Message("band_narrowed", _NARROWED, severity="warning", **band))
        leads = zip(self._plan.leads, self._calibrated, strict=True)
        unknown = [lead.label for lead, known in leads if not known]
        if unknown and self._settings.suppression_uv:
            names = ", ".join(unknown[:_MAX_LEADS_NAMED])
            if len(unknown) > _MAX_LEADS_NAMED:
                names += f" and {len(unknown) - _MAX_LEADS_NAMED} more"
            notices.append(Message("unit_unknown", _NO_UNIT, severity="warning", names=names))
        # An unknown unit has its own notice, and a protocol without compensation expects no index.
        why = why_no_index(self._settings, self._high_hz, calibrated=True)
        if why and self._settings.compensate:
            notices.append(Message("no_index", _NO_INDEX, severity="note", why=why))
        return notices


@dataclass(slots=True)
class _Findings:
    """What the stages have found in an epoch so far."""

    epoch: Epoch
    ahead: Ahead | None
    quality: Quality
    reason: Message
    is_swamped: bool
    suppression: SuppressionResult = field(init=False)
    samples: Floats = field(init=False)
    """Those for ApEn."""
    new: int = field(init=False)
    """How many of them the stages' own engines lack."""
    waking: WakingResult = field(init=False)
    entropy: EntropyResult = field(init=False)
    apen: float = field(init=False)
    """For the trend: without tones, and NaN if the epoch is not usable."""
    second: OpinionResult = field(init=False)


class LeadStages:
    """Takes each epoch of one lead through its own stages, and makes its reading."""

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
        self.second = OpinionStage()
        self.apply_settings(settings)

    def apply_settings(self, settings: EegSettings) -> None:
        self.entropy = EntropyStage(settings, self._label)
        self.spectrum = SpectrumStage(settings, self._high_hz, details=self._details)
        self._trend = TrendStage(settings)
        self._waking = WakingStage(settings, self._high_hz, calibrated=self._calibrated)
        self._no_index = why_no_index(settings, self._high_hz, calibrated=self._calibrated)
        self.second.apply_settings(settings, self._high_hz, for_index=not self._no_index)
        self._clean_entropy = EntropyStage(settings, self._label)
        self._measured_to, self._was_ahead, self._had_tone = 0, False, False

    def blank(self, time_s: float, quality: Quality, reason: Message) -> Reading:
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

    def read(self, epochs: Iterable[Epoch], aheads: Iterable[Ahead | None]) -> list[Reading]:
        """Each stage takes all the epochs before the next begins, so that its code stays cached."""
        findings = [
            _Findings(epoch, ahead, *self._quality.classify(epoch), self._quality.is_swamped)
            for epoch, ahead in zip(epochs, aheads, strict=True)
        ]
        measurable = [found for found in findings if found.quality not in _UNMEASURABLE]
        for step in (self._add_suppression, self._add_waking, self._add_entropy, self._add_opinion):
            for found in measurable:
                step(found)
        return [self._reading(found) for found in findings]

    def _add_suppression(self, found: _Findings) -> None:
        usable = found.quality in USABLE_QUALITIES
        found.suppression = self._suppression.measure(found.epoch, usable=usable)

    def _add_waking(self, found: _Findings) -> None:
        epoch = found.epoch
        found.samples, new = epoch.filtered[epoch.kept], epoch.end - self._measured_to
        if not isinstance(epoch.kept, slice):
            new, found.ahead = int(np.count_nonzero(epoch.kept[-new:])), None
        # The stages' own engines do not see an epoch that was measured ahead.
        found.new = len(found.samples) if self._was_ahead else new
        self._measured_to, self._was_ahead = epoch.end, found.ahead is not None
        known = found.ahead.apen_fast if found.ahead else None
        found.waking = waking = self._waking.measure(
            epoch, found.new, found.suppression, known, clipped=found.quality == "clipped"
        )
        if waking.eye_movements and (found.quality in USABLE_QUALITIES or found.reason == MOVEMENT):
            found.quality, found.reason = "artefact", BLINKING
        found.is_swamped |= epoch.has_new_tone or waking.is_knocked

    def _add_entropy(self, found: _Findings) -> None:
        epoch, ahead, usable = found.epoch, found.ahead, found.quality in USABLE_QUALITIES
        found.entropy = entropy = (
            ahead.entropy
            if ahead
            else self.entropy.measure(found.samples, found.new, usable=usable)
        )
        found.apen = self._apen_without_tones(epoch, found.new, entropy) if usable else nan
        self._had_tone = usable and bool(epoch.tone_hz) and not epoch.has_new_tone

    def _add_opinion(self, found: _Findings) -> None:
        shows = not found.is_swamped and shows_state(found.waking, found.suppression)
        rhythms = found.ahead.rhythms if found.ahead else None
        found.second = self.second.update(found.epoch, found.waking, rhythms, shows=shows)

    def _reading(self, found: _Findings) -> Reading:
        """Add the spectrum, the trend and the index. The last two count blank epochs too."""
        epoch, ahead, quality, reason = found.epoch, found.ahead, found.quality, found.reason
        if quality in _UNMEASURABLE:
            return self.blank(epoch.time_s, quality, reason)
        samples, usable, swamped = found.samples, quality in USABLE_QUALITIES, found.is_swamped
        suppression, waking = found.suppression, found.waking
        entropy, second = found.entropy, found.second
        objection = second.opinion.objection
        trend, why = self._trend.update(epoch.time_s, found.apen, suppression, objection)
        # The noise would be counted as active EEG, so that deep suppression read as none.
        suppression = suppression._replace(bsr=nan) if objection else suppression
        why = _NEW_TONE if epoch.has_new_tone else why
        # A cut leaves a step, which would raise the spectral edge.
        uncut = epoch.filtered[None, -len(samples) :]
        spectrum = ahead.spectrum if ahead else next(self.spectrum.measure(uncut))
        if self._no_index:
            depth = DepthResult(reason=self._no_index)
        elif suppression.uncertainty.code == TOO_SMALL.code:
            depth = self._depth.skip(epoch.time_s, TOO_SMALL)
        else:
            clean = spectrum
            if epoch.tone_hz and second.apens:
                clean = next(self.spectrum.measure(epoch.clean[None, -len(samples) :]))
            depth = self._depth.update(
                epoch.time_s,
                clean.powers,
                waking,
                suppression,
                second,
                usable=usable,
                swamped=swamped,
            )
        samples.flags.writeable = False
        return Reading(
            epoch.time_s,
            self._label,
            "eeg",
            quality,
            **columns_in(entropy, spectrum, suppression, waking, depth),
            trend=trend,
            missing_percent=epoch.missing_share and round(100 * epoch.missing_share, 6),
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

    def _apen_without_tones(self, epoch: Epoch, new: int, entropy: EntropyResult) -> float:
        if not epoch.tone_hz:
            return entropy.apen
        if epoch.has_new_tone or not entropy.m:
            return nan
        if self._clean_entropy.m != entropy.m:
            self._clean_entropy.set_m(entropy.m)
        samples = epoch.clean[epoch.kept]
        return self._clean_entropy.measure(samples, new if self._had_tone else len(samples)).apen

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
