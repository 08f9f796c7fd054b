"""Turns what a live session receives and computes into the bytes of an XDF file."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.streams import Channel, Chunk, Marker, Stream
from apenmon.core.version import __version__
from apenmon.formats.readings.numeric import NumericReadings
from apenmon.formats.stream_xml import add_text_elements, describe, parse_header
from apenmon.formats.xdf import event_log
from apenmon.formats.xdf.arrivals import Arrival, ClockOffset, OriginTracker, Received, StreamOpened
from apenmon.formats.xdf.chunks import BOUNDARY, MAGIC, Tag, encode_chunk
from apenmon.formats.xdf.samples import encode_samples
from apenmon.pipeline.events import SettingsChange, TypedGas
from apenmon.pipeline.outputs import Notice
from apenmon.pipeline.reading import Reading

_EVENTS = Stream("apenmon events", 0.0, (Channel("event"),), "Events")
_MARKERS = Stream("apenmon markers", 0.0, (Channel("marker"),), "Markers")


@dataclass
class _OutputStream:
    number: int
    channel_format: str
    count: int = 0
    first: float = 0.0
    last: float = 0.0

    def encode_chunk(self, tag: Tag, content: bytes) -> bytes:
        return encode_chunk(tag, self.number.to_bytes(4, "little") + content)

    def header(self, info: Element) -> bytes:
        return self.encode_chunk(Tag.STREAM_HEADER, _xml(info))

    def samples(self, chunk: Chunk) -> bytes:
        self.first = self.first if self.count else float(chunk.times[0])
        self.count, self.last = self.count + len(chunk.times), float(chunk.times[-1])
        return self.encode_chunk(Tag.SAMPLES, encode_samples(chunk, self.channel_format))

    def text(self, stamp: float, text: str) -> bytes:
        encoded = np.array([[text.encode("utf-8", "replace")]], dtype=object)
        return self.samples(Chunk(np.array([stamp]), encoded))


class XdfEncoder:
    """Each method returns whole chunks, to be written in the order of the calls."""

    def __init__(self, layout: NumericReadings, now: float) -> None:
        self._layout = layout
        self._began = now
        self._clock = OriginTracker()
        self._streams: list[_OutputStream] = []
        self._events = self._add("string")
        self._markers = self._add("string")
        self._readings: _OutputStream | None = None
        self._sources: dict[str, tuple[Stream, _OutputStream]] = {}

    def begin(self, settings: Settings) -> bytes:
        fields = {
            "version": "1.0",
            "datetime": datetime.now().astimezone().isoformat(timespec="milliseconds"),
            event_log.VERSION_TAG: str(event_log.RECORDING_VERSION),
            "apenmon_version": __version__,
        }
        return (
            MAGIC
            + encode_chunk(Tag.FILE_HEADER, _xml(add_text_elements(Element("info"), fields)))
            + self._events.header(_info(_EVENTS, "string", {"purpose": "events"}))
            + self._markers.header(_info(_MARKERS, "string", {"purpose": "markers"}))
            + self._log(event_log.Began(settings=settings.model_dump()))
        )

    def arrival(self, arrival: Arrival) -> bytes:
        self._clock.update(arrival)
        match arrival:
            case StreamOpened():
                return self._opened(arrival)
            case Received():
                return self._sources[arrival.key][1].samples(arrival.chunk)
            case ClockOffset():
                content = struct.pack("<dd", arrival.stamp, arrival.offset)
                return self._sources[arrival.key][1].encode_chunk(Tag.CLOCK_OFFSET, content)
            case Marker():
                origin = self._clock.origin
                stamp = self._began if origin is None else origin + arrival.time_s
                entry = event_log.Marked(time_s=arrival.time_s, text=arrival.text)
                return self._log(entry) + self._markers.text(stamp, arrival.text)
            case TypedGas():
                time_s, percent = arrival.time_s, arrival.percent
                return self._log(event_log.GasEntered(time_s=time_s, percent=percent))
            case SettingsChange():
                time_s, settings = arrival.time_s, arrival.settings.model_dump()
                return self._log(event_log.SettingsChanged(time_s=time_s, settings=settings))
            case Notice():
                return self._log(event_log.Noted(text=arrival.text))

    def readings(self, readings: Sequence[Reading]) -> bytes:
        header = b""
        if self._layout.add_new_channels(readings) or self._readings is None:
            self._readings = self._add("double64")
            metadata = {"purpose": "readings", **self._layout.metadata()}
            header = self._readings.header(_info(self._layout.stream, "double64", metadata))
        rows = self._layout.rows(readings)
        stamps = (self._clock.origin or 0.0) + rows[:, 0]
        return header + self._readings.samples(Chunk(stamps, rows))

    def boundary(self) -> bytes:
        return encode_chunk(Tag.BOUNDARY, BOUNDARY)

    def end(self, until_s: float) -> bytes:
        parts = [self._log(event_log.Stopped(time_s=until_s))] if math.isfinite(until_s) else []
        for output in self._streams:
            fields = {
                "first_timestamp": repr(output.first),
                "last_timestamp": repr(output.last),
                "sample_count": str(output.count),
            }
            footer = _xml(add_text_elements(Element("info"), fields))
            parts.append(output.encode_chunk(Tag.STREAM_FOOTER, footer))
        return b"".join(parts)

    def _add(self, channel_format: str) -> _OutputStream:
        self._streams.append(_OutputStream(len(self._streams) + 1, channel_format))
        return self._streams[-1]

    def _log(self, entry: event_log.Entry) -> bytes:
        stamp = self._began if self._clock.newest is None else self._clock.newest
        return self._events.text(stamp, entry.model_dump_json())

    def _opened(self, opened: StreamOpened) -> bytes:
        info = _device_info(opened)
        channel_format = info.findtext("channel_format") or "double64"
        stream, output = self._sources.get(opened.key, (None, None))
        header = b""
        if output is None or (stream, output.channel_format) != (opened.stream, channel_format):
            output = self._add(channel_format)
            header = output.header(info)
        self._sources[opened.key] = opened.stream, output
        entry = event_log.Connected(key=opened.key, stream_id=output.number, stream=opened.stream)
        return header + self._log(entry)


def _device_info(opened: StreamOpened) -> Element:
    """The device's own description, plus the flag that makes pyxdf keep its gaps."""
    if opened.header is None:
        return _info(opened.stream, "double64", {})
    info = parse_header(opened.header)
    node = info
    for tag in ("desc", "synchronization", "can_drop_samples"):
        child = node.find(tag)
        node = SubElement(node, tag) if child is None else child
    node.text = "true"
    return info


def _info(stream: Stream, channel_format: str, metadata: dict[str, str]) -> Element:
    fields = {
        "name": stream.name,
        "type": stream.type or "Misc",
        "channel_count": str(len(stream.channels)),
        "nominal_srate": repr(float(stream.rate)),
        "channel_format": channel_format,
    }
    info = add_text_elements(Element("info"), fields)
    info.append(describe(stream, metadata))
    return info


def _xml(element: Element) -> bytes:
    return b'<?xml version="1.0"?>' + ElementTree.tostring(element, encoding="unicode").encode()
