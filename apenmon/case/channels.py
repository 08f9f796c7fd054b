"""Lists a source's channels, finds them by the labels that users type, and reads them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from apenmon.core.messages import InputError, listed
from apenmon.core.streams import Channel, Chunk, Floats, Recording, Role, Stream, Track
from apenmon.formats.labels import role_of
from apenmon.formats.xdf.arrivals import RecordedSession

_MINUS = re.compile(r"[-−–]")
_MAX_LISTED = 40


@dataclass(frozen=True)
class SourceChannel:
    """A channel with its stream, its index there, and a label unique in the source."""

    key: str
    stream: Stream
    index: int
    label: str
    role: Role | None

    @property
    def info(self) -> Channel:
        return self.stream.channels[self.index]


def streams_of(recording: Recording) -> dict[str, Stream]:
    """Map track numbers to streams. One that reconnected with another layout counts once."""
    repeats = recording.continuation_tracks if isinstance(recording, RecordedSession) else ()
    tracks = enumerate(recording.tracks)
    return {str(number): track.stream for number, track in tracks if number not in repeats}


def list_source_channels(streams: Mapping[str, Stream]) -> list[SourceChannel]:
    labels = (channel.label for stream in streams.values() for channel in set(stream.channels))
    uses = Counter(labels)
    seen: Counter[str] = Counter()
    channels = []
    for key, stream in streams.items():
        own = Counter(channel.label for channel in set(stream.channels))
        for index, info in enumerate(stream.channels):
            shared = uses[info.label] > own[info.label]
            label = f"{stream.name}/{info.label}" if shared else info.label
            seen[label] += 1
            if seen[label] > 1:
                label = f"{label} ({seen[label]})"
            channels.append(SourceChannel(key, stream, index, label, role_of(info, stream)))
    return channels


def read_column(track: Track, column: int) -> tuple[Floats, Floats]:
    """Read the times and the values of a slow channel, such as a pump's, in order of time."""
    parts = [np.column_stack((chunk.times, chunk.samples)) for chunk in track.read([column])]
    rows = np.concatenate([np.empty((0, 2)), *parts])
    # In a table that mixes rates, the empty cells between two values are not gaps.
    rows = rows[np.isfinite(rows).all(axis=1)]
    times, values = rows[np.argsort(rows[:, 0], kind="stable")].T
    return times, values


def retimed(track: Track, *, factor: float = 1.0, shift_s: float = 0.0) -> Track:
    """Put a track on another clock."""

    def read(columns: Sequence[int]) -> Iterator[Chunk]:
        return (Chunk(part.times * factor + shift_s, part.samples) for part in track.read(columns))

    return Track(replace(track.stream, rate=track.stream.rate / factor), read)


def list_labels(channels: Iterable[SourceChannel]) -> str:
    labels = [channel.label + " (marked as bad)" * channel.info.bad for channel in channels]
    return listed(labels, _MAX_LISTED, longest=None) or "none"


def match_channel(channels: list[SourceChannel], wanted: str) -> SourceChannel:
    found = _match(channels, wanted) or _match(channels, wanted, (_first_electrode,))
    if found is None:
        raise InputError(
            f"There is no channel {wanted!r}. The channels are: {list_labels(channels)}. "
            "Give one of these labels."
        )
    return found


def find_lead(
    channels: list[SourceChannel], wanted: str
) -> tuple[SourceChannel, SourceChannel | None]:
    """Find one channel, or the two sides of a difference such as "Fp1-Fpz"."""
    if single := _match(channels, wanted):
        return single, None
    for minus in _MINUS.finditer(wanted):
        first = _match(channels, wanted[: minus.start()])
        second = _match(channels, wanted[minus.end() :])
        if first and second:
            if first.key != second.key:
                raise InputError(
                    f"{first.label} and {second.label} are not sampled together, so they cannot "
                    "form a pair. Choose two channels of one stream and rate."
                )
            return first, second
    return match_channel(channels, wanted), None


def _normalised(label: str) -> str:
    """Strip a label of the prefixes, padding and common reference that recorders add."""
    label = _MINUS.sub("-", label.casefold().rpartition("/")[2]).strip(" .")
    label = re.sub(r"^(eeg|ecg|raw)[\s_:.-]+(?=\w)", "", label)
    label = re.sub(r"\s*[(\[][^\d)\]]*[)\]]$", "", label)
    return re.sub(r"[\s._]|[-_ ](ref|le|ar|avg?)$", "", label)


def _first_electrode(label: str) -> str:
    return _normalised(label).partition("-")[0]


def _match(
    channels: list[SourceChannel],
    wanted: str,
    spellings: tuple[Callable[[str], str], ...] = (str.strip, str.casefold, _normalised),
) -> SourceChannel | None:
    for spell in spellings:
        target = _normalised(wanted) if spell is _first_electrode else spell(wanted.strip())
        found = [channel for channel in channels if target and spell(channel.label) == target]
        if len(found) > 1:
            raise InputError(
                f"{wanted!r} fits several channels: {list_labels(found)}. Give the whole label."
            )
        if found:
            return found[0]
    return None
