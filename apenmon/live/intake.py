"""Takes in what the listeners pull, and queues it for the pipeline and the recorder.

A `ChunkReceiver` gives one connection's chunks their clock offsets and verdicts, and a
`MarkerReceiver` makes markers of them. The `Inbox` is the bounded queue that all connections share.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from apenmon.core.messages import Message, SourceLostError
from apenmon.core.streams import Chunk, Marker, Stream
from apenmon.formats.vscapture.follow import FollowedFile
from apenmon.formats.xdf.arrivals import (
    GAS_KEY,
    SPARSE_KEYS,
    Arrival,
    ClockOffset,
    Received,
    approximate_size,
    join_chunks,
    merge_chunks,
)
from apenmon.live.checks import Expectation, Inspector, StampUnit, unit_by_clock
from apenmon.live.clock import SessionClock, StreamClock
from apenmon.live.inlet import LslConnection
from apenmon.live.pace import Fault
from apenmon.plugin import Connection

_MAX_BYTES = 64 * 2**20
_MAX_BYTES_TAKEN = 2**16
MAX_CHUNK_VALUES = 2**14
_OFFSET_EVERY_S = 5.0
_OFFSET_STEP_S = 0.05
_BACKLOG_STEP_S = 0.3
_MAX_BACKLOG_STEPS = 3
# Only a replay can outrun real time for ever, so a device is given longer.
_MAX_BACKLOG_STEPS_OF_DEVICE = 50
_LONGEST_HOLD_S = 6.0
_MOST_MARKERS = 10_000


class ClockShift:
    """Moves every clock offset onto the clock of a case that is resumed."""

    def __init__(self, estimate_s: float, settle: Callable[[ClockOffset], float]) -> None:
        """`settle` gives the final shift from the first offset of a signal."""
        self.seconds = estimate_s
        self._settle: Callable[[ClockOffset], float] | None = settle
        self._latest: dict[str, ClockOffset] = {}
        self._is_settled = threading.Event()

    def wait_for_signal(self, offset: ClockOffset) -> None:
        """Let a signal settle the shift before a sparse stream's first value is placed.

        The estimate may place that value in the future, where it would hide all that follow it.
        """
        if offset.key in SPARSE_KEYS and offset.key not in self._latest:
            self._is_settled.wait(_LONGEST_HOLD_S)

    def apply(self, offset: ClockOffset) -> list[ClockOffset]:
        offsets = [offset]
        if self._settle is not None:
            self._latest[offset.key] = offset
            if offset.key not in SPARSE_KEYS and math.isfinite(offset.stamp):
                self.seconds, self._settle = self._settle(offset), None
                offsets = list(self._latest.values())
                self._is_settled.set()
        return [replace(found, offset=found.offset + self.seconds) for found in offsets]


class Inbox:
    """Queues arrivals, and passes each to the recorder. When full, it drops and counts samples."""

    def __init__(self, max_bytes: int = _MAX_BYTES) -> None:
        self.record: Callable[[Arrival], None] | None = None
        self.shift: ClockShift | None = None
        self.dropped_samples = 0
        self._max_bytes = max_bytes
        self._changed = threading.Condition()
        self._queue: deque[tuple[float, int, Arrival]] = deque()
        self._bytes = 0
        self._dropping = False
        self._busy_since: float | None = None

    @property
    def behind_s(self) -> float:
        """Seconds for which the oldest unprocessed arrival has waited."""
        with self._changed:
            since = self._busy_since or (self._queue[0][0] if self._queue else None)
        return 0.0 if since is None else time.monotonic() - since

    def put(self, arrival: Arrival) -> None:
        if self.shift is not None and isinstance(arrival, ClockOffset):
            self.shift.wait_for_signal(arrival)
            with self._changed:
                for offset in self.shift.apply(arrival):
                    self._put(offset)
        else:
            self._put(arrival)

    def _put(self, arrival: Arrival) -> None:
        size = approximate_size(arrival)
        # One lock for both, so that the recording has the order that the pipeline sees.
        with self._changed:
            if self.record is not None:
                self.record(arrival)
            # Drop until half empty, as many short gaps would leave no whole epoch between them.
            self._dropping = self._bytes > self._max_bytes / (2 if self._dropping else 1)
            if self._dropping and isinstance(arrival, Received):
                self.dropped_samples += len(arrival.chunk.times)
                return
            self._queue.append((time.monotonic(), size, arrival))
            self._bytes += size
            self._changed.notify()

    def take(self, timeout: float) -> list[Arrival]:
        """Remove the oldest arrivals. They count as unprocessed until the next call."""
        taken = []
        with self._changed:
            self._busy_since = None
            self._changed.wait_for(lambda: self._queue, timeout)
            enough = self._bytes - _MAX_BYTES_TAKEN
            while self._queue and self._bytes > enough:
                when, size, arrival = self._queue.popleft()
                self._busy_since = self._busy_since or when
                self._bytes -= size
                taken.append(arrival)
        return list(merge_chunks(taken))


class Receiver:
    """Pulls valid chunks from a connection, and measures its clock against ours."""

    def __init__(self, connection: Connection, inbox: Inbox, session_clock: SessionClock) -> None:
        self._connection = connection
        self._inbox = inbox
        self._session_clock = session_clock
        self._lsl = connection if isinstance(connection, LslConnection) else None
        self._speed = float((self._lsl.metadata("speed") if self._lsl else None) or 0) or None
        self.correction = self._lsl.clock_correction() if self._lsl else 0.0
        """Seconds to add to the sender's LSL clock to get this machine's."""
        self.slowness = 1 / min(self._speed or 1, 1)
        """How many times longer than in real time a slow replay keeps us waiting."""
        self.is_catching_up = False

    @property
    def fault(self) -> Fault | None:
        return None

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
        raise NotImplementedError

    def idle(self) -> None:
        """Called when a pull has brought nothing."""

    def close(self) -> None:
        """Queue whatever is still held."""

    def _sender_time(self, arrival: float) -> float:
        """Convert a time of the session's clock to the sender's LSL clock."""
        return arrival - self._session_clock.ahead_s - self.correction

    def _unit_by_clock(self, stamp: float, arrival: float) -> StampUnit:
        return unit_by_clock(stamp, (self._sender_time(arrival), time.time()))


class ChunkReceiver(Receiver):
    """Receives a signal or the gas. `expected` is None for a stream with no signal to check."""

    def __init__(
        self,
        key: str,
        connection: Connection,
        expected: Expectation | None,
        inbox: Inbox,
        session_clock: SessionClock,
        restart_stream: Callable[[], None],
    ) -> None:
        super().__init__(connection, inbox, session_clock)
        self._key = key
        self._restart_stream = restart_stream
        self._rate = expected.rate if expected else connection.stream.rate
        self._clock = StreamClock(
            session_clock, self._rate, is_signal=key not in SPARSE_KEYS, speed=self._speed
        )
        self._clock.is_placed = isinstance(connection, FollowedFile) and connection.is_placed
        name, is_replay = connection.stream.name, self._speed is not None
        if self._lsl and self._lsl.metadata("timing") == "checked":
            expected = None
        self._inspector = expected and Inspector(key, name, expected, is_replay=is_replay)
        self._unit: StampUnit | None = None
        self._held: list[tuple[Chunk, float]] = []
        """The first chunks and when they arrived, until the unit of their stamps is known."""
        self._last_offset: tuple[float, float] | None = None
        """The last offset that was queued, and when."""
        self._is_first = True
        if key == GAS_KEY:
            session_clock.set_gas_stamp(-math.inf)

    @property
    def fault(self) -> Fault | None:
        return self._inspector.fault if self._inspector else None

    def enqueue(self, chunk: Chunk, *, after_stall: bool) -> None:
        if self._unit is None:
            self._hold(chunk)
            return
        may_have_backlog = after_stall and self._key != GAS_KEY and self._rate
        chunk = self._with_backlog(chunk) if may_have_backlog else chunk
        chunk, arrival = self._unit.convert(chunk), self._session_clock.now()
        last_stamp = float(chunk.times[-1])
        if may_have_backlog and self._clock.correct_after_stall(
            last_stamp, arrival, self.correction
        ):
            self._restart_stream()
            self._last_offset = None
            if self._inspector:
                self._inspector.restart()
        self._put(chunk, arrival)

    def idle(self) -> None:
        if self._held and self._session_clock.now() - self._held[-1][1] > _LONGEST_HOLD_S:
            self._release(StampUnit())

    def close(self) -> None:
        self._release(StampUnit())
        if self._key == GAS_KEY:
            self._session_clock.set_gas_stamp(None)

    def _hold(self, chunk: Chunk) -> None:
        arrival = self._session_clock.now()
        self._held.append((Chunk(chunk.times.copy(), chunk.samples.copy()), arrival))
        unit = None
        if self._inspector:
            chunks = [chunk for chunk, _ in self._held]
            unit = self._inspector.stamp_unit(chunks, self._sender_time(arrival))
        if unit is None and (not self._inspector or arrival - self._held[0][1] > _LONGEST_HOLD_S):
            unit = self._unit_by_clock(float(chunk.times[-1]), arrival)
        if unit is not None:
            self._release(unit)

    def _release(self, unit: StampUnit) -> None:
        held, self._held = self._held, []
        if not held:
            return
        self._unit = unit
        if unit.name:
            template = "{name} counts its time stamps in {unit}. They are converted to seconds."
            name = self._connection.stream.name
            self._inbox.put(Message("stamp_unit", template, name=name, unit=unit.name))
        for chunk, arrival in held:
            self._put(unit.convert(chunk), arrival)

    def _with_backlog(self, first: Chunk) -> Chunk:
        """After a stall, pull a little longer to collect any samples that the sender buffered."""
        chunks = [first]
        enough = 2 * _BACKLOG_STEP_S * self._rate
        steps = _MAX_BACKLOG_STEPS_OF_DEVICE if self._clock.is_real_time else _MAX_BACKLOG_STEPS
        # A lost source raises again at the next pull.
        with suppress(SourceLostError):
            for _ in range(steps):
                deadline, known = time.monotonic() + _BACKLOG_STEP_S, len(chunks)
                while (left_s := deadline - time.monotonic()) > 0:
                    chunks += filter(None, [self.pull(left_s)])
                if sum(len(chunk.times) for chunk in chunks[known:]) < enough:
                    break
                self.is_catching_up = True
        self.is_catching_up = False
        return join_chunks(chunks)

    def _put(self, chunk: Chunk, arrival: float) -> None:
        rest = chunk
        if self._is_first and len(chunk.times) > 1 and chunk.times[1] < chunk.times[0] - 1:
            # The first stamp is on another clock than the rest.
            self._queue(Chunk(chunk.times[:1], chunk.samples[:1]), arrival)
            rest = Chunk(chunk.times[1:], chunk.samples[1:])
        self._is_first = False
        self._queue(rest, arrival)
        # After the samples are queued, so that no reading waits for the checks.
        if self._inspector:
            for finding in self._inspector.inspect(chunk, arrival):
                self._inbox.put(finding)
            self._clock.follows_arrival = self._inspector.stamps_are_wrong

    def _queue(self, chunk: Chunk, arrival: float) -> None:
        last_stamp = float(chunk.times[-1])
        sent_offset, sent_at = self._last_offset or (0.0, -math.inf)
        is_due = arrival - sent_at > _OFFSET_EVERY_S
        if self._lsl and is_due:
            self.correction = self._lsl.clock_correction()
        offset = self._clock.offset(chunk.times, arrival, self.correction)
        if is_due or abs(offset - sent_offset) > _OFFSET_STEP_S:
            self._inbox.put(ClockOffset(self._key, last_stamp, offset))
            self._last_offset = offset, arrival
        if self._key not in SPARSE_KEYS:
            self._session_clock.wait_for_gas(self._speed)
        step = max(1, MAX_CHUNK_VALUES // chunk.samples.shape[1])
        for start in range(0, len(chunk.times), step):
            # Copied, as a pulled chunk is a view that would keep its whole buffer alive.
            rows = slice(start, start + step)
            piece = Chunk(chunk.times[rows].copy(), chunk.samples[rows].copy())
            self._inbox.put(Received(self._key, piece))
        if self._key == GAS_KEY:
            self._session_clock.set_gas_stamp(last_stamp + offset)


class MarkerReceiver(Receiver):
    """Turns the samples of an LSL marker stream into the case's markers."""

    def __init__(self, connection: Connection, inbox: Inbox, session_clock: SessionClock) -> None:
        super().__init__(connection, inbox, session_clock)
        self._waiting: deque[tuple[float, float, str]] = deque(maxlen=_MOST_MARKERS)
        """The stamp, arrival and text of markers that came before the first sample."""
        self._numbers = count(1)

    def enqueue(self, chunk: Chunk, *, after_stall: bool) -> None:
        arrival, stream = self._session_clock.now(), self._connection.stream
        if self._lsl:
            self.correction = self._lsl.clock_correction()
        stamps = self._unit_by_clock(float(chunk.times[-1]), arrival).convert(chunk).times
        for stamp, values in zip(stamps.tolist(), chunk.samples.tolist(), strict=True):
            if not (text := _marker_text(stream, values)):
                continue
            if (number := next(self._numbers)) <= _MOST_MARKERS:
                self._waiting.append((stamp + self.correction, arrival, text))
            elif number == _MOST_MARKERS + 1:
                template = "{name} has sent {most:,} markers. No more are taken."
                values = {"name": stream.name, "most": _MOST_MARKERS}
                self._inbox.put(Message("too_many_markers", template, severity="warning", **values))
        self.idle()

    def idle(self) -> None:
        clock = self._session_clock
        while self._waiting:
            stamp, arrival, text = self._waiting[0]
            if (time_s := clock.case_time(clock.place(stamp, arrival, self._speed))) is None:
                return
            self._waiting.popleft()
            self._inbox.put(Marker(time_s, text))

    def close(self) -> None:
        self.idle()


def _marker_text(stream: Stream, values: list[bytes | float]) -> str:
    """Make a sample into a marker's text. Of several numbers, those that are not 0 are named."""
    parts = []
    for channel, value in zip(stream.channels, values, strict=True):
        if isinstance(value, bytes):
            parts.append(value.decode("utf-8", "replace").strip())
        elif len(values) == 1:
            parts.append(f"{value:.10g}")
        elif value:
            parts.append(channel.label if abs(value) == 1 else f"{channel.label} {value:.10g}")
    return ", ".join(filter(None, parts))
