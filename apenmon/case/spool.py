"""Keeps the signal, the epochs and the reasons of a whole case in a temporary file.

A day of them would not fit in memory, and to compute one epoch again exactly would take the
whole signal before it.
"""

import math
import os
import pickle
import shutil
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from threading import Lock
from typing import IO, Any, NamedTuple

import numpy as np

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Floats
from apenmon.pipeline.events import Output, Trace, Waiting
from apenmon.pipeline.reading import Reading

_DETAILS = ("reason", "index_reason", "index_note", "index_terms", "signal_quality", "spans", "m")
_details_of = attrgetter(*_DETAILS)
_LEAST_FREE_BYTES = 500e6
_EVEN_S = 1e-5
_Kept = Trace | Reading | Waiting


class _Wave(NamedTuple):
    """A piece of trace. It is only drawn, so it is kept as offsets in single precision."""

    times: Floats
    """Only the first and the last, if they are evenly spaced."""
    level: float
    offsets: np.ndarray
    unit: str | None

    @classmethod
    def of(cls, traces: Sequence[Trace]) -> "_Wave":
        times = np.concatenate([trace.times for trace in traces])
        values = np.concatenate([trace.values for trace in traces])
        if np.abs(times - np.linspace(times[0], times[-1], len(times))).max() < _EVEN_S:
            times = times[[0, -1]]
        values[~(np.abs(values) < 1e30)] = np.nan
        level = float(np.nan_to_num(values[0]))
        return cls(times, level, (values - level).astype(np.float32), traces[-1].unit)

    def samples(self) -> tuple[Floats, Floats]:
        times, count = self.times, len(self.offsets)
        if len(times) != count:
            times = np.linspace(times[0], times[-1], count)
        return times, self.offsets.astype(np.float64) + self.level


@dataclass
class _Block:
    """One step of one channel."""

    waves: dict[bool, _Wave] = field(default_factory=dict)
    """By whether it is raw."""
    readings: dict[tuple[float, str], tuple[slice | None, tuple[Any, ...]]] = field(
        default_factory=dict
    )
    """By time and quality: where the epoch is in `samples`, and the details."""
    samples: Floats = field(default_factory=lambda: np.empty(0))
    waiting: list[tuple[float, Message]] = field(default_factory=list)


class SignalSpool:
    """The temporary file of one computation. One thread writes, and any may read."""

    def __init__(self) -> None:
        self.problem = ""
        """Why it has stopped keeping the signal."""
        self.notices: dict[Message, None] = {}
        """Those of the pipeline, in order."""
        self._file: IO[bytes] | None = None
        self._is_closed = False
        self._lock = Lock()
        self._places: dict[str, array[float]] = defaultdict(lambda: array("d"))
        """For each block of a channel: its first and last time, and its offset in the file."""

    def write(self, outputs: Sequence[Output]) -> None:
        by_channel: dict[str, list[_Kept]] = defaultdict(list)
        for output in outputs:
            if isinstance(output, _Kept):
                by_channel[output.channel].append(output)
            elif isinstance(output, Message):
                self.notices[output] = None
        if self.problem:
            return
        try:
            if shutil.disk_usage(tempfile.gettempdir()).free < _LEAST_FREE_BYTES:
                raise OSError("its disk is nearly full")
            for channel, own in by_channel.items():
                self._keep(channel, _block_of(own))
        except OSError as error:
            cause = error.strerror or error
            self.problem = f"the signal could not be kept in the temporary folder: {cause}"

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._is_closed = True
            self._places.clear()
            if self._file:
                self._file.close()

    def trace(self, channel: str, start_s: float, end_s: float, *, raw: bool) -> Trace:
        blocks = self._blocks(channel, start_s, end_s)
        waves = [block.waves[raw] for block in blocks if raw in block.waves]
        times, values = np.hstack([np.empty((2, 0)), *(wave.samples() for wave in waves)])
        inside = (times >= start_s) & (times <= end_s)
        unit = waves[-1].unit if waves else None
        return Trace(channel, "eeg", times[inside], values[inside], unit, raw)

    def with_details(self, reading: Reading) -> Reading:
        """Give a reading that has only its numbers its epoch, marks and reasons again."""
        for block in self._blocks(reading.channel, reading.time_s, reading.time_s):
            if kept := block.readings.get((reading.time_s, reading.quality)):
                place, details = kept
                epoch = None if place is None else block.samples[place]
                return reading.replace(epoch=epoch, **dict(zip(_DETAILS, details, strict=True)))
        return reading

    def why_waiting(self, channel: str, time_s: float, reach_s: float) -> Message:
        """Return the reason given nearest to this time for there being no reading, if any."""
        blocks = self._blocks(channel, time_s - reach_s, time_s + reach_s)
        near = [(abs(at_s - time_s), text) for block in blocks for at_s, text in block.waiting]
        off_s, reason = min(near, key=itemgetter(0), default=(math.inf, NO_REASON))
        return reason if off_s <= reach_s else NO_REASON

    def _keep(self, channel: str, block: _Block) -> None:
        times = [time_s for time_s, _ in (*block.readings, *block.waiting)]
        times += [float(wave.times[end]) for wave in block.waves.values() for end in (0, -1)]
        data = pickle.dumps(block, pickle.HIGHEST_PROTOCOL)
        with self._lock:
            self._file = self._file or tempfile.TemporaryFile(prefix="apenmon-")  # noqa: SIM115
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
            if times:
                self._places[channel].extend((min(times), max(times), offset))

    def _blocks(self, channel: str, start_s: float, end_s: float) -> Iterator[_Block]:
        with self._lock:
            first_s, last_s, offsets = np.array(self._places.get(channel, ())).reshape(-1, 3).T
        for offset in offsets[(first_s <= end_s) & (last_s >= start_s)]:
            with self._lock:
                if self._file is None or self._is_closed:
                    return
                self._file.seek(int(offset))
                block = pickle.load(self._file)
            yield block


def _block_of(outputs: Sequence[_Kept]) -> _Block:
    block, traces = _Block(), defaultdict(list)
    pieces, count, before = [block.samples], 0, block.samples
    for output in outputs:
        if isinstance(output, Waiting):
            block.waiting.append((output.time_s, output.reason))
        elif isinstance(output, Reading):
            place = None
            if (epoch := output.epoch) is not None:
                pieces.append(epoch[_overlap(before, epoch) :])
                count, before = count + len(pieces[-1]), epoch
                place = slice(count - len(epoch), count)
            block.readings[output.time_s, output.quality] = place, _details_of(output)
        # An ECG is not filtered for drawing, so its two traces are alike.
        elif len(output.times) and (output.is_raw or output.kind == "eeg"):
            traces[output.is_raw].append(output)
    block.samples = np.concatenate(pieces)
    block.waves = {is_raw: _Wave.of(own) for is_raw, own in traces.items()}
    return block


def _overlap(before: Floats, epoch: Floats) -> int:
    """Count the samples at the start of an epoch that are the end of the one before."""
    for start in np.flatnonzero(before == epoch[0])[:8].tolist():
        if np.array_equal(before[start:], epoch[: len(before) - start]):
            return len(before) - start
    return 0
