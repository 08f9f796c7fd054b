"""Records a live session, on a thread of its own so that a slow disk holds up nothing.

A note in the preferences' folder names each recording in progress, so that a case which did not end
cleanly is found again wherever it was recorded.
"""

import getpass
import hashlib
import io
import math
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import count
from operator import itemgetter
from pathlib import Path

from apenmon.core.liblsl import local_clock
from apenmon.core.log import log_exception
from apenmon.core.messages import NO_REASON, InputError, Message, joined
from apenmon.core.output_file import OutputFile
from apenmon.core.streams import Stream
from apenmon.core.system import LockableFile, preferences_folder, recordings_folder
from apenmon.formats.readings import NumericReadings
from apenmon.formats.xdf.arrivals import (
    Arrival,
    OriginTracker,
    Received,
    StreamOpened,
    WallTime,
    approximate_size,
    merge_chunks,
)
from apenmon.formats.xdf.chunks import has_footer, read_file_header
from apenmon.formats.xdf.encoder import XdfEncoder
from apenmon.formats.xdf.event_log import Entry
from apenmon.formats.xdf.own_reader import recording_version
from apenmon.pipeline.events import Output
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.record.entries import Edit
from apenmon.session.sinks import without_arrays
from apenmon.session.status import DISK_STALL_S, SAVE_TIMEOUT_S

_COPY_BYTES = 2**20
_WRITE_EVERY_S = 0.2
_WRITES_PER_SYNC = 25
_MAX_WAITING_BYTES = 64 * 2**20
_READING_BYTES = 400


def create_private(path: Path) -> io.FileIO:
    """Create a locked file that only its owner can read. Raises FileExistsError if it exists."""
    file = LockableFile(path, "x+", opener=lambda name, flags: os.open(name, flags, 0o600))
    file.try_lock()
    if sys.platform == "win32":
        # Windows ignores the mode, and a file inherits the rights of its folder.
        rights = ["icacls", str(path), "/inheritance:r", "/grant:r", f"{getpass.getuser()}:F"]
        with suppress(OSError):
            # Without the flag, a console flashes up over a window that has none.
            flags = subprocess.CREATE_NO_WINDOW
            subprocess.run(rights, capture_output=True, check=False, creationflags=flags)
    return file


def create_recording(folder: Path | None = None) -> tuple[Path, io.FileIO]:
    """Create a file named after the present moment, by default in the folder for recordings."""
    folder = folder or recordings_folder()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    stem = f"apenmon-{datetime.now():%Y-%m-%d-%H%M%S}"
    numbers = count(2)
    path = folder / f"{stem}.xdf"
    while True:
        try:
            return path, create_private(path)
        except FileExistsError:
            path = folder / f"{stem}-{next(numbers)}.xdf"


class ResilientFile:
    """A file that survives a full disk or a deleted folder, as far as that is possible.

    Bytes that cannot be written yet wait in memory, so the file never has a torn chunk.
    """

    def __init__(self, path: Path, file: io.FileIO) -> None:
        self.path = path
        self.failure = NO_REASON
        """Why bytes are waiting."""
        self.relocation = NO_REASON
        self._file = file
        self.waiting = bytearray()

    def write(self, data: bytes) -> None:
        self.waiting += data
        try:
            if self._has_vanished():
                self._relocate()
            while self.waiting:
                del self.waiting[: self._file.write(self.waiting)]
            self.failure = NO_REASON
        except OSError as error:
            template, cause = "cannot write {path}: {cause}", error.strerror or str(error)
            self.failure = Message("cannot_write", template, path=self.path, cause=cause)

    def sync(self) -> None:
        """Flush to the disk. Writing alone survives the death of the process, but no power cut."""
        with suppress(OSError, ValueError):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _has_vanished(self) -> bool:
        try:
            return not os.path.samestat(self.path.stat(), os.fstat(self._file.fileno()))
        except (FileNotFoundError, NotADirectoryError):
            return True

    def _relocate(self) -> None:
        """Copy a deleted file to a new one. It can still be read while it is open."""
        path, file = create_recording()
        try:
            self._file.seek(0)
            while block := self._file.read(_COPY_BYTES):
                while block:
                    block = block[file.write(block) :]
        except OSError as error:
            file.close()
            path.unlink(missing_ok=True)
            raise OSError(error.errno, f"it has vanished, and a copy failed: {error}") from None
        self.close()
        template = "{old} has vanished; the whole recording goes on in {new}"
        self.relocation = Message("relocated", template, old=self.path, new=path)
        self.path, self._file = path, file


class Recorder:
    """Queues a session's arrivals and readings, and writes them five times a second."""

    def __init__(
        self, file: ResilientFile, encoder: XdfEncoder, layout: NumericReadings, start: bytes = b""
    ) -> None:
        """`start` is written first."""
        self.until_s = math.inf
        """Set when the session stopped at a given duration, so that a replay does too."""
        self.first_wall_time: WallTime | None = None
        self.unwritten_edits: tuple[Edit, ...] = ()
        self._file = file
        self._encoder = encoder
        self._layout = layout
        self._lock = threading.Lock()
        self._clock = OriginTracker()
        self._wall_time: WallTime | None = None
        self._entries: list[Entry] = []
        self._arrivals: list[Arrival] = []
        self._readings: list[Reading] = []
        self._queued_bytes = 0
        self._streams: dict[str, Stream] = {}
        # Samples by key, to say how much the recording lacks.
        self._accepted: Counter[str] = Counter()
        self._written: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._crash = NO_REASON
        self._busy_since: float | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(
            target=self._run, args=(start,), name="recorder", daemon=True
        )
        self._thread.start()

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def problem(self) -> Message:
        failure = self._crash or self._file.failure
        since = self._busy_since
        if not failure and since and (stalled_s := time.monotonic() - since) > DISK_STALL_S:
            failure = Message("stalled", "the disk has not answered for {s:.0f} s", s=stalled_s)
        with self._lock:
            dropped = self._describe(self._dropped)
        lost = dropped and Message("not_recorded", "{samples} were not recorded", samples=dropped)
        return joined([failure, self._file.relocation, lost], "; ")

    @property
    def loss(self) -> Message:
        """What the file would lack if the program ended now."""
        with self._lock:
            missing = self._describe(self._dropped + (self._accepted - self._written))
        if missing:
            return Message("recording_lacks", "The recording lacks {samples}.", samples=missing)
        if self._thread.is_alive() or self._crash or self._file.failure:
            template = "The recording was not finished, so its last events may be missing."
            return Message("recording_unfinished", template)
        return NO_REASON

    def log(self, entry: Entry) -> None:
        """Write an entry ahead of the arrivals that are waiting."""
        with self._lock:
            self._entries.append(entry)

    def record(self, arrival: Arrival) -> None:
        with self._lock:
            if isinstance(arrival, Edit):
                self.unwritten_edits += (arrival,)
            newest = self._clock.newest
            self._clock.update(arrival)
            if self._wall_time is None and (stamp := self._clock.newest) not in (None, newest):
                self._wall_time = WallTime(stamp or 0.0, time.time())
                self.first_wall_time = self.first_wall_time or self._wall_time
            is_dropped = bool(self._crash) or (isinstance(arrival, Received) and self._is_full())
            if isinstance(arrival, StreamOpened):
                self._streams[arrival.key] = arrival.stream
            elif isinstance(arrival, Received):
                counts = self._dropped if is_dropped else self._accepted
                counts[arrival.key] += len(arrival.chunk.times)
            if not is_dropped:
                self._arrivals.append(arrival)
                self._queued_bytes += approximate_size(arrival)

    def write(self, outputs: Sequence[Output]) -> None:
        readings = [kept for kept in map(without_arrays, outputs) if isinstance(kept, Reading)]
        with self._lock:
            if not self._is_full():
                self._readings += readings
                self._queued_bytes += _READING_BYTES * len(readings)

    def begin_closing(self) -> None:
        self._closing.set()

    def close(self) -> None:
        self.begin_closing()
        self._thread.join(SAVE_TIMEOUT_S)

    def _describe(self, counts: Counter[str]) -> Message:
        """List these numbers of samples, by stream. False for none."""
        parts = []
        for key, samples in counts.items():
            name, rate = self._streams[key].name, self._streams[key].rate
            length = Message("length", " ({s:.1f} s)", s=samples / rate) if rate else NO_REASON
            template = "{count} samples{length} of {name}"
            parts.append(Message("samples", template, count=samples, length=length, name=name))
        return joined(parts, " and ")

    def _is_full(self) -> bool:
        waiting = self._queued_bytes + len(self._file.waiting)
        return waiting > _MAX_WAITING_BYTES or bool(self._crash)

    def _run(self, start: bytes) -> None:
        syncing = threading.Thread()
        try:
            self._write(start)
            for turn in count(1):
                closing = self._closing.wait(_WRITE_EVERY_S)
                self._write_queue()
                if closing:
                    self._write(self._encoder.end(self.until_s), sync=True)
                    break
                if turn % _WRITES_PER_SYNC == 0 and not self._file.failure:
                    self._write(self._encoder.boundary())
                    if not syncing.is_alive():
                        # On another thread, as a busy disk can take seconds.
                        syncing = threading.Thread(target=self._file.sync, daemon=True)
                        syncing.start()
        except Exception as error:
            template, log = "the recorder failed ({error}); see {log}", log_exception(error)
            self._crash = Message("recorder_failed", template, error=str(error), log=log)
        finally:
            self._file.close()

    def _write(self, data: bytes, *, sync: bool = False) -> None:
        self._busy_since = time.monotonic()
        self._file.write(data)
        if sync:
            self._file.sync()
        self._busy_since = None

    def _write_queue(self) -> None:
        with self._lock:
            entries, self._entries = self._entries, []
            edits_taken = len(self.unwritten_edits)
            arrivals, self._arrivals = self._arrivals, []
            readings, self._readings = self._readings, []
            wall_time, self._wall_time = self._wall_time, None
            self._queued_bytes, taken = 0, self._accepted.copy()
        encoder = self._encoder
        parts = [*map(encoder.log, entries)]
        if wall_time is not None:
            parts.append(encoder.wall_time(wall_time.stamp, wall_time.unix_s))
        parts += map(encoder.arrival, merge_chunks(arrivals))
        if readings:
            parts.append(encoder.readings(readings, self._layout))
        self._write(b"".join(parts))
        if not self._file.waiting:
            with self._lock:
                self.unwritten_edits = self.unwritten_edits[edits_taken:]
            self._written = taken


def check_recordable(record: bool | Path) -> None:
    """Refuse a name that cannot be used, before any time is spent on connecting."""
    if isinstance(record, bool) or record.is_dir():
        return
    if record.exists() or record.is_symlink():
        raise InputError.of(
            "recording_exists",
            "{path} exists, and a recording never overwrites. Choose a new name. Or go on with "
            "that case with {--resume}.",
            path=record,
        )
    OutputFile(record).check()


def start_recorder(
    record: bool | Path, layout: NumericReadings, settings: Settings
) -> tuple[Recorder | None, Message]:
    """Start a recorder, or say why there is none although one was wanted.

    `record` is a file, a folder, or whether to use the usual folder.
    """
    if record is False:
        return None, NO_REASON
    try:
        if record is True or record.is_dir():
            path, file = create_recording(None if record is True else record)
        else:
            path, file = record, create_private(record)
    except OSError as error:
        problem = f"cannot create {error.filename}: {error.strerror}"
        if record is True:
            return None, Message("no_recording", "nothing is recorded: {problem}", problem=problem)
        raise InputError(f"The recording failed: {problem}. Choose another place.") from None
    return begin_recording(path, file, layout, settings), NO_REASON


def begin_recording(
    path: Path, file: io.FileIO, layout: NumericReadings, settings: Settings
) -> Recorder:
    encoder = XdfEncoder(local_clock())
    return Recorder(ResilientFile(path.absolute(), file), encoder, layout, encoder.begin(settings))


def note_running(recording: Path) -> None:
    with suppress(OSError):
        _notes_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        _note_of(recording).write_bytes(os.fsencode(recording))


def note_ended(recording: Path) -> None:
    with suppress(OSError):
        _note_of(recording).unlink()


def find_unfinished(after_unix_s: float = 0.0) -> tuple[Path, float] | None:
    """Find the newest unfinished recording that nobody is writing, and its Unix time."""
    noted, found = set(), []
    for note in _notes_folder().glob("*.txt"):
        with suppress(OSError):
            noted.add(Path(os.fsdecode(note.read_bytes())))
    for path in noted | set(recordings_folder().absolute().glob("*.xdf")):
        with suppress(OSError, ValueError, InputError):
            written = path.stat().st_mtime
            is_open = written > after_unix_s and (path in noted or not has_footer(path))
            if is_open and recording_version(read_file_header(path), path):
                with LockableFile(path, "r+") as file:
                    found += [(path, written)] if file.try_lock() else []
    return max(found, key=itemgetter(1), default=None)


def _notes_folder() -> Path:
    return preferences_folder() / "running"


def _note_of(recording: Path) -> Path:
    return _notes_folder() / f"{hashlib.sha256(os.fsencode(recording)).hexdigest()[:16]}.txt"
