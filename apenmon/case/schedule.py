"""Feeds a recording to the pipeline, with its tracks interleaved as if they were arriving live."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from apenmon.core.streams import Chunk
from apenmon.pipeline.events import Event, Output, Samples
from apenmon.pipeline.pipeline import Pipeline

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
