"""Records a live session, on a thread of its own so that a slow disk holds up nothing."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from apenmon.config.settings import Settings
from apenmon.core.log import log_exception
from apenmon.formats.xdf.arrivals import Arrival, Received, approximate_size, merge_chunks
from apenmon.formats.xdf.encoder import XdfEncoder
from apenmon.pipeline.outputs import Output
from apenmon.pipeline.reading import Reading
from apenmon.session.live.recording.resilient_file import ResilientFile

_WRITE_EVERY_S = 0.2
_WRITES_PER_SYNC = 25
_MAX_WAITING_BYTES = 64 * 2**20
_READING_BYTES = 400
_CLOSE_TIMEOUT_S = 1.0


class Recorder:
    def __init__(self, file: ResilientFile, encoder: XdfEncoder, settings: Settings) -> None:
        self.until_s = math.inf
        """Set when the session stopped at a given duration, so that a replay does too."""
        self._file = file
        self._encoder = encoder
        self._lock = threading.Lock()
        self._arrivals: list[Arrival] = []
        self._readings: list[Reading] = []
        self._queued_bytes = 0
        self._lost_samples = 0
        self._crash = ""
        self._closing = threading.Event()
        file.write(encoder.begin(settings))
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def problem(self) -> str:
        failure = self._crash or self._file.failure
        lost = f"{self._lost_samples} samples were not recorded" if self._lost_samples else ""
        return "; ".join(filter(None, (failure, self._file.relocation, lost)))

    def record(self, arrival: Arrival) -> None:
        with self._lock:
            if isinstance(arrival, Received) and self._is_full():
                self._lost_samples += len(arrival.chunk.times)
            elif not self._crash:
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

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_TIMEOUT_S)

    def _is_full(self) -> bool:
        waiting = self._queued_bytes + self._file.waiting_bytes
        return waiting > _MAX_WAITING_BYTES or bool(self._crash)

    def _run(self) -> None:
        try:
            for turn in count(1):
                closing = self._closing.wait(_WRITE_EVERY_S)
                self._file.write(self._take())
                if closing:
                    self._file.write(self._encoder.end(self.until_s))
                    self._file.sync()
                    break
                if turn % _WRITES_PER_SYNC == 0 and not self._file.failure:
                    self._file.write(self._encoder.boundary())
                    # On another thread, as a busy disk can take seconds to sync.
                    threading.Thread(target=self._file.sync, daemon=True).start()
        except Exception as error:
            self._crash = f"the recorder failed ({error}); see {log_exception(error)}"
        finally:
            self._file.close()

    def _take(self) -> bytes:
        with self._lock:
            arrivals, self._arrivals = self._arrivals, []
            readings, self._readings = self._readings, []
            self._queued_bytes = 0
        encoded = b"".join(map(self._encoder.arrival, merge_chunks(arrivals)))
        return encoded + self._encoder.readings(readings) if readings else encoded
