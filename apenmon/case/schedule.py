"""Interleaves the tracks of a recording in time, as if they were arriving live."""

import heapq
import math
from collections.abc import Iterable, Iterator

import numpy as np

from apenmon.core.streams import Chunk
from apenmon.pipeline.events import Event, Samples

TimedEvent = tuple[float, Event]
"""The second of the recording at which an event is due, and the event."""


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
    """Of two events that are due together, the one from the earlier sequence comes first."""
    return heapq.merge(*sequences, key=lambda timed: timed[0])
