"""What happens on a live connection. A recording keeps these, and a replay repeats them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from apenmon.core.streams import Chunk, Marker, Stream
from apenmon.pipeline.events import Retune, TypedGas
from apenmon.pipeline.outputs import Notice

GAS_KEY = "gas"


@dataclass(frozen=True)
class Opened:
    """A stream connected, for the first time or again."""

    key: str
    stream: Stream
    header: str | None = None
    """The stream's own XML description, when it came over LSL."""


@dataclass(frozen=True, eq=False)
class Received:
    """Samples of every channel, as they were sent."""

    key: str
    chunk: Chunk


@dataclass(frozen=True)
class ClockOffset:
    """From `stamp` on, adding `offset` brings the stream's stamps to the session's clock."""

    key: str
    stamp: float
    offset: float


Arrival = Opened | Received | ClockOffset | TypedGas | Retune | Marker | Notice


def coalesced(arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
    """Join neighbouring chunks of one stream, as large chunks are cheaper to handle."""
    for key, group in groupby(arrivals, lambda one: one.key if isinstance(one, Received) else None):
        neighbours = list(group)
        chunks = [one.chunk for one in neighbours if isinstance(one, Received)]
        if key is None or len(chunks) == 1:
            yield from neighbours
        else:
            times = np.concatenate([chunk.times for chunk in chunks])
            yield Received(key, Chunk(times, np.concatenate([chunk.samples for chunk in chunks])))


def bytes_held(arrival: Arrival) -> int:
    """Roughly, with Python's own overhead."""
    if not isinstance(arrival, Received):
        return 500
    samples = arrival.chunk.samples
    text = sum(map(len, samples.ravel().tolist())) if samples.dtype == object else 0
    return 500 + arrival.chunk.times.nbytes + samples.nbytes + text


def as_numbers(chunk: Chunk) -> Chunk:
    """Some bridges send numbers as text. Text that is no number becomes NaN."""
    if chunk.samples.dtype != object:
        return chunk
    values = np.array([_number(text) for text in chunk.samples.ravel().tolist()], dtype=np.float64)
    return Chunk(chunk.times, values.reshape(chunk.samples.shape))


def _number(text: bytes) -> float:
    try:
        return float(text.replace(b",", b"."))
    except ValueError:
        return np.nan
