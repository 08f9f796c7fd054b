"""What a case's report says, in order."""

from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import zip_longest
from statistics import mode

import numpy as np

from apenmon.analysis.range_summary import ChannelReadings, changes_of
from apenmon.case.case import Case
from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.drugs.agents import AGENTS
from apenmon.pipeline.events import SettingsMarker
from apenmon.record.case_record import RecordingWithRecord
from apenmon.record.entries import BeatEntry, EventEntry, LeftOut
from apenmon.report.case.course import choose_panels, course_chart
from apenmon.report.case.dose_response import dose_response_blocks
from apenmon.report.case.readings import CaseReadings
from apenmon.report.case.summaries import Durations, beat_blocks, signed_hms, stretch_blocks
from apenmon.report.drawing import shorten
from apenmon.report.lettering import plain
from apenmon.report.methods import describe_signal
from apenmon.report.model import Block, Paragraph, Report, Table

# The methods paragraph of one case.


def describe_methods(case: Case, readings: CaseReadings) -> str:
    kind, eeg = case.signals[0].kind, case.settings.eeg
    window_s = case.settings.section_for(kind).trend_s
    smoothed = f"a trailing mean over {window_s:g} s of" if window_s else "that of"
    compensated = ", compensated for suppression" * (kind == "eeg" and eeg.compensate)
    coarse = " and the coarse ones that rounding does not bias" * (
        "coarse" in readings.epochs.quality.tolist()
    )
    sentences = [
        describe_signal(case.settings, kind, several=False),
        f"The trend is {smoothed} the usable epochs{coarse}{compensated}.",
    ]
    if readings.has("bsr"):
        sentences.append(
            f"Suppression is EEG within ±{eeg.suppression_uv:g} µV for {eeg.suppression_s:g} s or "
            f"more. Its ratio (BSR) is over {eeg.bsr_window_s:g} s, and the time in suppression is "
            "the ratio's integral."
        )
    if readings.has("depth_index"):
        sentences.append(
            "The depth index, from 0 to 100, is apenmon's own. It is not BIS, and has no clinical "
            "validation."
        )
    if readings.has("ce"):
        ke0 = case.settings.gas.ke0 or AGENTS[readings.epochs.drugs.agent].ke0
        sentences.append(f"In the time course, the agent's effect site has a ke0 of {ke0:g}/min.")
    return " ".join(sentences)


# What a case's report says, in order.


_SIGNALS = {"eeg": "EEG", "ecg": "ECG", "rr": "RR intervals"}
_MOST_EVENTS, _MOST_REASONS, _MOST_RANGES = 24, 8, 6
_FEWEST_EVENTS, _SHORT_EVENT = 10, 24


def compose(case: Case, readings: CaseReadings, notes: Sequence[str] = ()) -> Report:
    """The report of the case's first lead. `notes` join those of the case."""
    epochs, record = readings.epochs, case.record
    total_s = max(case.recording.duration_s, *epochs.time_s[-1:].tolist(), 1e-3)
    recorded = dict(case.readings_in(case.results()).recorded)
    plan = case.signals[0]
    channel = ChannelReadings(
        plan.leads[0].label,
        epochs.time_s,
        epochs.usable,
        epochs.quality == "gap",
        epochs.columns,
        recorded,
        changes_of(readings.markers, plan.kind),
    )
    events, dividing = _events(case, readings)
    dividing = sorted([*dividing, *channel.changes], key=lambda event: event.time_s)
    durations = Durations(readings, channel, record, total_s)
    panels = choose_panels(case, readings, channel, total_s)
    blocks = [
        _facts(case, readings, total_s),
        *(Paragraph(text, "banner") for text in _cautions(case, readings, channel)),
        Paragraph("Time course", "heading"),
        course_chart(panels, events, record, total_s),
        *([_event_list(events, set(dividing), _MOST_EVENTS)] if events else []),
        *_times(readings, durations, total_s),
        *stretch_blocks(case, readings, channel, dividing, total_s),
        *beat_blocks(readings.beats),
        *dose_response_blocks(case, readings, channel),
        Paragraph("Methods", "heading"),
        Paragraph(describe_methods(case, readings)),
        _notes([*notes, *epochs.notices, *map(str, epochs.drugs.describe()), *case.description]),
    ]
    title = f"Case report: {plain(record.patient.code or case.recording.name)}"
    return Report(title, case.simulated, blocks)


def _events(case: Case, readings: CaseReadings) -> tuple[list[Marker], list[Marker]]:
    """All that is marked, and those of them that divide the case: not doses or scores."""
    changes = [one for one in readings.markers if isinstance(one, SettingsMarker)]
    doses = [Marker(dose.time_s, str(dose)) for dose in case.drug_sources.doses]
    apart = {*changes, *doses}
    timed = (one for one in readings.markers if np.isfinite(one.time_s))
    record = case.record.with_markers(one for one in timed if one not in apart)
    events = [*record.markers, *(one for one in readings.markers if one in apart)]
    dividing = [Marker(one.time_s, one.text) for one in record.of(EventEntry)]
    return sorted(events, key=lambda event: event.time_s), dividing


def _facts(case: Case, readings: CaseReadings, total_s: float) -> Table:
    plan, started = case.signals[0], case.recording.started
    signal = _SIGNALS[plan.kind] + (f" at {plan.rate:g} Hz" if plan.rate else "")
    rows = [
        ("Study code", case.record.patient.code or "not given", "Source", case.recording.name),
        ("Date", f"{started:%Y-%m-%d %H:%M:%S}" if started else "not recorded",
         "Channel", plan.leads[0].label),
        ("Length", format_hms(total_s), "Signal", signal),
        ("Patient", str(readings.epochs.drugs.patient) or "not given", "Edits", _edits(case)),
    ]  # fmt: skip
    return Table((), [[plain(cell) for cell in row] for row in rows], (0, 1, 2, 3), (1, 3))


def _edits(case: Case) -> str:
    if isinstance(case.recording, RecordingWithRecord) and case.recording.edits_ignored:
        return "ignored (--ignore-edits)"
    record = case.record
    if not record.edits:
        return "none"
    counts = {"ranges left out": len(record.of(LeftOut)), "beats mended": len(record.of(BeatEntry))}
    details = "".join(f"; {name}: {count}" for name, count in counts.items() if count)
    return f"{len(record.edits)} applied{details}"


def _cautions(case: Case, readings: CaseReadings, channel: ChannelReadings) -> Iterator[str]:
    epochs = readings.epochs
    if np.all(epochs.quality == "gap"):
        by_hand = " The ranges left out count as gaps." * bool(case.record.of(LeftOut))
        yield f"No epoch is usable. {case.explain_no_readings()}{by_hand}"
    elif not epochs.usable.any():
        reasons = [reason for reason in readings.reasons if reason]
        usual = f" The commonest reason: {mode(reasons).rstrip('?')}." if reasons else ""
        verdict = "is of full quality" if readings.has("trend") else "is usable"
        yield f"No epoch {verdict}.{usual}"
    elif readings.why_no_index and not readings.has("depth_index"):
        yield f"There is no depth index: {readings.why_no_index}."
    for drug in epochs.drugs.drugs:
        if problem := epochs.drugs.problem(drug):
            yield f"{drug.capitalize()} is not shown: {problem}."
    if channel.changes:
        yield "The settings changed during the case, as its events show. Methods gives the first."


def _event_list(events: Sequence[Marker], foremost: Container[Marker], most: int) -> Table:
    """When there is no room for all, doses and scores give way to the `foremost`."""
    numbered = sorted(enumerate(events, 1), key=lambda pair: pair[1] not in foremost)
    listed = [
        (str(number), signed_hms(event.time_s), plain(event.text))
        for number, event in sorted(numbered[:most])
    ]
    columns = 3 if all(len(text) <= _SHORT_EVENT for *_, text in listed) else 2
    length = -(-len(listed) // columns)
    parts = [listed[start : start + length] for start in range(0, len(listed), length)]
    rows = [sum(row, ()) for row in zip_longest(*parts, fillvalue=("", "", ""))]
    texts, unlisted = range(2, 3 * len(parts), 3), len(events) - len(listed)
    note = f"{unlisted:,} more are marked but not listed here; see apenmon events." * bool(unlisted)
    shorter = _event_list(events, foremost, _FEWEST_EVENTS) if most > _FEWEST_EVENTS else None
    return Table((), rows, texts, texts, note, shorter)


def _times(readings: CaseReadings, durations: Durations, total_s: float) -> Iterator[Block]:
    def rows(found: Mapping[str, float]) -> list[tuple[str, str, str]]:
        return [
            (
                plain(label),
                format_hms(min(round(seconds), total_s)),
                f"{100 * seconds / total_s:.1f}",
            )
            for label, seconds in found.items()
        ]

    reasons = list(durations.by_reason().items())
    if len(reasons) > _MOST_REASONS:
        rest_s = sum(seconds for _, seconds in reasons[_MOST_REASONS - 1 :])
        reasons[_MOST_REASONS - 1 :] = [("Other reasons", rest_s)]
    depth = durations.by_index() if readings.has("depth_index") else {}
    depth |= durations.in_suppression() if readings.has("bsr") else {}
    head, lines = ("Epochs", "Time", "%"), rows(dict(reasons))
    yield Paragraph("Time spent" if depth else "Time left out", "heading")
    if not depth:
        yield Table(head, lines)
        return
    pairs = zip_longest(rows(depth), lines, fillvalue=("", "", ""))
    both = [(*left, "", *right) for left, right in pairs]
    yield Table(("Depth", "Time", "%", "", *head), both, (0, 4))
    if readings.has("depth_index"):
        yield Paragraph(
            "Shares of the whole recording. Suppression overlaps the bands, and the index can "
            "stand through short artefacts and blinks.",
            "note",
        )


def _notes(lines: Sequence[str]) -> Paragraph:
    said = list(dict.fromkeys(plain(line).rstrip(".") for line in lines))
    # There is a line for each range that is left out, and all else must be said.
    ranges = [shorten(line, 70) for line in said if line.startswith("Left out: ")]
    if len(ranges) > _MOST_RANGES:
        ranges[_MOST_RANGES:] = [f"And {len(ranges) - _MOST_RANGES} more; see apenmon events"]
    shown = [*(shorten(line, 400) for line in said if not line.startswith("Left out: ")), *ranges]
    return Paragraph(f"Notes. {'. '.join(shown)}.", "note")
