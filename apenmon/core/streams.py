"""What every source delivers: described streams, and chunks of their samples."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import Text

Floats = NDArray[np.float64]
Kind = Literal["eeg", "ecg", "rr"]
Role = Literal["eeg", "ecg", "rr", "gas", "other"]

# MNE rejects whatever begins with "bad". BrainVision puts a marker's type and a slash before it.
_BAD = re.compile(r"(?:^|/)[\W_]*bad(?!ge[rs]?\b|minton)", re.IGNORECASE)
_REJECTED = re.compile(
    r"art[ie]fa[ck]t|(?<![a-z])artf(?![a-z])|(?:^|/)(?:reject|exclude)(?:e?d)?(?![a-z])",
    re.IGNORECASE,
)
_DENIED = re.compile(
    r"(?<![a-z])(?:no|not|non|without|free|clean|ohne|keine?|sans)(?![a-z])|ts?(?:free|frei)",
    re.IGNORECASE,
)
_INSTANT_S = 0.001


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
    bad: bool = False
    """True if the user has marked it as bad. It is then used only when asked for by name."""
    ectopic_s: tuple[float, ...] = ()
    """Beside RR intervals, the times of the beats that the file classes as not normal, in order."""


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


@dataclass(frozen=True)
class BadSpan:
    """A stretch that the user has marked as bad. It becomes a range that is left out."""

    time_s: float
    end_s: float
    reason: str
    channels: tuple[str, ...] = ()
    """The labels of the channels that it spoils. With none, it spoils them all."""

    @classmethod
    def of_annotation(
        cls, time_s: float, end_s: float, text: str, channels: Iterable[str] = ()
    ) -> "BadSpan | None":
        """Return the span that an annotation marks as bad, or None if it marks none.

        As in MNE, "bad" counts even without a duration, so that no epoch spans that moment.
        Other words, such as "artefact", count only with one.
        """
        is_rejected = end_s > time_s and _REJECTED.search(text) and not _DENIED.search(text)
        if not (is_rejected or _BAD.search(text)) or max(time_s, end_s) < 0:
            return None
        time_s = max(time_s, 0.0)
        end_s = max(time_s + _INSTANT_S, end_s)
        return cls(round(time_s, 6), round(end_s, 6), text, tuple(channels))


@dataclass(frozen=True, eq=False)
class Track:
    """A stream in a recording."""

    stream: Stream
    read: Callable[[Sequence[int]], Iterator[Chunk]]
    """Yields the given columns from the start, a few megabytes at most at a time."""
    pieces: tuple["Track", ...] = ()
    """If its rate changes: each stretch at its own rate, where `read` gives all at one."""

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
    bad_spans: tuple[BadSpan, ...] = ()
    pauses: tuple[tuple[float, float], ...] = ()
    """Gaps that the file closes up and its reader puts back: for each, the seconds of stored
    samples before it, and its length. They place events that another file times by the samples."""

    @property
    def channels(self) -> list[Channel]:
        """Those of all its tracks."""
        return [channel for track in self.tracks for channel in track.stream.channels]

    def with_notes(self, notes: Iterable[Text]) -> Self:
        """Return it with further notes, after its own."""
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True)
class Hints:
    """The user's options for a file, used only where the file does not say. `rate` is in Hz."""

    role: Role | None = None
    rate: float | None = None
    unit: str | None = None
    agent: str | None = None
    """The volatile agent to show, such as "sevoflurane", where a file has several."""
    configured: frozenset[str] = frozenset()
    """Of "rate" and "unit", those that come from a config. The file's own outrank them."""
    channels: tuple[str, ...] = ()
    """The labels that were asked for. They choose among a file's sheets or variables."""


Quality = Literal["ok", "suppressed", "coarse", "clipped", "artefact", "ectopic", "flat", "gap"]
QUALITIES: tuple[Quality, ...] = get_args(Quality)
"""LSL and XDF store a quality as its index here, so a new one goes last."""
USABLE_QUALITIES: tuple[Quality, ...] = ("ok", "suppressed")
"""The epochs that may enter a trend."""
