"""What goes into the pipeline, and what comes out. Times are seconds from the recording's start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from apenmon.core.messages import Message
from apenmon.core.plan import GasPlan, SignalPlan
from apenmon.core.streams import Chunk, Floats, Kind, Marker
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.gas import GasLevel
from apenmon.heart.beats import Beat
from apenmon.pipeline.patient_check import IndexStanding
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.recorded import RecordedChannel, RecordedRow
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import GasEntry


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """A piece of waveform to draw. Only when details are asked for."""

    channel: str
    kind: Kind
    times: Floats
    values: Floats
    unit: str | None
    is_raw: bool = False
    """As it was recorded, even where it is left out. Only when raw traces are asked for."""


SIGNAL_BROKE = Message("signal_broke", "the signal broke off")


def filling(count: int, needed: int) -> Message:
    """Say that the epoch has only so many of its samples or beats."""
    return Message("filling", "filling {count}/{needed}", count=count, needed=needed)


@dataclass(frozen=True, slots=True)
class Waiting:
    """A channel has no reading yet, and why: its epoch is filling, or no heartbeat is found."""

    time_s: float
    channel: str
    reason: Message


@dataclass(frozen=True)
class SettingsMarker(Marker):
    """Marks a change in the analysis of a kind of signal. A typed note never does."""

    kind: Kind
    changed: frozenset[str] = field(default=frozenset(), compare=False)
    """The keys of the settings."""


@dataclass(frozen=True, slots=True)
class Rewind:
    """A replay went back. All that is later than `time_s` will be sent again."""

    time_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Revision:
    """An edit changed the concentrations of the readings from `from_s` on."""

    from_s: float
    times: Floats
    """Of every such reading so far, in order."""
    columns: Mapping[str, Floats]
    levels: Sequence[GasLevel] | None
    """They replace all that were sent. None if the gas is as it was."""


@dataclass(frozen=True, slots=True)
class ClockStart:
    """The local date and time of second 0."""

    started: datetime


Output = (
    Reading
    | Trace
    | Beat
    | Waiting
    | GasLevel
    | RecordedRow
    | DrugCourse
    | IndexStanding
    | Marker
    | Message
    | Rewind
    | Revision
    | ClockStart
    | CaseRecord
)


@dataclass(frozen=True)
class AttachStream:
    """A stream starts, or restarts after a gap, with the plans for its channels."""

    key: str
    signals: tuple[SignalPlan, ...] = ()
    gas: GasPlan | None = None
    recorded: tuple[RecordedChannel, ...] = ()
    """The columns with another monitor's numbers."""


@dataclass(frozen=True, eq=False)
class Samples:
    key: str
    chunk: Chunk
    offset: float = 0.0
    """Turns the chunk's own stamps into seconds from the start of the recording."""


@dataclass(frozen=True)
class SettingsChange:
    """The settings change from here on."""

    time_s: float
    settings: Settings


Event = AttachStream | Samples | GasEntry | SettingsChange | Marker | Message | CaseRecord
