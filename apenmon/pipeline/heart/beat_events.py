"""What the ECG and RR inputs hand to the heart's readings."""

from typing import Literal, NamedTuple, Protocol

from apenmon.core.streams import Floats
from apenmon.pipeline.outputs import Notice
from apenmon.signals.heart.rr_cleaning import Label


class Labelled(NamedTuple):
    """A beat and the interval that it ends."""

    time_s: float
    rr_ms: float
    label: Label
    clean_ms: float
    """The interval with the extra beats inside it taken out."""
    heart_rate: float


class Break(NamedTuple):
    """The run of beats ends here, if there is one."""

    time_s: float
    reason: str


class Absent(NamedTuple):
    """Once a second while an ECG holds no beats."""

    time_s: float
    quality: Literal["artefact", "flat", "gap"]
    reason: str


Event = Labelled | Break | Absent | Notice


class BeatInput(Protocol):
    """Turns the samples of one lead into labelled beats."""

    def push(self, times: Floats, values: Floats) -> list[Event]: ...

    def stop(self, time_s: float) -> list[Event]:
        """Give up what was held back. Any later samples start a new run."""

    def resolution_ms(self, intervals: Floats) -> float:
        """The smallest difference between these intervals that means anything."""
