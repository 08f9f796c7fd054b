"""Encodes and reads XDF's chunks, skipping damage to the next boundary chunk."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import BinaryIO

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
LARGEST_CHUNK_BYTES = 256 * 2**20
_SCAN_BYTES = 2**20


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


@dataclass
class Damage:
    """The parts of a file that could not be read, in bytes."""

    skipped: int = 0
    unfinished: int = 0
    """The size of a last chunk that was cut short."""
    missing: int = 0
    """The bytes that this chunk lacks."""
    unclosed: set[int] = field(default_factory=set)
    """The streams without a footer."""

    def notes(self, end_s: float) -> list[str]:
        notes = []
        if self.skipped:
            notes.append(f"The file is damaged: {self.skipped} bytes had to be skipped.")
        if self.unfinished or self.unclosed:
            note = f"The file was cut short or never closed: all after {end_s:.1f} s is missing."
            if self.unfinished:
                lack = f"{self.missing} bytes" if self.missing else "its end"
                note += f" Its last chunk lacks {lack}, so {self.unfinished} bytes were left out."
            notes.append(note)
        return notes


def encode_chunk(tag: int, content: bytes) -> bytes:
    return encode_length(len(content) + 2) + tag.to_bytes(2, "little") + content


def encode_length(length: int) -> bytes:
    width = 1 if length < 2**8 else 4 if length < 2**32 else 8
    return bytes([width]) + length.to_bytes(width, "little")


def decode_length(data: bytes, at: int) -> tuple[int, int]:
    """The number at `at`, and where it ends. Raises ValueError if there is none."""
    width = data[at] if at < len(data) else 0
    end = at + 1 + width
    if width not in (1, 4, 8) or end > len(data):
        raise ValueError("a length is malformed")
    return int.from_bytes(data[at + 1 : end], "little"), end


def stream_id(content: bytes) -> int:
    return int.from_bytes(content[:4], "little")


def read_chunks(file: BinaryIO, damage: Damage) -> Iterator[tuple[int, bytes]]:
    """Yield the tag and the content of each whole chunk."""
    size = file.seek(0, io.SEEK_END)
    position = file.seek(min(len(MAGIC), size))
    while position < size:
        width = file.read(1)[0]
        length = int.from_bytes(file.read(width), "little") if width in (1, 4, 8) else 0
        end = position + 1 + width + length
        if 2 <= length <= LARGEST_CHUNK_BYTES and end <= size:
            tag, content = int.from_bytes(file.read(2), "little"), file.read(length - 2)
            if tag == Tag.STREAM_HEADER:
                damage.unclosed.add(stream_id(content))
            elif tag == Tag.STREAM_FOOTER:
                damage.unclosed.discard(stream_id(content))
            yield tag, content
        elif (end_of_boundary := _next_boundary(file, position + 1)) is not None:
            damage.skipped += end_of_boundary - position
            end = file.seek(end_of_boundary)
        else:
            damage.unfinished = size - position
            if position + width < size and 2 <= length <= LARGEST_CHUNK_BYTES:
                damage.missing = end - size
            return
        position = end


def _next_boundary(file: BinaryIO, position: int) -> int | None:
    while True:
        file.seek(position)
        block = file.read(_SCAN_BYTES)
        if (index := block.find(BOUNDARY)) >= 0:
            return position + index + len(BOUNDARY)
        if len(block) < _SCAN_BYTES:
            return None
        position += _SCAN_BYTES - len(BOUNDARY)
