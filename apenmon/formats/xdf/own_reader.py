"""Reads apenmon's own recordings in the order in which they were written."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from apenmon.core.messages import InputError, Message, joined
from apenmon.core.streams import Chunk, Marker, Stream, Track
from apenmon.formats.stream_xml import parse_header
from apenmon.formats.xdf import event_log
from apenmon.formats.xdf.arrivals import (
    SPARSE_KEYS,
    Arrival,
    ClockOffset,
    OriginTracker,
    Received,
    RecordedSession,
    StreamOpened,
    Verdict,
    WallTime,
    as_numbers,
    creation_time,
    merge_chunks,
)
from apenmon.formats.xdf.chunks import (
    LARGEST_STAMP,
    Damage,
    StreamHeader,
    Tag,
    decode_samples,
    read_chunks,
    read_file_header,
    read_stream_header,
    stream_id,
    without_absurd,
)
from apenmon.formats.xdf.event_log import RECORDING_VERSION, VERSION_TAG
from apenmon.pipeline.events import SettingsChange
from apenmon.pipeline.settings import Settings, stored_settings
from apenmon.record.case_record import CaseRecord, event_of
from apenmon.record.entries import Edit, Entry, GasEntry

_JOINED_CHUNKS = 5
Item = Arrival | event_log.Began | event_log.Started | event_log.Stopped | WallTime


def recording_version(header: Element, path: Path) -> int | None:
    """Return the format version of our own recording, or None for another recorder's file."""
    version = header.findtext(VERSION_TAG)
    if version is not None and version not in map(str, range(1, RECORDING_VERSION + 1)):
        raise InputError(
            f"{path.name} has recording format {version[:20]}, and this apenmon reads formats "
            f"1 to {RECORDING_VERSION}. Update apenmon."
        )
    return None if version is None else int(version)


class Contents:
    """What one of our recordings holds, gathered item by item, to open it or to go on with it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damage = Damage()
        self.first_settings: Settings | None = None
        """None if the file was cut before them, or is damaged there."""
        self.last_settings: Settings | None = None
        self.sources: event_log.Started | None = None
        self.streams: dict[str, Stream] = {}
        """By key, each stream as it was last opened."""
        self.layouts: dict[tuple[str, Stream], None] = {}
        """Every rate and set of channels that a key has had, in order."""
        self.clock = OriginTracker()
        self.wall_times: list[WallTime] = []
        """Up to three: of the file's creation, of the first samples and of the last."""
        self.end_s, self.until_s = 0.0, math.inf
        self._counted_s: defaultdict[str, float] = defaultdict(float)
        self._originals: list[Entry] = []
        self._edits: list[Edit] = []

    @property
    def record(self) -> CaseRecord:
        return CaseRecord.starting_with(self._originals, self._edits)

    @property
    def started(self) -> datetime | None:
        """The time of day of second 0, in the zone where it was recorded."""
        if self.clock.origin is None or not self.wall_times:
            return None
        created = creation_time(read_file_header(self.path))
        return self.wall_times[:2][-1].local_time(self.clock.origin, created)

    def add(self, item: Item) -> None:
        clock = self.clock
        clock.update(item)
        match item:
            case Received() if item.key not in SPARSE_KEYS:
                # Stamps may fall behind the samples, which then set the length.
                if rate := self.streams[item.key].rate:
                    self._counted_s[item.key] += len(item.chunk.times) / rate
                    self.end_s = max(self.end_s, self._counted_s[item.key])
                if clock.origin is not None and clock.newest is not None:
                    self.end_s = max(self.end_s, clock.newest - clock.origin)
            case WallTime():
                self.wall_times[2:] = [item]
            case event_log.Began():
                stored = stored_settings(item.settings, f"{self.path.name}: ")
                self.first_settings = self.last_settings = stored
            case SettingsChange():
                self.last_settings = item.settings
            case event_log.Started():
                self.sources, self.until_s = item, math.inf
            case event_log.Stopped():
                self.until_s = item.time_s
            case StreamOpened():
                self.streams[item.key] = item.stream
                self.layouts[item.key, item.stream] = None
            case Marker() | GasEntry() if math.isfinite(item.time_s):
                self._originals.append(event_of(item) if isinstance(item, Marker) else item)
            case Edit():
                self._edits.append(item)


def open_recorded_session(path: Path) -> RecordedSession:
    contents = Contents(path)
    for item in _items(path, contents.damage):
        contents.add(item)
    notes = contents.damage.notes(contents.end_s)
    record, layouts = contents.record, contents.layouts
    if (origin := contents.clock.origin) is None:
        raise no_samples(path, notes)
    keys = [key for key, _ in layouts]
    return RecordedSession(
        name=path.name,
        tracks=tuple(Track(shape[1], partial(_read, path, shape, origin)) for shape in layouts),
        duration_s=min(contents.end_s, contents.until_s),
        markers=record.markers,
        notes=tuple(notes),
        started=contents.started,
        record=record,
        settings=contents.first_settings or Settings(),
        continuation_tracks=frozenset(n for n, key in enumerate(keys) if keys.index(key) < n),
        until_s=contents.until_s,
        arrivals=partial(read_arrivals, path),
    )


def began_blinded(path: Path) -> bool:
    """Tell from the start of a recording alone whether its case was blinded."""
    contents = Contents(path)
    for item in _items(path, contents.damage):
        contents.add(item)
        if contents.first_settings:
            return contents.first_settings.blinding.blind
    return False


def no_samples(path: Path, notes: Sequence[Message]) -> InputError:
    return InputError(joined([f"{path.name} holds no samples.", *notes]))


def read_arrivals(path: Path, size: int | None = None) -> Iterator[Arrival]:
    """Yield the arrivals in the first `size` bytes of a recording, or all."""
    items = (item for item in _items(path, Damage(), size) if isinstance(item, Arrival))
    while batch := list(islice(items, _JOINED_CHUNKS)):
        yield from merge_chunks(batch)


def _read(
    path: Path, shape: tuple[str, Stream], origin: float, columns: Sequence[int]
) -> Iterator[Chunk]:
    key, stream = shape
    is_current, offset = False, 0.0
    for arrival in read_arrivals(path):
        if isinstance(arrival, StreamOpened) and arrival.key == key:
            is_current, offset = arrival.stream == stream, 0.0
        elif isinstance(arrival, ClockOffset) and arrival.key == key:
            offset = arrival.offset
        elif isinstance(arrival, Received) and arrival.key == key and is_current:
            chunk = as_numbers(arrival.chunk)
            samples = chunk.samples[:, list(columns)].astype(np.float64)
            yield Chunk(chunk.times + (offset - origin), samples)


def _items(path: Path, damage: Damage, size: int | None = None) -> Iterator[Item]:
    decoder = Decoder()
    with path.open("rb") as file:
        for tag, content in read_chunks(file, damage):
            if size is not None and file.tell() > size:
                return
            try:
                yield from decoder.decode(tag, content)
            except (ValueError, KeyError, struct.error):
                damage.skipped += len(content)


class Decoder:
    """Turns a recording's chunks, given in order, back into items."""

    def __init__(self) -> None:
        self.senders: dict[str, dict[str, str] | None] = {}
        self.headers: dict[int, StreamHeader] = {}
        self.stream_ids: dict[str, int] = {}
        self._created: datetime | None = None

    def decode(self, tag: int, content: bytes) -> Iterator[Item]:
        number = stream_id(content)
        key = next((key for key, current in self.stream_ids.items() if current == number), None)
        if tag == Tag.FILE_HEADER:
            self._created = creation_time(parse_header(content.decode("utf-8", "replace")))
        elif tag == Tag.STREAM_HEADER and number not in self.headers:
            self.headers[number] = read_stream_header(content)
        elif tag == Tag.CLOCK_OFFSET and key is not None:
            stamp, offset = struct.unpack("<dd", content[4:])
            if abs(offset) < LARGEST_STAMP:
                yield ClockOffset(key, stamp, offset)
        elif tag == Tag.SAMPLES:
            header = self.headers[number]
            is_log = header.purpose == "events" and header.channel_format == "string"
            is_clock = header.purpose == "clock" and header.channel_format == "double64"
            if key is None and not (is_log or is_clock):
                return
            chunk = decode_samples(content[4:], header.channel_format, len(header.stream.channels))
            if key is not None:
                yield Received(key, Chunk(without_absurd(chunk.times), chunk.samples))
            elif is_clock:
                yield from map(WallTime, chunk.times.tolist(), chunk.samples[:, 0].tolist())
            else:
                if self._created is not None and len(chunk.times):
                    # The first event was written with the header. Version 1 has no other tie.
                    yield WallTime(float(chunk.times[0]), self._created.timestamp())
                    self._created = None
                for text in chunk.samples[:, 0].tolist():
                    yield from self._entry(event_log.ENTRY.validate_json(text))

    def _entry(self, entry: event_log.Entry) -> Iterator[Item]:
        match entry:
            case event_log.Connected():
                stored = self.headers[entry.stream_id].stream
                if len(stored.channels) != len(entry.stream.channels):
                    raise ValueError("the stream contradicts its header")
                self.stream_ids[entry.key] = entry.stream_id
                self.senders[entry.key] = entry.sender
                yield StreamOpened(entry.key, entry.stream)
            case event_log.Continued():
                before = self.headers[self.stream_ids[entry.key]]
                if before.stream != self.headers[entry.stream_id].stream:
                    raise ValueError("the stream contradicts the one that it continues")
                self.stream_ids[entry.key] = entry.stream_id
            case event_log.Marked():
                yield Marker(entry.time_s, entry.text)
            case event_log.Edited():
                yield entry.edit
            case event_log.Judged():
                yield Verdict(entry.key, entry.problem, entry.rate_hz)
            case event_log.GasEntered():
                if math.isfinite(entry.time_s):
                    yield GasEntry(time_s=entry.time_s, percent=entry.percent)
            case event_log.SettingsChanged():
                yield SettingsChange(entry.time_s, stored_settings(entry.settings))
            case event_log.Began() | event_log.Started() | event_log.Stopped():
                yield entry
