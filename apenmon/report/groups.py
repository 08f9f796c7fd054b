"""Runs a study: every case, then the cohort, the tables and the page."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from apenmon.analysis.leads import reasons_of_other_signal
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.patient import study_subject
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol, Subject
from apenmon.analysis.study.results import CaseResult, Failure
from apenmon.analysis.workers import JobFailure, RunControl, run_jobs
from apenmon.core.messages import InputError
from apenmon.entropy.settings import WHOLE_EPOCH_REFUSAL
from apenmon.formats.labels import INDEX_NAMES
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import INDICATORS
from apenmon.report.study.figures import CaseFigures, draw_case
from apenmon.report.study.page import render_page
from apenmon.analysis.study.run import TABLES, study_tables
from apenmon.analysis.groups import check_outputs, write_tables

_Studied = tuple[CaseResult, CaseFigures]


def run_study(
    subjects: Sequence[Subject],
    protocol: Protocol,
    report: Path,
    control: RunControl,
    *,
    protect: Sequence[Path] = (),
) -> Cohort:
    """Write the report and its tables, unless no case can be studied."""
    _check_protocol(subjects, protocol)
    gases = [Path(subject.gas or protocol.settings.gas.source or "") for subject in subjects]
    doses = [Path(subject.doses or protocol.settings.drugs.doses or "") for subject in subjects]
    check_outputs(
        report, TABLES, [*protect, *gases, *doses, *(subject.path for subject in subjects)]
    )
    failures: dict[Subject, Failure] = {}

    def leave_out(subject: Subject, reason: str) -> None:
        failures[subject] = Failure(subject, reason.removeprefix(f"{subject.path.name}: "))
        control.notify(f"{subject.name} is left out: {failures[subject].reason}")

    def tell(subject: Subject, outcome: _Studied | JobFailure) -> None:
        if isinstance(outcome, JobFailure):
            leave_out(subject, str(outcome.reason))
        else:
            control.notify("\n".join(f"{subject.name}: {note}" for note in outcome[0].notes))

    outcomes = run_jobs(partial(_study_and_draw, protocol=protocol), subjects, control, tell)
    studied = [outcome for outcome in outcomes if not isinstance(outcome, JobFailure)]
    reasons = reasons_of_other_signal(case.kind for case, _ in studied)
    for (case, _), reason in zip(studied, reasons, strict=True):
        if reason:
            leave_out(case.subject, reason)
    kept = [(case, drawn) for case, drawn in studied if case.subject not in failures]
    in_order = [failures[subject] for subject in subjects if subject in failures]
    cohort = Cohort(protocol, [case for case, _ in kept], in_order)
    if cohort.cases:
        if cohort.agents:
            control.notify("Fitting the population.")
        # The fits take a while, and a run that is cancelled meanwhile must write nothing.
        if cohort.pooled:
            control.check()
        tables = write_tables(study_tables(cohort), report)
        page = render_page(cohort, [drawn for _, drawn in kept], tables)
        report.write_text(page, "utf-8", errors="replace")
        control.notify(f"Wrote {report}, and beside it {', '.join(path.name for path in tables)}.")
    return cohort


def _check_protocol(subjects: Sequence[Subject], protocol: Protocol) -> None:
    source = protocol.settings.gas.source
    sharing = sum(subject.gas is None for subject in subjects)
    if source and sharing > 1 and Path(source).expanduser().is_file():
        raise InputError(
            f"The gas file {source} would serve {sharing} patients. Give each its own in the "
            "gas column of --cases."
        )
    sharing = sum(subject.doses is None for subject in subjects)
    if protocol.settings.drugs.doses and sharing > 1:
        raise InputError(
            f"The doses in {protocol.settings.drugs.doses} would serve {sharing} patients. Give "
            "each its own in the doses column of --cases."
        )
    if protocol.settings.eeg.whole_epoch or protocol.settings.heart.whole_epoch:
        raise InputError(WHOLE_EPOCH_REFUSAL)
    if protocol.reference == EFFECT_SITE:
        raise InputError("The effect site needs no --reference: it is used whenever it is known.")
    measures = PluginMeasures(protocol.settings.measures).labels
    known = [*INDICATORS, *measures, *INDEX_NAMES]
    if unknown := [name for name in protocol.baselines if name not in known]:
        raise InputError(f"--e0 names {unknown[0]!r}. The indicators are: {', '.join(known)}.")


def _study_and_draw(subject: Subject, protocol: Protocol) -> _Studied:
    result = study_subject(subject, protocol)
    return result, draw_case(result, protocol)
