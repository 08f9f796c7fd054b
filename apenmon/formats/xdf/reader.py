"""Reads XDF. Other recorders' files go through pyxdf, which is given only whole, valid chunks.

Stamps that wander both ways, as those of Bluetooth bridges do, are steadied by a method of our own.
A lasting step forwards looks like a gap. But no gap makes one backwards, so where those are common,
their size shows how far the stamps step with nothing lost.
"""

import io
import logging
import math
import struct
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyxdf
import scipy

from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Chunk, Floats, Hints, Marker, Recording, Stream, Track
from apenmon.formats.labels import role_of_stream
from apenmon.formats.stream_xml import add_text_elements
from apenmon.formats.xdf.arrivals import as_numbers, creation_time
from apenmon.formats.xdf.chunks import (
    MAGIC,
    Damage,
    StreamHeader,
    Tag,
    encode_chunk,
    has_valid_size,
    read_chunks,
    read_file_header,
    read_stream_header,
    stream_id,
    without_absurd,
)
from apenmon.formats.xdf.own_reader import no_samples, open_recorded_session, recording_version

_LASTING_S = 1.5
_SMALLEST_FALL_S = 0.1
_FEWEST_FALLS = 5
_MOST_SECONDS_TO_A_FALL = 60
# Those of a Polar H10 step by up to 0.72 s with nothing lost.
_SHORTEST_GAP_S = 0.75
_LARGEST_WANDER_S = 2.0
_LARGEST_RATE_ERROR = 0.05
_SMOOTHED_S = 120.0
LARGEST_BYTES = 2 * 2**30
_UNIX_TIME_FROM = 1e9
_SAME_CLOCK_S = 30 * 86_400

logging.getLogger("pyxdf").addHandler(logging.NullHandler())


class XdfReader:
    suffixes = (".xdf",)

    def open(self, path: Path, hints: Hints) -> Recording:
        header = read_file_header(path)
        if recording_version(header, path) is not None:
            return open_recorded_session(path)
        created = creation_time(header)
        return open_with_pyxdf(path, created and created.replace(tzinfo=None))


def open_with_pyxdf(path: Path, started: datetime | None) -> Recording:
    if (size := path.stat().st_size) > LARGEST_BYTES:
        raise InputError(
            f"{path.name} has {size / 2**30:.1f} GiB. Another recorder's XDF is loaded whole, so "
            "the limit is 2 GiB. Convert it to EDF or BDF."
        )
    damage = Damage()
    notes: list[Message] = []
    headers, valid = _valid_chunks(path, damage, notes)
    with np.errstate(all="ignore"):
        # pyxdf's own dejittering would erase real gaps.
        loaded, _ = pyxdf.load_xdf(valid, dejitter_timestamps=False)
    for data in loaded:
        data["time_stamps"] = without_absurd(data["time_stamps"])
    timed = (data for data in loaded if np.isfinite(data["time_stamps"]).any())
    streams = [(headers[data["info"]["stream_id"]], data) for data in timed]
    starts = (_start(data) for header, data in streams if not _holds_markers(header))
    origin = min(starts, default=0.0)
    tracks, markers, end_s = [], [], 0.0
    for header, data in streams:
        name, own_origin = header.stream.name, origin
        if abs(_start(data) - origin) > _SAME_CLOCK_S:
            own_origin = _start(data)
            clock = "Unix time" if own_origin > _UNIX_TIME_FROM else "another clock"
            template = "{name} is stamped in {clock}: it is taken to start at 0."
            notes.append(Message("other_clock", template, name=name, clock=clock))
        with np.errstate(all="ignore"):
            times = data["time_stamps"] - own_origin
        if _holds_markers(header):
            texts = zip(times.tolist(), data["time_series"], strict=True)
            markers += [Marker(time, " ".join(text)) for time, text in texts if math.isfinite(time)]
        else:
            if steadied := steady_stamps(times, header.stream.rate):
                times, limit_s = steadied
                template = (
                    "The stamps of {name} wander both ways, so its samples are counted instead. "
                    "A loss of under {limit_s:.1f} s would not show."
                )
                notes.append(Message("stamps_wander", template, name=name, limit_s=limit_s))
            tracks.append(_track(header.stream, times, data["time_series"]))
            end_s = float(np.max(times, initial=end_s, where=np.isfinite(times)))
    notes += damage.notes(end_s)
    if not tracks:
        raise no_samples(path, notes)
    return Recording(path.name, tuple(tracks), end_s, tuple(markers), tuple(notes), started)


def _valid_chunks(
    path: Path, damage: Damage, notes: list[Message]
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
                    template = "Stream {number} was left out: {cause}."
                    notes.append(Message("bad_stream", template, number=number, cause=str(error)))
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


def steady_stamps(stamps: Floats, rate: float) -> tuple[Floats, float] | None:
    """Return smooth times and the shortest gap that shows, in s. None unless the stamps wander."""
    width = round(_LASTING_S * rate)
    if width < 2 or len(stamps) < 8 * width or not np.all(np.abs(stamps) < 1e12):
        return None
    counted = np.arange(len(stamps)) / rate
    lag = stamps - counted
    steps = np.diff(lag)
    # The least lag after each step, less the least before it.
    floor = scipy.ndimage.minimum_filter1d(lag, width, mode="nearest", origin=-(width // 2))
    lasting = floor[1:] - floor[np.maximum(np.arange(len(steps)) - width + 1, 0)]
    falls = -steps[(steps < -_SMALLEST_FALL_S) & (lasting < -_SMALLEST_FALL_S)]
    # Steady falls come from a wrong rate, which is checked elsewhere.
    if abs(np.mean(np.clip(steps, -1, 1))) * rate > _LARGEST_RATE_ERROR:
        return None
    if len(falls) < max(_FEWEST_FALLS, counted[-1] / _MOST_SECONDS_TO_A_FALL):
        return None
    limit = max(2 * float(np.percentile(falls, 90)), _SHORTEST_GAP_S)
    if limit > _LARGEST_WANDER_S:
        return None
    gaps = np.flatnonzero((steps > limit) & (lasting > limit / 2)) + 1
    times, smoothed = np.empty(len(stamps)), round(_SMOOTHED_S * rate)
    for start, stop in pairwise([0, *gaps.tolist(), len(stamps)]):
        parts = np.array_split(np.arange(start, stop), 1 + (stop - start) // smoothed)
        centres, levels = [part.mean() for part in parts], [np.median(lag[part]) for part in parts]
        smooth = counted[start:stop] + np.interp(np.arange(start, stop), centres, levels)
        shift = max(0.0, times[start - 1] + limit - smooth[0]) if start else stamps[0] - smooth[0]
        times[start:stop] = smooth + shift
    return times, limit
