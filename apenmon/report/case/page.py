"""The report of one case: what it says, in order. It needs no window, and runs on any thread."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from itertools import zip_longest

import numpy as np

from apenmon.analysis.groups import first_lead
from apenmon.analysis.study.events import change_named, event_key
from apenmon.case.case import Case
from apenmon.case.results import Results
from apenmon.core.messages import Message, Text
from apenmon.core.output_file import Destination, as_output
from apenmon.core.progress import Progress
from apenmon.core.streams import Marker
from apenmon.core.time_format import format_hms
from apenmon.drugs.agents import AGENTS
from apenmon.drugs.gas import agents_in
from apenmon.pipeline.events import SettingsMarker
from apenmon.pipeline.patient_check import IndexStanding
from apenmon.record.case_record import RecordingWithRecord, markers_of
from apenmon.record.entries import BeatEntry, EventEntry, LeftOut
from apenmon.report.case.course import TimeCourse, course_chart
from apenmon.report.case.dose_response import dose_response_section
from apenmon.report.case.main_results import main_results
from apenmon.report.case.summaries import beat_section, range_section, signed_hms, time_section
from apenmon.report.methods import describe_signal
from apenmon.report.model import Block, Heading, Page, Paragraph, Table
from apenmon.report.render import PAGE_SUFFIXES, check_suffix, write_page
from apenmon.report.wording import index_code, plain, sentences, shorten

_SIGNALS = {"eeg": "EEG", "ecg": "ECG", "rr": "RR intervals"}
_MOST_EVENTS, _FEWEST_EVENTS, _MOST_RANGES = 24, 10, 6
_SAID_ELSEWHERE = ("left_out", "edits_applied", "edits_ignored", "patient")
_SHORT_EVENT = 24
"""The most letters in events that are listed in three columns."""


def write_report(
    case: Case,
    destination: Destination,
    progress: Progress | None = None,
    composed: Page | None = None,
) -> Message:
    """Write the report of the first usable lead. Return a warning if letters lack a font.

    The suffix chooses the format. The case is computed unless its page is `composed` already.
    """
    progress, notes = progress or Progress(), list[Message]()
    source = case.recording.path if isinstance(case.recording, RecordingWithRecord) else None
    output = as_output(destination, *filter(None, [source, *case.settings.input_files]))
    check_suffix(output.path, PAGE_SUFFIXES)
    output.check()
    if composed is None:
        case = first_lead(case, notes.append)
        for note in notes:
            progress.notify(note)
        results = case.results(progress, details=True)
        composed = compose(case, results, [*notes, *results.notices()])
    progress.check()
    return write_page(composed, output)


def compose(case: Case, results: Results, notices: Sequence[Message]) -> Page:
    """Compose the report of a case's first lead. `notices` are those of its computation."""
    plan, readings = case.signals[0], case.readings_in(results)
    unit, length_s = plan.unit_of(plan.leads[0]), case.recording.duration_s
    course = TimeCourse.of(results, readings, unit, case.settings, length_s)
    events, dividing = _events(case, course)
    # A later edit may have withdrawn such a notice, so `standing` speaks for them all.
    notices = [notice for notice in notices if not index_code(notice)]
    blocks = [
        _facts(case, course),
        *(Paragraph(caution, "banner") for caution in _cautions(case, course)),
        *(Paragraph(text, "banner") for text in _on_the_index(course, results.standing)),
        *main_results(course),
        Heading("Time course"),
        course_chart(course, events, simulated=case.simulated),
        *_event_section(events, set(dividing)),
        *time_section(course),
        *range_section(course, dividing),
        *beat_section(readings.beats, simulated=case.simulated),
        *dose_response_section(case, results, readings),
        Heading("Methods"),
        Paragraph(_methods(course, results.standing)),
        _notes([*notices, *course.drugs.describe(), *case.notes]),
    ]
    title = f"Case report: {case.record.patient.code or case.recording.name}"
    return Page(title, blocks, case.simulated)


def _events(case: Case, course: TimeCourse) -> tuple[list[Marker], list[Marker]]:
    """Return all that is marked, and what of it divides the case.

    That is its clinical events or, if it has none, the source's own markers, but no typed note.
    """
    changes = [marker for marker in course.markers if isinstance(marker, SettingsMarker)]
    # A drug that is not modelled is among the record's events already.
    doses = [
        Marker(dose.time_s, str(dose)) for dose in case.facts.drugs.doses if not dose.is_only_event
    ]
    apart = {*changes, *doses}
    timed = (marker for marker in course.markers if np.isfinite(marker.time_s))
    record = case.record.with_markers(marker for marker in timed if marker not in apart)
    events = [*record.markers, *(marker for marker in course.markers if marker in apart)]
    noted = record.by_key(EventEntry)
    clinical = [entry for entry in noted.values() if _is_clinical(case, entry.text)]
    own = [entry for key, entry in noted.items() if key in record.originals]
    dividing = [*markers_of(clinical or own), *course.readings.changes]
    events.sort(key=lambda event: event.time_s)
    return events, sorted(dividing, key=lambda event: event.time_s)


def _is_clinical(case: Case, text: str) -> bool:
    """Tell whether a text names a clinical event, under any spelling that a study knows."""
    spellings = text, event_key(text)
    return bool(change_named(text)) or any(map(case.settings.record.is_clinical, spellings))


def _facts(case: Case, course: TimeCourse) -> Table:
    plan, started = case.signals[0], case.recording.started
    signal = _SIGNALS[plan.kind] + (f" at {plan.rate:g} Hz" if plan.rate else "")
    date = f"{started:%Y-%m-%d %H:%M:%S}" if started else "not recorded"
    rows = [
        ("Study code", case.record.patient.code or "not given", "Source", case.recording.name),
        ("Date", date, "Channel", plan.leads[0].label),
        ("Length", format_hms(course.end_s), "Signal", signal),
        ("Patient", str(course.drugs.patient) or "not given", "Entries", _entries(case)),
    ]
    return Table((), rows, text_columns=(0, 1, 2, 3), growing_columns=(1, 3))


def _entries(case: Case) -> str:
    """Count what people entered. An entry is corrected once, however many edits that took."""
    if isinstance(case.recording, RecordingWithRecord) and case.recording.edits_ignored:
        return "as first entered, without corrections"
    record = case.record
    first = dict(record.originals)
    for edit in record.edits:
        if edit.entry is not None:
            first.setdefault(edit.key, edit.entry)
    by_hand = {edit.key for edit in record.edits if not edit.is_implied}
    counts = {
        "made by hand": len(by_hand & record.entries.keys() - record.originals.keys()),
        "corrected or deleted": sum(record.entries.get(key) != first.get(key) for key in by_hand),
        "ranges left out": len(record.of(LeftOut)),
        "beats mended": len(record.of(BeatEntry)),
    }
    return "; ".join(f"{name}: {count}" for name, count in counts.items() if count) or "none"


def _cautions(case: Case, course: TimeCourse) -> Iterator[Text]:
    readings = course.readings
    if np.all(readings.quality == "gap"):
        left_out = "The ranges left out count as gaps." if course.left_out else ""
        yield sentences(["No epoch is usable.", case.explain_no_readings(), left_out])
    elif not readings.usable.any():
        reason = _commonest(readings.reasons)
        verdict = "is of full quality" if readings.has("trend") else "is usable"
        yield sentences([f"No epoch {verdict}.", reason and f"The commonest reason: {reason}"])
    for drug in course.drugs.drugs:
        if problem := course.drugs.problem(drug):
            yield f"{drug.capitalize()} is not shown: {plain(problem)}."
    if readings.changes:
        yield "The settings changed during the case, as its events show. Methods gives the first."


def _on_the_index(course: TimeCourse, standing: IndexStanding) -> Iterator[Text]:
    """Say why there is no depth index, or what to bear in mind when reading it."""
    readings = course.readings
    if not readings.has("depth_index"):
        withheld = standing.why_withheld(readings.channel) if readings.kind == "eeg" else ""
        reason = plain(withheld) or _commonest(readings.index_reasons)
        if reason and readings.usable.any():
            yield f"There is no depth index: {reason}."
        return
    if course.index_cautions:
        yield sentences(course.index_cautions)
    if standing.read_awake.get(readings.channel, True) is None:
        yield "The awake baseline has too little EEG to check the index for this patient."


def _commonest(reasons: Sequence[Message]) -> str:
    counts = Counter(filter(None, reasons))
    return plain(max(counts, key=counts.__getitem__, default=""))


def _event_section(events: Sequence[Marker], foremost: Container[Marker]) -> Iterator[Block]:
    if events:
        yield Heading("The numbered events", level=3)
        yield _event_list(events, foremost, _MOST_EVENTS)


def _event_list(events: Sequence[Marker], foremost: Container[Marker], most: int) -> Table:
    """List the `most` events in columns. Doses and scores give way to the `foremost`."""
    numbered = sorted(enumerate(events, 1), key=lambda pair: pair[1] not in foremost)
    listed = [
        (str(number), signed_hms(event.time_s), event.text)
        for number, event in sorted(numbered[:most])
    ]
    columns = 3 if all(len(text) <= _SHORT_EVENT for *_, text in listed) else 2
    length = -(-len(listed) // columns)
    parts = [listed[start : start + length] for start in range(0, len(listed), length)]
    rows = [sum(row, ()) for row in zip_longest(*parts, fillvalue=("", "", ""))]
    texts, unlisted = range(2, 3 * len(parts), 3), len(events) - len(listed)
    note = f"{unlisted:,} more are marked but not listed. The review has them all." * bool(unlisted)
    shorter = _event_list(events, foremost, _FEWEST_EVENTS) if most > _FEWEST_EVENTS else None
    return Table((), rows, texts, texts, note, shorter)


def _methods(course: TimeCourse, standing: IndexStanding) -> str:
    readings, settings = course.readings, course.settings
    kind, eeg = readings.kind, settings.eeg
    window_s = settings.section_for(kind).trend_s
    smoothed = f"a trailing mean over {window_s:g} s of" if window_s else "that of"
    compensated = ", compensated for suppression" * (kind == "eeg" and eeg.compensate)
    coarse = " and the coarse ones that rounding does not bias" * (
        "coarse" in readings.quality.tolist()
    )
    said = [
        describe_signal(settings, kind, several=False),
        f"The trend is {smoothed} the usable epochs{coarse}{compensated}.",
    ]
    if readings.has("bsr"):
        said.append(
            f"Suppression is EEG within ±{eeg.suppression_uv:g} µV for {eeg.suppression_s:g} s or "
            f"more. Its ratio (BSR) is over {eeg.bsr_window_s:g} s, and the time in suppression is "
            "the ratio's integral."
        )
    if readings.has("depth_index"):
        said.append(
            "The depth index, from 0 to 100, is apenmon's own. It is not BIS, and has no clinical "
            "validation."
        )
    if readings.has("depth_index") and standing.read_awake.get(readings.channel):
        said.append("It read awake in this patient's awake baseline.")
    for agent in filter(None, agents_in(course.gas.columns)):
        ke0 = settings.gas.ke0 or AGENTS[agent].ke0
        said.append(f"In the time course, {agent}'s effect site has a ke0 of {ke0:g}/min.")
    return " ".join(said)


def _notes(notes: Sequence[Message]) -> Paragraph:
    """Say each note once. There is one for each range that is left out, so those are cut short."""
    ranges = [shorten(note, 70) for note in notes if note.code == "left_out"]
    if len(ranges) > _MOST_RANGES:
        ranges[_MOST_RANGES:] = [f"And {len(ranges) - _MOST_RANGES} more, which the review lists"]
    others = [shorten(note, 400) for note in notes if note.code not in _SAID_ELSEWHERE]
    return Paragraph(sentences(["Notes", *dict.fromkeys([*others, *ranges])]), "note")
