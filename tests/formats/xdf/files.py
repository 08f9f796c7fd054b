"""Writes XDF as another recorder does."""

import struct

from apenmon.formats.xdf.chunks import MAGIC, Tag, encode_chunk


def foreign_xdf(stamps, values, rate=130):
    """One channel of ECG."""
    number = struct.pack("<I", 1)
    header = (
        "<info><name>strap</name><type>ECG</type><channel_count>1</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>float32</channel_format></info>"
    )
    rows = [struct.pack("<Bdf", 8, *pair) for pair in zip(stamps, values, strict=True)]
    chunks = [
        encode_chunk(Tag.SAMPLES, number + struct.pack("<BI", 4, len(part)) + b"".join(part))
        for part in (rows[start : start + 73] for start in range(0, len(rows), 73))
    ]
    offset = encode_chunk(Tag.CLOCK_OFFSET, number + struct.pack("<dd", stamps[0], 0))
    top = encode_chunk(Tag.FILE_HEADER, b"<info><version>1.0</version></info>")
    return (
        MAGIC
        + top
        + encode_chunk(Tag.STREAM_HEADER, number + header.encode())
        + offset
        + b"".join(chunks)
    )
