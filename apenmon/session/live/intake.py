"""Pulls the chunks of one connection, and queues them with their clock offsets."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from pylsl import local_clock

from apenmon.core.errors import SourceLostError
from apenmon.core.streams import Chunk
from apenmon.formats.xdf.arrivals import GAS_KEY, ClockOffset, Received
from apenmon.lsl.inlet import LslConnection
from apenmon.plugin import Connection
from apenmon.session.live.clock import SessionClock, StreamClock
from apenmon.session.live.inbox import Inbox

MAX_CHUNK_VALUES = 2**14
_OFFSET_EVERY_S = 5.0
_OFFSET_STEP_S = 0.05
_BACKLOG_STEP_S = 0.3
_MAX_BACKLOG_STEPS = 3


class ChunkReceiver:
    def __init__(
        self,
        key: str,
        connection: Connection,
        inbox: Inbox,
        session_clock: SessionClock,
        restart_stream: Callable[[], None],
    ) -> None:
        self._key = key
        self._connection = connection
        self._inbox = inbox
        self._session_clock = session_clock
        self._restart_stream = restart_stream
        self._lsl = connection if isinstance(connection, LslConnection) else None
        speed = float((self._lsl.metadata("speed") if self._lsl else None) or 0) or None
        rate = connection.stream.rate
        self._clock = StreamClock(session_clock, rate, is_signal=key != GAS_KEY, speed=speed)
        self._correction = self._lsl.clock_correction() if self._lsl else 0.0
        self._last_offset: tuple[float, float] | None = None
        """The last offset that was queued, and when."""
        self._is_first = True
        if key == GAS_KEY:
            session_clock.set_gas_stamp(-math.inf)

    def pull(self, timeout: float) -> Chunk | None:
        """Pull and validate a chunk, so that a plugin's mistake fails on the listener's thread."""
        chunk = self._connection.pull(timeout)
        if chunk is None or not len(chunk.times):
            return None
        times = np.asarray(chunk.times, dtype=np.float64)
        samples = chunk.samples if self._lsl else np.asarray(chunk.samples, dtype=np.float64)
        if samples.shape != (expected := (len(times), len(self._connection.stream.channels))):
            raise ValueError(f"expected samples of shape {expected}, not {samples.shape}")
        return Chunk(times, samples)

    def enqueue(self, chunk: Chunk, *, after_stall: bool) -> None:
        if after_stall and self._key != GAS_KEY and self._connection.stream.rate:
            chunk = self._with_backlog(chunk)
            last_stamp = float(chunk.times[-1])
            if self._clock.correct_after_stall(last_stamp, local_clock(), self._correction):
                self._restart_stream()
                self._last_offset = None
        if self._is_first and len(chunk.times) > 1 and chunk.times[1] < chunk.times[0] - 1:
            # The first stamp is on another clock than the rest.
            self._put(Chunk(chunk.times[:1], chunk.samples[:1]))
            chunk = Chunk(chunk.times[1:], chunk.samples[1:])
        self._is_first = False
        self._put(chunk)

    def close(self) -> None:
        if self._key == GAS_KEY:
            self._session_clock.set_gas_stamp(None)

    def _with_backlog(self, first: Chunk) -> Chunk:
        """After a stall, pull a little longer to collect any samples that the sender buffered."""
        chunks = [first]
        enough = 2 * _BACKLOG_STEP_S * self._connection.stream.rate
        # A lost source raises again at the next pull.
        with suppress(SourceLostError):
            for _ in range(_MAX_BACKLOG_STEPS):
                deadline, known = time.monotonic() + _BACKLOG_STEP_S, len(chunks)
                while (left_s := deadline - time.monotonic()) > 0:
                    chunks += filter(None, [self.pull(left_s)])
                if sum(len(chunk.times) for chunk in chunks[known:]) < enough:
                    break
        times = np.concatenate([chunk.times for chunk in chunks])
        return Chunk(times, np.concatenate([chunk.samples for chunk in chunks]))

    def _put(self, chunk: Chunk) -> None:
        now, last_stamp = time.monotonic(), float(chunk.times[-1])
        sent_offset, sent_at = self._last_offset or (0.0, -math.inf)
        is_due = now - sent_at > _OFFSET_EVERY_S
        if self._lsl and is_due:
            self._correction = self._lsl.clock_correction()
        offset = self._clock.offset(chunk.times, local_clock(), self._correction)
        if is_due or abs(offset - sent_offset) > _OFFSET_STEP_S:
            self._inbox.put(ClockOffset(self._key, last_stamp, offset))
            self._last_offset = offset, now
        if self._key != GAS_KEY:
            self._session_clock.wait_for_gas()
        step = max(1, MAX_CHUNK_VALUES // chunk.samples.shape[1])
        for start in range(0, len(chunk.times), step):
            # Copied, as a pulled chunk is a view that would keep its whole buffer alive.
            rows = slice(start, start + step)
            piece = Chunk(chunk.times[rows].copy(), chunk.samples[rows].copy())
            self._inbox.put(Received(self._key, piece))
        if self._key == GAS_KEY:
            self._session_clock.set_gas_stamp(last_stamp + offset)
