"""What happens on a live connection. A recording keeps these, and a replay repeats them."""

from dataclasses import dataclass

from apenmon._streams import Chunk, Marker, Stream
from apenmon.pipeline._events import Retune, TypedGas
from apenmon.pipeline._outputs import Notice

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
