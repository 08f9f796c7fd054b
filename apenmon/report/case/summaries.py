"""Summarises a case by its ranges, by the time at each depth, and by its beats."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from math import nan

import numpy as np
from numpy.typing import NDArray

from apenmon.analysis.range_summary import ChannelReadings, Quartiles, RangeSummary
from apenmon.case.case import Case
from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.heart.beats import Beat
from apenmon.heart.variability import VARIABILITY, beats_between, variability
from apenmon.pipeline.reading import COLUMNS, SURGICAL_BAND
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import LeftOut, NamedRange
from apenmon.report import drawing as draw
from apenmon.report.case.readings import CaseReadings
from apenmon.report.lettering import plain
from apenmon.report.model import Area, Block, Chart, Paragraph, Table
from apenmon.report.page import fixed

# The table of the named ranges or, with none, of the stretches between events.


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


# How a recording's time divides: by the depth index, and by the reason that it was left out.


_NO_READING = "No reading: an epoch was filling, or there was no signal"
_QUALITIES = {
    "coarse": "Coarse: the beats are timed too roughly for the tolerance",
    "clipped": "Clipped at the recorder's limit",
    "artefact": "Artefact",
    "ectopic": "Ectopic: too many intervals are not normal",
    "flat": "Flat, or the lead was off",
    "gap": "A gap in the signal, or the refill after one",
}


class Durations:
    """All results are in seconds, by label."""

    def __init__(
        self, readings: CaseReadings, channel: ChannelReadings, record: CaseRecord, total_s: float
    ) -> None:
        self._readings, self._channel, self._total_s = readings, channel, total_s
        self._by_hand = defaultdict[str, float](float)
        self._kept: list[tuple[float, float]] = []
        reached_s = 0.0
        for one in record.of(LeftOut):
            start_s, end_s = max(one.time_s, reached_s), min(one.end_s, total_s)
            if start_s < end_s:
                self._by_hand[f"Left out by hand: {one.reason}"] += end_s - start_s
                self._kept.append((reached_s, start_s))
                reached_s = end_s
        self._kept.append((reached_s, total_s))

    def by_index(self) -> dict[str, float]:
        """They add up to the whole recording."""
        index, (low, high) = self._readings.column("depth_index"), SURGICAL_BAND
        found = {
            f"Index above {high:g}": self._sum(index > high),
            f"Index within {low:g} to {high:g}": self._sum((index >= low) & (index <= high)),
            f"Index below {low:g}": self._sum(index < low),
        }
        return found | {"No index": self._rest(found)}

    def in_suppression(self) -> dict[str, float]:
        """The integral of the suppression ratio, and the time for which the ratio is blank."""
        ratio = self._readings.column("bsr") / 100
        judged_s = self._sum(np.isfinite(ratio))
        return {
            "In suppression": judged_s * float(np.nanmean(ratio)),
            "Suppression not judged": max(0.0, self._total_s - judged_s),
        }

    def by_reason(self) -> dict[str, float]:
        """The usable time first, and then the longest. They add up to the whole recording."""
        epochs, reasons = self._readings.epochs, np.array(self._readings.reasons, dtype=object)
        left_out = dict(self._by_hand)
        for quality in np.unique(epochs.quality[~epochs.usable]).tolist():
            label, chosen = _QUALITIES.get(quality, quality), epochs.quality == quality
            if quality == "artefact" and len(reasons):
                for reason in sorted(set(reasons[chosen])):
                    left_out[f"{label}: {reason}"] = self._sum(chosen & (reasons == reason))
            else:
                left_out[label] = self._sum(chosen)
        usable = {"Usable": self._sum(epochs.usable)}
        left_out[_NO_READING] = self._rest(usable | left_out)
        longest = sorted(left_out.items(), key=lambda pair: -pair[1])
        return usable | {label: seconds for label, seconds in longest if seconds > 1e-3}

    def _sum(self, chosen: NDArray[np.bool_]) -> float:
        return sum(self._channel.seconds_where(chosen, *stretch) for stretch in self._kept)

    def _rest(self, parts: dict[str, float]) -> float:
        return max(0.0, self._total_s - sum(parts.values()))


# The beats of a heart recording: their labels, and each interval against the next.


_PLOT_IN = 1.3
_BIN_MS = 1000 / 128
"""The usual width for a histogram of RR intervals (Task Force, Circulation 93:1043, 1996)."""


def beat_blocks(beats: Sequence[Beat]) -> Iterator[Block]:
    labels = Counter(beat.label for beat in beats if beat.rr_ms > 0)
    if not labels:
        return
    counts = ", ".join(
        f"{count:,} {label} ({100 * count / labels.total():.1f} %)"
        for label, count in labels.most_common()
    )
    yield Paragraph("Beats", "heading")
    yield Paragraph(f"{labels.total():,} intervals: {counts}.")
    if labels["normal"] > 2:
        description = "The Poincaré plot, and the histogram of the normal intervals"
        yield Chart(description, _PLOT_IN + 0.55, partial(_draw, beats))


def _draw(beats: Sequence[Beat], area: Area) -> None:
    rr_ms = np.array([beat.rr_ms for beat in beats])
    is_normal = np.array([beat.label == "normal" for beat in beats])
    both_normal = is_normal[:-1] & is_normal[1:]
    pairs = area.axes(0.55, 0.22, _PLOT_IN, _PLOT_IN)
    for chosen, colour in ((~both_normal, draw.ALERT), (both_normal, draw.colour_of("trend"))):
        draw.dots(pairs, rr_ms[:-1][chosen], rr_ms[1:][chosen], colour, most=len(beats))
    pairs.set(title="Poincaré plot (red: not normal)", xlabel="RR (ms)", ylabel="Next RR (ms)")
    pairs.set_ylim(pairs.get_xlim())
    normal_ms = rr_ms[is_normal]
    edges = np.arange(normal_ms.min() // _BIN_MS, normal_ms.max() // _BIN_MS + 2) * _BIN_MS
    spread = area.axes(2.95, 0.22, 3.6, _PLOT_IN)
    spread.stairs(*np.histogram(normal_ms, edges), fill=True, color=draw.colour_of("trend"))
    spread.set(title="Normal intervals", xlabel="RR (ms)", ylabel="Count")
