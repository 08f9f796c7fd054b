"""What goes into the pipeline."""

from dataclasses import dataclass

from apenmon.config.settings import Settings
from apenmon.core.streams import Chunk, Marker
from apenmon.pipeline.outputs import Notice
from apenmon.pipeline.plan import GasPlan, SignalPlan


@dataclass(frozen=True)
class Attach:
    """A stream begins, or begins again after a break, and this is what to do with it."""

    key: str
    signals: tuple[SignalPlan, ...] = ()
    gas: GasPlan | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    key: str
    chunk: Chunk
    offset: float = 0.0
    """Turns the chunk's own stamps into seconds from the start of the recording."""


@dataclass(frozen=True)
class TypedGas:
    """An end-tidal concentration entered by the user."""

    time_s: float
    percent: float


@dataclass(frozen=True)
class Retune:
    """The settings change from here on."""

    time_s: float
    settings: Settings


Event = Attach | Samples | TypedGas | Retune | Marker | Notice
