"""One stream of an XDF file that is being written."""

import math
import struct
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from apenmon.core.streams import Chunk, Floats
from apenmon.formats.stream_xml import add_text_elements
from apenmon.formats.xdf.chunks import Tag, encode_chunk
from apenmon.formats.xdf.samples import encode_samples

# pyxdf takes a step of 1 s in the offsets, or any step back in their times, for a reset.
_CLOCK_STEP_S = 0.9
_SMALLEST_ADVANCE_S = 0.001


@dataclass
class OutputStream:
    """Its methods return whole chunks."""

    number: int
    channel_format: str
    description: bytes
    """The XML of its header."""
    count: int = 0
    first: float = 0.0
    last: float = 0.0
    last_offset: tuple[float, float] | None = None
    """The time and the value of its newest clock offset."""

    def header(self) -> bytes:
        return self._chunk(Tag.STREAM_HEADER, self.description)

    def count_samples(self, stamps: Floats) -> None:
        if len(stamps):
            self.first = self.first if self.count else float(stamps[0])
            self.count, self.last = self.count + len(stamps), float(stamps[-1])

    def samples(self, chunk: Chunk) -> bytes:
        self.count_samples(chunk.times)
        return self._chunk(Tag.SAMPLES, encode_samples(chunk, self.channel_format))

    def own_samples(self, chunk: Chunk) -> bytes:
        """Samples stamped on the session's clock. pyxdf warns unless an offset of 0 says so."""
        offset = b"" if self.last_offset else self.offset(float(chunk.times[0]), 0.0)
        return offset + self.samples(chunk)

    def text(self, stamp: float, text: str) -> bytes:
        encoded = np.array([[text.encode("utf-8", "replace")]], dtype=object)
        return self.own_samples(Chunk(np.array([stamp]), encoded))

    def offset(self, stamp: float, offset: float) -> bytes:
        earliest = self.last_offset[0] + _SMALLEST_ADVANCE_S if self.last_offset else -math.inf
        stamp = max(earliest, stamp if math.isfinite(stamp) else self.last)
        self.last_offset = stamp, offset
        return self._chunk(Tag.CLOCK_OFFSET, struct.pack("<dd", stamp, offset))

    def is_clock_step(self, offset: float) -> bool:
        return self.last_offset is not None and abs(offset - self.last_offset[1]) > _CLOCK_STEP_S

    def footer(self) -> bytes:
        fields = {
            "first_timestamp": repr(self.first),
            "last_timestamp": repr(self.last),
            "sample_count": str(self.count),
        }
        return self._chunk(Tag.STREAM_FOOTER, to_xml(add_text_elements(Element("info"), fields)))

    def _chunk(self, tag: Tag, content: bytes) -> bytes:
        return encode_chunk(tag, self.number.to_bytes(4, "little") + content)


def to_xml(element: Element) -> bytes:
    return b'<?xml version="1.0"?>' + ElementTree.tostring(element, encoding="unicode").encode()
