"""Runs a study or a comparison, and writes its page with its tables beside it."""

from collections.abc import Sequence
from pathlib import Path

from apenmon.analysis.compare.contrasts import Comparison
from apenmon.analysis.compare.measure import Entry
from apenmon.analysis.compare.run import COMPARISON_TABLES, run_comparison
from apenmon.analysis.groups import check_outputs, write_tables
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.protocol import Protocol, Subject
from apenmon.analysis.study.run import STUDY_TABLES, run_study
from apenmon.analysis.workers import Workers
from apenmon.core.progress import Progress
from apenmon.pipeline.settings import Settings
from apenmon.report.comparison import compose as comparison_page
from apenmon.report.model import Page
from apenmon.report.render import write_page
from apenmon.report.study.page import compose as study_page
from apenmon.report.study.page import draw_case


def report_study(
    subjects: Sequence[Subject],
    protocol: Protocol,
    report: Path,
    workers: Workers,
    progress: Progress,
    *,
    protect: Sequence[Path] = (),
) -> Cohort:
    """Write the study's report, unless no case can be studied. `protect` are further inputs."""
    inputs = [path for subject in subjects for path in subject.inputs(protocol.settings)]
    check_outputs(report, STUDY_TABLES, [*protect, *inputs])
    cohort, figures = run_study(subjects, protocol, workers, progress, draw_case)
    if cohort.cases:
        tables = write_tables(STUDY_TABLES, cohort, report)
        _write_page(study_page(cohort, figures, tables), report, tables, progress)
    return cohort


def report_comparison(
    entries: Sequence[Entry],
    settings: Settings,
    report: Path,
    workers: Workers,
    progress: Progress,
    *,
    same_length: bool = False,
    protect: Sequence[Path] = (),
) -> Comparison:
    """Write the comparison's report. `protect` are further inputs."""
    check_outputs(report, COMPARISON_TABLES, [*protect, *(entry.path for entry in entries)])
    comparison = run_comparison(entries, settings, workers, progress, same_length=same_length)
    tables = write_tables(COMPARISON_TABLES, comparison, report)
    _write_page(comparison_page(comparison, tables), report, tables, progress)
    return comparison


def _write_page(page: Page, report: Path, tables: Sequence[Path], progress: Progress) -> None:
    write_page(page, report)
    progress.notify(f"Wrote {report}, and beside it {', '.join(path.name for path in tables)}.")
