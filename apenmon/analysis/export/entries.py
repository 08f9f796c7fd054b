"""Decides which of a case's entries may go out.

Nothing that was typed is copied. An entry goes out only if it is recognised, and then in words from
the lists here, so a name or a date cannot slip through in a spelling that nobody foresaw.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from apenmon.analysis.export.signals import Annotation, Signals
from apenmon.analysis.study.events import event_key, parse_score, response_named
from apenmon.case.case import Case
from apenmon.core.messages import InputError
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.doses import Dose, parse_unit
from apenmon.drugs.formulary import OPIOIDS
from apenmon.pipeline.patient_check import BASELINE
from apenmon.pipeline.settings import RecordSettings
from apenmon.record.entries import (
    UNBLINDED_KEY,
    BeatEntry,
    DoseEntry,
    Entry,
    EventEntry,
    GasEntry,
    LeftOut,
    NamedRange,
    PatientEntry,
    ScoreEntry,
    SetupEntry,
)

OLDEST = 89.0
"""A higher age is rare enough to tell who it is, so it goes out as this."""
LEFT_OUT = "BAD_left_out"
KNOWN_EVENTS = (
    *RecordSettings().events,
    BASELINE,
    *("awake", "baseline", "eyes closed", "premedication", "preoxygenation", "sedation"),
    *("start of anaesthesia", "start of anesthesia", "end of anaesthesia", "end of anesthesia"),
    *("loss of consciousness", "loss of eyelash reflex", "apnoea", "apnea", "laryngoscopy"),
    *("laryngeal mask", "lma", "lma in", "lma out", "positioning", "sternotomy"),
    *("start of surgery", "surgery", "maintenance", "cautery", "diathermy", "movement", "cough"),
    *("stimulus", "response", "no response", "tetanus", "suction", "closure", "skin closure"),
    *("bypass on", "bypass off", "cross clamp on", "cross clamp off", "tourniquet on"),
    *("tourniquet off", "pneumoperitoneum", "burst suppression", "infusion off", "gas off"),
    *("emergence", "recovery", "return of response", "return of consciousness", "loc", "roc"),
    *("rest", "supine", "standing", "tilt", "exercise"),
)
_NUMBERED = re.compile(r"(mark |t)?\d{1,2}", re.ASCII)


@dataclass
class SharedEntries:
    """What goes out of one case's record, on the clock of the exported file."""

    events: list[Annotation] = field(default_factory=list)
    doses: list[Dose] = field(default_factory=list)
    facts: list[Entry] = field(default_factory=list)
    """What apenmon needs beside the file to give the same readings."""
    withheld_texts: list[str] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)
    """The study's own events, which go out by their number."""


def with_age_capped(case: Case) -> Case:
    """Model a very old patient as `OLDEST`, as MAC and Ce would give the true age away."""
    patient = case.facts.patient
    if (patient.age or 0) <= OLDEST:
        return case
    return replace(case, facts=replace(case.facts, patient_in_flags=replace(patient, age=OLDEST)))


def share_entries(case: Case, course: DrugCourse, signals: Signals) -> SharedEntries:
    shared = SharedEntries(
        facts=[PatientEntry(**vars(course.patient)), _setup(case, course, signals)]
    )
    dose_texts = set(map(str, course.sources.doses))
    for key, entry in case.record.entries.items():
        if isinstance(entry, EventEntry | ScoreEntry | NamedRange) and str(entry) not in dose_texts:
            text = "unblinded" if key == UNBLINDED_KEY else _known_text(str(entry), case, shared)
            time_s = signals.file_time(entry.time_s)
            if not text:
                shared.withheld_texts.append(str(entry))
            elif isinstance(entry, NamedRange):
                end_s = max(signals.file_time(entry.end_s), time_s + 1e-3)
                shared.events.append(Annotation(time_s, round(end_s - time_s, 6), text))
                shared.facts.append(NamedRange(time_s=time_s, end_s=end_s, name=text))
            else:
                shared.events.append(Annotation(time_s, 0.0, text))
        elif isinstance(entry, LeftOut):
            shared.events += _left_out(entry, signals)
        elif isinstance(entry, GasEntry):
            shared.facts.append(
                entry.model_copy(update={"time_s": signals.file_time(entry.time_s)})
            )
        elif isinstance(entry, BeatEntry) and (lead := signals.labels.get(entry.channel)):
            time_s = signals.file_time(entry.time_s)
            shared.facts.append(BeatEntry(time_s=time_s, channel=lead, change=entry.change))
    for dose in course.doses:
        if known := _known_dose(dose, course):
            shared.doses.append(replace(known, time_s=signals.file_time(dose.time_s)))
        else:
            shared.withheld_texts.append(str(dose))
    # The doses of a pump whose record is not whole would give a concentration that is too low.
    whole = (dose for dose in shared.doses if dose.drug not in course.sources.unknown_from)
    shared.facts += [DoseEntry.of(dose) for dose in whole if not math.isnan(dose.amount)]
    return shared


def _known_text(text: str, case: Case, shared: SharedEntries) -> str:
    """Word an event, a score or a range's name in our own way. Empty if it is not known."""
    name = event_key(text)
    if name in KNOWN_EVENTS or _NUMBERED.fullmatch(name):
        return name
    if (score := parse_score(text)) and not math.isnan(score[1]):
        return f"{score[0]} {score[1]:g}"
    if response := response_named(text):
        return response
    usual = [event_key(event) for event in case.settings.record.events]
    if name in usual:
        return shared.renamed.setdefault(text, f"study event {usual.index(name) + 1}")
    return ""


def _left_out(span: LeftOut, signals: Signals) -> Iterator[Annotation]:
    time_s, end_s = signals.file_time(span.time_s), signals.file_time(span.end_s)
    time_s = max(time_s, 0.0)
    named = [signals.labels[label] for label in span.channels if label in signals.labels]
    # A case with no waveform has one series, whose label does not go out.
    for label in (named if span.channels and signals.waveforms else [""]) if end_s > 0 else ():
        yield Annotation(time_s, round(end_s - time_s, 6), LEFT_OUT, label)


def _known_dose(dose: Dose, course: DrugCourse) -> Dose | None:
    """Name a dose by its substance. One in a unit that is not known loses its amount."""
    if dose.is_modelled:
        return replace(dose, site=(dose.site or course.tci) if dose.is_target else None)
    if len(dose.substances) != 1:
        return None
    try:
        unit = "%" if not dose.is_only_event else parse_unit(dose.unit)
    except InputError:
        return Dose(dose.time_s, dose.substances[0], math.nan, "")
    return Dose(dose.time_s, dose.substances[0], dose.amount, unit)


def _setup(case: Case, course: DrugCourse, signals: Signals) -> SetupEntry:
    has_targets = any(dose.is_target and dose.drug == "propofol" for dose in course.entered)
    model = (course.pump_model if has_targets else None) or course.propofol_model
    # The opioid may be one that does not go out as a dose, such as another pump's.
    if model == "eleveld" and any(course.first_given_s(name) < math.inf for name in OPIOIDS):
        model = "eleveld-opioid"
    return SetupEntry(
        kinds=tuple(dict.fromkeys(wave.plan.kind for wave in signals.waveforms)),
        channels=tuple(signals.leads),
        agent=case.facts.setup.agent,
        propofol_model=model,
    )
