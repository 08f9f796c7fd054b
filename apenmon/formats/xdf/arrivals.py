"""Arrivals: the inputs of a live session. A recording stores them; a replay repeats them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from xml.etree.ElementTree import Element

import numpy as np

from apenmon.core.messages import Message
from apenmon.core.streams import Chunk, Marker, Stream
from apenmon.pipeline.events import SettingsChange
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import RecordingWithRecord
from apenmon.record.entries import Edit, GasEntry

GAS_KEY = "gas"
RECORDED_KEYS = ("index", "vital signs", "CO2")
"""The streams of other monitors' numbers. Each may come from a machine of its own."""
SPARSE_KEYS = frozenset({GAS_KEY, *RECORDED_KEYS})
"""The streams of a monitor's numbers. They are no signal, and never set the case's clock."""
RATE_TOLERANCE = 0.03
"""A rate this far off moves ApEn less than it scatters between epochs: see benchmarks/rate.py."""


@dataclass(frozen=True)
class StreamOpened:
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


@dataclass(frozen=True)
class Verdict:
    """Whether a stream can be trusted from here on, until it is opened again.

    It rests on when the samples arrived, which no replay could work out afresh.
    """

    key: str
    problem: str
    """As the recording stores it; empty if the stream can be trusted."""
    rate_hz: float | None = None
    """With a problem, the measured rate. Without one, a rate that the user has accepted."""


Arrival = (
    StreamOpened
    | Received
    | ClockOffset
    | Verdict
    | GasEntry
    | SettingsChange
    | Marker
    | Message
    | Edit
)
"""A `GasEntry` comes only from a recording of version 1."""


class OriginTracker:
    """Finds second 0 of a recording: the first stamp of a signal, never of the gas."""

    def __init__(self) -> None:
        self.origin: float | None = None
        """Second 0 on the session's clock, once a signal has arrived."""
        self.offsets: dict[str, float] = {}
        """By key, the seconds that bring a stream's stamps to the session's clock."""
        self.newest: float | None = None
        """The stamp of the latest sample of a signal, on the session's clock."""

    def update(self, arrival: object) -> None:
        match arrival:
            case StreamOpened():
                self.offsets[arrival.key] = 0.0
            case ClockOffset():
                self.offsets[arrival.key] = arrival.offset
            case Received() if arrival.key not in SPARSE_KEYS:
                stamps = arrival.chunk.times[np.isfinite(arrival.chunk.times)]
                if len(stamps):
                    self.newest = float(stamps[-1]) + self.offsets[arrival.key]
                    if self.origin is None:
                        self.origin = float(stamps[0]) + self.offsets[arrival.key]


def join_chunks(chunks: Sequence[Chunk]) -> Chunk:
    times = np.concatenate([chunk.times for chunk in chunks])
    return Chunk(times, np.concatenate([chunk.samples for chunk in chunks]))


def merge_chunks(arrivals: Iterable[Arrival]) -> Iterator[Arrival]:
    """Join neighbouring chunks of one stream, as large chunks are cheaper to handle."""
    for key, run in groupby(arrivals, lambda each: isinstance(each, Received) and each.key):
        neighbours = list(run)
        chunks = [arrival.chunk for arrival in neighbours if isinstance(arrival, Received)]
        yield from [Received(key, join_chunks(chunks))] if key and len(chunks) > 1 else neighbours


def approximate_size(arrival: Arrival) -> int:
    """Bytes in memory, with Python's own overhead."""
    if not isinstance(arrival, Received):
        return 500
    samples = arrival.chunk.samples
    text = sum(map(len, samples.ravel().tolist())) if samples.dtype == object else 0
    return 500 + arrival.chunk.times.nbytes + samples.nbytes + text


def as_numbers(chunk: Chunk) -> Chunk:
    """Convert samples that a bridge sent as text. Text that is no number becomes NaN."""
    if chunk.samples.dtype != object:
        return chunk
    values = np.array([_number(text) for text in chunk.samples.ravel().tolist()], dtype=np.float64)
    return Chunk(chunk.times, values.reshape(chunk.samples.shape))


def _number(text: bytes) -> float:
    try:
        return float(text.replace(b",", b"."))
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class WallTime:
    """Ties the session's clock to the calendar: it read `stamp` at the Unix time `unix_s`."""

    stamp: float
    unix_s: float

    def local_time(self, stamp: float, created: datetime | None = None) -> datetime | None:
        """When the clock read `stamp`, in the time zone of `created`, or else this computer's."""
        try:
            when = datetime.fromtimestamp(
                self.unix_s + stamp - self.stamp, created.tzinfo if created else None
            )
            # Its fold tells apart the two hours that share a name when summer time ends.
            here = datetime.fromtimestamp(when.timestamp())
        except (OverflowError, OSError, ValueError):
            return None
        return here if here == when.replace(tzinfo=None) else when.replace(tzinfo=None)


def creation_time(file_header: Element) -> datetime | None:
    try:
        return datetime.fromisoformat(file_header.findtext("datetime") or "")
    except ValueError:
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedSession(RecordingWithRecord):
    """A recording that can repeat a live session exactly."""

    settings: Settings
    """The settings when the session began."""
    continuation_tracks: frozenset[int]
    """The tracks that go on from an earlier one, at another rate or with other channels."""
    until_s: float
    """Where the monitor was told to stop. A few samples more may have been recorded."""
    arrivals: Callable[[], Iterator[Arrival]]
    """Everything that reached the monitor, in the order in which it did."""
