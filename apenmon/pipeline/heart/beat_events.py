"""What the ECG and RR inputs hand to the heart's readings."""

from typing import Literal, NamedTuple, Protocol

from apenmon.config.heart import HeartSettings
from apenmon.core.streams import Floats
from apenmon.pipeline.outputs import Notice
from apenmon.signals.heart.rr_cleaning import RrCleaner, RrLabel


class LabelledBeat(NamedTuple):
    """A beat and the interval that it ends."""

    time_s: float
    rr_ms: float
    label: RrLabel
    clean_ms: float
    """The interval with the extra beats inside it taken out."""
    heart_rate: float


class BeatGap(NamedTuple):
    """Ends the current unbroken run of beats, if there is one."""

    time_s: float
    reason: str


class NoBeats(NamedTuple):
    """Sent once a second while an ECG holds no beats."""

    time_s: float
    quality: Literal["artefact", "flat", "gap"]
    reason: str


BeatEvent = LabelledBeat | BeatGap | NoBeats | Notice


class BeatInput(Protocol):
    """Turns the samples of one lead into labelled beats."""

    def push(self, times: Floats, values: Floats) -> list[BeatEvent]: ...

    def stop(self, time_s: float) -> list[BeatEvent]:
        """Return the beats that are still buffered. Any later samples start a new run."""

    def resolution_ms(self, intervals: Floats) -> float:
        """The timing resolution of these intervals: smaller differences mean nothing."""


def new_cleaner(section: HeartSettings) -> RrCleaner:
    return RrCleaner(section.shortest_ms, section.deviation_percent / 100)
