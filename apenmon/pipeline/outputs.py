"""What the pipeline puts out. Times are seconds from the start of the recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from math import nan
from typing import Literal

from apenmon.core.streams import Floats, Kind, Marker
from apenmon.pipeline.drugs.course import DrugCourse
from apenmon.pipeline.reading import Reading
from apenmon.record.case_record import CaseRecord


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


@dataclass(frozen=True, slots=True)
class Beat:
    """A heartbeat. `rr_ms` is the interval that it ends: NaN for the first after a gap."""

    time_s: float
    channel: str
    rr_ms: float
    label: str
    heart_rate: float = nan


@dataclass(frozen=True, slots=True)
class Waiting:
    """A channel has no reading yet, and why: "filling 212/300", "no heartbeat found"."""

    time_s: float
    channel: str
    reason: str


@dataclass(frozen=True, slots=True)
class GasLevel:
    """End-tidal and effect-site concentration in vol%, NaN when missing."""

    time_s: float
    et: float
    ce: float
    origin: Literal["measured", "typed", ""] = field(default="", compare=False)
    """Empty for a point between two values, which repeats the earlier."""


@dataclass(frozen=True, slots=True)
class MonitorIndex:
    """A value of another monitor's index, such as BIS, from 0 to 100."""

    time_s: float
    label: str
    value: float


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that the user should be told once, such as the m that was chosen."""

    text: str
    warning: bool = False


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
    | MonitorIndex
    | DrugCourse
    | Marker
    | Notice
    | Rewind
    | Revision
    | ClockStart
    | CaseRecord
)
