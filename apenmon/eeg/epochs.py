"""Buffers the preprocessed EEG, and cuts epochs from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from apenmon.core.plan import SignalPlan
from apenmon.core.streams import Floats
from apenmon.eeg.preprocessing import EegBlock
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.suppression import DEAD_MARK, MarkCounts, count_marks

# The auxiliary buffer has these rows for each lead, and then one for each channel.
_WIDE, _FAST, _HIGH, _ABOVE_THETA, _RAW, _COUNTER, _MISSING, _CUT, _CLEAN, _TONE = range(10)
_CHANNELS = 10
# An epoch reaches back past its holes, to at most this many times its length.
_REACH = 1.25


@dataclass(slots=True)
class Epoch:
    """One epoch of one lead. `EegBlock` describes the signals.

    They run on across bridged holes, so they are longer than the epoch by the samples cut out.
    """

    time_s: float
    end: int
    """The index of the first sample after the epoch."""
    filtered: Floats
    clean: Floats
    tone_hz: float
    """The newest steady tone that `clean` lacks, or 0 if it is the same as `filtered`."""
    has_new_tone: bool
    """Whether a tone was found during the epoch, so that a part of it still holds the tone."""
    wide: Floats
    fast: Floats
    high: Floats
    above_theta: Floats
    raw: Floats
    channels: list[tuple[Floats, tuple[float, float] | None]]
    """The one or two channels behind the lead, each with its declared limits."""
    is_counter: bool
    marks: Floats
    counts: MarkCounts
    """How many samples are active, suppressed, doubtful and dead."""
    bsr_marks: Floats
    """The marks in the window of the burst-suppression ratio."""
    missing: Floats
    missing_share: float
    kept: NDArray[np.bool_] | slice
    """Picks the samples for ApEn from any of the signals: all but the stand-ins."""
    is_full: bool
    """Whether as many samples are kept as an epoch needs."""

    @property
    def suppressed_share(self) -> float:
        return self.counts.suppressed / len(self.marks)


class EpochStore:
    """Cuts epochs from the samples. It keeps enough for any that ends in the latest block."""

    def __init__(self, plan: SignalPlan, settings: EegSettings) -> None:
        self._plan = plan
        self._rate = settings.rate_hz
        self._bsr_length = round(settings.bsr_window_s * settings.rate_hz)
        leads = len(plan.leads)
        # Readings hold views of the filtered signal, which must not keep the rest alive.
        self._filtered = SampleBuffer(leads, 0)
        self._auxiliary = SampleBuffer(_CHANNELS * leads + len(plan.channels), 0)
        self._marks = SampleBuffer(leads, self._bsr_length)
        self._longest = 0
        self._holes_until = 0
        """No lead has a bridged hole from this sample on."""
        self.resize(settings.epoch)
        self.last_time_s = -inf

    @property
    def count(self) -> int:
        return self._filtered.count

    @property
    def oldest(self) -> int:
        return max(self._filtered.oldest, self.count - self._longest)

    def resize(self, length: int) -> None:
        """Change the epoch's length, in samples. Samples before `oldest` stay lost."""
        self._length, self._reach = length, round(_REACH * length)
        self._longest = max(self._longest, length)
        for buffer in (self._filtered, self._auxiliary, self._marks):
            buffer.keep = max(buffer.keep, self._reach)

    def append(self, block: EegBlock) -> None:
        self._filtered.append(block.filtered)
        rows = (block.wide, block.fast, block.high, block.above_theta, block.raw, block.is_counter)
        rest = (block.missing, block.cut, block.clean, block.tone_hz, block.channels)
        self._auxiliary.append(*rows, *rest)
        self._marks.append(block.marks)
        if block.missing.any() or block.cut.any():
            self._holes_until = self.count
        self.last_time_s = round(float(block.end_times[-1]), 6)

    def skip(self, seconds: float) -> None:
        """Mark a gap as dead, so that the burst-suppression window moves with elapsed time."""
        missed = round(min(max(seconds * self._rate, 0), self._bsr_length))
        self._marks.append(np.full((len(self._plan.leads), missed), float(DEAD_MARK)))

    def locate(
        self, leads: NDArray[np.int64], ends: NDArray[np.int64]
    ) -> list[tuple[Floats, NDArray[np.int64]]]:
        """Find these epochs in `filtered`, `above_theta` and `wide`, holes and all."""
        rows = (signal * len(self._plan.leads) + leads for signal in (_ABOVE_THETA, _WIDE))
        return [
            self._filtered.locate(leads, ends, self._length),
            *(self._auxiliary.locate(own, ends, self._length) for own in rows),
        ]

    def epochs(self, index: int, start: int, ends: Iterable[tuple[int, float]]) -> Iterator[Epoch]:
        """Cut an epoch of lead `index` before each sample, which comes with its time.

        None has a sample before `start`.
        """
        plan, leads, count = self._plan, len(self._plan.leads), self.count
        lead, rows = plan.leads[index], self._auxiliary.held
        own = rows[index : _CHANNELS * leads : leads]
        wide, fast, high, above_theta, raw, is_counter, missing, cut, clean, tone_hz = own
        filtered, marks = self._filtered.held[index], self._marks.held[index]
        channels = [
            (rows[_CHANNELS * leads + column], plan.channels[column].limits)
            for column in (lead.column, lead.reference)
            if column is not None
        ]
        for end, time_s in ends:
            # The buffers all end at the newest sample, but reach back differently far.
            stop, length = end - count or None, self._length
            kept: NDArray[np.bool_] | slice = slice(None)
            is_full, missing_share = True, 0.0
            if end - length < self._holes_until:
                missing_share = float(missing[:stop][-length:].sum()) / length
                if missing_share or cut[:stop][-length:].any():
                    kept = cut[:stop][-min(self._reach, end - start) :] == 0
                    places = np.flatnonzero(kept)
                    is_full = len(places) >= length
                    kept = kept[places[-length] :] if is_full else kept
                    length = len(kept)
            span = slice(end - count - length, stop)
            first_hz, last_hz = tone_hz.item(span.start), tone_hz.item(end - count - 1)
            yield Epoch(
                time_s,
                end,
                filtered=filtered[span],
                clean=clean[span],
                tone_hz=last_hz or first_hz,
                has_new_tone=last_hz not in (0, first_hz),
                wide=wide[span],
                fast=fast[span],
                high=high[span],
                above_theta=above_theta[span],
                raw=raw[span],
                channels=[(samples[span], limits) for samples, limits in channels],
                is_counter=bool(is_counter.item(end - count - 1)),
                marks=marks[span],
                counts=count_marks(marks[span]),
                bsr_marks=marks[end - count - self._bsr_length : stop],
                missing=missing[span],
                missing_share=missing_share,
                kept=kept,
                is_full=is_full,
            )


class SampleBuffer:
    """The latest samples of several signals, a row each, addressed by sample number.

    At least `keep` of those before the latest append are kept. Samples are never overwritten, so a
    view stays valid for as long as it is held.
    """

    def __init__(self, rows: int, keep: int) -> None:
        self.keep = keep
        self.count = 0
        """How many samples each row has been given."""
        self._buffer = np.empty((rows, 0))
        self._first = 0

    def __deepcopy__(self, memo: object) -> "SampleBuffer":
        """Leave behind what the next append would drop, which can be a whole large block."""
        copy = SampleBuffer(len(self._buffer), self.keep)
        copy.count, copy._first = self.count, self.oldest
        copy._buffer = self._buffer[:, self.oldest - self._first : self.count - self._first].copy()
        return copy

    @property
    def oldest(self) -> int:
        """The number of the oldest sample that is sure to be there after the next append."""
        return max(self._first, self.count - self.keep)

    def append(self, *parts: Floats) -> None:
        """Add samples. The `parts` together have a row for each signal."""
        used, added = self.count - self._first, parts[0].shape[1]
        if used + added > self._buffer.shape[1]:
            kept = min(used, self.keep)
            buffer = np.empty((len(self._buffer), kept + added + self.keep // 4))
            buffer[:, :kept] = self._buffer[:, used - kept : used]
            self._buffer, self._first, used = buffer, self.count - kept, kept
        np.concatenate(parts, out=self._buffer[:, used : used + added])
        self.count += added

    @property
    def held(self) -> Floats:
        """A view of all the samples that are there, up to the newest."""
        return self._buffer[:, : self.count - self._first]

    def locate(
        self, rows: NDArray[np.int64], ends: NDArray[np.int64], length: int
    ) -> tuple[Floats, NDArray[np.int64]]:
        """Return all rows as one series, and where in it each stretch of `length` starts."""
        starts = np.maximum(ends - self._first - length, 0)
        return self._buffer.reshape(-1), rows * self._buffer.shape[1] + starts
