"""Encodes and reads XDF's chunks: the file's header, its streams' headers, and their samples.

Reading skips damage up to the next boundary chunk. Samples are decoded only as apenmon writes them,
with a stamp on every one.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import Element

import numpy as np

from apenmon.core.messages import InputError, Message, Severity, joined
from apenmon.core.streams import Chunk, Floats, Stream
from apenmon.formats.stream_xml import parse_header, stream_from_xml

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
LARGEST_CHUNK_BYTES = 256 * 2**20
_SCAN_BYTES = 2**20
DTYPES = {
    "float32": "<f4",
    "double64": "<f8",
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
}
LARGEST_STAMP = 1e19
_STAMPED = struct.Struct("<Bd")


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

    def skipped_notes(self, severity: Severity = "note") -> list[Message]:
        template = "The file is damaged: {size} bytes had to be skipped."
        note = Message("file_damaged", template, severity=severity, size=self.skipped)
        return [note] if self.skipped else []

    def notes(self, end_s: float) -> list[Message]:
        """Say what was skipped, and what is missing after the last sample at `end_s`."""
        if not (self.unfinished or self.unclosed):
            return self.skipped_notes()
        template = "The file was cut short or never closed: all after {end_s:.1f} s is missing."
        cut = [Message("file_cut", template, end_s=end_s)]
        if self.unfinished:
            template = "Its last chunk lacks {lack}, so {size} bytes were left out."
            lack = f"{self.missing} bytes" if self.missing else "its end"
            cut.append(Message("chunk_cut", template, lack=lack, size=self.unfinished))
        return [*self.skipped_notes(), joined(cut)]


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
        width = int.from_bytes(file.read(1))
        length = int.from_bytes(file.read(width), "little") if width in (1, 4, 8) else 0
        end = position + 1 + width + length
        if 2 <= length <= LARGEST_CHUNK_BYTES and end <= size:
            tag, content = int.from_bytes(file.read(2), "little"), file.read(length - 2)
            if file.tell() < end:  # Its writer has just taken back a write that failed.
                return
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


def encode_samples(chunk: Chunk, channel_format: str) -> bytes:
    count, channels = chunk.samples.shape
    if channel_format != "string":
        rows = np.empty(count, _row_type(channel_format, channels))
        rows["width"], rows["stamp"], rows["values"] = 8, chunk.times, chunk.samples
        return encode_length(count) + rows.tobytes()
    parts = [encode_length(count)]
    for stamp, texts in zip(chunk.times.tolist(), chunk.samples.tolist(), strict=True):
        parts.append(_STAMPED.pack(8, stamp))
        parts += [encode_length(len(text)) + text for text in texts]
    return b"".join(parts)


def decode_samples(data: bytes, channel_format: str, channels: int) -> Chunk:
    """Decode what `encode_samples` wrote. Raises ValueError for anything else."""
    count, at = decode_length(data, 0)
    if channel_format != "string":
        row_type = _row_type(channel_format, channels)
        if count * row_type.itemsize != len(data) - at:
            raise ValueError("the samples do not fill their chunk")
        rows = np.frombuffer(data, row_type, offset=at)
        if np.any(rows["width"] != 8):
            raise ValueError("a stamp is malformed")
        return Chunk(rows["stamp"].copy(), rows["values"])
    stamps, texts = [], []
    for _ in range(count):
        if at + _STAMPED.size > len(data):
            raise ValueError("the samples overrun their chunk")
        stamps.append(_STAMPED.unpack_from(data, at)[1])
        at += _STAMPED.size
        for _ in range(channels):
            length, at = decode_length(data, at)
            texts.append(data[at : at + length])
            at += length
    if at != len(data):
        raise ValueError("the samples do not fill their chunk")
    return Chunk(np.array(stamps), np.array(texts, dtype=object).reshape(count, channels))


def without_absurd(stamps: Floats) -> Floats:
    """NaN for the stamps that no clock gives, even in nanoseconds. They would overflow sums."""
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(stamps) < LARGEST_STAMP, stamps, np.nan)


def has_valid_size(data: bytes, channel_format: str, channels: int) -> bool:
    """Whether another recorder's chunk has the right size for the samples it claims."""
    try:
        count, at = decode_length(data, 0)
        if channel_format != "string":
            row_bytes = 1 + channels * np.dtype(DTYPES[channel_format]).itemsize
            stamps = len(data) - at - count * row_bytes
            return 0 <= stamps <= 8 * count and stamps % 8 == 0
        for _ in range(count):
            at += 9 if data[at] else 1
            for _ in range(channels):
                length, at = decode_length(data, at)
                at += length
    except (ValueError, IndexError):
        return False
    return at == len(data)


def _row_type(channel_format: str, channels: int) -> np.dtype[np.void]:
    values = ("values", DTYPES[channel_format], (channels,))
    return np.dtype([("width", "u1"), ("stamp", "<f8"), values])


@dataclass(frozen=True)
class StreamHeader:
    stream: Stream
    channel_format: str
    purpose: str | None
    """What apenmon wrote the stream for, if it is not a device's."""


def read_stream_header(content: bytes) -> StreamHeader:
    """Parse the content of a stream's header chunk. Raises ValueError with the cause."""
    info = parse_header(content[4:].decode("utf-8", "replace"))
    channel_format = info.findtext("channel_format") or ""
    if channel_format not in (*DTYPES, "string"):
        raise ValueError(f"its samples have the unknown format {channel_format[:20]!r}")
    return StreamHeader(
        stream_from_xml(info), channel_format, info.findtext("desc/apenmon/purpose")
    )


def read_file_header(path: Path) -> Element:
    """Read the file's header, which is empty if it is damaged. Raises if this is no XDF file."""
    with path.open("rb") as file:
        if not MAGIC.startswith(file.read(len(MAGIC))):
            raise InputError(f"{path.name} does not start as an XDF file does. Check its format.")
        tag, content = next(read_chunks(file, Damage()), (None, b""))
    if tag == Tag.FILE_HEADER:
        with suppress(ValueError):
            return parse_header(content.decode("utf-8", "replace"))
    return Element("info")


def has_footer(path: Path) -> bool:
    """Whether one of our recordings was closed, judged from its last bytes alone."""
    ending = b"</sample_count></info>"
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - len(ending)))
        return file.read() == ending
