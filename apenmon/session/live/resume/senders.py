"""Finds the senders of a recorded case again. Another one needs the user's word."""

import threading
import time
from contextlib import closing, suppress
from dataclasses import replace

from apenmon.core.errors import InputError, SourceLostError
from apenmon.core.liblsl import load_pylsl, local_clock
from apenmon.lsl.discovery import DISCOVERY_S, StreamEntry, StreamWatcher
from apenmon.lsl.inlet import LslConnection
from apenmon.session.live.stream_choice import list_streams

CHOOSE_A_SENDER = "To go on with one, tick it and resume again, or give --stream or --gas-stream."
_POLL_S = 0.1
# A sender may open its new outlet just before its old one sends for the last time.
_OVERLAP_S = 2.0

Sender = dict[str, str]


def find_senders(
    senders: dict[str, Sender], outage_s: float, wait_s: float, stopping: threading.Event
) -> dict[str, StreamEntry]:
    """By key, those that were found within `wait_s`. Raises if only a namesake is there."""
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
                same = [entry for entry in entries if is_unbroken(entry, sender)]
                if not same and waited_s > DISCOVERY_S:
                    same = [one for one in entries if _is_same_device(one, sender)]
                    new = [one for one in same if one.uid not in twins]
                    twins |= {one.uid for one in new if _is_older(one, outage_s + waited_s)}
                    same = [one for one in same if one.uid not in twins]
                if len(same) == 1:
                    found[key] = same[0]
            if waited_s > max(wait_s, DISCOVERY_S + _POLL_S):
                _refuse_namesakes(
                    entries, [one for key, one in missing.items() if key not in found]
                )
                break
    return found


def is_unbroken(entry: StreamEntry, sender: Sender) -> bool:
    """Whether this is the very outlet that was recorded."""
    return sender["uid"].startswith(entry.uid)


def address_of(sender: Sender) -> str:
    """What tells it best from others, once it is back."""
    source_id = sender["source_id"]
    # pylsl invents a number for a sender that gives no id, and another each time it starts.
    return sender["name"] if not source_id or source_id.lstrip("-").isdecimal() else source_id


def _is_same_device(entry: StreamEntry, sender: Sender) -> bool:
    name, kind, host, source_id = (sender[one] for one in ("name", "type", "hostname", "source_id"))
    return (
        entry.device == replace(entry, name=name, type=kind, host=host, source_id=source_id).device
    )


def _is_older(entry: StreamEntry, outage_s: float) -> bool:
    """An outlet that ran beside the recorded one is another device, however alike."""
    with suppress(SourceLostError), closing(LslConnection(entry.info)) as connection:
        created = entry.info.created_at() + connection.clock_correction()
        return bool(local_clock() - created > outage_s + _OVERLAP_S)
    return True


def _refuse_namesakes(entries: list[StreamEntry], missing: list[Sender]) -> None:
    names = {(sender["name"], sender["type"]) for sender in missing}
    if namesakes := [entry for entry in entries if (entry.name, entry.type) in names]:
        raise InputError(
            "The sender of this case was not found. These have its name, but may be another "
            f"patient's:\n{list_streams(namesakes)}\n{CHOOSE_A_SENDER}"
        )
