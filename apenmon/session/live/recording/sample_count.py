"""Counts the samples that have not reached the disk, to say how much a recording lacks."""

from collections import Counter

from apenmon.core.streams import Stream
from apenmon.formats.xdf.arrivals import Arrival, Received, StreamOpened


class SampleCount:
    def __init__(self) -> None:
        self._streams: dict[str, Stream] = {}
        self._accepted: Counter[str] = Counter()
        self._written: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()

    def add(self, arrival: Arrival, *, is_dropped: bool) -> None:
        if isinstance(arrival, StreamOpened):
            self._streams[arrival.key] = arrival.stream
        elif isinstance(arrival, Received):
            counts = self._dropped if is_dropped else self._accepted
            counts[arrival.key] += len(arrival.chunk.times)

    def accepted(self) -> Counter[str]:
        return self._accepted.copy()

    def mark_written(self, accepted: Counter[str]) -> None:
        self._written = accepted

    def describe(self, *, waiting: bool) -> str:
        """The dropped samples, and with `waiting` those not written yet. Empty for none."""
        counts = self._dropped + (self._accepted - self._written) if waiting else self._dropped
        parts = []
        for key, count in counts.items():
            stream = self._streams[key]
            seconds = f" ({count / stream.rate:.1f} s)" if stream.rate else ""
            parts.append(f"{count} samples{seconds} of {stream.name}")
        return " and ".join(parts)
