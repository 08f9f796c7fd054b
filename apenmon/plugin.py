"""The public interface for readers, live sources and measures. See docs/plugins.md."""

from collections.abc import Collection
from pathlib import Path
from typing import Protocol, runtime_checkable

from apenmon.core.messages import InputError, Message, SourceLostError
from apenmon.core.streams import (
    BadSpan,
    Channel,
    Chunk,
    Floats,
    Hints,
    Marker,
    Recording,
    Stream,
    Track,
)

__all__ = [
    "BadSpan",
    "Channel",
    "Chunk",
    "Connection",
    "Hints",
    "InputError",
    "LiveSource",
    "Marker",
    "Measure",
    "Message",
    "Reader",
    "Recording",
    "SourceLostError",
    "Stream",
    "Track",
]


@runtime_checkable
class Reader(Protocol):
    """Opens one family of files. Entry-point group: `apenmon.readers`."""

    @property
    def suffixes(self) -> Collection[str]:
        """The suffixes of the files that it opens, in lower case and with the dot."""

    def open(self, path: Path, hints: Hints) -> Recording:
        """Describe the file, or raise `InputError` with the cause."""


class Connection(Protocol):
    """An open live stream. It is used by one thread at a time."""

    @property
    def stream(self) -> Stream: ...

    def pull(self, timeout: float) -> Chunk | None:
        """Return new samples of every channel as soon as there are any, or None on time-out.

        Times are on the LSL clock or the Unix clock. Raises `SourceLostError`
        when the source has gone.
        """

    def close(self) -> None: ...


@runtime_checkable
class LiveSource(Protocol):
    """Connects to addresses written `NAME:ADDRESS`. Entry-point group: `apenmon.sources`."""

    def connect(self, address: str) -> Connection:
        """Return within about a second, or raise `SourceLostError` to be asked again."""


@runtime_checkable
class Measure(Protocol):
    """A number for each epoch. Entry-point group: `apenmon.measures`.

    The name of the entry point is the name of the CSV column.
    """

    @property
    def label(self) -> str:
        """A few words for the window and the report."""

    def compute(self, epoch: Floats, rate: float) -> float:
        """Measure a read-only, filtered epoch; NaN if undefined. `rate` is 0 for beats."""
