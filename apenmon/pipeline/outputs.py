"""What the pipeline puts out. Times are seconds from the start of the recording."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Literal

from apenmon.core.streams import Floats, Kind, Marker

Quality = Literal["ok", "suppressed", "coarse", "clipped", "artefact", "ectopic", "flat", "gap"]

NUMBER_COLUMNS = (
    "apen",
    "r",
    "apen_fixed",
    "trend",
    "sef95",
    "median_hz",
    "bsr",
    "heart_rate",
    "et",
    "ce",
)
SPECTRUM_STEP_HZ = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """One epoch of one channel. An undefined number is NaN."""

    time_s: float
    channel: str
    kind: Kind
    quality: Quality
    apen: float = nan
    r: float = nan
    apen_fixed: float = nan
    trend: float = nan
    sef95: float = nan
    median_hz: float = nan
    bsr: float = nan
    heart_rate: float = nan
    et: float = nan
    ce: float = nan
    reason: str = ""
    """In a few plain words, why the quality is not `ok` or the trend is blank."""
    m: int = 0
    extras: Mapping[str, float] = field(default_factory=dict)
    """The plugins' measures, by column name."""
    epoch: Floats | None = None
    """The samples behind `apen`, read-only. Sinks keep only the latest, to bound memory."""
    spectrum: Floats | None = None
    """EEG power density in unit²/Hz at 0, 0.5, 1 … Hz. Only when details are asked for."""


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """A piece of waveform to draw. Only when details are asked for."""

    channel: str
    kind: Kind
    times: Floats
    values: Floats
    unit: str | None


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


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that the user should be told once, such as the m that was chosen."""

    text: str
    warning: bool = False


@dataclass(frozen=True, slots=True)
class Rewind:
    """A replay went back. All that is later than `time_s` will be sent again."""

    time_s: float


Output = Reading | Trace | Beat | Waiting | GasLevel | Marker | Notice | Rewind
