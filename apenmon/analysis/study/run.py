"""Runs a study over its cases, and in a study's folder only over those that have changed."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

from apenmon.analysis.groups import for_group, left_out_notice, of_other_signal
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.patient import CaseResult, Failure, study_subject
from apenmon.analysis.study.protocol import Design, Protocol, Subject, check_protocol
from apenmon.analysis.workers import JobFailure, Workers
from apenmon.case.study_case import StudyCase
from apenmon.case.study_folder import StudyFolder
from apenmon.core.cache import file_digest, program_digest
from apenmon.core.messages import Message, about
from apenmon.core.output_file import companions
from apenmon.core.progress import Progress
from apenmon.formats.bis import TREND_SUFFIX
from apenmon.pipeline.settings import Settings, explicit_settings

_Drawn = TypeVar("_Drawn")
_Result = TypeVar("_Result")
_ANALYSIS = "analysis"


@dataclass(frozen=True)
class CaseCache:
    """Keeps one kind of result for the cases of a study's folder."""

    study: StudyFolder
    cases: Sequence[StudyCase]
    kind: str = ""
    settings: Settings | None = None
    asked: object = None
    """All else that every case's result depends on."""

    def of(self, kind: str, settings: Settings, asked: object) -> "CaseCache":
        return replace(self, kind=kind, settings=settings, asked=asked)

    def key(self, subject: Subject) -> tuple[str, str, object]:
        """Name the subject's result, with everything that it is computed from."""
        assert self.settings is not None
        (case,) = (case for case in self.cases if case.path == subject.path)
        named = [*subject.inputs(self.settings), *case.parts, *case.tables]
        named = [path for path in map(Path.expanduser, named) if path.exists()]
        files = {*named, *companions(named), *(file for path in named for file in path.rglob("*"))}
        contents = [(path, file_digest(path)) for path in sorted(files)], self._shared
        # A setting counts for more if it is given than if it is a default, and as a flag for most.
        settings = explicit_settings(self.settings), sorted(self.settings.configured)
        inputs = subject, contents, case.record.edits, settings, self.asked, program_digest()
        return case.name, self.kind, inputs

    @cached_property
    def _shared(self) -> object:
        """Describe the files that a reader may take although they are named for no case.

        A BIS's trend goes with the only recording in its folder, and a table of BIDS with several.
        """
        names = self.study.other_files(self.cases)
        endings = (TREND_SUFFIX, "events.tsv", "channels.tsv")
        loose = [name for name in names if name.lower().endswith(endings)]
        digests = [(name, file_digest(self.study.cases_folder / name)) for name in loose]
        return digests and (digests, [case.name for case in self.cases])


def cached_outcomes(
    work: Callable[[Subject], _Result],
    subjects: Sequence[Subject],
    cache: CaseCache | None,
    workers: Workers,
    progress: Progress,
) -> Generator[_Result | JobFailure, None, None]:
    """Yield each subject's outcome, and compute only those that the cache does not hold."""
    keys = {subject: cache.key(subject) for subject in subjects} if cache else {}
    kept = {subject: cache.study.cache.get(*keys[subject]) for subject in subjects} if cache else {}
    changed = [subject for subject in subjects if kept.get(subject) is None]
    if cache and cache.kind == _ANALYSIS:
        template = "Cases to compute: {new}. Unchanged since the last analysis: {kept}."
        progress.notify(
            Message("reused", template, new=len(changed), kept=len(subjects) - len(changed))
        )
    with workers.run(work, changed, progress) as outcomes:
        for subject in subjects:
            if (outcome := kept.get(subject)) is None:
                outcome = next(outcomes)
                if cache and not isinstance(outcome, JobFailure):
                    cache.study.cache.put(*keys[subject], outcome)
            yield outcome


def run_study(
    subjects: Sequence[Subject],
    protocol: Protocol,
    workers: Workers,
    progress: Progress,
    draw: Callable[[CaseResult, Protocol], _Drawn],
    cache: CaseCache | None = None,
) -> tuple[Cohort, list[_Drawn]]:
    """Study each case, and then the cohort. `draw` is applied to each case in its own worker."""
    check_protocol(subjects, protocol)
    protocol = replace(protocol, settings=for_group(protocol.settings, len(subjects)))
    cases, figures, failures = {}, {}, {}

    def leave_out(subject: Subject, reason: Message) -> None:
        failures[subject] = Failure(subject, reason)
        progress.notify(left_out_notice(subject.name, reason))

    work = partial(_study_and_draw, protocol=protocol, draw=draw)
    asked = replace(protocol, design=Design()), protocol.bis_file and file_digest(protocol.bis_file)
    cache = cache and cache.of(_ANALYSIS, protocol.settings, asked)
    with closing(cached_outcomes(work, subjects, cache, workers, progress)) as outcomes:
        for subject, outcome in zip(subjects, outcomes, strict=True):
            if isinstance(outcome, JobFailure):
                leave_out(subject, outcome.without_subject(subject.path.name))
                continue
            cases[subject], figures[subject] = outcome
            for note in cases[subject].notes:
                progress.notify(about(subject.name, note))
    kinds = {subject: case.readings.kind for subject, case in cases.items()}
    for subject, reason in of_other_signal(kinds).items():
        leave_out(subject, reason)
        del cases[subject], figures[subject]
    left_out = [failures[subject] for subject in subjects if subject in failures]
    cohort = Cohort(protocol, list(cases.values()), left_out)
    if cohort.agents:
        progress.notify("Fitting the population.")
    # The fits take a while, and a run that is cancelled meanwhile must write nothing.
    if cohort.pooled:
        progress.check()
    return cohort, list(figures.values())


def _study_and_draw(
    subject: Subject, protocol: Protocol, draw: Callable[[CaseResult, Protocol], _Drawn]
) -> tuple[CaseResult, _Drawn]:
    result = study_subject(subject, protocol)
    return result, draw(result, protocol)
