"""What a study is asked to do: its subjects, and what is the same for all of them."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.case.protocol import check_analysis, indicator_names
from apenmon.case.study_case import code_in_name
from apenmon.core.messages import InputError, Message, Text
from apenmon.core.numbers import parse_number
from apenmon.core.output_file import distinct_names
from apenmon.core.streams import Floats
from apenmon.drugs.patient import Patient, parse_sex
from apenmon.formats.bis import TREND_SUFFIX
from apenmon.formats.cohort_table import Row, locate, read_rows
from apenmon.formats.open_recording import as_cases
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord
from apenmon.record.ranges import names_event, resolve_bounds, resolve_range

EFFECT_SITE = "effect site"
"""The name of the target of PK, when that is not a recorded channel."""
PARAMETERS = ("ke0", "c50", "gamma", "e0")
_OPTIONAL_COLUMNS = (
    *("start_s", "end_s", "awake_start_s", "awake_end_s"),
    *("gas", "doses", "age", "weight", "height", "sex"),
)
_SETTINGS: dict[str, Text] = {
    "--range": Message("setting", "{--range}"),
    "--awake": Message("setting", "{--awake}"),
}
"""As the origin of a range, so that a report words them."""


class Span(NamedTuple):
    """A range in seconds from the start of a recording."""

    start_s: float = 0.0
    end_s: float = math.inf
    written: tuple[str, ...] = ()
    """Until it is resolved: where it was given, and the range or its two bounds."""

    def resolved(self, record: CaseRecord) -> "Span":
        """Turn what was written into seconds, by the case's own events."""
        match self.written:
            case origin, text:
                return Span(*resolve_range(record, text, _SETTINGS.get(origin, origin)))
            case origin, start, end:
                return Span(*resolve_bounds(record, start, end, origin))
        return self

    def contains(self, times: Floats) -> NDArray[np.bool_]:
        return (times >= self.start_s) & (times <= self.end_s)

    def __str__(self) -> str:
        if self.written:
            return " to ".join(self.written[1:])
        end = f"{self.end_s:g} s" if math.isfinite(self.end_s) else "the end"
        return f"{self.start_s:g} s to {end}"


@dataclass(frozen=True)
class Subject:
    """One patient's recording, with what the table of cases says of it."""

    path: Path
    name: str = ""
    """Unique within the study."""
    span: Span = field(default_factory=Span)
    awake: Span | None = None
    gas: str | None = None
    doses: str | None = None
    patient: Patient = field(default_factory=Patient)

    def inputs(self, settings: Settings) -> list[Path]:
        """List the files that may be read for this subject."""
        others = self.gas or settings.gas.source, self.doses or settings.drugs.doses
        return [self.path, *(Path(name) for name in others if name)]


@dataclass(frozen=True)
class Design:
    """What a study's folder says of the study as a whole. No patient's result depends on it."""

    title: str = ""
    primary: str | None = None
    """The indicator whose result was named in advance, such as "depth_index" or "bis"."""
    events: tuple[str, ...] = ()
    """The protocol's events, in order. A case that lacks one has a blank row for it."""
    excluded: Mapping[str, Text] = field(default_factory=dict)
    """The cases that were left out by hand, and are not among the subjects, with the reasons."""
    differences: tuple[Text, ...] = ()
    """Sentences on where the cases differ in protocol."""


@dataclass(frozen=True)
class Protocol:
    """What is the same for all the subjects."""

    settings: Settings
    reference: str | None = None
    """A channel, or a scale whose scores the cases hold."""
    rising: bool = True
    """Whether the indicators are expected to rise with the reference."""
    baselines: Mapping[str, float] = field(default_factory=dict)
    """E0 by indicator, for the subjects that have no awake stretch."""
    sweep: bool = False
    floor: bool = False
    """Whether the level that the effect falls to is fitted, instead of being 0."""
    hold_gas: bool = False
    """Whether sparse measured values hold until the next, instead of being interpolated."""
    design: Design = field(default_factory=Design)
    bis_file: Path | None = None
    """A BIS monitor's trend, if that was given as the `reference`, which is then BIS."""

    def __post_init__(self) -> None:
        if self.reference and self.reference.lower().endswith(TREND_SUFFIX):
            object.__setattr__(self, "bis_file", Path(self.reference).expanduser())
            object.__setattr__(self, "reference", "BIS")

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*PARAMETERS, "floor") if self.floor else PARAMETERS

    def rises_with(self, against: str) -> bool:
        """Tell whether the indicators are expected to rise with a target."""
        # Imported here, so that a mistake in the table of cases need not wait for the fits to load.
        from apenmon.analysis.study.events import scale_named

        scale = scale_named(against)
        if against == EFFECT_SITE or (scale and not scale.rises_with_waking):
            return False
        return self.rising or against != self.reference


def check_protocol(subjects: Sequence[Subject], protocol: Protocol) -> None:
    """Refuse what cannot make a study, before any work is done."""
    settings = protocol.settings
    source, doses = settings.gas.source, settings.drugs.doses
    gas_file = source if source and Path(source).expanduser().is_file() else None
    for column, shared in (("gas", gas_file), ("doses", doses)):
        sharing = sum(getattr(subject, column) is None for subject in subjects)
        if shared and sharing > 1:
            template = (
                "The {column} file {path} would serve {count} patients. Give each its own in "
                "the {column} column of {--cases}."
            )
            raise InputError.of("shared_file", template, column=column, path=shared, count=sharing)
    if (trend := protocol.bis_file) and (len(subjects) > 1 or not trend.is_file()):
        raise InputError.of(
            "bis_file",
            "{name} {fault}. Put each patient's .spa beside the recording, under the recording's "
            "name, and use {--reference:BIS}.",
            name=trend.name,
            fault="is one patient's" if trend.is_file() else "does not exist",
        )
    check_analysis(settings, protocol.design.primary)
    if protocol.reference == EFFECT_SITE:
        template = "The effect site needs no {--reference}: it is used whenever it is known."
        raise InputError.of("needless_reference", template)
    known = indicator_names(settings)
    if unknown := [name for name in protocol.baselines if name not in known]:
        template = "{--e0} names {name!r}. The indicators are: {known}."
        raise InputError.of("no_indicator", template, name=unknown[0], known=", ".join(known))


def parse_span(text: str, origin: str) -> Span:
    return _written_span(origin, text)


def _written_span(origin: str, *texts: str) -> Span:
    """Parse a range, or a start and an end. One that names events is resolved for each case."""
    span = Span(written=(origin, *texts))
    return span if any(map(names_event, texts)) else span.resolved(CaseRecord())


def parse_baselines(texts: Iterable[str]) -> dict[str, float]:
    """Parse each INDICATOR=VALUE of `--e0`."""
    baselines = {}
    for text in texts:
        name, _, number = text.rpartition("=")
        if not name.strip() or (value := parse_number(number, f"The E0 of {name}")) <= 0:
            template = "{--e0} {text!r} needs an indicator and a number above 0, such as trend=1.3."
            raise InputError.of("bad_baseline", template, text=text)
        baselines[name.strip()] = value
    return baselines


def list_subjects(
    files: Sequence[Path],
    table: Path | None,
    span: Span,
    awake: Span | None,
    notify: Callable[[Text], object] = lambda _: None,
    *,
    joins: bool = True,
) -> list[Subject]:
    """List one subject for each recording.

    A row of the table overrides `span` and `awake`, and may add a file.
    """
    rows = read_rows(table, ["file"], _OPTIONAL_COLUMNS, notify) if table else []
    return subjects_of(files, rows, table.parent if table else Path(), span, awake, joins=joins)


def subjects_of(
    files: Sequence[Path],
    rows: Sequence[Row],
    folder: Path,
    span: Span,
    awake: Span | None,
    *,
    joins: bool = True,
) -> list[Subject]:
    """Join the files and the rows, whose paths are relative to `folder`.

    The files of one recording are one subject. If it `joins`, so are a patient's consecutive EDFs.
    """
    subjects = {os.path.realpath(path): Subject(path, span=span, awake=awake) for path in files}
    described: set[str] = set()
    for row in rows:
        name = row.cells["file"]
        path = _find_file(name, folder, files, row.origin)
        if (key := os.path.realpath(path)) in described:
            raise InputError(f"{row.origin}: {name} has a row already. Keep one of them.")
        described.add(key)
        subject = subjects.get(key, Subject(path, span=span, awake=awake))
        subjects[key] = _with_row(subject, row.cells, folder, row.origin)
    if not subjects:
        template = "There is nothing to study. Name the recordings, or list them in {--cases}."
        raise InputError.of("no_subjects", template)
    by_path = {subject.path: subject for subject in subjects.values()}
    cases = []
    for case, paths in as_cases(by_path, joins=joins).items():
        with_rows = [path for path in paths if os.path.realpath(path) in described] or paths[:1]
        first, *others = (replace(by_path[path], path=case) for path in with_rows)
        if any(other != first for other in others):
            names = " and ".join(path.name for path in with_rows)
            raise InputError(f"{names} are one case, but their rows differ. Keep one of them.")
        cases.append(first)
    distinct = distinct_names([subject.path for subject in cases])
    return [replace(subject, name=name) for subject, name in zip(cases, distinct, strict=True)]


def _find_file(text: str, folder: Path, files: Sequence[Path], origin: str) -> Path:
    """Find the file from the command line that the row means, or else one beside the table."""
    beside = locate(text, folder)
    given = {os.path.realpath(path): path for path in files}
    if os.path.realpath(beside) in given:
        return beside
    parts = Path(text.replace("\\", "/")).parts
    meant = [
        path
        for path in given.values()
        if path.parts[-len(parts) :] == parts or text in (path.stem, code_in_name(path) or None)
    ]
    if len(meant) > 1:
        raise InputError(
            f"{origin}: {text} could be {' or '.join(map(str, meant))}. Give its folder too."
        )
    if files and not meant and not beside.exists():
        # Otherwise a typo would leave a case without its range, unnoticed.
        raise InputError(f"{origin}: {text} is not one of the recordings. Check its spelling.")
    return meant[0] if meant else beside


def _with_row(subject: Subject, row: dict[str, str], folder: Path, origin: str) -> Subject:
    if any(bounds := (row["start_s"], row["end_s"])):
        subject = replace(subject, span=_written_span(origin, *bounds))
    if any(bounds := (row["awake_start_s"], row["awake_end_s"])):
        subject = replace(subject, awake=_written_span(origin, *bounds))
    if gas := row["gas"]:
        path = locate(gas, folder)
        subject = replace(subject, gas=str(path) if path.is_file() else gas)
    if doses := row["doses"]:
        subject = replace(subject, doses=str(locate(doses, folder)))
    try:
        age, weight_kg, height_cm = (
            parse_number(row[column], f"The {column}") if row[column] else None
            for column in ("age", "weight", "height")
        )
        sex = parse_sex(row["sex"]) if row["sex"] else None
        return replace(subject, patient=Patient(age, weight_kg, height_cm, sex))
    except InputError as error:
        raise error.about(origin) from None
