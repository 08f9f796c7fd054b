"""Summarises a case by its ranges, by the time at each depth, and by its beats."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise, zip_longest
from math import isfinite, nan

import numpy as np
from numpy.typing import NDArray

from apenmon.case.readings import Quartiles, RangeSummary, Readings
from apenmon.core.messages import Text, about
from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.drugs.gas import agents_in
from apenmon.heart.beats import Beat
from apenmon.heart.variability import VARIABILITY, beats_between, variability
from apenmon.pipeline.reading import COLUMNS, SURGICAL_BAND
from apenmon.record.entries import NamedRange
from apenmon.report import drawing as draw
from apenmon.report.case.course import TimeCourse
from apenmon.report.model import Block, Cell, Heading, Paragraph, Row, Table
from apenmon.report.wording import fixed, plain, sentences

_HEART_HEADS = (Cell("Rate", "1/min"), Cell("SDNN", "ms"), Cell("RMSSD", "ms"))
_MOST_NUMBER_COLUMNS, _MOST_RECORDED = 8, 2
_MOST_STRETCHES, _MOST_REASONS = 10, 8
_NO_READING = "No reading: an epoch was filling, or there was no signal"
_QUALITIES = {
    "coarse": "Coarse: the beats are timed too roughly for the tolerance",
    "clipped": "Clipped at the recorder's limit",
    "artefact": "Artefact",
    "ectopic": "Ectopic: too many intervals are not normal",
    "flat": "Flat, or the lead was off",
    "gap": "A gap in the signal, or the first epoch after one",
}
_PLOT_IN = 1.3
_BIN_MS = 1000 / 128
"""The usual width for a histogram of RR intervals (Task Force, Circulation 93:1043, 1996)."""


def range_section(course: TimeCourse, events: Sequence[Marker]) -> Iterator[Block]:
    """Yield the table of the named ranges or, with only a baseline, of the stretches."""
    readings, total_s = course.readings, course.end_s
    notes: list[Text] = ["Median and quartiles of the readings in the range."]
    named = course.record.of(NamedRange)
    title, ranges = "Named ranges", [(entry.name, entry.time_s, entry.end_s) for entry in named]
    if all(entry == readings.baseline for entry in named):
        stretches, count = _longest_stretches(events, total_s)
        title = "From each clinical event to the next" if stretches else "Summary"
        ranges += stretches
        if count > _MOST_STRETCHES:
            notes.append(f"These are the {len(stretches)} longest of {count:,} stretches.")
    summaries = [readings.summarize(*span) for span in (*ranges, ("Whole recording", 0.0, total_s))]
    notes += [summary.note for summary in summaries if summary.note][:1]
    heart_heads = _HEART_HEADS if readings.beats else ()
    keys = _shown_columns(summaries, readings, _MOST_NUMBER_COLUMNS - len(heart_heads))
    if not (ranges or keys or heart_heads):
        return
    rows: list[Row] = [
        [
            summary.name,
            Cell(signed_hms(summary.start_s), signed_hms(summary.end_s)),
            fixed(100 * summary.usable_share, 0),
            *(_quartiles_cell(key, summary.indicators[key]) for key in keys),
            *(_variability(course, summary) if heart_heads else ()),
        ]
        for summary in summaries
    ]
    if heart_heads:
        intervals = "the normal intervals" if course.settings.heart.clean else "all intervals"
        notes.append(f"Mean rate, SDNN and RMSSD of {intervals}.")
    agents = (agent or "gas of an unnamed agent" for agent in agents_in(course.gas.columns))
    notes += [f"Et is end-tidal {', then '.join(agents)}."] * ("et" in keys)
    for drug in course.drugs.drugs:
        if f"{drug}_ce" in keys:
            notes.append(f"{drug.capitalize()} is at the effect site: {course.drugs.label(drug)}.")
    head: Row = ["Range", Cell("From", "to"), Cell("Usable", "%"), *map(_head, keys), *heart_heads]
    yield Heading(title)
    yield Table(head, rows, note=sentences(notes))
    if readings.baseline:
        yield from _baseline_section(summaries, readings, readings.baseline)


def _baseline_section(
    summaries: Sequence[RangeSummary], readings: Readings, baseline: NamedRange
) -> Iterator[Block]:
    """Yield each indicator's change from the awake baseline, in each of the other ranges."""
    awake = baseline.name, baseline.time_s, baseline.end_s
    others = [one for one in summaries if (one.name, one.start_s, one.end_s) != awake]
    keys = [
        key
        for key in _shown_columns(summaries, readings, most=len(COLUMNS))
        if any(isfinite(summary.from_baseline.get(key, nan)) for summary in others)
    ]
    yield Heading("Change from the awake baseline")
    if not keys:
        yield Paragraph("No reading of the awake baseline can be compared with the others.")
        return
    rows: list[Row] = [
        [summary.name, *(_change(key, summary.from_baseline[key]) for key in keys)]
        for summary in others
    ]
    span = f"{signed_hms(baseline.time_s)} to {signed_hms(baseline.end_s)}"
    note = f"The median of the range minus that of the baseline ({span})."
    yield Table(["Range", *map(_head, keys)], rows, note=note)


def _change(key: str, difference: float) -> str:
    places = COLUMNS[key].decimals if key in COLUMNS else 0
    return "+" * (round(difference, places) > 0) + fixed(difference, places)


def signed_hms(time_s: float) -> str:
    """Write a time as h:mm:ss, with a sign for a dose that is older than the recording."""
    return "−" * (time_s <= -1) + format_hms(abs(time_s))


def _longest_stretches(
    events: Sequence[Marker], total_s: float
) -> tuple[list[tuple[str, float, float]], int]:
    """Return the longest stretches between events, in order of time, and how many there are."""
    names = {0.0: "Start"}
    # Of events at one moment, the last names the stretch.
    names |= {event.time_s: event.text for event in events if 0 <= event.time_s < total_s}
    ranges = [(names[start], start, end) for start, end in pairwise([*names, total_s])]
    # Joining the short ones instead would put one event's name on the readings of another.
    longest = set(sorted(ranges, key=lambda span: span[1] - span[2])[:_MOST_STRETCHES])
    return [span for span in ranges if span in longest and len(ranges) > 1], len(ranges)


def _shown_columns(summaries: Sequence[RangeSummary], readings: Readings, most: int) -> list[str]:
    """Choose the columns that have a value and a heading. Beyond the `most`, minor ones go."""
    known = [
        key
        for key in summaries[0].indicators
        if any(summary.indicators[key].n for summary in summaries)
    ]
    keys = [key for key in known if key in COLUMNS and COLUMNS[key].heading != ""]
    # Another monitor's index stands beside the first of ours, to be compared with it.
    keys[1:1] = [key for key in known if key in readings.recorded][:_MOST_RECORDED]
    minor = [key for key in keys if key in COLUMNS and COLUMNS[key].minor]
    for key in sorted(minor, key=lambda key: COLUMNS[key].minor):
        if len(keys) > most:
            keys.remove(key)
    return keys


def _head(key: str) -> Cell:
    if key not in COLUMNS:
        return Cell(key, "recorded")
    column = COLUMNS[key]
    name, *below = (column.heading or column.label).splitlines()
    return Cell(name, "\n".join([*below, column.unit if column.unit != name else ""]).strip())


def _quartiles_cell(key: str, found: Quartiles) -> Cell:
    places = COLUMNS[key].decimals if key in COLUMNS else 0
    median, low, high = (fixed(value, places) for value in (found.median, found.q1, found.q3))
    return Cell(median, f"{low}–{high}" if found.n else "")


def _variability(course: TimeCourse, summary: RangeSummary) -> list[str]:
    beats = beats_between(course.readings.beats, summary.start_s, summary.end_s)
    found = variability(beats, clean=course.settings.heart.clean)
    return [fixed(found.get(key, nan), 1) for key in VARIABILITY]


def time_section(course: TimeCourse) -> Iterator[Block]:
    """Yield the time in each band of the depth index, beside the time left out for each reason."""
    readings, total_s, durations = course.readings, course.end_s, Durations(course)

    def rows(found: Mapping[str, float]) -> list[tuple[str, str, str]]:
        return [
            (label, format_hms(min(round(seconds), total_s)), f"{100 * seconds / total_s:.1f}")
            for label, seconds in found.items()
        ]

    reasons = list(durations.by_reason().items())
    if len(reasons) > _MOST_REASONS:
        rest_s = sum(seconds for _, seconds in reasons[_MOST_REASONS - 1 :])
        reasons[_MOST_REASONS - 1 :] = [("Other reasons", rest_s)]
    depth = durations.by_index() if readings.has("depth_index") else {}
    depth |= durations.in_suppression() if readings.has("bsr") else {}
    head, lines = ("Epochs", "Time", "%"), rows(dict(reasons))
    yield Heading("Time spent" if depth else "Time left out")
    if not depth:
        yield Table(head, lines)
        return
    pairs = zip_longest(rows(depth), lines, fillvalue=("", "", ""))
    note = (
        "Shares of the whole recording. Suppression overlaps the bands, and the index can stand "
        "through short artefacts and blinks."
    )
    yield Table(
        ("Depth", "Time", "%", "", *head),
        [(*left, "", *right) for left, right in pairs],
        text_columns=(0, 4),
        note=note if readings.has("depth_index") else "",
    )


class Durations:
    """Divides a recording's time. Each result is in seconds, by label."""

    def __init__(self, course: TimeCourse) -> None:
        self._readings, self._total_s = course.readings, course.end_s
        self._left_out = defaultdict[str, float](float)
        self._kept: list[tuple[float, float]] = []
        reached_s = 0.0
        for left_out in course.left_out:
            start_s, end_s = max(left_out.time_s, reached_s), min(left_out.end_s, self._total_s)
            if start_s < end_s:
                self._left_out[f"Left out: {left_out.reason}"] += end_s - start_s
                self._kept.append((reached_s, start_s))
                reached_s = end_s
        self._kept.append((reached_s, self._total_s))

    def usable_s(self) -> float:
        return self._sum(self._readings.usable)

    def in_band_s(self) -> float:
        index, (low, high) = self._readings["depth_index"], SURGICAL_BAND
        return self._sum((index >= low) & (index <= high))

    def suppressed_s(self) -> float:
        """Integrate the suppression ratio."""
        ratio = self._readings["bsr"] / 100
        return self._sum(np.isfinite(ratio)) * float(np.nanmean(ratio))

    def by_index(self) -> dict[str, float]:
        """Return the time in each band of the depth index, and the time without an index."""
        index, (low, high) = self._readings["depth_index"], SURGICAL_BAND
        found = {
            f"Index above {high:g}": self._sum(index > high),
            f"Index within {low:g} to {high:g}": self.in_band_s(),
            f"Index below {low:g}": self._sum(index < low),
        }
        return found | {"No index": self._rest(found)}

    def in_suppression(self) -> dict[str, float]:
        """Return the integral of the suppression ratio, and the time for which it is blank."""
        judged_s = self._sum(np.isfinite(self._readings["bsr"]))
        return {
            "In suppression": self.suppressed_s(),
            "Suppression not judged": max(0.0, self._total_s - judged_s),
        }

    def by_reason(self) -> dict[str, float]:
        """Return the usable time, then the time left out for each reason, the longest first."""
        readings, left_out = self._readings, dict(self._left_out)
        labels = np.full(len(readings), "", dtype=object)
        for row in np.flatnonzero(~readings.usable).tolist():
            quality = str(readings.quality[row])
            labels[row] = _QUALITIES.get(quality, quality)
            if quality == "artefact":
                labels[row] = plain(about(labels[row], readings.reasons[row]))
        left_out |= {label: self._sum(labels == label) for label in sorted(set(labels) - {""})}
        usable = {"Usable": self.usable_s()}
        left_out[_NO_READING] = self._rest(usable | left_out)
        longest = sorted(left_out.items(), key=lambda pair: -pair[1])
        return usable | {label: seconds for label, seconds in longest if seconds > 1e-3}

    def _sum(self, chosen: NDArray[np.bool_]) -> float:
        return sum(self._readings.seconds_where(chosen, *stretch) for stretch in self._kept)

    def _rest(self, parts: dict[str, float]) -> float:
        return max(0.0, self._total_s - sum(parts.values()))


def beat_section(beats: Sequence[Beat], *, simulated: bool) -> Iterator[Block]:
    """Yield the count of each kind of beat, the Poincaré plot and the histogram of intervals."""
    labels = Counter(beat.label for beat in beats if beat.rr_ms > 0)
    if not labels:
        return
    counts = ", ".join(
        f"{count:,} {label} ({100 * count / labels.total():.1f} %)"
        for label, count in labels.most_common()
    )
    yield Heading("Beats")
    yield Paragraph(f"{labels.total():,} intervals: {counts}.")
    if labels["normal"] > 2:
        description = "The Poincaré plot, and the histogram of the normal intervals"
        paint = partial(_draw_beats, beats)
        yield draw.paper_chart(description, _PLOT_IN + 0.55, paint, simulated=simulated)


def _draw_beats(beats: Sequence[Beat], area: draw.Area) -> None:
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
