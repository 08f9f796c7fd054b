"""Takes the chunks of one connection into the inbox, with the offsets of their clock."""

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

MOST_VALUES_PASSED = 2**14
_OFFSET_EVERY_S = 5.0
_OFFSET_STEP_S = 0.05
_BACKLOG_STEP_S = 0.3
_MOST_BACKLOG_STEPS = 3


class Intake:
    def __init__(
        self,
        key: str,
        connection: Connection,
        inbox: Inbox,
        session_clock: SessionClock,
        begin_again: Callable[[], None],
    ) -> None:
        self._key = key
        self._connection = connection
        self._inbox = inbox
        self._session_clock = session_clock
        self._begin_again = begin_again
        self._lsl = connection if isinstance(connection, LslConnection) else None
        speed = float((self._lsl.fact("speed") if self._lsl else None) or 0) or None
        rate = connection.stream.rate
        self._clock = StreamClock(session_clock, rate, is_signal=key != GAS_KEY, speed=speed)
        self._correction = self._lsl.clock_correction() if self._lsl else 0.0
        self._told: tuple[float, float] | None = None
        """The last offset given out, and when."""
        self._is_first = True
        if key == GAS_KEY:
            session_clock.note_gas(-math.inf)

    def pull(self, timeout: float) -> Chunk | None:
        """A plugin's mistake fails here, on its own thread."""
        chunk = self._connection.pull(timeout)
        if chunk is None or not len(chunk.times):
            return None
        times = np.asarray(chunk.times, dtype=np.float64)
        samples = chunk.samples if self._lsl else np.asarray(chunk.samples, dtype=np.float64)
        if samples.shape != (expected := (len(times), len(self._connection.stream.channels))):
            raise ValueError(f"expected samples of shape {expected}, not {samples.shape}")
        return Chunk(times, samples)

    def pass_on(self, chunk: Chunk, *, after_stall: bool) -> None:
        if after_stall and self._key != GAS_KEY and self._connection.stream.rate:
            chunk = self._with_backlog(chunk)
            if self._clock.skip_silence(float(chunk.times[-1]), local_clock(), self._correction):
                self._begin_again()
                self._told = None
        if self._is_first and len(chunk.times) > 1 and chunk.times[1] < chunk.times[0] - 1:
            # The first stamp is on another clock than the rest.
            self._put(Chunk(chunk.times[:1], chunk.samples[:1]))
            chunk = Chunk(chunk.times[1:], chunk.samples[1:])
        self._is_first = False
        self._put(chunk)

    def close(self) -> None:
        if self._key == GAS_KEY:
            self._session_clock.note_gas(None)

    def _with_backlog(self, first: Chunk) -> Chunk:
        """After a stall, only what follows shows whether the missed samples are still to come."""
        chunks = [first]
        enough = 2 * _BACKLOG_STEP_S * self._connection.stream.rate
        # A lost source raises again at the next pull.
        with suppress(SourceLostError):
            for _ in range(_MOST_BACKLOG_STEPS):
                deadline, known = time.monotonic() + _BACKLOG_STEP_S, len(chunks)
                while (left_s := deadline - time.monotonic()) > 0:
                    chunks += filter(None, [self.pull(left_s)])
                if sum(len(chunk.times) for chunk in chunks[known:]) < enough:
                    break
        times = np.concatenate([chunk.times for chunk in chunks])
        return Chunk(times, np.concatenate([chunk.samples for chunk in chunks]))

    def _put(self, chunk: Chunk) -> None:
        now, last_stamp = time.monotonic(), float(chunk.times[-1])
        told_offset, told_at = self._told or (0.0, -math.inf)
        is_due = now - told_at > _OFFSET_EVERY_S
        if self._lsl and is_due:
            self._correction = self._lsl.clock_correction()
        offset = self._clock.offset(chunk.times, local_clock(), self._correction)
        if is_due or abs(offset - told_offset) > _OFFSET_STEP_S:
            self._inbox.put(ClockOffset(self._key, last_stamp, offset))
            self._told = offset, now
        if self._key != GAS_KEY:
            self._session_clock.await_gas()
        step = max(1, MOST_VALUES_PASSED // chunk.samples.shape[1])
        for start in range(0, len(chunk.times), step):
            # Copied, as a pulled chunk is a view that would keep its whole buffer alive.
            rows = slice(start, start + step)
            piece = Chunk(chunk.times[rows].copy(), chunk.samples[rows].copy())
            self._inbox.put(Received(self._key, piece))
        if self._key == GAS_KEY:
            self._session_clock.note_gas(last_stamp + offset)
