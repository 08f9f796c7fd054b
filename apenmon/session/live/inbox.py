"""The bounded queue between the live connections and the pipeline."""

import threading
import time
from collections import deque
from collections.abc import Callable

from apenmon.formats.xdf.arrivals import Arrival, Received, bytes_held, coalesced

_MOST_BYTES = 64 * 2**20
_MOST_BYTES_TAKEN = 2**16


class Inbox:
    """Everything is recorded. What the pipeline cannot keep up with is dropped, and counted."""

    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self.record: Callable[[Arrival], None] | None = None
        self.dropped_samples = 0
        self._most_bytes = most_bytes
        self._changed = threading.Condition()
        self._queue: deque[tuple[float, int, Arrival]] = deque()
        self._bytes = 0
        self._shedding = False
        self._busy_since: float | None = None

    @property
    def behind_s(self) -> float:
        """How long the oldest arrival that is not yet dealt with has waited."""
        with self._changed:
            since = self._busy_since or (self._queue[0][0] if self._queue else None)
        return 0.0 if since is None else time.monotonic() - since

    def put(self, arrival: Arrival) -> None:
        size = bytes_held(arrival)
        # One lock for both, so that the recording has the order that the pipeline sees.
        with self._changed:
            if self.record is not None:
                self.record(arrival)
            # Down to half, as many short holes would leave no whole epoch between them.
            self._shedding = self._bytes > self._most_bytes / (2 if self._shedding else 1)
            if self._shedding and isinstance(arrival, Received):
                self.dropped_samples += len(arrival.chunk.times)
                return
            self._queue.append((time.monotonic(), size, arrival))
            self._bytes += size
            self._changed.notify()

    def take(self, timeout: float) -> list[Arrival]:
        """The oldest arrivals. The next call says that these have been dealt with."""
        taken = []
        with self._changed:
            self._busy_since = None
            self._changed.wait_for(lambda: self._queue, timeout)
            enough = self._bytes - _MOST_BYTES_TAKEN
            while self._queue and self._bytes > enough:
                when, size, arrival = self._queue.popleft()
                self._busy_since = self._busy_since or when
                self._bytes -= size
                taken.append(arrival)
        return list(coalesced(taken))
