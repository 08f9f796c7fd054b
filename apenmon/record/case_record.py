"""The state of a case record, which follows from the file's own entries and the edits.

With the flags, the settings and a table of doses, it makes up the facts of the case.
"""

import hashlib
import math
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Marker, Recording
from apenmon.drugs.course import DrugSources
from apenmon.drugs.doses import Dose
from apenmon.drugs.patient import Patient
from apenmon.record.entries import (
    EXCLUSION_KEY,
    PATIENT_KEY,
    SETUP_KEY,
    UNBLINDED_KEY,
    BeatEntry,
    DoseEntry,
    Edit,
    Entry,
    EventEntry,
    ExclusionEntry,
    GasEntry,
    LeftOut,
    PatientEntry,
    ProtocolEntry,
    RangeEntry,
    ScoreEntry,
    SetupEntry,
    SignOffEntry,
    StoredModel,
    TimedEntry,
)

_Kind = TypeVar("_Kind", bound=StoredModel)
_MARKED = (EventEntry, ScoreEntry, DoseEntry)


class Version(NamedTuple):
    """An entry as it stands or once stood."""

    key: str
    entry: Entry
    state: Literal["current", "replaced", "deleted"]
    made: str
    """Empty for an entry of the file itself."""


@dataclass(frozen=True, eq=False)
class CaseRecord:
    """A case's entries, as they follow from the file's own and the edits. It is immutable."""

    in_file: Mapping[str, Entry] = field(default_factory=dict)
    """The file's own entries, such as its annotations, by key."""
    edits: tuple[Edit, ...] = ()
    streamed: Sequence[tuple[str, Entry]] = ()
    """The events that streams have sent. The list grows, and is shared with later records."""
    streamed_count: int = 0
    """How many of them belong to this record."""

    @classmethod
    def starting_with(cls, entries: Iterable[Entry], edits: Iterable[Edit] = ()) -> "CaseRecord":
        return cls(dict(_with_keys(entries, Counter())), tuple(edits))

    @cached_property
    def originals(self) -> Mapping[str, Entry]:
        """The entries before any edit, by key."""
        return {**self.in_file, **dict(self.streamed[: self.streamed_count])}

    @cached_property
    def entries(self) -> Mapping[str, Entry]:
        """The current entries by key, in order of time, after those that have no time."""
        return self._edited(self.originals)

    @cached_property
    def _entries_but_events(self) -> Mapping[str, Entry]:
        entries = self._edited(self.in_file).items()
        return {key: entry for key, entry in entries if not isinstance(entry, EventEntry)}

    def _edited(self, originals: Mapping[str, Entry]) -> dict[str, Entry]:
        latest = {**originals, **{edit.key: edit.entry for edit in self.edits}}
        kept = [(key, entry) for key, entry in latest.items() if entry is not None]
        return dict(sorted(kept, key=lambda pair: time_of(pair[1])))

    def by_key(self, kind: type[_Kind]) -> dict[str, _Kind]:
        """The current entries of one kind. Other kinds cost no more when events pile up."""
        entries = self.entries if issubclass(EventEntry, kind) else self._entries_but_events
        return {key: entry for key, entry in entries.items() if isinstance(entry, kind)}

    def of(self, kind: type[_Kind]) -> list[_Kind]:
        return list(self.by_key(kind).values())

    @cached_property
    def markers(self) -> tuple[Marker, ...]:
        """The events, scores and doses, as they are marked on a time axis."""
        return tuple(markers_of(self.entries.values()))

    @cached_property
    def past_markers(self) -> frozenset[Marker]:
        """Every marker that the record has or ever had."""
        edited = (edit.entry for edit in self.edits)
        return frozenset(markers_of([*self.originals.values(), *edited]))

    @cached_property
    def ranges(self) -> tuple[RangeEntry, ...]:
        """Those that are named and those that are left out."""
        return tuple(self.of(RangeEntry))

    @property
    def doses(self) -> list[Dose]:
        return [entry.dose for entry in self.of(DoseEntry)]

    @property
    def patient(self) -> PatientEntry:
        return self.by_key(PatientEntry).get(PATIENT_KEY, PatientEntry())

    @property
    def setup(self) -> SetupEntry:
        return self.by_key(SetupEntry).get(SETUP_KEY, SetupEntry())

    @property
    def unblinding(self) -> Entry | None:
        """The event of the first unblinding, as it was entered. No later edit takes it back."""
        return next((edit.entry for edit in self.edits if edit.key == UNBLINDED_KEY), None)

    @property
    def protocol(self) -> ProtocolEntry | None:
        """The study's protocol that the case began under. No later edit changes it."""
        entries = (edit.entry for edit in self.edits)
        return next((entry for entry in entries if isinstance(entry, ProtocolEntry)), None)

    @property
    def exclusion(self) -> str:
        """Why the case is left out of its study. Empty if it is not."""
        return "".join(entry.reason for entry in self.of(ExclusionEntry))

    @cached_property
    def sign_offs(self) -> list[Edit]:
        """Every sign-off, in order. No later edit takes one back."""
        return [edit for edit in self.edits if isinstance(edit.entry, SignOffEntry)]

    def edits_after(self, sign_off: Edit) -> list[Edit]:
        """List the changes to the case since a sign-off. Leaving it out is no change."""
        later = self.edits[self.edits.index(sign_off) :]
        return [edit for edit in later if edit not in self.sign_offs and edit.key != EXCLUSION_KEY]

    def check_signed(self, edit: Edit) -> None:
        """Refuse an edit to a case that is signed off, unless it says who made it and why."""
        if self.sign_offs and not (edit.initials and edit.reason):
            raise InputError.of(
                "signed_off",
                "Nothing was changed: the case is signed off, so an edit needs initials and a "
                "reason. Give them with “Edit after sign-off…”, above the case's charts.",
            )

    def with_streamed(self, streamed: Sequence[tuple[str, Entry]]) -> "CaseRecord":
        """Take in the events that have been appended to `streamed`, in constant time."""
        record = replace(self, streamed=streamed, streamed_count=len(streamed))
        vars(record)["_entries_but_events"] = self._entries_but_events
        return record

    def after(self, edit: Edit) -> "CaseRecord":
        return replace(self, edits=(*self.edits, edit))

    def with_markers(self, markers: Iterable[Marker]) -> "CaseRecord":
        """Add markers that came by another way, such as over LSL, as the file's own."""
        new = (event_of(marker) for marker in markers if marker not in self.past_markers)
        return replace(self, in_file={**self.in_file, **self.starting_with(new).in_file})

    def with_patient(self, patient: Patient) -> "CaseRecord":
        """Add the patient's data that came by another way, such as by flags."""
        known = self.patient.patient.filled_from(patient)
        if known == self.patient.patient:
            return self
        entry = PatientEntry(code=self.patient.code, **vars(known))
        return self.after(Edit(key=PATIENT_KEY, entry=entry, made=""))

    def with_file_times_scaled(self, factor: float) -> "CaseRecord":
        """Correct the times of the file's own entries, which keep their keys."""

        def scaled(entry: Entry) -> Entry:
            times = {name: value * factor for name, value in entry if name in ("time_s", "end_s")}
            return entry.model_copy(update=times)

        return replace(self, in_file={key: scaled(entry) for key, entry in self.in_file.items()})

    def without_keys(self, keys: Collection[str]) -> "CaseRecord":
        return replace(self, edits=tuple(edit for edit in self.edits if edit.key not in keys))

    def without(self, kind: type[StoredModel]) -> "CaseRecord":
        """Drop the edits to one kind of entry."""
        kept = (edit for edit in self.edits if not isinstance(edit.entry or edit.was, kind))
        return replace(self, edits=tuple(kept))

    def undo(self) -> list[Edit]:
        """The edits that take back the latest one still in force, and the gas that it corrected."""
        standing: list[int] = []
        for index, edit in enumerate(self.edits):
            if edit.is_undo:
                del standing[-1:]
            elif not edit.is_implied:
                standing.append(index)
        if not standing:
            return []
        key = self.edits[standing[-1]].key
        before = replace(self, edits=self.edits[: standing[-1]])
        undo = Edit(key=key, entry=before.entries.get(key), was=self.entries.get(key), is_undo=True)
        return [undo, *(self.gas_as_in(before) if key == SETUP_KEY else ())]

    def gas_as_in(self, before: "CaseRecord") -> list[Edit]:
        """The edits that give the typed gas the agents that it had in an earlier record."""
        now = self.by_key(GasEntry)
        return [
            Edit(key=key, entry=entry, was=now[key], is_implied=True)
            for key, entry in before.by_key(GasEntry).items()
            if now.get(key, entry).agent != entry.agent
        ]

    def as_first_entered(self) -> "CaseRecord":
        """Drop the corrections, and whatever was entered after the case."""
        first: dict[str, Edit] = {}
        for edit in self.edits:
            if edit.during_case and edit.key not in self.originals:
                first.setdefault(edit.key, edit)
        return replace(self, edits=tuple(first.values()))

    def versions(self) -> list[Version]:
        """List every entry that there ever was. The versions of one entry follow each other."""
        by_key = {
            key: [Version(key, entry, "current", "")] for key, entry in self.originals.items()
        }
        for edit in self.edits:
            versions = by_key.setdefault(edit.key, [])
            if versions and versions[-1].state == "current":
                versions[-1] = versions[-1]._replace(state="replaced" if edit.entry else "deleted")
            if edit.entry is not None:
                versions.append(Version(edit.key, edit.entry, "current", edit.made))
        groups = sorted(filter(None, by_key.values()), key=lambda group: time_of(group[-1].entry))
        return [version for group in groups for version in group]

    def describe(self) -> list[Message]:
        """Say what in the record changes the readings."""
        lines = []
        for span in self.of(LeftOut):
            template = "Left out{where}: {time_s:g} s to {end_s:g} s ({reason})."
            values = span.model_dump(exclude={"kind", "channels"})
            lines.append(Message("left_out", template, where=span.where, **values))
        beats = Counter((beat.channel, beat.change) for beat in self.of(BeatEntry))
        for (lead, change), count in beats.items():
            template = "Beats {change} by hand in {lead}: {count}."
            lines.append(Message("beats_edited", template, change=change, lead=lead, count=count))
        if PATIENT_KEY in self.entries:
            template = "Patient, as saved with the case: {patient}."
            lines.append(Message("patient", template, patient=self.patient))
        if self.setup.stated:
            lines.append(Message("setup", "Set-up saved with the case: {setup}.", setup=self.setup))
        later = self.edits_after(self.sign_offs[0]) if self.sign_offs else []
        for initials, reason in dict.fromkeys((edit.initials, edit.reason) for edit in later):
            template = "Edited after sign-off, by {initials}: {reason}"
            lines.append(Message("edited_after", template, initials=initials, reason=reason))
        return lines


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordingWithRecord(Recording):
    record: CaseRecord
    path: Path | None = None
    edits_ignored: bool = False


def record_of(recording: Recording) -> CaseRecord:
    if isinstance(recording, RecordingWithRecord):
        return recording.record
    timed = (marker for marker in recording.markers if math.isfinite(marker.time_s))
    bad = (LeftOut(**vars(span)) for span in recording.bad_spans)
    return CaseRecord.starting_with([*map(event_of, timed), *bad])


def carrying(recording: Recording, record: CaseRecord) -> RecordingWithRecord:
    """Return the recording with this record, and with its markers as they were edited."""
    if not isinstance(recording, RecordingWithRecord):
        common = {field.name: getattr(recording, field.name) for field in fields(Recording)}
        recording = RecordingWithRecord(**common, record=record)
    markers = record.markers if record.edits else recording.markers
    return replace(recording, record=record, markers=markers)


def event_of(marker: Marker) -> EventEntry:
    return EventEntry(time_s=marker.time_s, text=marker.text)


def entry_of_dose(dose: Dose) -> DoseEntry | EventEntry:
    """Make an entry of a dose, or an event if a table names another drug without an amount."""
    if math.isnan(dose.amount):
        return EventEntry(time_s=dose.time_s, text=str(dose))
    return DoseEntry.of(dose)


def original_key(entry: Entry) -> str:
    """Make a key from the content, so that an edit finds its entry whatever a reader finds."""
    content = f"{time_of(entry):.3f} {entry.kind} {entry}".encode("utf-8", "replace")
    return f"file-{hashlib.sha256(content).hexdigest()[:12]}"


def _with_keys(entries: Iterable[Entry], uses: Counter[str]) -> Iterator[tuple[str, Entry]]:
    """Give each entry its key. `uses` counts the keys so far, so that twins are numbered."""
    for entry in entries:
        key = original_key(entry)
        uses[key] += 1
        yield f"{key}-{uses[key] - 1}" if uses[key] > 1 else key, entry


def time_of(entry: Entry) -> float:
    return entry.time_s if isinstance(entry, TimedEntry) else -math.inf


def markers_of(entries: Iterable[Entry | None]) -> Iterable[Marker]:
    return (Marker(entry.time_s, str(entry)) for entry in entries if isinstance(entry, _MARKED))


@dataclass(frozen=True, eq=False)
class Facts:
    """A case's facts. A flag given now outranks the record, and that the case's settings.

    Beyond that it is unknown, and what needs it is blank.
    """

    record: CaseRecord = field(default_factory=CaseRecord)
    drugs: DrugSources = field(default_factory=DrugSources)
    """What a pump or a table of doses says."""
    patient_in_settings: Patient = field(default_factory=Patient)
    """From the settings that the case began with, which are older than any entry."""
    patient_in_flags: Patient = field(default_factory=Patient)
    setup: SetupEntry = field(default_factory=SetupEntry)
    """The case's agent, and what has been corrected since the settings were made."""

    @property
    def patient(self) -> Patient:
        recorded = self.record.patient.patient.filled_from(self.patient_in_settings)
        return self.patient_in_flags.filled_from(recorded)

    def with_record(self, record: CaseRecord) -> "Facts":
        """Return the facts after an edit. What was just typed outranks any flag."""
        is_same_patient = record.patient == self.record.patient
        return replace(
            self,
            record=record,
            patient_in_flags=self.patient_in_flags if is_same_patient else Patient(),
            setup=self.setup.model_copy(update=record.setup.changes(self.record.setup)),
        )


class RecordEditor:
    """Changes a record, and gives each edit to `store`. If that raises, nothing has changed."""

    def __init__(self, record: CaseRecord, store: Callable[[Edit], object]) -> None:
        self.record = record
        self.initials = self.reason = ""
        """They go with each edit from now on. A case that is signed off needs both."""
        self._store = store
        self._lock = threading.RLock()
        self._streamed = list(record.streamed[: record.streamed_count])
        self._uses: Counter[str] | None = None

    def start_from(self, stored: CaseRecord) -> None:
        """Put a file's record before the edits that were made while it was being opened."""
        with self._lock:
            edits = (*stored.edits, *self.record.edits)
            self.record = replace(self.record, in_file=stored.originals, edits=edits)
            self._uses = None

    def take_in(self, markers: Iterable[Marker]) -> None:
        """Add markers that a stream has sent. The recording stores them, so they are no edits."""
        with self._lock:
            timed = (marker for marker in markers if math.isfinite(marker.time_s))
            if self._uses is None:
                self._uses = Counter(map(original_key, self.record.originals.values()))
            self._streamed += _with_keys(map(event_of, timed), self._uses)
            self.record = self.record.with_streamed(self._streamed)

    def add(self, entry: Entry, *, is_implied: bool = False) -> str:
        """Add an entry, and return its key."""
        # A record has one patient and one set-up, so a new one replaces the last.
        key = uuid.uuid4().hex[:12] if isinstance(entry, TimedEntry) else entry.kind
        self.change(key, entry, is_implied=is_implied)
        return key

    def change(self, key: str, entry: Entry | None, *, is_implied: bool = False) -> None:
        with self._lock:
            if entry != (was := self.record.entries.get(key)):
                self._apply(Edit(key=key, entry=entry, was=was, is_implied=is_implied))

    def correct(self, entry: Entry, agent: str | None, *, is_implied: bool = False) -> None:
        """Store facts. If they correct `agent`, so they do in the typed gas that names it.

        Gas that names the new agent too tells of a real change of agent, and stays.
        """
        with self._lock:
            was, typed = self.record.setup.agent, self.record.by_key(GasEntry)
            self.add(entry, is_implied=is_implied)
            new = self.record.setup.agent
            if agent and new and new != was and all(gas.agent != new for gas in typed.values()):
                for key, gas in typed.items():
                    if gas.agent == agent:
                        self.change(key, gas.of_agent(new), is_implied=True)

    def restore_setup(self, setup: SetupEntry) -> None:
        """Go back to an earlier set-up, and take back the gas that was corrected since."""
        with self._lock:
            before = self.record
            while before.edits and before.setup != setup:
                before = replace(before, edits=before.edits[:-1])
            self.add(setup, is_implied=True)
            for edit in self.record.gas_as_in(before):
                self._apply(edit)

    def sign_off(self, initials: str) -> None:
        """Mark the case as reviewed, as it stands now."""
        if not initials.strip():
            raise InputError("Type your initials.")
        with self._lock:
            self.initials, self.reason = initials.strip(), "reviewed"
            try:
                self._apply(Edit(key="sign-off", entry=SignOffEntry(), is_implied=True))
            finally:
                self.initials = self.reason = ""

    def delete(self, key: str) -> None:
        self.change(key, None)

    def undo(self) -> str:
        """Take back the latest edit that is still in force, and say what that did."""
        with self._lock:
            if not (edits := self.record.undo()):
                return "There is nothing to undo."
            for edit in edits:
                self._apply(edit)
        return f"Restored: {edits[0].entry}" if edits[0].entry else f"Taken back: {edits[0].was}"

    def _apply(self, edit: Edit) -> None:
        signature = {"initials": self.initials.strip(), "reason": self.reason.strip()}
        edit = edit.model_copy(update={"id": uuid.uuid4().hex[:12], **signature})
        self.record.check_signed(edit)
        self._store(edit)
        self.record = self.record.after(edit)
