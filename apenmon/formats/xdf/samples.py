"""The content of XDF's sample chunks, as apenmon writes them: a stamp on every sample."""

import struct

import numpy as np

from apenmon.core.streams import Chunk, Floats
from apenmon.formats.xdf.chunks import decode_length, encode_length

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
    """Raises ValueError unless `data` is exactly what `encode_samples` would write."""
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
