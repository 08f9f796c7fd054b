"""What goes into the pipeline."""

from dataclasses import dataclass

from apenmon.config.settings import Settings
from apenmon.core.streams import Chunk, Marker
from apenmon.pipeline.outputs import Notice
from apenmon.pipeline.plan import GasPlan, SignalPlan
from apenmon.record.case_record import CaseRecord


@dataclass(frozen=True)
class AttachStream:
    """A stream starts, or restarts after a gap, with the plans for its channels."""

    key: str
    signals: tuple[SignalPlan, ...] = ()
    gas: GasPlan | None = None
    indices: tuple[tuple[int, str], ...] = ()
    """The columns with another monitor's index, and their names."""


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
class SettingsChange:
    """The settings change from here on."""

    time_s: float
    settings: Settings


Event = AttachStream | Samples | TypedGas | SettingsChange | Marker | Notice | CaseRecord
