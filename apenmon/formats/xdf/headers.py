"""The stream headers of an XDF file."""

from dataclasses import dataclass

from apenmon.core.streams import Stream
from apenmon.formats.stream_xml import parse_header, stream_from_xml
from apenmon.formats.xdf.samples import DTYPES


@dataclass(frozen=True)
class StreamHeader:
    stream: Stream
    channel_format: str
    purpose: str | None
    """What apenmon wrote the stream for, if it is not a device's."""


def read_stream_header(content: bytes) -> StreamHeader:
    """Raises ValueError with the cause."""
    info = parse_header(content[4:].decode("utf-8", "replace"))
    channel_format = info.findtext("channel_format") or ""
    if channel_format not in (*DTYPES, "string"):
        raise ValueError(f"its samples have the unknown format {channel_format[:20]!r}")
    return StreamHeader(
        stream_from_xml(info), channel_format, info.findtext("desc/apenmon/purpose")
    )
