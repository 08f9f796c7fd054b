"""Reads one live stream on its own thread, detects stalls, and reconnects."""

import threading
import time
from contextlib import closing, suppress

from apenmon.core.errors import InputError, SourceLostError
from apenmon.core.log import log_exception
from apenmon.formats.xdf.arrivals import GAS_KEY, StreamOpened
from apenmon.lsl.inlet import LslConnection
from apenmon.lsl.source import LslSource
from apenmon.pipeline.outputs import Notice
from apenmon.plugin import Connection, LiveSource
from apenmon.session.live.clock import SessionClock
from apenmon.session.live.inbox import Inbox
from apenmon.session.live.intake import MAX_CHUNK_VALUES, ChunkReceiver
from apenmon.session.status import RR_STALL_S, STALL_S, ConnectionStatus

_PULL_S = 0.1
_RETRY_S = 0.25
_RETRY_AFTER_FAULT_S = 5.0
_GAS_STALL_S = 30.0


class StreamListener:
    def __init__(
        self, key: str, source: LiveSource, address: str, inbox: Inbox, clock: SessionClock
    ) -> None:
        self.key = key
        self.name = address
        self.connection: Connection | None = None
        self._source = source
        self._address = address
        self._inbox = inbox
        self._clock = clock
        self._why_lost = "not found"
        self._was_connected = False
        self._received_at = time.monotonic()
        self._longest_pause_s: float | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"listener {key}", daemon=True)

    def connect(self) -> bool:
        """Try once to connect. No sample is pulled until `start`."""
        try:
            connection = self._source.connect(self._address)
        except SourceLostError as error:
            self._why_lost = str(error)
            return False
        if isinstance(connection, LslConnection):
            self.name = connection.stream.name
        self.connection, self._received_at = connection, time.monotonic()
        return True

    def start(self) -> None:
        self._received_at = time.monotonic()
        self._thread.start()

    def announce(self) -> None:
        if (connection := self.connection) is not None:
            header = connection.header if isinstance(connection, LslConnection) else None
            self._inbox.put(StreamOpened(self.key, connection.stream, header))
            self._was_connected = True

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout: float) -> None:
        if self._thread.is_alive():
            self._thread.join(timeout)
        elif self.connection is not None:
            self._close()

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._received_at

    def link(self) -> ConnectionStatus:
        connection, silent_s = self.connection, self.silent_s
        is_gas = self.key == GAS_KEY
        if connection is None:
            lost = f"lost, no signal for {silent_s:.0f} s" if self._was_connected else "waiting"
            return ConnectionStatus(self.name, is_gas, False, f"{lost} ({self._why_lost})")
        if silent_s > self._stall_s(connection.stream.rate):
            return ConnectionStatus(self.name, is_gas, False, f"no signal for {silent_s:.0f} s")
        return ConnectionStatus(self.name, is_gas, True, "connected")

    def _stall_s(self, rate: float) -> float:
        if self._longest_pause_s is None:
            # Connecting takes a moment, and a sparse stream's usual interval is not known yet.
            sparse_s = _GAS_STALL_S if self.key == GAS_KEY else RR_STALL_S
            return max(2 * STALL_S, 1.5 / rate) if rate else sparse_s
        if rate == 0 and self.key != GAS_KEY:
            return min(RR_STALL_S, max(STALL_S, 1.8 * self._longest_pause_s))
        usual_s = 1 / rate if rate else self._longest_pause_s
        return max(STALL_S, 1.8 * usual_s)

    def _run(self) -> None:
        while not self._stopping.is_set():
            pause_s = _RETRY_S
            try:
                if self.connection is None and self.connect():
                    again = " again" if self._was_connected else ""
                    self.announce()
                    self._inbox.put(Notice(f"Connected{again} to {self.name}."))
                if self.connection is not None:
                    self._listen(self.connection)
            except (SourceLostError, InputError) as error:
                self._why_lost = str(error)
            except Exception as error:
                self._why_lost = f"it failed with {error!r}; see {log_exception(error)}"
                pause_s = _RETRY_AFTER_FAULT_S
            self._close()
            self._stopping.wait(pause_s)

    def _close(self) -> None:
        connection, self.connection = self.connection, None
        if connection is not None:
            with suppress(Exception):
                connection.close()

    def _listen(self, connection: Connection) -> None:
        source, rate = self._source, connection.stream.rate
        receiver = ChunkReceiver(self.key, connection, self._inbox, self._clock, self.announce)
        self._received_at, self._longest_pause_s = time.monotonic(), None
        # Some senders push each sample alone, and a pull for each would cost a core.
        gather_s = 0.004 if len(connection.stream.channels) <= 8 else 0.08
        is_first = True
        with closing(receiver):
            while not self._stopping.is_set():
                chunk = receiver.pull(_PULL_S)
                stalled = self.silent_s > self._stall_s(rate)
                if chunk is None:
                    if stalled and isinstance(source, LslSource) and source.was_restarted():
                        raise SourceLostError("its sender was restarted")
                    continue
                self._note_pause(time.monotonic(), is_first=is_first)
                receiver.enqueue(chunk, after_stall=stalled and not is_first)
                self._received_at, is_first = time.monotonic(), False
                if chunk.samples.size < MAX_CHUNK_VALUES:
                    self._stopping.wait(gather_s)

    def _note_pause(self, now: float, *, is_first: bool) -> None:
        pause_s, self._received_at = now - self._received_at, now
        if not is_first or (self.connection and self.connection.stream.rate):
            self._longest_pause_s = max(pause_s, 0.9 * (self._longest_pause_s or 0.0))
