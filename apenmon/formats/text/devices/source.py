"""A file's text, as it is passed through the rewrites."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

TOP = 4000
"""An export is known by this many characters at its start."""


class Source(NamedTuple):
    name: str
    first: str
    """The first block of lines."""
    rest: Iterator[str]
    started: datetime | None = None
    notes: Sequence[str] = ()
    """Complete once `rest` has been read."""
