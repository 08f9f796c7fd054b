"""Finds LSL streams."""

import re
import time
from dataclasses import dataclass, field

import pylsl

from apenmon.core.errors import InputError, SourceLostError
from apenmon.core.streams import Role, Stream
from apenmon.labels.roles import role_of_stream
from apenmon.lsl.inlet import LslConnection

DISCOVERY_S = 1.3
"""Seconds until every stream has answered a search."""
_FORGET_AFTER_S = 2.0
# pylsl invents such an id for a sender that gives none, and another each time it starts.
_GENERATED_ID = re.compile(r"-?\d{15,20}")


@dataclass(frozen=True)
class StreamEntry:
    name: str
    type: str
    rate: float
    channel_count: int
    host: str
    source_id: str
    uid: str
    """The start of LSL's uid: unique, but new each time the sender starts."""
    info: pylsl.StreamInfo = field(compare=False, repr=False)

    @property
    def role(self) -> Role | None:
        return role_of_stream(self.name, self.type, self.rate)

    @property
    def device(self) -> tuple[str, str, str, str]:
        """Name, type, host and source id, which stay the same when the sender restarts."""
        lasting_id = "" if _GENERATED_ID.fullmatch(self.source_id) else self.source_id
        return self.name, self.type, self.host, lasting_id

    def __str__(self) -> str:
        rate = f"{self.rate:g} Hz" if self.rate else "irregular"
        return (
            f"{self.name} ({self.type or 'no type'}, {self.channel_count} ch, {rate}, "
            f"on {self.host}, id {self.uid})"
        )


class StreamWatcher:
    """Lists the streams on the network. We match names ourselves: quotes break LSL's XPath."""

    def __init__(self) -> None:
        self._resolver: pylsl.ContinuousResolver | None = pylsl.ContinuousResolver(
            forget_after=_FORGET_AFTER_S
        )

    def entries(self) -> list[StreamEntry]:
        resolver = self._resolver
        found = {entry.uid: entry for entry in map(_entry, resolver.results() if resolver else [])}
        return sorted(found.values(), key=lambda entry: (entry.name, entry.type, entry.uid))

    def close(self) -> None:
        self._resolver = None


def match_streams(entries: list[StreamEntry], wanted: str) -> list[StreamEntry]:
    """By id, name or source id; and failing those, by name in any letter case."""
    exact = [entry for entry in entries if wanted in (entry.uid, entry.name)]
    by_source = [entry for entry in entries if wanted == entry.source_id]
    loosely = [entry for entry in entries if wanted.casefold() == entry.name.casefold()]
    return exact or by_source or loosely


def find_streams(wait_s: float = DISCOVERY_S) -> list[StreamEntry]:
    watcher = StreamWatcher()
    time.sleep(wait_s)
    return watcher.entries()


def fetch_stream(address: str) -> Stream:
    """Connect briefly to read a stream's channels. This takes a second or two."""
    for entry in match_streams(find_streams(), address):
        try:
            connection = LslConnection(entry.info)
        except SourceLostError:
            continue
        connection.close()
        return connection.stream
    raise InputError("That stream has gone. Check that its device is still sending.")


def _entry(info: pylsl.StreamInfo) -> StreamEntry:
    return StreamEntry(
        info.name(),
        info.type(),
        info.nominal_srate(),
        info.channel_count(),
        info.hostname(),
        info.source_id(),
        info.uid()[:8],
        info,
    )
