"""Opens one of apenmon's own recordings so that more can be written to it."""

import copy
import io
import json
import math
import os
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from apenmon.core.messages import InputError
from apenmon.core.system import LockableFile
from apenmon.formats.stream_xml import parse_header
from apenmon.formats.xdf import event_log
from apenmon.formats.xdf.arrivals import SPARSE_KEYS, Received, StreamOpened
from apenmon.formats.xdf.chunks import (
    MAGIC,
    Tag,
    decode_samples,
    read_chunks,
    read_file_header,
    stream_id,
)
from apenmon.formats.xdf.encoder import OutputStream, XdfEncoder
from apenmon.formats.xdf.own_reader import Contents, Decoder, Item, recording_version
from apenmon.pipeline.events import Output
from apenmon.pipeline.reading import Reading
from apenmon.record.entries import Edit

_FILE_HEADER_BYTES = 256
_BAD_CHUNK = (ValueError, LookupError, OverflowError, struct.error)


class ReopenedRecording(Contents):
    """A locked recording, with an `encoder` that goes on from it. Only `prepare` changes it."""

    def __init__(self, path: Path, file: io.FileIO) -> None:
        super().__init__(path)
        self.file = file
        self.size = 0
        """The bytes to keep: all but the footers and an unfinished chunk."""
        self.last_stamps: dict[str, float] = {}
        """By key, the sender's own stamp of its last sample."""
        self._last_reading_s: dict[str, float] = {}
        self._decoder = Decoder()
        self._outputs: dict[int, OutputStream] = {}
        self._labels: dict[int, list[str]] = {}
        with path.open("rb") as reading:
            for tag, content in read_chunks(reading, self.damage):
                if tag != Tag.STREAM_FOOTER:
                    self.size = reading.tell()
                items = []
                with suppress(*_BAD_CHUNK):
                    items = list(self._decoder.decode(tag, content))
                    self._follow_output(tag, content)
                for item in items:
                    self.add(item)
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
    def is_empty(self) -> bool:
        """True if the file was cut before its first entry, and so holds nothing to lose."""
        return not (self.damage.skipped or any(output.count for output in self._outputs.values()))

    @property
    def signal_keys(self) -> list[str]:
        return sorted(self.streams.keys() - SPARSE_KEYS)

    def add(self, item: Item) -> None:
        super().add(item)
        match item:
            case StreamOpened():
                self.last_stamps.pop(item.key, None)
            case Received() if len(item.chunk.times) and math.isfinite(item.chunk.times[-1]):
                self.last_stamps[item.key] = float(item.chunk.times[-1])

    def lacks(self, output: Output) -> bool:
        """True for a reading that is later than the last of its channel in the file."""
        if not isinstance(output, Reading):
            return False
        return output.time_s > self._last_reading_s.get(output.channel, -math.inf)

    def sender(self, key: str) -> dict[str, str] | None:
        """Return who last sent this stream over LSL, or None for a plugin's source."""
        info = parse_header(self._outputs[self._decoder.stream_ids[key]].description.decode())
        fields = {name: info.findtext(name) or "" for name in event_log.SENDER_FIELDS}
        return self._decoder.senders[key] or (fields if fields["uid"] else None)

    def stated_rate(self, key: str) -> float:
        """The rate in the sender's own header. That in `streams` may be one the user accepted."""
        return self._decoder.headers[self._decoder.stream_ids[key]].stream.rate

    def prepare(self) -> None:
        """Trim the file to `size`, raise it to the current version, and seek to its end."""
        self.file.seek(0)
        start = self.file.read(_FILE_HEADER_BYTES) or b""
        if old := re.search(rf"<{event_log.VERSION_TAG}>(\d)<".encode(), start):
            self.file.seek(old.start(1))
            self.file.write(str(event_log.RECORDING_VERSION).encode())
        self.file.truncate(self.size)
        self.file.seek(self.size)
        # pyxdf warns of a stream with no offset, as version 1 left its own.
        for output in self._outputs.values():
            if output.count and not output.last_offset:
                self._write(output.offset(output.first, 0.0))

    def append(self, edits: Sequence[Edit]) -> None:
        """Store the edits that the file lacks: all of them, or none if it raises."""
        stored = {edit.id for edit in self.record.edits}
        new = [edit for edit in edits if not edit.id or edit.id not in stored]
        if not new:
            return
        self.file.seek(self.size)
        old_end = self.file.readall()
        try:
            self.prepare()
            self._write(b"".join(map(self.encoder.arrival, new)))
            self._write(self.encoder.end(math.inf) if self.was_closed else b"")
            os.fsync(self.file.fileno())
        except OSError:
            # The old footers fit even on a full disk, as they were there before.
            self.file.truncate(self.file.seek(self.size))
            self._write(old_end)
            raise

    def end(self) -> None:
        """End a recording that broke off, as stopping its case would have."""
        self.prepare()
        self._write(self.encoder.end(math.inf))
        os.fsync(self.file.fileno())

    def _write(self, data: bytes) -> None:
        while data:
            data = data[self.file.write(data) :]

    def close(self) -> None:
        self.file.close()

    def _follow_output(self, tag: int, content: bytes) -> None:
        """Bring an XDF stream to the state that its writer had after this chunk."""
        number = stream_id(content)
        if tag == Tag.STREAM_HEADER and number not in self._outputs:
            header = self._decoder.headers[number]
            self._outputs[number] = OutputStream(number, header.channel_format, content[4:])
            if header.purpose == "readings":
                labels = parse_header(content[4:].decode()).findtext("desc/apenmon/channel_labels")
                self._labels[number] = json.loads(labels or "")
        elif tag == Tag.CLOCK_OFFSET:
            self._outputs[number].last_offset = struct.unpack("<dd", content[4:])
        elif tag == Tag.SAMPLES:
            header = self._decoder.headers[number]
            chunk = decode_samples(content[4:], header.channel_format, len(header.stream.channels))
            self._outputs[number].count_samples(chunk.times)
            for time_s, index in chunk.samples[:, :2].tolist() if number in self._labels else ():
                self._last_reading_s[self._labels[number][int(index)]] = time_s


def reopen(path: Path) -> ReopenedRecording:
    """Lock and read a recording. Raises if it is not ours, or another process is writing it."""
    try:
        file = LockableFile(path, "r+")
    except OSError as error:
        raise InputError(f"Cannot write to {path.name}: {error.strerror}.") from None
    try:
        header = read_file_header(path)
        version = recording_version(header, path)
        is_cut_in_header = not len(header) and path.stat().st_size < len(MAGIC) + _FILE_HEADER_BYTES
        if version is None and not is_cut_in_header:
            raise InputError(f"{path.name} was not recorded by apenmon, which cannot add to it.")
        if not file.try_lock():
            raise InputError(f"Another process is writing {path}. Stop that one first.")
        return ReopenedRecording(path, file)
    except BaseException:
        file.close()
        raise
