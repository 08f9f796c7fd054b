"""Finds LSL streams."""

import re
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from threading import Thread
from typing import TYPE_CHECKING

from apenmon.core.liblsl import load_pylsl, lsl_problem
from apenmon.core.messages import InputError, SourceLostError
from apenmon.core.streams import Role, Stream
from apenmon.formats.labels import meaning_of_label, role_of, role_of_stream
from apenmon.live.inlet import LslConnection

if TYPE_CHECKING:
    from pylsl import ContinuousResolver, StreamInfo

DISCOVERY_S = 1.3
"""Seconds until every stream has answered a search."""
FORGET_AFTER_S = 2.0
"""Seconds for which a stream that has gone is still listed."""
_DESCRIBE_WAIT_S = 0.5
_ROLES_BY_PREFERENCE: tuple[Role, ...] = ("eeg", "ecg", "rr", "gas")
# pylsl invents such an id for a sender that gives none, and another each time it starts.
_GENERATED_ID = re.compile(r"-?\d{15,20}")
_TRIGGERS = re.compile(r"stim(ulus|uli)?|triggers?", re.IGNORECASE)


@dataclass(frozen=True)
class StreamEntry:
    """An LSL stream as discovery lists it, before any connection."""

    name: str
    type: str
    rate: float
    channel_count: int
    host: str
    source_id: str
    uid: str
    """The start of LSL's uid: unique, but new each time the sender starts."""
    info: "StreamInfo" = field(compare=False, repr=False)
    role_of_channels: Role | None = None
    """Asked for only when the name and the type leave it open."""

    @property
    def role(self) -> Role | None:
        return self.role_of_channels or role_of_stream(self.name, self.type, self.rate)

    @property
    def holds_markers(self) -> bool:
        if self.role not in (None, "other"):
            return False
        is_text = self.info.channel_format() == load_pylsl().cf_string
        says_so = meaning_of_label(self.type or self.name) == "marker"
        if says_so or _TRIGGERS.fullmatch(self.type):
            return is_text or self.rate == 0
        return is_text and self.rate == 0 and not self.type

    @property
    def device(self) -> tuple[str, str, str, str]:
        """Name, type, host and source id, which stay the same when the sender restarts."""
        return self.name, self.type, self.host, lasting_id(self.source_id)

    def __str__(self) -> str:
        rate = f"{self.rate:g} Hz" if self.rate else "irregular"
        return (
            f"{self.name} ({self.type or 'no type'}, {self.channel_count} ch, {rate}, "
            f"on {self.host}, id {self.uid})"
        )


class StreamWatcher:
    """Lists the streams on the network. We match names ourselves: quotes break LSL's XPath.

    Without liblsl it lists none.
    """

    def __init__(self) -> None:
        self._resolver: ContinuousResolver | None = None
        if not lsl_problem():
            self._resolver = load_pylsl().ContinuousResolver(forget_after=FORGET_AFTER_S)
        self._roles: dict[str, Role | None] = {}

    def entries(self) -> list[StreamEntry]:
        resolver = self._resolver
        found = {entry.uid: entry for entry in map(_entry, resolver.results() if resolver else [])}
        self._describe_new(found.values())
        entries = (replace(found[uid], role_of_channels=self._roles.get(uid)) for uid in found)
        return sorted(entries, key=lambda entry: (entry.name, entry.type, entry.uid))

    def close(self) -> None:
        self._resolver = None

    def _describe_new(self, entries: Iterable[StreamEntry]) -> None:
        """Ask once for the channels of each stream of unknown content, without waiting long."""
        new = [entry for entry in entries if entry.uid not in self._roles]
        self._roles |= dict.fromkeys(entry.uid for entry in new)
        unknown = [entry for entry in new if entry.role is None or entry.holds_markers]
        threads = [Thread(target=self._describe, args=(entry,), daemon=True) for entry in unknown]
        for thread in threads:
            thread.start()
        deadline = time.monotonic() + _DESCRIBE_WAIT_S
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _describe(self, entry: StreamEntry) -> None:
        with suppress(SourceLostError), closing(LslConnection(entry.info)) as connection:
            stream = connection.stream
            roles = {role_of(channel, stream) for channel in stream.channels}
            possible = _ROLES_BY_PREFERENCE if stream.rate else ("rr", "gas")
            self._roles[entry.uid] = next((role for role in possible if role in roles), None)


def lasting_id(source_id: str) -> str:
    """Return a sender's source id, or "" if it will be another after a restart."""
    return "" if _GENERATED_ID.fullmatch(source_id) else source_id


def match_streams(entries: list[StreamEntry], wanted: str) -> list[StreamEntry]:
    """Select the streams with this id or name, else source id, else name in any letter case."""
    exact = [entry for entry in entries if wanted in (entry.uid, entry.name)]
    by_source = [entry for entry in entries if wanted == entry.source_id]
    loosely = [entry for entry in entries if wanted.casefold() == entry.name.casefold()]
    return exact or by_source or loosely


def list_streams(entries: list[StreamEntry]) -> str:
    return "\n".join(f"  {entry}" for entry in entries)


def find_streams(wait_s: float = DISCOVERY_S) -> list[StreamEntry]:
    load_pylsl()
    watcher = StreamWatcher()
    time.sleep(wait_s)
    return watcher.entries()


def fetch_stream(address: str) -> Stream:
    """Connect briefly to read a stream's channels. This takes a second or two."""
    for entry in match_streams(find_streams(), address):
        with suppress(SourceLostError), closing(LslConnection(entry.info)) as connection:
            return connection.stream
    raise InputError("That stream has gone. Check that its device is still sending.")


def _entry(info: "StreamInfo") -> StreamEntry:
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
