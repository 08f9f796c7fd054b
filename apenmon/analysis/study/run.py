"""Runs a study: every case, then the cohort, the tables and the page."""

import multiprocessing
import os
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path

from tqdm import tqdm

from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.patient import study_subject
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol, Subject
from apenmon.analysis.study.recorded_indices import INDEX_NAMES
from apenmon.analysis.study.report.case_figures import CaseFigures, draw_case
from apenmon.analysis.study.report.page import render_page
from apenmon.analysis.study.results import CaseResult, Failure
from apenmon.analysis.study.tables import table_paths, write_tables
from apenmon.core.errors import InputError
from apenmon.core.log import report_unexpected
from apenmon.formats.csv_output import refuse_to_overwrite
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import INDICATORS

_Outcome = tuple[CaseResult, CaseFigures] | Failure
_MAX_WINDOWS_WORKERS = 61


def run_study(
    subjects: Sequence[Subject],
    protocol: Protocol,
    report: Path,
    *,
    jobs: int,
    notify: Callable[[str], None],
    protect: Sequence[Path] = (),
) -> Cohort:
    """Write the report and its tables, unless no case can be studied."""
    _check_protocol(subjects, protocol)
    gases = [Path(subject.gas or protocol.settings.gas.source or "") for subject in subjects]
    _check_outputs(report, [*protect, *gases, *(subject.path for subject in subjects)])

    outcomes: dict[Subject, _Outcome] = {}
    with tqdm(total=len(subjects), unit="case", disable=None) as progress:
        for subject, outcome in _outcomes(subjects, protocol, jobs):
            outcomes[subject] = outcome
            with progress.external_write_mode():
                if isinstance(outcome, Failure):
                    notify(f"{subject.name} is left out: {outcome.reason}")
                else:
                    notify("\n".join(f"{subject.name}: {note}" for note in outcome[0].notes))
            progress.update()

    cohort, figures = _build_cohort([outcomes[subject] for subject in subjects], protocol, notify)
    if cohort.cases:
        tables = write_tables(cohort, report)
        report.write_text(render_page(cohort, figures, tables), "utf-8", errors="replace")
        notify(f"Wrote {report}, and beside it {', '.join(path.name for path in tables)}.")
    return cohort


def _check_protocol(subjects: Sequence[Subject], protocol: Protocol) -> None:
    source = protocol.settings.gas.source
    sharing = sum(subject.gas is None for subject in subjects)
    if source and sharing > 1 and Path(source).expanduser().is_file():
        raise InputError(
            f"The gas file {source} would serve {sharing} patients. Give each its own in the "
            "gas column of --cases."
        )
    if protocol.reference == EFFECT_SITE:
        raise InputError("The effect site needs no --reference: it is used whenever there is gas.")
    measures = PluginMeasures(protocol.settings.measures).labels
    known = [*INDICATORS, *measures, *INDEX_NAMES]
    if unknown := [name for name in protocol.baselines if name not in known]:
        raise InputError(f"--e0 names {unknown[0]!r}. The indicators are: {', '.join(known)}.")


def _check_outputs(report: Path, inputs: Sequence[Path]) -> None:
    """Check that the outputs can be written before the analysis, so that a mistake fails early."""
    if report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {report} must end in .html.")
    if not report.parent.is_dir():
        raise InputError(f"The folder {report.parent} does not exist. Make it, or choose another.")
    for path in (report, *table_paths(report).values()):
        refuse_to_overwrite(path, inputs)
        existed = path.exists()
        try:
            path.open("ab").close()
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Close it if it is open in another "
                "program, or choose another name."
            ) from None
        if not existed:
            path.unlink()


def _outcomes(
    subjects: Sequence[Subject], protocol: Protocol, jobs: int
) -> Iterator[tuple[Subject, _Outcome]]:
    workers = min(jobs, len(subjects), os.cpu_count() or 1, _MAX_WINDOWS_WORKERS)
    if workers == 1:
        yield from ((subject, _run_case(subject, protocol)) for subject in subjects)
        return
    # A dead process breaks the pool. Each unfinished case is retried alone, to find the cause.
    for subject in (yield from _in_processes(subjects, protocol, workers)):
        if (yield from _in_processes([subject], protocol, 1)):
            yield subject, Failure(subject, "Its process died, perhaps for lack of memory.")


def _in_processes(
    subjects: Sequence[Subject], protocol: Protocol, workers: int
) -> Generator[tuple[Subject, _Outcome], None, list[Subject]]:
    """Yields the finished subjects, and returns those that a broken pool left unfinished."""
    pending = dict.fromkeys(subjects)
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        with suppress(BrokenProcessPool):
            futures = {pool.submit(_run_case, subject, protocol): subject for subject in subjects}
            for future in as_completed(futures):
                yield futures[future], future.result()
                del pending[futures[future]]
    finally:
        pool.shutdown(cancel_futures=True)
    return list(pending)


def _run_case(subject: Subject, protocol: Protocol) -> _Outcome:
    """Study and draw one subject. Never raises, so that one bad file cannot stop a cohort."""
    try:
        result = study_subject(subject, protocol)
        return result, draw_case(result, protocol)
    except InputError as error:
        return Failure(subject, str(error).removeprefix(f"{subject.path.name}: "))
    except OSError as error:
        return Failure(subject, f"It cannot be read: {error.strerror or error}.")
    except Exception as error:
        return Failure(subject, report_unexpected(error))


def _build_cohort(
    outcomes: Sequence[_Outcome], protocol: Protocol, notify: Callable[[str], None]
) -> tuple[Cohort, list[CaseFigures]]:
    """Build the cohort from the commoner signal: EEG and heart ApEn must not be averaged."""
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    studied = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    counts = Counter(_signal(case) for case, _ in studied)
    usual = max(counts, key=counts.__getitem__, default="")
    kept = [(case, drawn) for case, drawn in studied if _signal(case) == usual]
    for case, _ in studied:
        if _signal(case) != usual:
            reason = f"It holds {_signal(case)}, and the study is of {usual}. Choose with --kind."
            failures.append(Failure(case.subject, reason))
            notify(f"{case.name} is left out: {reason}")
    return Cohort(protocol, [case for case, _ in kept], failures), [drawn for _, drawn in kept]


def _signal(case: CaseResult) -> str:
    return "EEG" if case.kind == "eeg" else "heartbeats"
