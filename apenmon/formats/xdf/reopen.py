"""Opens one of apenmon's own recordings so that more can be written to it."""

import copy
import io
import json
import math
import struct
import time
from contextlib import suppress
from pathlib import Path

from apenmon.core.file_lock import try_lock
from apenmon.core.messages import InputError
from apenmon.core.streams import Marker, Stream
from apenmon.formats.stream_xml import parse_header
from apenmon.formats.xdf import event_log
from apenmon.formats.xdf.arrivals import (
    OriginTracker,
    Received,
    RecordItem,
    StreamOpened,
    WallTime,
    creation_time,
    stored_record,
)
from apenmon.formats.xdf.chunks import (
    MAGIC,
    Damage,
    Tag,
    decode_samples,
    has_footer,
    read_chunks,
    read_file_header,
    stream_id,
)
from apenmon.formats.xdf.encoder import OutputStream, XdfEncoder
from apenmon.formats.xdf.own_reader import Decoder, recording_version
from apenmon.pipeline.events import SettingsChange
from apenmon.pipeline.settings import Settings, stored_settings
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import Edit, GasEntry

_FILE_HEADER_BYTES = 256
# The writer of version 1 takes no lock, but writes at least every 5 s.
_VERSION_1_SILENCE_S = 6.0


class ReopenedRecording:
    """Holds the lock, and what the file says so far. Nothing is changed before `prepare`."""

    def __init__(self, path: Path, file: io.FileIO) -> None:
        self.path, self.file = path, file
        self.created = creation_time(read_file_header(path))
        self.size = 0
        """The bytes to keep: all but the footers and an unfinished chunk."""
        self.first_settings: Settings | None = None
        """None if the file was cut before them, and so holds nothing."""
        self.last_settings: Settings | None = None
        self.sources: event_log.Started | None = None
        self.streams: dict[str, Stream] = {}
        self.clock = OriginTracker()
        self.last_stamps: dict[str, float] = {}
        """By key, the sender's own stamp of its last sample."""
        self.wall_times: list[WallTime] = []
        """Up to three: of the file's creation, of the first samples and of the last."""
        self.read_until: dict[str, float] = {}
        """By channel, the time of the last reading in the file."""
        self._record_items: list[RecordItem] = []
        self.damage = Damage()
        self._decoder = Decoder()
        self._outputs: dict[int, OutputStream] = {}
        self._labels: dict[int, list[str]] = {}
        with path.open("rb") as reading:
            for tag, content in read_chunks(reading, self.damage):
                if tag != Tag.STREAM_FOOTER:
                    self.size = reading.tell()
                with suppress(ValueError, LookupError, OverflowError, struct.error):
                    self._take_in(tag, content)
        ids = self._decoder.stream_ids
        sources = {key: (stream, self._outputs[ids[key]]) for key, stream in self.streams.items()}
        now = self.wall_times[-1].stamp if self.wall_times else 0.0
        self.encoder = XdfEncoder(
            now, list(self._outputs.values()), sources, copy.deepcopy(self.clock)
        )

    @property
    def was_closed(self) -> bool:
        return not (self.damage.unfinished or self.damage.unclosed)

    @property
    def record(self) -> CaseRecord:
        return stored_record(self._record_items)

    def sender(self, key: str) -> dict[str, str] | None:
        """Who last sent this stream over LSL. None for a plugin's source."""
        info = parse_header(self._outputs[self._decoder.stream_ids[key]].description.decode())
        fields = {name: info.findtext(name) or "" for name in event_log.SENDER_FIELDS}
        return self._decoder.senders[key] or (fields if fields["uid"] else None)

    def stated_rate(self, key: str) -> float:
        """The rate in the sender's own header. That in `streams` may be one the user accepted."""
        return self._decoder.headers[self._decoder.stream_ids[key]].stream.rate

    def prepare(self) -> None:
        """Trim the file to `size`, raise it to the current version, and seek to its end."""
        self.file.seek(0)
        old = f"<{event_log.VERSION_TAG}>1<".encode()
        if (index := (self.file.read(_FILE_HEADER_BYTES) or b"").find(old)) >= 0:
            self.file.seek(index + len(old) - 2)
            self.file.write(str(event_log.RECORDING_VERSION).encode())
        self.file.truncate(self.size)
        self.file.seek(self.size)
        # pyxdf warns of a stream with no offset, as version 1 left its own.
        bare = [one for one in self._outputs.values() if one.count and not one.last_offset]
        self.file.write(b"".join(one.offset(one.first, 0.0) for one in bare))

    def close(self) -> None:
        self.file.close()

    def _take_in(self, tag: int, content: bytes) -> None:
        number, items = stream_id(content), list(self._decoder.decode(tag, content))
        if tag == Tag.STREAM_HEADER and number not in self._outputs:
            header = self._decoder.headers[number]
            self._outputs[number] = OutputStream(number, header.channel_format, content[4:])
            if header.purpose == "readings":
                labels = parse_header(content[4:].decode()).findtext("desc/apenmon/channel_labels")
                self._labels[number] = json.loads(labels or "")
        elif tag == Tag.CLOCK_OFFSET:
            self._outputs[number].last_offset = struct.unpack("<dd", content[4:])
        for item in items:
            self._note(item)
        if tag == Tag.SAMPLES:
            header = self._decoder.headers[number]
            chunk = decode_samples(content[4:], header.channel_format, len(header.stream.channels))
            self._outputs[number].count_samples(chunk.times)
            for time_s, index in chunk.samples[:, :2].tolist() if number in self._labels else ():
                self.read_until[self._labels[number][int(index)]] = time_s

    def _note(self, item: object) -> None:
        self.clock.update(item)
        match item:
            case event_log.Began():
                stored = stored_settings(item.settings, f"{self.path.name}: ")
                self.first_settings = self.last_settings = stored
            case SettingsChange():
                self.last_settings = item.settings
            case Marker() | GasEntry() | Edit():
                self._record_items.append(item)
            case event_log.Started():
                self.sources = item
            case StreamOpened():
                self.streams[item.key] = item.stream
                self.last_stamps.pop(item.key, None)
            case Received() if len(item.chunk.times) and math.isfinite(item.chunk.times[-1]):
                self.last_stamps[item.key] = float(item.chunk.times[-1])
            case WallTime():
                self.wall_times[2:] = [item]


def reopen(path: Path) -> ReopenedRecording:
    """Raises InputError for a file that is not ours, or that another process is writing."""
    try:
        file = io.FileIO(path, "r+")
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}.") from None
    try:
        header = read_file_header(path)
        version = recording_version(header, path)
        is_cut_in_header = not len(header) and path.stat().st_size < len(MAGIC) + _FILE_HEADER_BYTES
        if version is None and not is_cut_in_header:
            raise InputError(f"{path.name} was not recorded by apenmon, which cannot add to it.")
        if not try_lock(file) or (version == 1 and _is_growing(path)):
            raise InputError(f"Another process is writing {path}. Stop that one first.")
        return ReopenedRecording(path, file)
    except BaseException:
        file.close()
        raise


def _is_growing(path: Path) -> bool:
    if has_footer(path):
        return False
    before = path.stat()
    deadline = time.monotonic() + _VERSION_1_SILENCE_S - max(0.0, time.time() - before.st_mtime)
    while time.monotonic() < deadline and path.stat().st_size == before.st_size:
        time.sleep(0.1)
    return path.stat().st_size != before.st_size
