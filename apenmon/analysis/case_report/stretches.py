"""The table of the named ranges or, with none, of the stretches between events."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import nan

from apenmon.analysis.beats import VARIABILITY, beats_between, variability
from apenmon.analysis.case_report.blocks import Block, Paragraph, Table
from apenmon.analysis.case_report.lettering import plain
from apenmon.analysis.case_report.readings import CaseReadings
from apenmon.analysis.range_summary import ChannelReadings, Quartiles, RangeSummary
from apenmon.analysis.report.page import fixed
from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.pipeline.reading import COLUMNS
from apenmon.planning.case import Case
from apenmon.record.entries import NamedRange

_HEADS = {
    "depth_index": "Index",
    "trend": "ApEn\ntrend",
    "apen_fixed": "ApEn\nr = 0.2",
    "sef95": "SEF95",
    "bsr": "BSR",
    "et": "Et",
    "mac": "MAC",
    "propofol_ce": "Propofol",
    "remifentanil_ce": "Remi.",
}
_HEART_HEADS = ("Rate\n1/min", "SDNN\nms", "RMSSD\nms")
_FIRST_TO_GO = ("apen_fixed", "mac", "sef95", "et")
_MOST_NUMBER_COLUMNS = 8
_MOST_STRETCHES = 10


def stretch_blocks(
    case: Case,
    readings: CaseReadings,
    channel: ChannelReadings,
    events: Sequence[Marker],
    total_s: float,
) -> Iterator[Block]:
    """`events` are those that may begin a stretch, in order of time."""
    notes = ["Median and quartiles of the readings in the range."]
    if named := case.record.of(NamedRange):
        title = "Named ranges"
        ranges = [(one.name, one.time_s, one.end_s) for one in named]
    else:
        ranges, count = _between(events, total_s)
        title = "Stretches, each from an event to the next" if ranges else "Summary"
        if count > _MOST_STRETCHES:
            notes.append(f"These are the {len(ranges)} longest of {count:,} stretches.")
    summaries = [channel.summarize(*one) for one in (*ranges, ("Whole recording", 0.0, total_s))]
    notes += [one.note for one in summaries if one.note][:1]
    heart_heads = _HEART_HEADS if readings.beats else ()
    keys = _shown(summaries, channel, _MOST_NUMBER_COLUMNS - len(heart_heads))
    if not (ranges or keys or heart_heads):
        return
    head = ["Range", "From\nto", "Usable\n%", *map(_head, keys), *heart_heads]
    rows = [
        [
            plain(one.name),
            f"{signed_hms(one.start_s)}\n{signed_hms(one.end_s)}",
            fixed(100 * one.usable_share, 0),
            *(_cell(key, one.indicators[key]) for key in keys),
            *(_variability(case, readings, one) if heart_heads else ()),
        ]
        for one in summaries
    ]
    if heart_heads:
        intervals = "the normal intervals" if case.settings.heart.clean else "all intervals"
        notes.append(f"Mean rate, SDNN and RMSSD of {intervals}.")
    course = readings.epochs.drugs
    notes += [f"Et is end-tidal {course.agent}."] * ("et" in keys)
    for drug in course.drugs:
        if f"{drug}_ce" in keys:
            notes.append(f"{drug.capitalize()} is at the effect site: {course.label(drug)}.")
    yield Paragraph(title, "heading")
    yield Table(head, rows)
    yield Paragraph(" ".join(notes), "note")


def signed_hms(time_s: float) -> str:
    """A dose may be older than the recording."""
    return "−" * (time_s <= -1) + format_hms(abs(time_s))


def _between(
    events: Sequence[Marker], total_s: float
) -> tuple[list[tuple[str, float, float]], int]:
    """The longest stretches, in order of time, and how many there are in all."""
    names = {0.0: "Start"}
    # Of events at one moment, the last names the stretch.
    names |= {one.time_s: one.text for one in events if 0 <= one.time_s < total_s}
    ranges = [(names[start], start, end) for start, end in pairwise([*names, total_s])]
    # Joining the short ones instead would put one event's name on the readings of another.
    longest = set(sorted(ranges, key=lambda one: one[1] - one[2])[:_MOST_STRETCHES])
    return [one for one in ranges if one in longest and len(ranges) > 1], len(ranges)


def _shown(summaries: Sequence[RangeSummary], channel: ChannelReadings, most: int) -> list[str]:
    order = dict.fromkeys(["depth_index", *list(channel.recorded)[:2], *_HEADS])
    known = {key for one in summaries for key, found in one.indicators.items() if found.n}
    keys = [key for key in order if key in known]
    for key in _FIRST_TO_GO:
        if len(keys) > most and key in keys:
            keys.remove(key)
    return keys


def _head(key: str) -> str:
    if key not in COLUMNS:
        return f"{key}\nrecorded"
    unit = COLUMNS[key].unit
    return f"{_HEADS[key]}\n{unit}" if unit not in ("", "MAC") else _HEADS[key]


def _cell(key: str, found: Quartiles) -> str:
    places = COLUMNS[key].decimals if key in COLUMNS else 0
    median, low, high = (fixed(value, places) for value in (found.median, found.q1, found.q3))
    return f"{median}\n{low}–{high}" if found.n else median


def _variability(case: Case, readings: CaseReadings, summary: RangeSummary) -> list[str]:
    beats = beats_between(readings.beats, summary.start_s, summary.end_s)
    found = variability(beats, clean=case.settings.heart.clean)
    return [fixed(found.get(key, nan), 1) for key in VARIABILITY]
