"""Buffers the preprocessed EEG, and cuts epochs from it."""

from dataclasses import dataclass
from math import inf

import numpy as np

from apenmon.config.eeg import EegSettings
from apenmon.core.streams import Floats
from apenmon.pipeline.eeg.preprocessing import EegBlock
from apenmon.pipeline.plan import SignalPlan
from apenmon.signals.eeg.sample_buffer import SampleBuffer
from apenmon.signals.eeg.suppression import DEAD_MARK, MarkCounts, count_marks

# The auxiliary buffer has these rows for each lead, and then one for each channel.
_WIDE, _FAST, _HIGH, _RAW, _COUNTER, _CHANNELS = range(6)


@dataclass(slots=True)
class Epoch:
    """One epoch of one lead. `EegBlock` describes the signals."""

    time_s: float
    end: int
    """The index of the first sample after the epoch."""
    filtered: Floats
    wide: Floats
    fast: Floats
    high: Floats
    raw: Floats
    channels: list[tuple[Floats, tuple[float, float] | None]]
    """The one or two channels behind the lead, each with its declared limits."""
    is_counter: bool
    marks: Floats
    counts: MarkCounts
    """How many samples are active, suppressed, doubtful and dead."""
    bsr_marks: Floats
    """The marks in the window of the burst-suppression ratio."""

    @property
    def suppressed_share(self) -> float:
        return self.counts.suppressed / len(self.marks)


class EpochStore:
    """Keeps enough samples for any epoch that ends in the latest block."""

    def __init__(self, plan: SignalPlan, settings: EegSettings) -> None:
        self._plan = plan
        self._rate = settings.rate_hz
        self._length = settings.epoch
        self._bsr_length = round(settings.bsr_window_s * settings.rate_hz)
        leads = len(plan.leads)
        # Readings hold views of the filtered signal, which must not keep the rest alive.
        self._filtered = SampleBuffer(leads, self._length)
        self._auxiliary = SampleBuffer(_CHANNELS * leads + len(plan.channels), self._length)
        self._marks = SampleBuffer(leads, max(self._length, self._bsr_length))
        self.last_time_s = -inf

    @property
    def count(self) -> int:
        return self._filtered.count

    @property
    def oldest(self) -> int:
        return self._filtered.oldest

    def resize(self, length: int) -> None:
        """Change the epoch's length, in samples. Samples before `oldest` stay lost."""
        self._length = length
        for buffer in (self._filtered, self._auxiliary, self._marks):
            buffer.keep = max(buffer.keep, length)

    def append(self, block: EegBlock) -> None:
        self._filtered.append(block.filtered)
        rows = (block.wide, block.fast, block.high, block.raw, block.is_counter, block.channels)
        self._auxiliary.append(np.concatenate(rows))
        self._marks.append(block.marks)
        self.last_time_s = round(float(block.end_times[-1]), 6)

    def skip(self, seconds: float) -> None:
        """Mark a gap as dead, so that the burst-suppression window moves with elapsed time."""
        missed = round(min(max(seconds * self._rate, 0), self._bsr_length))
        self._marks.append(np.full((len(self._plan.leads), missed), float(DEAD_MARK)))

    def epoch(self, index: int, end: int, time_s: float) -> Epoch:
        plan, length, auxiliary = self._plan, self._length, self._auxiliary
        leads, lead = len(plan.leads), plan.leads[index]
        columns = [lead.column] if lead.reference is None else [lead.column, lead.reference]
        marks_end = end + self._marks.count - self.count
        marks = self._marks.window(index, marks_end, length)

        def row(kind: int, number: int = index) -> Floats:
            return auxiliary.window(kind * leads + number, end, length)

        return Epoch(
            time_s,
            end,
            filtered=self._filtered.window(index, end, length),
            wide=row(_WIDE),
            fast=row(_FAST),
            high=row(_HIGH),
            raw=row(_RAW),
            channels=[(row(_CHANNELS, column), plan.channels[column].limits) for column in columns],
            is_counter=bool(row(_COUNTER)[-1]),
            marks=marks,
            counts=count_marks(marks),
            bsr_marks=self._marks.window(index, marks_end, self._bsr_length),
        )
