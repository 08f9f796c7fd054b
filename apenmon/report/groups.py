"""Runs a study or a comparison, and writes its page with its tables beside it."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from apenmon.analysis.compare.contrasts import Comparison
from apenmon.analysis.compare.measure import Entry
from apenmon.analysis.compare.run import COMPARISON_TABLES, run_comparisons, tables_of
from apenmon.analysis.groups import Rows
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.protocol import Protocol, Subject
from apenmon.analysis.study.run import CaseCache, run_study
from apenmon.analysis.study.tables import STUDY_TABLES
from apenmon.analysis.workers import Workers
from apenmon.core.messages import InputError, Message
from apenmon.core.output_file import Destination, OutputFile, as_output
from apenmon.core.own_output import is_own_output, output_kind
from apenmon.core.progress import Progress
from apenmon.formats.csv_output import number_cell, open_table, text_cell
from apenmon.pipeline.settings import Settings
from apenmon.report.comparison import compose as comparison_page
from apenmon.report.model import Chart, Heading, Page
from apenmon.report.render import write_chart, write_page
from apenmon.report.study.page import compose as study_page
from apenmon.report.study.page import draw_case

_MOST_NAME_LETTERS = 40


def report_study(
    subjects: Sequence[Subject],
    protocol: Protocol,
    report: Destination,
    workers: Workers,
    progress: Progress,
    *,
    protect: Sequence[Path] = (),
    cache: CaseCache | None = None,
) -> Cohort:
    """Write the study's page, tables, PDF and figures, unless no case can be studied.

    `protect` are further inputs.
    """
    inputs = [path for subject in subjects for path in subject.inputs(protocol.settings)]
    output = _checked(as_output(report, *protect, *inputs), STUDY_TABLES)
    if (folder := output.path.with_name(f"{output.path.stem}-figures")).is_file():
        raise InputError(f"{folder} is a file, and the figures need that name. Choose another.")
    cohort, figures = run_study(subjects, protocol, workers, progress, draw_case, cache)
    if cohort.cases:
        tables = {name: rows_of(cohort) for name, rows_of in STUDY_TABLES.items()}
        page = _write(partial(study_page, cohort, figures), tables, output, progress)
        _write_figures(page, folder, output)
        progress.notify(f"Wrote the figures in {folder.name}.")
        progress.notify(_write_pdf(page, output.beside(f"{output.path.stem}.pdf")))
    return cohort


def report_comparison(
    entries: Sequence[Entry],
    settings: Settings,
    report: Destination,
    workers: Workers,
    progress: Progress,
    *,
    same_length: bool = False,
    protect: Sequence[Path] = (),
) -> Comparison:
    """Write the comparison's report. `protect` are further inputs."""
    inputs = [*protect, *(entry.path for entry in entries), *settings.input_files]
    output = _checked(as_output(report, *inputs), COMPARISON_TABLES)
    comparisons = run_comparisons(entries, settings, workers, progress, same_length=same_length)
    _write(partial(comparison_page, comparisons[0]), tables_of(comparisons), output, progress)
    return comparisons[0]


def _checked(report: OutputFile, tables: Iterable[str]) -> OutputFile:
    """Check every output before the analysis, so that a mistake fails early."""
    if report.path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {report} must end in .html.")
    report.check()
    for name in tables:
        _table_beside(report, name).check()
    return report


def _table_beside(report: OutputFile, name: str) -> OutputFile:
    # The kind "events" is that of the command, whose table is another one.
    kind = "study events" if name == "events" else name
    return replace(report.beside(f"{report.path.stem}-{name}.csv"), kind=kind)


def _write(
    compose: Callable[[list[Path]], Page],
    tables: Mapping[str, Rows],
    report: OutputFile,
    progress: Progress,
) -> Page:
    """Write the page and the tables that have rows. A table of an earlier run is emptied.

    None gets its name until all are written, so that a full disk does not mix two runs.
    """
    written = []
    with ExitStack() as unfinished:
        for name, rows in tables.items():
            output, header, first = _table_beside(report, name), next(rows), next(rows, None)
            if first is not None:
                written.append(output.path)
            elif not (output.path.is_file() and output_kind(output.path) == output.kind):
                continue
            table = unfinished.enter_context(open_table(output))
            csv.writer(table, lineterminator="\n").writerows(
                [_cell(value, report) for value in row]
                for row in chain([header], [first] if first else [], rows)
            )
            table.flush()
        write_page(page := compose(written), report)
    progress.notify(f"Wrote {report}, and beside it {', '.join(path.name for path in written)}.")
    return page


def _write_pdf(page: Page, pdf: OutputFile) -> Message:
    """Write the PDF, or say why not: users print the page under this very name."""
    try:
        pdf.check()
    except InputError as error:
        return Message("no_pdf", "No PDF was written. {error}", severity="warning", error=error)
    return write_page(page, pdf) or Message("wrote_pdf", "Wrote {name}.", name=pdf.path.name)


def _write_figures(page: Page, folder: Path, report: OutputFile) -> None:
    """Write each chart as SVG, numbered and named by its heading, in place of the earlier ones."""
    # The names tell of the cases, so they are as private as the page.
    readers = report.path.stat().st_mode & 0o044
    folder.mkdir(0o700 | readers | readers >> 2, exist_ok=True)
    written, subject = list[Path](), ""
    for block in page.blocks:
        if isinstance(block, Heading) and block.level < 3:
            subject = "-".join(re.findall(r"[^\W_]+", block.text.lower()))[:_MOST_NAME_LETTERS]
        elif isinstance(block, Chart):
            written.append(folder / f"{len(written) + 1:02}-{subject}.svg")
            write_chart(block, replace(report, path=written[-1]), "svg", 0)
    for path in set(folder.glob("*.svg")) - set(written):
        if re.fullmatch(r"\d+-[\w-]*", path.stem) and is_own_output(path):
            path.unlink()


def _cell(value: object, report: OutputFile) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return number_cell(float(value))
    return text_cell(report.without_folders(str(value)))
