"""Reads other recorders' XDF files through pyxdf, which is given only whole, valid chunks."""

import io
import logging
import math
import struct
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyxdf

from apenmon.core.errors import InputError
from apenmon.core.streams import Chunk, Marker, Recording, Stream, Track
from apenmon.formats.stream_xml import add_text_elements
from apenmon.formats.xdf.arrivals import as_numbers
from apenmon.formats.xdf.chunks import MAGIC, Damage, Tag, encode_chunk, read_chunks, stream_id
from apenmon.formats.xdf.headers import StreamHeader, read_stream_header
from apenmon.formats.xdf.samples import has_valid_size, without_absurd
from apenmon.formats.xdf.wandering_stamps import steady_stamps
from apenmon.labels.roles import role_of_stream

LARGEST_BYTES = 2 * 2**30
_UNIX_TIME_FROM = 1e9
_SAME_CLOCK_S = 30 * 86_400

logging.getLogger("pyxdf").addHandler(logging.NullHandler())


def open_with_pyxdf(path: Path, started: datetime | None) -> Recording:
    if (size := path.stat().st_size) > LARGEST_BYTES:
        raise InputError(
            f"{path.name} has {size / 2**30:.1f} GiB. Another recorder's XDF is loaded whole, so "
            "the limit is 2 GiB. Convert it to EDF or BDF."
        )
    damage = Damage()
    notes: list[str] = []
    headers, valid = _valid_chunks(path, damage, notes)
    with np.errstate(all="ignore"):
        # pyxdf's own dejittering would erase real gaps.
        loaded, _ = pyxdf.load_xdf(valid, dejitter_timestamps=False)
    for one in loaded:
        one["time_stamps"] = without_absurd(one["time_stamps"])
    streams = [(headers[one["info"]["stream_id"]], one) for one in loaded]
    streams = [pair for pair in streams if np.isfinite(pair[1]["time_stamps"]).any()]
    signals = [(header, one) for header, one in streams if not _holds_markers(header)]
    origin = min((_start(one) for _, one in signals), default=0.0)
    tracks, markers, end_s = [], [], 0.0
    for header, one in streams:
        own_origin = origin
        if abs(_start(one) - origin) > _SAME_CLOCK_S:
            own_origin = _start(one)
            clock = "Unix time" if own_origin > _UNIX_TIME_FROM else "another clock"
            notes.append(f"{header.stream.name} is stamped in {clock}: it is taken to start at 0.")
        with np.errstate(all="ignore"):
            times = one["time_stamps"] - own_origin
        if _holds_markers(header):
            texts = zip(times.tolist(), one["time_series"], strict=True)
            markers += [Marker(time, " ".join(text)) for time, text in texts if math.isfinite(time)]
        else:
            if steadied := steady_stamps(times, header.stream.rate):
                times, limit_s = steadied
                notes.append(
                    f"The stamps of {header.stream.name} wander both ways, so its samples are "
                    f"counted instead. A loss of under {limit_s:.1f} s would not show."
                )
            tracks.append(_track(header.stream, times, one["time_series"]))
            end_s = float(np.max(times, initial=end_s, where=np.isfinite(times)))
    notes += damage.notes(end_s)
    if not tracks:
        raise InputError(" ".join([f"{path.name} holds no samples.", *notes]))
    return Recording(path.name, tuple(tracks), end_s, tuple(markers), tuple(notes), started)


def _valid_chunks(
    path: Path, damage: Damage, notes: list[str]
) -> tuple[dict[int, StreamHeader], io.BytesIO]:
    """Copy the valid chunks, without footers: pyxdf trusts their counts over the samples."""
    headers: dict[int, StreamHeader] = {}
    valid = io.BytesIO()
    valid.write(MAGIC)
    with path.open("rb") as file:
        for tag, content in read_chunks(file, damage):
            number = stream_id(content)
            header = headers.get(number)
            if tag == Tag.STREAM_HEADER and header is None:
                try:
                    headers[number] = read_stream_header(content)
                    valid.write(encode_chunk(tag, content[:4] + _minimal_header(headers[number])))
                except ValueError as error:
                    notes.append(f"Stream {number} was left out: {error}.")
            elif tag in (Tag.SAMPLES, Tag.CLOCK_OFFSET) and header is not None:
                if _is_valid(tag, content[4:], header):
                    valid.write(encode_chunk(tag, content))
                else:
                    damage.skipped += len(content)
    valid.seek(0)
    return headers, valid


def _minimal_header(header: StreamHeader) -> bytes:
    fields = {
        "name": "stream",
        "channel_count": str(len(header.stream.channels)),
        "nominal_srate": str(header.stream.rate),
        "channel_format": header.channel_format,
    }
    return ElementTree.tostring(add_text_elements(ElementTree.Element("info"), fields))


def _is_valid(tag: int, data: bytes, header: StreamHeader) -> bool:
    if tag == Tag.SAMPLES:
        return has_valid_size(data, header.channel_format, len(header.stream.channels))
    return len(data) == 16 and all(abs(value) < 1e12 for value in struct.unpack("<dd", data))


def _holds_markers(header: StreamHeader) -> bool:
    stream = header.stream
    role = role_of_stream(stream.name, stream.type, stream.rate)
    return header.channel_format == "string" and role in (None, "other")


def _start(loaded: dict[str, Any]) -> float:
    stamps = loaded["time_stamps"]
    return float(stamps[np.isfinite(stamps)][0])


def _track(stream: Stream, times: Any, samples: Any) -> Track:
    if isinstance(samples, list):
        texts = np.array([[text.encode() for text in row] for row in samples], dtype=object)
        samples = as_numbers(Chunk(times, texts)).samples
    return Track.from_arrays(stream, times, samples)
