"""The bounded queue between the live connections and the pipeline."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from apenmon.formats.xdf.arrivals import (
    SPARSE_KEYS,
    Arrival,
    ClockOffset,
    Received,
    approximate_size,
    merge_chunks,
)

_MAX_BYTES = 64 * 2**20
_MAX_BYTES_TAKEN = 2**16


class ClockShift:
    """Moves every clock offset onto the clock of a case that is resumed."""

    def __init__(self, estimate_s: float, settle: Callable[[ClockOffset], float]) -> None:
        """`settle` gives the final shift from the first offset of a signal."""
        self.seconds = estimate_s
        self._settle: Callable[[ClockOffset], float] | None = settle
        self._latest: dict[str, ClockOffset] = {}

    def apply(self, offset: ClockOffset) -> list[ClockOffset]:
        offsets = [offset]
        if self._settle is not None:
            self._latest[offset.key] = offset
            if offset.key not in SPARSE_KEYS and math.isfinite(offset.stamp):
                self.seconds, self._settle = self._settle(offset), None
                offsets = list(self._latest.values())
        return [replace(one, offset=one.offset + self.seconds) for one in offsets]


class Inbox:
    """Passes every arrival to the recorder. When full, it drops samples and counts them."""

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
