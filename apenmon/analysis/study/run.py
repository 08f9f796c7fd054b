"""Runs a study over its cases."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from apenmon.analysis.groups import for_group, left_out_notice, of_other_signal
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.patient import CaseResult, Failure, study_subject
from apenmon.analysis.study.protocol import (
    Protocol,
    Subject,
    check_protocol,
)
from apenmon.analysis.workers import JobFailure, Workers
from apenmon.core.messages import Message, about
from apenmon.core.progress import Progress

_Drawn = TypeVar("_Drawn")


def run_study(
    subjects: Sequence[Subject],
    protocol: Protocol,
    workers: Workers,
    progress: Progress,
    draw: Callable[[CaseResult, Protocol], _Drawn],
) -> tuple[Cohort, list[_Drawn]]:
    """Study each case, and then the cohort. `draw` is applied to each case in its own worker."""
    check_protocol(subjects, protocol)
    protocol = replace(protocol, settings=for_group(protocol.settings, len(subjects)))
    cases, figures, failures = {}, {}, {}

    def leave_out(subject: Subject, reason: Message) -> None:
        failures[subject] = Failure(subject, reason)
        progress.notify(left_out_notice(subject.name, reason))

    work = partial(_study_and_draw, protocol=protocol, draw=draw)
    with workers.run(work, subjects, progress) as outcomes:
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
