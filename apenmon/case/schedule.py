"""Feeds a recording to the pipeline, with its tracks interleaved as if they were arriving live."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from apenmon.core.plan import SignalPlan
from apenmon.core.streams import Chunk, Floats, Track
from apenmon.formats.labels import recorded_channels
from apenmon.pipeline.events import AttachStream, Event, Output, Samples
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.recorded import RecordedValues

TimedEvent = tuple[float, Event]
"""The second of the recording at which an event is due, and the event."""


class Run(Iterator[list[Output]]):
    """The one loop that runs a file. Each step gives the outputs of one event, or of the end."""

    def __init__(
        self, pipeline: Pipeline, events: Iterable[TimedEvent], steps_done: int = 0
    ) -> None:
        """`pipeline` has had the first `steps_done` events already."""
        self.pipeline, self.steps_done, self.at_end = pipeline, steps_done, False
        self._events = islice(events, steps_done, None)

    def __next__(self) -> list[Output]:
        if self.at_end:
            raise StopIteration
        if self.pipeline.done or (timed := next(self._events, None)) is None:
            self.at_end = True
            return self.pipeline.finish()
        self.steps_done += 1
        return self.pipeline.handle(timed[1])


def slice_into_steps(key: str, chunks: Iterable[Chunk], step_s: float) -> Iterator[TimedEvent]:
    """Cut chunks at the multiples of `step_s`."""
    reached_s = -math.inf
    for chunk in chunks:
        if not len(chunk.times):
            continue
        # Stamps may step back, or be missing, but the order of the samples stands.
        clock = np.fmax.accumulate(np.fmax(chunk.times, max(reached_s, -1e18)))
        reached_s = float(clock[-1])
        start, end = 0, len(clock)
        while start < end:
            due_s = (math.floor(max(clock[start], 0) / step_s + 1e-6) + 1) * step_s
            stop = min(end, max(start + 1, int(np.searchsorted(clock, due_s - 1e-9))))
            yield due_s, Samples(key, Chunk(chunk.times[start:stop], chunk.samples[start:stop]))
            start = stop


def merge_by_time(*sequences: Iterable[TimedEvent]) -> Iterator[TimedEvent]:
    """Merge sequences. Of two events that are due together, the earlier sequence's comes first."""
    return heapq.merge(*sequences, key=lambda timed: timed[0])


def signal_events(track: Track, plan: SignalPlan, key: str, step_s: float) -> Iterator[TimedEvent]:
    """Feed a file's signal. Where its rate changes, it starts anew, as a live stream would."""
    narrowed, due_s = replace(plan, key=key, columns=tuple(range(len(plan.columns)))), -math.inf
    for piece in track.pieces or (track,):
        own = replace(narrowed, rate=piece.stream.rate) if track.pieces else narrowed
        yield due_s, AttachStream(key, (own,))
        for due_s, event in slice_into_steps(key, piece.read(plan.columns), step_s):
            yield due_s, event


def number_events(
    attach: AttachStream, chunks: Iterable[Chunk], step_s: float
) -> Iterator[TimedEvent]:
    """Feed a gas, or another monitor's numbers. Merge them before the signals."""
    yield -math.inf, attach
    # A step early, so that a reading at the very end of a step finds its value too, and a hair
    # more, as the subtraction may round up.
    for due_s, event in slice_into_steps(attach.key, chunks, step_s):
        yield due_s - step_s - 1e-6, event


def recorded_events(tracks: Sequence[Track], step_s: float) -> Iterator[TimedEvent]:
    """Feed the other monitors' numbers in a file."""
    return merge_by_time(*(number_events(*stream, step_s) for stream in _recorded_in(tracks)))


def recorded_names(tracks: Sequence[Track]) -> tuple[str, ...]:
    """List the columns that other monitors' numbers add to the readings of these tracks."""
    values = RecordedValues()
    values.attach("", [channel for track in tracks for channel in recorded_channels(track.stream)])
    return values.names


def recorded_at(tracks: Sequence[Track], times: Floats) -> dict[str, Floats]:
    """Give those columns at any times, by the rules of the readings. No signal is needed."""
    values = RecordedValues()
    for attach, chunks in _recorded_in(tracks):
        values.attach(attach.key, attach.recorded)
        for chunk in chunks:
            values.push(attach.key, chunk)
    rows = [values.at(time_s) for time_s in times.tolist()]
    return {name: np.array([row[name] for row in rows]) for name in values.names}


def _recorded_in(tracks: Sequence[Track]) -> Iterator[tuple[AttachStream, Iterator[Chunk]]]:
    """Narrow each track to its columns of other monitors' numbers, if it has any."""
    for number, track in enumerate(tracks):
        if found := recorded_channels(track.stream):
            narrowed = tuple(channel._replace(column=at) for at, channel in enumerate(found))
            chunks = track.read([channel.column for channel in found])
            yield AttachStream(f"recorded {number}", recorded=narrowed), chunks
