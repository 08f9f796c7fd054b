"""Sinks take a session's outputs. One that may stall, on a disk or a pipe, gets its own thread."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Protocol

from apenmon.core.messages import NO_REASON, Message
from apenmon.pipeline.events import Output, Trace
from apenmon.pipeline.reading import Reading
from apenmon.session.status import DISK_STALL_S, SAVE_TIMEOUT_S

_MAX_WAITING_OUTPUTS = 200_000


class Sink(Protocol):
    """Takes outputs on the session's own thread, so it must not wait for anything slow."""

    def write(self, outputs: Sequence[Output]) -> None: ...

    def close(self) -> None: ...


def write_failure(error: OSError) -> Message:
    """Make the warning that a sink has failed."""
    cause = error.strerror or str(error)
    return Message("sink_failed", "the readings can no longer be written: {cause}", cause=cause)


class BackgroundSink:
    """Runs a sink on a thread of its own. After a disk error, it only counts what is lost.

    `name` is what the user calls the output.
    """

    def __init__(self, open_sink: Callable[[], Sink], name: str) -> None:
        self._open_sink = open_sink
        self._name = name
        self._changed = threading.Condition()
        self._queue: list[Output] = []
        self._waiting = 0
        self._unwritten_readings = 0
        self._busy_since: float | None = None
        self._is_closing = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="output", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> Message:
        if isinstance(error := self._error, OSError) and _is_disk_error(error):
            return write_failure(error)
        since = self._busy_since
        if since is None or (stalled_s := time.monotonic() - since) <= DISK_STALL_S:
            return NO_REASON
        template = "{name} has taken no readings for {stalled_s:.0f} s"
        return Message("sink_stalled", template, name=self._name, stalled_s=stalled_s)

    @property
    def loss(self) -> Message:
        """What the output would lack if the program ended now."""
        if isinstance(self._error, BrokenPipeError) or not self._unwritten_readings:
            return NO_REASON
        template = "{name} lacks the last {count} readings."
        return Message("readings_lost", template, name=self._name, count=self._unwritten_readings)

    def write(self, outputs: Sequence[Output]) -> None:
        batch = [without_arrays(output) for output in outputs if not isinstance(output, Trace)]
        with self._changed:
            self._unwritten_readings += _count_readings(batch)
            if self._waiting > _MAX_WAITING_OUTPUTS:
                self._error = self._error or OSError("too many are waiting")
            if batch and self._error is None:
                self._queue += batch
                self._waiting += len(batch)
                self._changed.notify()
        if self._error is not None and not _is_disk_error(self._error):
            raise self._error

    def catch_up(self) -> None:
        """Wait until there is room for more, unless the sink has stalled or failed."""
        while self._waiting > _MAX_WAITING_OUTPUTS // 2 and not (self.problem or self._error):
            time.sleep(0.01)

    def begin_closing(self) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()

    def close(self) -> None:
        self.begin_closing()
        self._thread.join(SAVE_TIMEOUT_S)

    def _run(self) -> None:
        try:
            self._busy_since = time.monotonic()
            with closing(self._open_sink()) as sink:
                self._busy_since = None
                while batch := self._take():
                    self._busy_since = time.monotonic()
                    sink.write(batch)
                    with self._changed:
                        self._waiting -= len(batch)
                        self._unwritten_readings -= _count_readings(batch)
                    self._busy_since = None
        except Exception as error:
            self._error, self._busy_since = error, None

    def _take(self) -> list[Output]:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_closing)
            batch, self._queue = self._queue, []
        return batch


def _is_disk_error(error: Exception) -> bool:
    """True for any OSError but a broken pipe, which only means that its reader has finished."""
    return isinstance(error, OSError) and not isinstance(error, BrokenPipeError)


def without_arrays(output: Output) -> Output:
    """Drop a reading's epoch and spectrum, so that it takes little memory while it waits."""
    return output.replace(epoch=None, spectrum=None) if isinstance(output, Reading) else output


def _count_readings(outputs: Sequence[Output]) -> int:
    return sum(isinstance(output, Reading) for output in outputs)
