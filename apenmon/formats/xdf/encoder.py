"""Turns what a live session receives and computes into the bytes of an XDF file.

Chunks are in order of arrival, and a clock offset holds until the next.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from apenmon.core.messages import Message
from apenmon.core.streams import Channel, Chunk, Floats, Marker, Stream
from apenmon.core.version import describe_version
from apenmon.formats.readings import NumericReadings
from apenmon.formats.stream_xml import add_text_elements, describe, parse_header
from apenmon.formats.xdf import event_log
from apenmon.formats.xdf.arrivals import (
    Arrival,
    ClockOffset,
    OriginTracker,
    Received,
    StreamOpened,
    Verdict,
)
from apenmon.formats.xdf.chunks import BOUNDARY, MAGIC, Tag, encode_chunk, encode_samples
from apenmon.pipeline.events import SettingsChange
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import markers_of
from apenmon.record.entries import Edit

# pyxdf takes a step of 1 s in the offsets, or any step back in their times, for a reset.
_CLOCK_STEP_S = 0.9
_SMALLEST_ADVANCE_S = 0.001
_PURPOSE = "desc/apenmon/purpose"
# EEGLAB would make an event of every entry in a stream of the type Events.
_EVENTS = Stream("apenmon events", 0.0, (Channel("event"),), "Log")
_MARKERS = Stream("apenmon markers", 0.0, (Channel("marker"),), "Markers")
_CLOCK = Stream("apenmon clock", 0.0, (Channel("unix_time", "s"),), "Clock")


@dataclass
class OutputStream:
    """One stream of an XDF file that is being written. Its methods return whole chunks."""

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
        """Encode samples on the session's clock. pyxdf warns unless an offset of 0 says so."""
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


class XdfEncoder:
    """Encodes a recording. Each method returns whole chunks, to be written in the same order."""

    def __init__(
        self,
        now: float,
        streams: Sequence[OutputStream] = (),
        sources: Mapping[str, tuple[Stream, OutputStream]] | None = None,
        clock: OriginTracker | None = None,
    ) -> None:
        """`now` is on the session's clock. The rest is the state of a file that is carried on."""
        self._began = now
        self._clock = clock or OriginTracker()
        self._streams = list(streams)
        self._sources = dict(sources or {})
        self._own_streams: dict[Stream, OutputStream] = {}
        self._readings: OutputStream | None = None
        self._stepped: set[str] = set()

    def begin(self, settings: Settings) -> bytes:
        fields = {
            "version": "1.0",
            # MNELAB needs the zone as LabRecorder writes it, with no colon.
            "datetime": f"{datetime.now().astimezone():%Y-%m-%dT%H:%M:%S.%f%z}",
            event_log.VERSION_TAG: str(event_log.RECORDING_VERSION),
            "apenmon_version": describe_version(),
        }
        header = encode_chunk(Tag.FILE_HEADER, to_xml(add_text_elements(Element("info"), fields)))
        began = self.log(event_log.Began(settings=settings.model_dump()))
        return MAGIC + header + began + self._own(_MARKERS, "string", "markers")[0]

    def arrival(self, arrival: Arrival) -> bytes:
        self._clock.update(arrival)
        match arrival:
            case StreamOpened():
                return self._opened(arrival)
            case Received():
                return self._sources[arrival.key][1].samples(arrival.chunk)
            case ClockOffset():
                return self._offset(arrival)
            case Marker():
                entry = event_log.Marked(time_s=arrival.time_s, text=arrival.text)
                return self.log(entry) + self._mark(arrival)
            case Edit():
                marks = [self._mark(old, "withdrawn: ") for old in markers_of([arrival.was])]
                marks += map(self._mark, markers_of([arrival.entry]))
                return b"".join([*marks, self.log(event_log.Edited(edit=arrival))])
            case SettingsChange():
                time_s, settings = arrival.time_s, arrival.settings.model_dump()
                return self.log(event_log.SettingsChanged(time_s=time_s, settings=settings))
            case Verdict(key, problem, rate_hz):
                return self.log(event_log.Judged(key=key, problem=problem, rate_hz=rate_hz))
            case Message():
                return self.log(event_log.Noted(text=str(arrival)))
        raise TypeError(f"This format version does not store {arrival!r}.")

    def readings(self, readings: Sequence[Reading], layout: NumericReadings) -> bytes:
        header = b""
        if layout.add_new_channels(readings) or self._readings is None:
            metadata = {"purpose": "readings", **layout.metadata()}
            header, self._readings = self._find_or_add(_info(layout.stream, "double64", metadata))
        rows = layout.rows(readings)
        stamps = (self._clock.origin or 0.0) + rows[:, 0]
        return header + self._readings.own_samples(Chunk(stamps, rows))

    def wall_time(self, stamp: float, unix_s: float) -> bytes:
        """Ties the session's clock to the calendar, which outlasts a reboot."""
        header, output = self._own(_CLOCK, "double64", "clock")
        return header + output.own_samples(Chunk(np.array([stamp]), np.array([[unix_s]])))

    def boundary(self) -> bytes:
        return encode_chunk(Tag.BOUNDARY, BOUNDARY)

    def end(self, until_s: float) -> bytes:
        stopped = self.log(event_log.Stopped(time_s=until_s)) if math.isfinite(until_s) else b""
        return stopped + b"".join(output.footer() for output in self._streams)

    def log(self, entry: event_log.Entry) -> bytes:
        stamp = self._began if self._clock.newest is None else self._clock.newest
        header, events = self._own(_EVENTS, "string", "events")
        return header + events.text(stamp, entry.model_dump_json())

    def _mark(self, marker: Marker, prefix: str = "") -> bytes:
        """Encode a plain marker, for other programs."""
        origin = self._clock.origin
        stamp = self._began if origin is None else origin + marker.time_s
        header, markers = self._own(_MARKERS, "string", "markers")
        return header + markers.text(stamp, prefix + marker.text)

    def _add(self, channel_format: str, description: bytes) -> tuple[bytes, OutputStream]:
        taken = {output.number for output in self._streams}
        number = next(number for number in count(1) if number not in taken)
        self._streams.append(OutputStream(number, channel_format, description))
        return self._streams[-1].header(), self._streams[-1]

    def _find_or_add(self, info: Element) -> tuple[bytes, OutputStream]:
        """Find our stream that is laid out like this one, or add it and give its header too."""
        own = [(output, parse_header(output.description.decode())) for output in self._streams]
        purpose = info.findtext(_PURPOSE)
        alike = [(output, known) for output, known in own if known.findtext(_PURPOSE) == purpose]
        for output, known in alike:
            if _layout_of(known) == _layout_of(info):
                return b"", output
        # Other programs tell streams apart by their names.
        for name in info.findall("name") if alike else ():
            name.text = f"{name.text} {len(alike) + 1}"
        return self._add(info.findtext("channel_format") or "", to_xml(info))

    def _own(self, stream: Stream, channel_format: str, purpose: str) -> tuple[bytes, OutputStream]:
        header = b""
        if stream not in self._own_streams:
            info = _info(stream, channel_format, {"purpose": purpose})
            header, self._own_streams[stream] = self._find_or_add(info)
        return header, self._own_streams[stream]

    def _opened(self, opened: StreamOpened) -> bytes:
        own_header = opened.header
        info = parse_header(own_header) if own_header else _info(opened.stream, "double64", {})
        channel_format = info.findtext("channel_format") or "double64"
        stream, output = self._sources.get(opened.key, (None, None))
        header = b""
        if output is None or (stream, output.channel_format) != (opened.stream, channel_format):
            header, output = self._add(channel_format, to_xml(info))
        self._sources[opened.key] = opened.stream, output
        self._stepped.discard(opened.key)
        sender = {name: info.findtext(name) or "" for name in event_log.SENDER_FIELDS}
        entry = event_log.Connected(
            key=opened.key,
            stream_id=output.number,
            stream=opened.stream,
            sender=None if opened.header is None else sender,
        )
        return header + self.log(entry)

    def _offset(self, offset: ClockOffset) -> bytes:
        """Encode an offset. A step starts a new stream, as pyxdf fits one line to the offsets."""
        key, header = offset.key, b""
        stream, output = self._sources[key]
        if not output.is_clock_step(offset.offset):
            self._stepped.discard(key)
        elif key not in self._stepped:
            # Steps in a row are a steep drift, which a line does fit.
            self._stepped.add(key)
            header, output = self._add(output.channel_format, output.description)
            header += self.log(event_log.Continued(key=key, stream_id=output.number))
            self._sources[key] = stream, output
        return header + output.offset(offset.stamp, offset.offset)


def _layout_of(info: Element) -> list[str | None]:
    """List what gives the numbers in one of our streams their meaning."""
    lists = ("channel_labels", "quality_codes", "agent_codes")
    paths = ["desc/channels/channel/label", *(f"desc/apenmon/{name}" for name in lists)]
    return [element.text for path in paths for element in info.findall(path)]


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
