"""Reads the lines of VSCapture's files, finished or growing, and the time of a row.

A file is open only for each read, and never locked. VSCapture opens it anew for each write and
lets others read, and Python on Windows lets others write, so neither is ever refused.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from apenmon.core.messages import SourceLostError
from apenmon.core.time_format import DAY_S, parse_stamp, round_midnight

BLOCK_BYTES = 2**20

_BYTES_COMPARED = 256
_LONGEST_LINE = 2**24
_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d:\d\d(?!\d)")
_OTHER_CLOCK = re.compile(r"(?<![\d.:/-])(\d\d?)(?:\.| h )(\d\d)(?:\.| min )(\d\d)(?: s)?(?!\d)")
# As Windows writes the halves of the day in languages other than English.
_HALVES = {
    "AM": r"a\.\s?m\.|오전|上午|午前|π\.?μ\.?|ص|ÖÖ|SA|PG|vm\.",
    "PM": r"p\.\s?m\.|오후|下午|午後|μ\.?μ\.?|م|ÖS|CH|PTG|nm\.",
}


def plain_clock(text: str) -> str:
    """Rewrite a time in the computer's language, such as 9.00.00 or 오후 3:00:00, as in English."""
    if ":" not in text:
        text = _OTHER_CLOCK.sub(r"\1:\2:\3", text)
    for half, spellings in _HALVES.items():
        if (rest := re.sub(spellings, "", text)) != text:
            return f"{rest.strip()} {half}"
    return text


@dataclass(frozen=True)
class Moment:
    """The time of a row. Some monitors give no date, and some a date that reads in two ways."""

    clock_s: float
    """Since midnight."""
    days: tuple[date, ...] = ()
    """The dates that it may have. Empty if none is given."""

    @classmethod
    def parse(cls, text: str) -> "Moment | None":
        text = plain_clock(text)
        stamp = parse_stamp(text) if _CLOCK.search(text) else None
        if stamp is None or stamp.clock_s is None or stamp.clock_s >= DAY_S:
            return None
        return cls(stamp.clock_s, tuple(sorted(set(stamp.likely_dates.values()))))

    def since(self, earlier: "Moment") -> float:
        """Return the shortest time in seconds, forward or back, that the two moments allow."""
        step_s = self.clock_s - earlier.clock_s
        days = ((own - other).days for own in self.days for other in earlier.days)
        return min(
            (step_s + DAY_S * count for count in days), key=abs, default=round_midnight(step_s)
        )


class Tail:
    """Gives each line from an offset on, once its line end is there."""

    def __init__(self, path: Path, offset: int = 0) -> None:
        self.path = path
        self._offset = offset
        self._inode = path.stat().st_ino
        self._last_bytes = _read_bytes(path, offset - _BYTES_COMPARED, offset)
        self._unfinished = b""

    @classmethod
    def at_end(cls, path: Path, size: int | None = None) -> "Tail":
        """Start from the line that is being written, or will be next."""
        size = path.stat().st_size if size is None else size
        end = _read_bytes(path, size - BLOCK_BYTES, size).replace(b"\r", b"\n")
        return cls(path, size - len(end.rpartition(b"\n")[2]))

    @property
    def unfinished(self) -> str:
        return _decode(self._unfinished)

    def blocks(self) -> Iterator[list[str]]:
        """Yield the lines that were added since the last call, a megabyte at a time."""
        while added := self._read():
            self._offset += len(added)
            self._last_bytes = (self._last_bytes + added)[-_BYTES_COMPARED:]
            *lines, rest = (self._unfinished + added).replace(b"\r", b"\n").split(b"\n")
            self._unfinished = rest[-_LONGEST_LINE:]
            yield [text for line in lines if line and (text := _decode(line))]

    def new_lines(self) -> list[str]:
        """Read a live file's new lines. Raises `SourceLostError` unless it was only added to."""
        lines: list[str] = []
        try:
            for block in self.blocks():
                lines += block
        except PermissionError:
            pass  # Windows refuses while another program has the file to itself.
        except OSError as error:
            raise as_lost(self.path, error) from error
        return lines

    def _read(self) -> bytes:
        with self.path.open("rb") as file:
            inode = os.fstat(file.fileno()).st_ino
            file.seek(self._offset - len(self._last_bytes))
            last_bytes, added = file.read(len(self._last_bytes)), file.read(BLOCK_BYTES)
        if inode != self._inode or last_bytes != self._last_bytes:
            raise SourceLostError(f"{self.path.name} was emptied or replaced")
        return added


def _read_bytes(path: Path, start: int, stop: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start := max(0, start))
        return file.read(max(0, stop - start))


def _decode(line: bytes) -> str:
    # A power cut can leave zeros where the last rows were to be.
    return line.decode("utf-8", "replace").strip("\ufeff\0\r\n")


def whole_lines(path: Path, start: int, stop: int) -> list[tuple[int, str]]:
    """Read the lines that begin and end between two offsets, each with its own offset."""
    offset, found = max(0, start - 1), []
    for number, line in enumerate(_read_bytes(path, offset, stop).splitlines(keepends=True)):
        if (number or start <= 0) and line.endswith((b"\n", b"\r")) and (text := _decode(line)):
            found.append((offset, text))
        offset += len(line)
    return found


def as_lost(path: Path, error: OSError) -> SourceLostError:
    if isinstance(error, FileNotFoundError):
        return SourceLostError(f"{path} does not exist; is VSCapture running?")
    return SourceLostError(f"{path} cannot be read: {error.strerror or error}")
