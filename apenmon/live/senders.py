"""Finds the same LSL sender again: after a lost connection, a silent one, or a resume.

A sender with the same name may be on another patient, so it is used only once the user confirms it.
"""

import math
import threading
import time
from contextlib import closing, suppress

from apenmon.core.liblsl import load_pylsl, local_clock
from apenmon.core.messages import InputError, Message, SourceLostError
from apenmon.live.discovery import (
    DISCOVERY_S,
    FORGET_AFTER_S,
    StreamEntry,
    StreamWatcher,
    lasting_id,
    list_streams,
    match_streams,
)
from apenmon.live.inlet import LslConnection

_RENEW_AFTER_S = 10.0
_RETRY_S = 1.0
_OLD_GOES_FIRST_S = 0.5
_POLL_S = 0.1
_SURVEY_EVERY_S = 1.0
_BESIDE_S = FORGET_AFTER_S + 1.5
# A bridge may open its new outlet a moment before it closes the old one.
_HANDOVER_S = 0.25
# The same, where the time is measured through an outage by the calendar.
_OVERLAP_S = 2.0
NOT_FOUND = Message("not_found", "not found")

Sender = dict[str, str]
"""The `SENDER_FIELDS` that a recording stores."""


class LslSource:
    """An LSL stream as a `LiveSource`, which reconnects only to the same sender or its restart.

    A restart has the same name, type, host and source id, and began after the sender was last
    heard. Once two such streams have run side by side, no restart can be told from the other's.
    """

    def __init__(self, watcher: StreamWatcher, entry: StreamEntry | None = None) -> None:
        self.entry = entry
        self.stranger: StreamEntry | None = None
        """Another sender with this one's name, as last seen. The user must confirm it."""
        self._watcher = watcher
        self._others: set[str] = set()
        self._twins_since: dict[str, float] = {}
        self._has_twin = False
        self._heard_at = self._surveyed_at = -math.inf

    def connect(self, address: str) -> LslConnection:
        entries = self._watcher.entries()
        entry = self._find_again(entries) if self.entry else self._find_first(entries, address)
        connection = LslConnection(entry.info)
        if self.entry is None or entry.uid != self.entry.uid or not self._others:
            # A stream that existed alongside this one is another device, however alike.
            self._others = {other.uid for other in entries} | self._others
        if self.entry is not None and entry.uid != self.entry.uid:
            self._heard_at = -math.inf
        self.entry = entry
        return connection

    def note_heard(self, sender_s: float) -> None:
        """Note that the sender was still sending at this time of its own machine's LSL clock."""
        self._heard_at = sender_s

    def survey(self) -> None:
        """Look for a twin. Call it often while connected: it does its work once a second."""
        now, own = local_clock(), self.entry
        if own is None or now - self._surveyed_at < _SURVEY_EVERY_S:
            return
        self._surveyed_at = now
        alike = {entry.uid for entry in self._watcher.entries() if entry.device == own.device}
        twins = alike - {own.uid} if own.uid in alike else ()
        self._twins_since = {uid: self._twins_since.get(uid, now) for uid in twins}
        self._has_twin |= now - min(self._twins_since.values(), default=now) > _BESIDE_S

    def was_restarted(self) -> bool:
        """True when the sender was restarted without its old connection being closed."""
        try:
            found = self._find_again(self._watcher.entries())
        except SourceLostError:
            return False
        return self.entry is not None and found.uid != self.entry.uid

    def take(self, stranger: StreamEntry) -> None:
        """Connect to this sender from now on, as the user has confirmed it."""
        self.entry, self.stranger = stranger, None
        self._others, self._twins_since = set(), {}
        self._has_twin, self._heard_at = False, -math.inf

    def _find_first(self, entries: list[StreamEntry], address: str) -> StreamEntry:
        # Only a gas stream is first found here, and a device may give its EEG the same name.
        found = match_streams(entries, address)
        found = [entry for entry in found if entry.role not in ("eeg", "ecg", "rr")]
        found = [entry for entry in found if entry.role == "gas"] or found
        if len(found) > 1:
            listed = "; ".join(map(str, found))
            raise SourceLostError(Message("several", "several streams match: {all}", all=listed))
        if not found:
            raise SourceLostError(NOT_FOUND)
        return found[0]

    def _find_again(self, entries: list[StreamEntry]) -> StreamEntry:
        own = self.entry
        assert own is not None
        namesakes = [entry for entry in entries if (entry.name, entry.type) == (own.name, own.type)]
        others = [entry for entry in namesakes if entry.uid != own.uid]
        restarts = [entry for entry in others if self._is_restart(entry, own)]
        is_listed = len(others) < len(namesakes)
        if len(restarts) == 1:
            self.stranger = None
            return own if is_listed else restarts[0]
        self.stranger = stranger = max(
            others,
            key=lambda entry: (entry.uid not in self._others, entry.info.created_at()),
            default=None,
        )
        if is_listed:
            return own
        if stranger is None:
            raise SourceLostError(NOT_FOUND)
        template = "a different device has its name, and is not used: {which}"
        which = f"source id {stranger.source_id or 'none'}, on {stranger.host}, id {stranger.uid}"
        raise SourceLostError(Message("namesake", template, which=which))

    def _is_restart(self, entry: StreamEntry, own: StreamEntry) -> bool:
        if entry.device != own.device or entry.uid in self._others or self._has_twin:
            return False
        is_alike = (entry.rate, entry.channel_count) == (own.rate, own.channel_count)
        if not (is_alike or lasting_id(own.source_id)):
            return False
        # An earlier time than its own comes from a clock that started again with its machine.
        return not own.info.created_at() < entry.info.created_at() < self._heard_at - _HANDOVER_S


class Standby:
    """Keeps a second inlet ready while a stream is silent.

    When the sender's TCP gives up in an outage, an inlet is never told, and only a new one gets
    samples again. The old one is kept until then, as the sender may still hold a backlog for it.
    """

    def __init__(self, source: LslSource, current: LslConnection) -> None:
        self._source = source
        self._current = current
        self._spare: LslConnection | None = None
        self._renew_at = 0.0

    def successor(self) -> LslConnection | None:
        """Return a new connection that has samples while this one has none. It may take seconds."""
        try:
            if self._spare is not None and self._spare.has_samples():
                time.sleep(_OLD_GOES_FIRST_S)
                spare, self._spare = self._spare, None
                if not self._current.has_samples():
                    return spare
                spare.close()
            elif time.monotonic() > self._renew_at:
                self._renew()
        except SourceLostError:
            self.close()
            self._renew_at = time.monotonic() + _RETRY_S
        return None

    def close(self) -> None:
        spare, self._spare, self._renew_at = self._spare, None, 0.0
        if spare is not None:
            spare.close()

    def _renew(self) -> None:
        fresh = self._source.connect("")
        fresh.clock_correction()
        with suppress(SourceLostError):
            if self._spare is not None and self._spare.has_samples():
                return fresh.close()
        self.close()
        self._spare, self._renew_at = fresh, time.monotonic() + _RENEW_AFTER_S
        fresh.has_samples()


def find_senders(
    senders: dict[str, Sender], outage_s: float, wait_s: float, stopping: threading.Event
) -> dict[str, StreamEntry]:
    """Find a recording's senders within `wait_s`, by key. Raises if only a namesake is there."""
    if senders:
        load_pylsl()
    begun = time.monotonic()
    found: dict[str, StreamEntry] = {}
    twins: set[str] = set()
    with closing(StreamWatcher()) as watcher:
        while len(found) < len(senders) and not stopping.wait(_POLL_S):
            entries, waited_s = watcher.entries(), time.monotonic() - begun
            missing = {key: sender for key, sender in senders.items() if key not in found}
            for key, sender in missing.items():
                same = [entry for entry in entries if is_same_outlet(entry, sender)]
                if not same and waited_s > DISCOVERY_S:
                    same = [entry for entry in entries if _is_same_device(entry, sender)]
                    new = [entry for entry in same if entry.uid not in twins]
                    twins |= {entry.uid for entry in new if _is_older(entry, outage_s + waited_s)}
                    same = [entry for entry in same if entry.uid not in twins]
                if len(same) == 1:
                    found[key] = same[0]
            if waited_s > max(wait_s, DISCOVERY_S + _POLL_S):
                _refuse_namesakes(entries, [senders[key] for key in missing if key not in found])
                break
    return found


def is_same_outlet(entry: StreamEntry, sender: Sender) -> bool:
    """True for the very outlet that was recorded, which has run ever since."""
    return sender["uid"].startswith(entry.uid)


def address_of(sender: Sender) -> str:
    """Return this sender's most specific address that outlasts a restart."""
    return lasting_id(sender["source_id"]) or sender["name"]


def _is_same_device(entry: StreamEntry, sender: Sender) -> bool:
    source_id = lasting_id(sender["source_id"])
    return entry.device == (sender["name"], sender["type"], sender["hostname"], source_id)


def _is_older(entry: StreamEntry, outage_s: float) -> bool:
    """True if the outlet ran before the outage, and so is another device, however alike."""
    with suppress(SourceLostError), closing(LslConnection(entry.info)) as connection:
        created = entry.info.created_at() + connection.clock_correction()
        return bool(local_clock() - created > outage_s + _OVERLAP_S)
    return True


def _refuse_namesakes(entries: list[StreamEntry], missing: list[Sender]) -> None:
    names = {(sender["name"], sender["type"]) for sender in missing}
    if namesakes := [entry for entry in entries if (entry.name, entry.type) in names]:
        raise InputError.of(
            "sender_in_doubt",
            "The sender of this case was not found. These have its name, but may be another "
            "patient's:\n{found}\nTo go on with one, choose it with {--stream}, or with "
            "{--gas-stream} if it sends the gas, and resume again.",
            found=list_streams(namesakes),
        )
