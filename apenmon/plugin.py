"""The public interface for readers, live sources and measures. See docs/plugins.md.

Import heavy libraries inside methods, to keep the start quick. An entry point names an
object, or a class that takes no arguments.
"""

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
    """Opens one family of files. Entry-point group: `apenmon.readers`.

    The longest matching suffix wins, but EDF, BDF, XDF, `.csv`, `.tsv` and `.txt` stay with the
    built-in readers. For a large file, `Track(stream, read)` yields it in chunks.

    Pass on what the file marks as bad with `Channel(bad=True)`, `Channel(ectopic_s=...)` and
    `Recording(bad_spans=...)`. `BadSpan.of_annotation` tells whether an annotation marks a span.

    Notes and errors take plain text. To name a setting, use `InputError.of` or a `Message`, with a
    code of your choice and a template. `{--rate}` in it is shown as a flag, a keyword or the
    window's field. Pass text from the file as a keyword, never in the template.
    """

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

    The name of the entry point is the name of the CSV column: a letter, then letters, digits, `_`,
    `.` or `-`, and none of apenmon's own columns. Keep no state: channels share the object, and a
    replay can go back.
    """

    @property
    def label(self) -> str:
        """A few words for the window and the report."""

    def compute(self, epoch: Floats, rate: float) -> float:
        """Measure a read-only, filtered epoch; NaN if undefined. `rate` is 0 for beats."""
