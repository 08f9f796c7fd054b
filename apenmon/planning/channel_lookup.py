"""Finds channels by the labels that users type."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from apenmon.core.errors import InputError
from apenmon.core.streams import Channel, Recording, Role, Stream
from apenmon.formats.xdf.recorded_session import Journal
from apenmon.labels.roles import role_of

_MINUS = re.compile(r"[-−–]")
_MOST_LISTED = 40


@dataclass(frozen=True)
class Column:
    """A channel, with where it is and a label that no other channel of the source has."""

    key: str
    stream: Stream
    index: int
    label: str
    role: Role | None

    @property
    def channel(self) -> Channel:
        return self.stream.channels[self.index]


def streams_of(recording: Recording) -> dict[str, Stream]:
    """By track number. A live stream that came back in another shape counts once."""
    repeats = recording.continuations if isinstance(recording, Journal) else ()
    tracks = enumerate(recording.tracks)
    return {str(number): track.stream for number, track in tracks if number not in repeats}


def columns_of(streams: Mapping[str, Stream]) -> list[Column]:
    labels = (channel.label for stream in streams.values() for channel in set(stream.channels))
    uses = Counter(labels)
    seen: Counter[str] = Counter()
    columns = []
    for key, stream in streams.items():
        own = Counter(channel.label for channel in set(stream.channels))
        for index, channel in enumerate(stream.channels):
            shared = uses[channel.label] > own[channel.label]
            label = f"{stream.name}/{channel.label}" if shared else channel.label
            seen[label] += 1
            if seen[label] > 1:
                label = f"{label} ({seen[label]})"
            columns.append(Column(key, stream, index, label, role_of(channel, stream)))
    return columns


def listing(columns: Iterable[Column]) -> str:
    labels = [column.label for column in columns]
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return (", ".join(labels[:_MOST_LISTED]) or "none") + more


def find_column(columns: list[Column], wanted: str) -> Column:
    found = _match(columns, wanted) or _match(columns, wanted, (_first_electrode,))
    if found is None:
        raise InputError(
            f"There is no channel {wanted!r}. The channels are: {listing(columns)}. "
            "Give one of these labels."
        )
    return found


def find_lead(columns: list[Column], wanted: str) -> tuple[Column, Column | None]:
    """One channel, or the two sides of a difference such as "Fp1-Fpz"."""
    if single := _match(columns, wanted):
        return single, None
    for minus in _MINUS.finditer(wanted):
        first = _match(columns, wanted[: minus.start()])
        second = _match(columns, wanted[minus.end() :])
        if first and second:
            if first.key != second.key:
                raise InputError(
                    f"{first.label} and {second.label} are not sampled together, so they cannot "
                    "form a pair. Choose two channels of one stream and rate."
                )
            return first, second
    return find_column(columns, wanted), None


def _bare(label: str) -> str:
    """Without the prefixes, padding and common reference that recorders add."""
    label = _MINUS.sub("-", label.casefold().rpartition("/")[2]).strip(" .")
    label = re.sub(r"^(eeg|ecg|raw)[\s_:.-]+(?=\w)", "", label)
    label = re.sub(r"\s*[(\[][^\d)\]]*[)\]]$", "", label)
    return re.sub(r"[\s._]|[-_ ](ref|le|ar|avg?)$", "", label)


def _first_electrode(label: str) -> str:
    return _bare(label).partition("-")[0]


def _match(
    columns: list[Column],
    wanted: str,
    spellings: tuple[Callable[[str], str], ...] = (str.strip, str.casefold, _bare),
) -> Column | None:
    for spell in spellings:
        target = _bare(wanted) if spell is _first_electrode else spell(wanted.strip())
        found = [column for column in columns if target and spell(column.label) == target]
        if len(found) > 1:
            raise InputError(
                f"{wanted!r} fits several channels: {listing(found)}. Give the whole label."
            )
        if found:
            return found[0]
    return None
