"""Ranges of time as users write them: by seconds, by events, or by a range's name."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

from apenmon.core.messages import InputError, Text, listed
from apenmon.core.time_format import format_hms, parse_duration
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import NamedRange

_SEPARATOR = re.compile(r"\s+to\s+|[-–]", re.IGNORECASE)
_NO_NAME = re.compile(r"\b(to|nan|inf)\b|(?<=\d)e(?=[-+]?\d)", re.IGNORECASE)


def resolve_range(record: CaseRecord, text: str, origin: Text) -> tuple[float, float]:
    """Find the start and end of "maintenance", "induction to incision" or "600-3600", in s.

    `origin` begins each error, and says where the text was given.
    """
    ranges = record.of(NamedRange)
    index = _find([(named.name, named.time_s) for named in ranges], text, origin)
    if index is not None:
        return ranges[index].time_s, ranges[index].end_s
    splits = [(text[: cut.start()], text[cut.end() :]) for cut in _SEPARATOR.finditer(text)]
    if not splits:
        raise _refused(
            origin,
            f"{text!r} is not a range. Write START-END, such as 600-3600 or "
            f"induction-incision, or a range's name.{_listed('ranges', (r.name for r in ranges))}",
        )
    # An event's name may hold a hyphen itself.
    for start, end in splits[1:]:
        with suppress(InputError):
            return resolve_bounds(record, start, end, origin)
    return resolve_bounds(record, *splits[0], origin)


def resolve_bounds(record: CaseRecord, start: str, end: str, origin: Text) -> tuple[float, float]:
    """Find a start and an end in seconds. An empty one is that of the recording."""
    start_s = resolve_time(record, start, origin) if start.strip() else 0.0
    end_s = resolve_time(record, end, origin) if end.strip() else math.inf
    if end_s <= start_s:
        raise _refused(
            origin, f"the range from {start_s:g} s to {end_s:g} s is empty. The end must be later."
        )
    return start_s, end_s


def resolve_time(record: CaseRecord, text: str, origin: Text) -> float:
    """Read seconds, h:mm:ss, or an event's name. "bolus#2" is the second event of that name."""
    text = text.strip()
    try:
        # "5 min" is an event's name here: a case that lacks that event must not get 300 s.
        is_plain = not names_event(text) and not text.startswith(("-", "−", "+"))
        if is_plain and (seconds := parse_duration(text)) is not None:
            return seconds
    except InputError as error:
        raise _refused(origin, error) from None
    events = [(marker.text, marker.time_s) for marker in record.markers]
    index = _find(events, text, origin)
    if index is None:
        known = _listed("events", (name for name, _ in events))
        raise _refused(
            origin,
            f"{text!r} is not a time{' or an event' if names_event(text) else ''}. Give "
            "seconds from the start of the recording, such as 600; hours, minutes and seconds, "
            f"such as 0:10:00; or an event's name.{known}",
        )
    return events[index][1]


def names_event(text: str) -> bool:
    """Whether a time or a range can be resolved only with a case's record."""
    return any(map(str.isalpha, _NO_NAME.sub("", text)))


def _find(named: list[tuple[str, float]], text: str, origin: Text) -> int | None:
    def matching(wanted: str) -> list[int]:
        return [index for index, (name, _) in enumerate(named) if _plain(name) == _plain(wanted)]

    found = matching(text)
    if not found and (numbered := re.fullmatch(r"(.+)#([1-9]\d*)", text.strip())):
        found = matching(numbered[1])[int(numbered[2]) - 1 :][:1]
    if len(found) > 1:
        times = listed([format_hms(named[index][1]) for index in found])
        raise _refused(
            origin,
            f"{text.strip()!r} occurs {len(found)} times, at {times}. "
            f"Say which, as in '{text.strip()}#1'.",
        )
    return found[0] if found else None


def _refused(origin: Text, cause: Text | InputError) -> InputError:
    return InputError.of("bad_time", "{origin}: {cause}", origin=origin, cause=cause)


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _listed(what: str, names: Iterable[str]) -> str:
    known = list(dict.fromkeys(names))
    return f" The case's {what} are: {listed(known)}." if known else ""
