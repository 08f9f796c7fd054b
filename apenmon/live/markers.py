"""Turns the samples of LSL marker streams into the case's markers."""

import threading
from collections import deque
from collections.abc import Callable, Collection
from itertools import count

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Chunk, Marker, Stream
from apenmon.live.clock import SessionClock
from apenmon.live.discovery import StreamEntry, StreamWatcher
from apenmon.live.intake import Inbox, Receiver
from apenmon.live.listener import StreamListener
from apenmon.live.senders import LslSource
from apenmon.plugin import Connection

_LOOK_EVERY_S = 0.5
_MOST_MARKERS = 10_000


class MarkerStreams:
    """Listens to the wanted marker streams whenever they appear, and mentions the others."""

    def __init__(
        self,
        watcher: StreamWatcher,
        is_wanted: Callable[[StreamEntry], bool],
        taken: Collection[str],
        inbox: Inbox,
        clock: SessionClock,
    ) -> None:
        """`taken` are the ids of the streams that are monitored as something else."""
        self._watcher = watcher
        self._is_wanted = is_wanted
        self._inbox = inbox
        self._clock = clock
        self._taken = taken
        self._listeners: dict[str, StreamListener] = {}
        self._mentioned: set[str] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="marker streams", daemon=True)

    def start(self) -> None:
        self._look()
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_LOOK_EVERY_S)
        for listener in list(self._listeners.values()):
            listener.stop()

    def _run(self) -> None:
        while not self._stopping.wait(_LOOK_EVERY_S):
            self._look()

    def _look(self) -> None:
        for entry in self._watcher.entries():
            name = entry.name
            if name in self._listeners or entry.uid in self._taken or not entry.holds_markers:
                continue
            if self._is_wanted(entry):
                source = LslSource(self._watcher, entry)
                self._listeners[name] = _MarkerListener(
                    name, source, name, self._inbox, self._clock
                )
                self._listeners[name].start()
            elif name not in self._mentioned:
                self._mentioned.add(name)
                template = (
                    "The markers of {name} on {host} are not taken. To take them, choose that "
                    "stream too with {--stream}."
                )
                self._inbox.put(Message("markers_not_taken", template, name=name, host=entry.host))


class _MarkerListener(StreamListener):
    """Listens to one marker stream. Its status is never shown, as silence is no fault."""

    def announce(self) -> None:
        if not self._was_connected:
            self._inbox.put(Message("markers_taken", "Taking markers from {name}.", name=self.name))
        self._was_connected, self._greeting = True, NO_REASON

    def _make_receiver(self, connection: Connection) -> Receiver:
        return _MarkerReceiver(connection, self._inbox, self._clock)


class _MarkerReceiver(Receiver):
    def __init__(self, connection: Connection, inbox: Inbox, session_clock: SessionClock) -> None:
        super().__init__(connection, inbox, session_clock)
        self._waiting: deque[tuple[float, float, str]] = deque(maxlen=_MOST_MARKERS)
        """The stamp, arrival and text of markers that came before the first sample."""
        self._numbers = count(1)

    def enqueue(self, chunk: Chunk, *, after_stall: bool) -> None:
        arrival, stream = self._session_clock.now(), self._connection.stream
        if self._lsl:
            self.correction = self._lsl.clock_correction()
        stamps = self._unit_by_clock(float(chunk.times[-1]), arrival).to_seconds(chunk.times)
        for stamp, values in zip(stamps.tolist(), chunk.samples.tolist(), strict=True):
            if not (text := _text(stream, values)):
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


def _text(stream: Stream, values: list[bytes | float]) -> str:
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
