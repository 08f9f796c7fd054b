"""Records a live session, on a thread of its own so that a slow disk holds up nothing."""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from apenmon.core.log import log_exception
from apenmon.formats.readings.numeric import NumericReadings
from apenmon.formats.xdf.arrivals import (
    Arrival,
    OriginTracker,
    Received,
    approximate_size,
    merge_chunks,
)
from apenmon.formats.xdf.encoder import XdfEncoder
from apenmon.formats.xdf.event_log import Entry
from apenmon.formats.xdf.wall_time import WallTime
from apenmon.pipeline.outputs import Output
from apenmon.pipeline.reading import Reading
from apenmon.session.live.recording.resilient_file import ResilientFile
from apenmon.session.live.recording.sample_count import SampleCount
from apenmon.session.status import DISK_STALL_S, SAVE_TIMEOUT_S

_WRITE_EVERY_S = 0.2
_WRITES_PER_SYNC = 25
_MAX_WAITING_BYTES = 64 * 2**20
_READING_BYTES = 400


class Recorder:
    def __init__(
        self, file: ResilientFile, encoder: XdfEncoder, layout: NumericReadings, start: bytes = b""
    ) -> None:
        """`start` is written first."""
        self.until_s = math.inf
        """Set when the session stopped at a given duration, so that a replay does too."""
        self.first_wall_time: WallTime | None = None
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
        self._samples = SampleCount()
        self._crash = ""
        self._busy_since: float | None = None
        self._closing = threading.Event()
        self._sync = threading.Thread()
        self._thread = threading.Thread(
            target=self._run, args=(start,), name="recorder", daemon=True
        )
        self._thread.start()

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def problem(self) -> str:
        failure = self._crash or self._file.failure
        since = self._busy_since
        if not failure and since and (stalled_s := time.monotonic() - since) > DISK_STALL_S:
            failure = f"the disk has not answered for {stalled_s:.0f} s"
        with self._lock:
            dropped = self._samples.describe(waiting=False)
        lost = f"{dropped} were not recorded" if dropped else ""
        return "; ".join(filter(None, (failure, self._file.relocation, lost)))

    @property
    def loss(self) -> str:
        """What the file would lack if the program ended now."""
        with self._lock:
            missing = self._samples.describe(waiting=True)
        if missing:
            return f"The recording lacks {missing}."
        if self._thread.is_alive() or self._crash or self._file.failure:
            return "The recording was not finished, so its last events may be missing."
        return ""

    def log(self, entry: Entry) -> None:
        """Write an entry ahead of the arrivals that are waiting."""
        with self._lock:
            self._entries.append(entry)

    def record(self, arrival: Arrival) -> None:
        with self._lock:
            newest = self._clock.newest
            self._clock.update(arrival)
            if self._wall_time is None and (stamp := self._clock.newest) not in (None, newest):
                self._wall_time = WallTime(stamp or 0.0, time.time())
                self.first_wall_time = self.first_wall_time or self._wall_time
            is_dropped = bool(self._crash) or (isinstance(arrival, Received) and self._is_full())
            self._samples.add(arrival, is_dropped=is_dropped)
            if not is_dropped:
                self._arrivals.append(arrival)
                self._queued_bytes += approximate_size(arrival)

    def write(self, outputs: Sequence[Output]) -> None:
        readings = [
            replace(output, epoch=None, spectrum=None)
            for output in outputs
            if isinstance(output, Reading)
        ]
        with self._lock:
            if not self._is_full():
                self._readings += readings
                self._queued_bytes += _READING_BYTES * len(readings)

    def begin_closing(self) -> None:
        self._closing.set()

    def close(self) -> None:
        self.begin_closing()
        self._thread.join(SAVE_TIMEOUT_S)

    def _is_full(self) -> bool:
        waiting = self._queued_bytes + self._file.waiting_bytes
        return waiting > _MAX_WAITING_BYTES or bool(self._crash)

    def _run(self, start: bytes) -> None:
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
                    self._sync_in_background()
        except Exception as error:
            self._crash = f"the recorder failed ({error}); see {log_exception(error)}"
        finally:
            self._file.close()

    def _write(self, data: bytes, *, sync: bool = False) -> None:
        self._busy_since = time.monotonic()
        self._file.write(data)
        if sync:
            self._file.sync()
        self._busy_since = None

    def _sync_in_background(self) -> None:
        """A busy disk can take seconds to sync."""
        if not self._sync.is_alive():
            self._sync = threading.Thread(target=self._file.sync, daemon=True)
            self._sync.start()

    def _write_queue(self) -> None:
        with self._lock:
            entries, self._entries = self._entries, []
            arrivals, self._arrivals = self._arrivals, []
            readings, self._readings = self._readings, []
            wall_time, self._wall_time = self._wall_time, None
            self._queued_bytes, taken = 0, self._samples.accepted()
        encoder = self._encoder
        parts = [*map(encoder.log, entries)]
        if wall_time is not None:
            parts.append(encoder.wall_time(wall_time.stamp, wall_time.unix_s))
        parts += map(encoder.arrival, merge_chunks(arrivals))
        if readings:
            parts.append(encoder.readings(readings, self._layout))
        self._write(b"".join(parts))
        if not self._file.waiting_bytes:
            with self._lock:
                self._samples.mark_written(taken)
