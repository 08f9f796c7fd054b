"""What every source delivers: described streams, and chunks of their samples."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import Text

Floats = NDArray[np.float64]
Kind = Literal["eeg", "ecg", "rr"]
Role = Literal["eeg", "ecg", "rr", "gas", "other"]


@dataclass(frozen=True)
class Channel:
    """One column of a stream."""

    label: str
    unit: str | None = None
    """As the source spells it, such as "uV", "ms" or "kPa". None when it does not say."""
    role: Role | None = None
    """What the source says the column holds. With None, the label and the stream decide."""
    limits: tuple[float, float] | None = None
    """The lowest and highest value that the recorder can write, in `unit`."""


@dataclass(frozen=True)
class Stream:
    """Channels that are sampled together."""

    name: str
    rate: float
    """Samples a second, or 0 for an irregular stream such as RR intervals."""
    channels: tuple[Channel, ...]
    type: str = ""
    """The content type, as in LSL: "EEG", "ECG", "Markers" and so on."""
    exact_times: bool = False
    """True when times come from a sample count, so that any step in them is a gap."""
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive samples of a stream. NaN marks a missing value."""

    times: Floats
    """Seconds, one for each sample. In a recording, they count from its start."""
    samples: NDArray[np.generic]
    """One row for each sample and one column for each channel."""


@dataclass(frozen=True)
class Marker:
    """A note at a moment of the recording."""

    time_s: float
    text: str


@dataclass(frozen=True, eq=False)
class Track:
    """A stream in a recording."""

    stream: Stream
    read: Callable[[Sequence[int]], Iterator[Chunk]]
    """Yields the given columns from the start, a few megabytes at most at a time."""

    @classmethod
    def from_arrays(cls, stream: Stream, times: Floats, samples: Floats) -> "Track":
        """Wrap samples that are already in memory, one row for each time."""
        step = max(1, 2**18 // max(1, len(stream.channels)))

        def read(columns: Sequence[int]) -> Iterator[Chunk]:
            for start in range(0, len(times), step):
                rows = slice(start, start + step)
                yield Chunk(times[rows], samples[rows][:, list(columns)])

        return cls(stream, read)


@dataclass(frozen=True, eq=False)
class Recording:
    """An opened file. Its tracks and markers share one clock, which starts at 0."""

    name: str
    tracks: tuple[Track, ...]
    duration_s: float
    markers: tuple[Marker, ...] = ()
    notes: tuple[Text, ...] = ()
    """What the user should be told: guesses made, and parts that were missing."""
    started: datetime | None = None
    """The local date and time of second 0, without a time zone, when the file has one."""


@dataclass(frozen=True)
class Hints:
    """The user's options for a file, used only where the file does not say. `rate` is in Hz."""

    role: Role | None = None
    rate: float | None = None
    unit: str | None = None
    agent: str | None = None
    """The volatile agent to show, such as "sevoflurane", where a file has several."""


Quality = Literal["ok", "suppressed", "coarse", "clipped", "artefact", "ectopic", "flat", "gap"]
QUALITIES: tuple[Quality, ...] = get_args(Quality)
"""LSL and XDF store a quality as its index here, so a new one goes last."""
USABLE_QUALITIES: tuple[Quality, ...] = ("ok", "suppressed")
"""The epochs that may enter a trend."""
