"""Chooses among the discovered LSL streams, by name or by kind of signal."""

from collections.abc import Sequence

from apenmon.case.signals import kinds_by_preference
from apenmon.core.messages import InputError
from apenmon.live.discovery import StreamEntry, match_streams
from apenmon.pipeline.settings import InputSettings


def named_markers(
    entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings
) -> list[str]:
    """The names that stand for marker streams, and not for a signal."""
    found = {name: match_streams(entries, name) for name in names}
    markers = [
        name for name in names if found[name] and all(one.holds_markers for one in found[name])
    ]
    has_rr = any(one.role == "rr" for matches in found.values() for one in matches)
    # RR bridges call their streams Markers.
    return markers[1:] if "rr" in wanted.kind and not has_rr else markers


def choose_streams(
    entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings
) -> list[StreamEntry]:
    """Empty while a stream is still missing. Raises when the choice is ambiguous."""
    if not names:
        return _by_kind(entries, wanted, lenient=bool(wanted.kind or wanted.channels))
    chosen = []
    for name in names:
        found = match_streams(entries, name)
        if not found:
            return []
        # One device often gives the same name to its EEG, its accelerometer and more.
        picked = _by_kind(found, wanted, lenient=True) if len(found) > 1 else found
        chosen += picked or _at_most_one(found)
    return list({entry.uid: entry for entry in chosen}.values())


def explain_missing(entries: list[StreamEntry], names: Sequence[str], wanted: InputSettings) -> str:
    missing = [repr(name) for name in names if not match_streams(entries, name)]
    kinds = " or ".join(kind.upper() for kind in wanted.kind) or "EEG, ECG or RR"
    sought = f"LSL stream named {' or '.join(missing)}" if missing else f"{kinds} stream on LSL"
    if not entries:
        return (
            f"No {sought} was found, nor any other stream. Start the device's LSL program, and "
            "check that the firewall lets it through. To try without a device, run the demo."
        )
    found = list_streams(entries)
    return f"No {sought} was found. These were:\n{found}\nChoose one with --stream."


def _by_kind(entries: list[StreamEntry], wanted: InputSettings, lenient: bool) -> list[StreamEntry]:
    chosen = []
    for kind in wanted.kind or kinds_by_preference(wanted):
        chosen += _at_most_one([entry for entry in entries if entry.role == kind])
        if chosen and not wanted.kind:
            break
    if chosen or not lenient:
        return chosen
    return _at_most_one([one for one in entries if one.role is None and not one.holds_markers])


def _at_most_one(found: list[StreamEntry]) -> list[StreamEntry]:
    if len(found) > 1:
        raise InputError(
            f"Several streams match:\n{list_streams(found)}\n"
            "Choose one with --stream, by its name or its id."
        )
    return found


def list_streams(entries: list[StreamEntry]) -> str:
    return "\n".join(f"  {entry}" for entry in entries)
