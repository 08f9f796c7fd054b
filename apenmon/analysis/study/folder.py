"""Checks the cases of a study's folder against its protocol, and prepares their analysis."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from math import nan
from pathlib import Path

import numpy as np

from apenmon.analysis.groups import first_lead, left_out_notice, made_alike, open_signal_or_index
from apenmon.analysis.study.events import lacking, scale_named
from apenmon.analysis.study.protocol import (
    Design,
    Protocol,
    Span,
    Subject,
    list_subjects,
    parse_span,
)
from apenmon.analysis.study.run import CaseCache, cached_outcomes
from apenmon.analysis.workers import JobFailure, Workers
from apenmon.case.case import Case, find_channel
from apenmon.case.facts import FACT_KEYS
from apenmon.case.protocol import ProtocolVersion, StudyProtocol, describe_differences
from apenmon.case.study_case import StudyCase, counted_twice
from apenmon.case.study_folder import StudyFolder, is_same_version
from apenmon.core.cache import file_digest
from apenmon.core.messages import InputError, Message, Text, joined, worded
from apenmon.core.output_file import OutputFile
from apenmon.core.progress import Progress
from apenmon.formats.csv_output import number_cell, text_cell
from apenmon.formats.labels import recorded_name
from apenmon.formats.open_recording import TABLE_SUFFIXES
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.settings import explicit_keys, override_settings
from apenmon.record.entries import GasEntry

_BLIND = "It broke off while blinded. Resume it, or if it is over, end it on the study's page."


@dataclass(frozen=True)
class CaseCheck:
    """What a case holds, measured against the protocol."""

    missing: tuple[Text, ...] = ()
    departures: tuple[str, ...] = ()
    """Where its own facts differ from the protocol's."""
    length_s: float = nan
    usable_percent: float = nan
    """Of the whole recording, in the lead that is studied."""
    simulated: bool = False


def check_cases(
    study: StudyFolder,
    cases: Sequence[StudyCase],
    workers: Workers,
    progress: Progress,
    *,
    with_signal: bool = True,
) -> Iterator[CaseCheck]:
    """Yield each case's check as soon as it is ready. The usable share needs `with_signal`."""
    protocol = study.protocol
    work = partial(_check, protocol=protocol, with_signal=with_signal)
    running = [case for case in cases if case.is_running]
    subjects = [Subject(case.path) for case in cases if case not in running]
    kind = "signal" if with_signal else "check"
    cache = CaseCache(study, cases).of(kind, protocol.settings, protocol.study)
    kept = [case for case in cases if not case.record.exclusion]
    doubles = list(counted_twice(kept))
    with closing(cached_outcomes(work, subjects, cache, workers, progress)) as outcomes:
        for case in cases:
            if case in running:
                yield CaseCheck(("its end (it is being recorded)",))
                continue
            if isinstance(check := next(outcomes), JobFailure):
                cause = check.without_subject(case.path.name)
                check = CaseCheck((Message("unusable", "a usable recording ({why})", why=cause),))
            more = [double.lacked for double in doubles if case in double.cases]
            if case.lacks_its_end:
                held_back = " while blinded, so it is not analysed" * case.is_still_blinded
                more.append(f"its end (the recording broke off{held_back})")
            yield replace(check, missing=(*more, *check.missing))


def _check(subject: Subject, protocol: StudyProtocol, with_signal: bool) -> CaseCheck:
    settings = override_settings(protocol.settings, {"measures": []})
    case = open_signal_or_index(subject.path, made_alike(settings), even_if_blinded=True)
    missing, length_s = list(_missing(case, protocol)), case.recording.duration_s
    usable_percent = nan
    if with_signal:
        lead = first_lead(case, lambda _: None)
        readings = lead.readings_in(lead.results())
        if not lead.has_signal:
            indices = np.isfinite([*readings.recorded.values()]).any(axis=0)
            readings = replace(readings, quality=np.where(indices, "ok", readings.quality))
        usable_s = readings.seconds_where(readings.usable, 0.0, length_s) if len(readings) else 0.0
        usable_percent = 100 * usable_s / length_s if usable_s else 0.0
        missing += [] if usable_s else ["usable signal"]
    departures = tuple(_departures(case, protocol))
    return CaseCheck(tuple(missing), departures, length_s, usable_percent, case.simulated)


def _missing(case: Case, protocol: StudyProtocol) -> Iterator[Text]:
    """Yield what the protocol requires and the case lacks, and what its analysis would need."""
    design, record, drugs = protocol.study, case.record, case.pipeline().drugs.course
    yield from lacking(record, design.required_events)
    unknown = case.facts.patient.lacks("age", "weight_kg", "height_cm", "sex")
    if lacks_patient := "patient" in design.required_data and unknown:
        yield Message("no_patient", "the patient's {fields}", **unknown.values)
    has = {"gas": case.gas_source or record.of(GasEntry), "patient": True}
    yield from (name for name in design.required_data if not has.get(name, name in drugs.drugs))
    for drug in () if lacks_patient else drugs.drugs:
        if why := drugs.problem(drug):
            yield Message("no_level", "the concentration of {drug} ({why})", drug=drug, why=why)
    reference = design.reference or ""
    is_wanted = reference and reference not in design.required_events
    if is_wanted and lacking(record, [reference], reference) and not _has_channel(case, reference):
        yield reference
    for text in filter(None, (design.range, design.awake)):
        try:
            parse_span(text, "").resolved(record)
        except InputError:
            yield f"the range “{text}”"


def _has_channel(case: Case, label: str) -> bool:
    with suppress(InputError):
        return recorded_name(label) in case.recorded or bool(find_channel(case.recording, label))
    return False


def _departures(case: Case, protocol: StudyProtocol) -> Iterator[str]:
    own = explicit_keys(case.settings)
    fixed = protocol.settings.configured & FACT_KEYS & own.keys()
    facts = {key: own[key] for key in sorted(fixed) if not key.startswith("patient.")}
    yield from describe_differences(facts, protocol.keys)
    if isinstance(case.recording, RecordedSession) and (entry := case.record.protocol):
        intended = ProtocolVersion.stored_in(entry).protocol.settings.blinding
        if case.recording.settings.blinding.blind and not intended.blind:
            yield "it was blinded"
    if unblinding := case.record.unblinding:
        yield f"it was {unblinding}"


def case_table(
    cases: Sequence[StudyCase], checks: Sequence[CaseCheck], output: OutputFile
) -> Iterator[list[str]]:
    """Yield the header and the rows of `apenmon cases`."""
    yield [
        *("code", "complete", "missing", "length_s", "usable_percent", "review", "signed_off_by"),
        *("left_out", "amendment", "simulated", "file"),
    ]
    for case, check in zip(cases, checks, strict=True):
        record, missing = case.record, output.without_folders(worded(joined(check.missing, "; ")))
        yield [
            *(text_cell(case.code), "no" if missing else "yes", text_cell(missing)),
            *(number_cell(round(check.length_s, 3)), number_cell(round(check.usable_percent, 1))),
            case.review_state,
            text_cell(record.sign_offs[-1].initials if record.sign_offs else ""),
            text_cell(record.exclusion),
            str(record.protocol.amendment) if record.protocol else "",
            "yes" if check.simulated else "no",
            text_cell(case.name),
        ]


def plan_analysis(
    study: StudyFolder, asked: StudyProtocol, progress: Progress, table: Path | None = None
) -> tuple[list[Subject], Protocol, CaseCache]:
    """Prepare the analysis. `asked` is the protocol with any flags on top.

    A `table` of cases may give a case its own range, gas, doses and patient's data.
    """
    cases = [case for case in study.cases() if not (table and case.path == table.resolve())]
    design = asked.study
    included = [case for case in study.included(cases) if not case.is_still_blinded]
    uses = Counter(case.code for case in cases)
    excluded = {
        case.code if uses[case.code] == 1 else f"{case.code} ({case.name})": (
            case.record.exclusion or ("It is still being recorded." if case.is_running else _BLIND)
        )
        for case in cases
        if case not in included
    }
    left_out = [left_out_notice(code, reason) for code, reason in excluded.items()]
    if not included:
        raise InputError(
            joined(["There is no case to analyse.", *left_out])
            if cases
            else f"There is no case yet. Record one, or copy recordings to {study.cases_folder}."
        )
    with suppress(InputError):  # A study can be analysed where it cannot be written.
        study.keep_version(cases)
    span = parse_span(design.range, "study.range") if design.range else Span()
    awake = parse_span(design.awake, "study.awake") if design.awake else None
    codes = {os.path.realpath(case.path): case for case in included}
    paths = [case.path for case in cases]
    listed = list_subjects(paths, table, span, awake, progress.notify, joins=False)
    if len(listed) > len(cases):
        raise InputError(f"{listed[-1].path} is not among the study's cases.")
    subjects = [
        replace(subject, path=case.path, name=case.code)
        for subject in listed
        if (case := codes.get(os.path.realpath(subject.path)))
    ]
    differences = [*protocol_notes(study, cases)]
    if changes := asked.differences_from(study.protocol):
        differences.append(f"This analysis departs from the protocol: {'; '.join(changes)}.")
    checks = check_cases(study, cases, Workers(), progress, with_signal=False)
    for case, check in (pair for pair in zip(cases, checks, strict=True) if pair[0] in included):
        if departures := "; ".join(check.departures):
            differences.append(f"{case.code} departs from the protocol: {departures}.")
        if check.missing and table is None:
            what = joined(check.missing, "; ")
            differences.append(Message("lacks", "{code} lacks {what}.", code=case.code, what=what))
    if unsigned := [case.code for case in included if case.review_state != "signed off"]:
        differences.append(f"Not signed off: {', '.join(unsigned)}.")
    for text in (*differences, *left_out, passed_over(study, cases)):
        progress.notify(text)
    events = tuple(name for name in design.required_events if not scale_named(name))
    whole = Design(study.title, design.primary, events, excluded, (*differences,))
    protocol = Protocol(asked.settings, design.reference, design=whole)
    return subjects, protocol, CaseCache(study, cases)


def passed_over(study: StudyFolder, cases: Sequence[StudyCase]) -> str:
    names = study.other_files(cases)
    has_table = any(name.lower().endswith(TABLE_SUFFIXES) for name in names)
    advice = " To make a table a case, review it and enter its patient's code." * has_table
    listed = ", ".join(names)
    return listed and f"In the folder of cases, but not taken for a recording: {listed}.{advice}"


def protocol_notes(study: StudyFolder, cases: Sequence[StudyCase]) -> Iterator[Text]:
    """List the amendments, and say which cases were recorded under another protocol."""
    current, versions = study.version(cases), study.versions(cases)
    versions += [] if any(is_same_version(current, known) for known in versions) else [current]
    for version in (version for version in versions if version.number):
        earlier = [known for known in versions if known.number < version.number][-1:]
        changes = [
            text for old in earlier for text in version.protocol.differences_from(old.protocol)
        ]
        reason = version.reason or "its reason is in another copy of the study"
        yield f"Amendment {version.number} ({reason}): {'; '.join(changes) or 'no change'}."
    for name, count in Counter(map(str, versions)).items():
        if count > 1:
            yield f"Copies of this study have {count} different versions of {name}."
    if study.config_file != study.protocol_file:
        yield (
            f"{study.protocol_file.name} is out of date, as after copying a folder over this one, "
            f"so {current} is followed. To take an amendment back, make another in the window."
        )
    if versions[-1].number > current.number:
        yield f"This copy follows {current}, although there is an {versions[-1]}."
    for name in study.lost_edits(cases):
        yield (
            f"The entries in {name} apply to no case. If its recording was moved, move it there "
            "too: it may hold doses, a sign-off or a reason to leave the case out."
        )
    kept = [case for case in cases if not case.record.exclusion]
    groups = defaultdict(list)
    for case in kept:
        groups[case.record.protocol].append(case.code)
    for entry, codes in groups.items():
        if entry is None:
            yield f"{', '.join(codes)}: recorded elsewhere, under a protocol that is not known."
        elif changes := ProtocolVersion.stored_in(entry).protocol.differences_from(study.protocol):
            yield (
                f"{', '.join(codes)}: recorded under {entry}, in which {'; '.join(changes)}. The "
                "analysis follows the present protocol, but for a case's own channels and drugs."
            )
    copies = defaultdict(list)
    for case in kept:
        copies[file_digest(case.path)].append(case.name)
    for digest, names in copies.items():
        if digest and len(names) > 1:
            yield f"These are copies of one recording: {', '.join(names)}."
