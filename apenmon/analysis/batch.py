"""Analyses recordings into one table of readings, as fast as possible.

Each row is written as it is made and then forgotten, so memory does not grow with a recording.
"""

import csv
import math
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TextIO

from apenmon.analysis.groups import for_group
from apenmon.analysis.workers import JobFailure, Workers
from apenmon.case.case import Case, open_case
from apenmon.core.cores import spare_cores
from apenmon.core.messages import NO_REASON, InputError, Message, about
from apenmon.core.output_file import Destination, OutputFile, as_output, distinct_names
from apenmon.core.progress import Progress
from apenmon.core.streams import Quality
from apenmon.core.system import before_termination
from apenmon.formats.csv_output import code_column, open_table
from apenmon.formats.open_recording import as_cases
from apenmon.formats.readings import widened, write_header, write_rows
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.recorded import column_names
from apenmon.pipeline.settings import Settings
from apenmon.pipeline.whole_heart import Stretch

# A process takes as long to start as this much EDF takes to analyse, and 200 MB.
_BYTES_PER_PROCESS, _MOST_PROCESSES = 1_000_000, 8
_CHECK_THE_UNIT = Message("check_unit", " Check the unit too; see {--unit}.")


def analyze_files(
    paths: Sequence[Path],
    settings: Settings,
    destination: Destination,
    progress: Progress,
    *,
    jobs: int | None,
    until_s: float,
) -> int:
    """Write the readings as CSV, and return how many files failed. A single file raises instead."""
    inputs, paths = paths, list(as_cases(paths))
    if settings.drugs.doses and len(paths) > 1:
        raise InputError(
            f"The doses in {settings.drugs.doses} belong to one case. Analyse one file at a time."
        )
    output = as_output(destination, *inputs, *settings.input_files).check()
    if len(paths) > 1:
        return _analyze_several(
            paths, for_group(settings, len(paths)), output, progress, jobs, until_s
        )
    case = open_case(paths[0], settings)
    with spare_cores(jobs) as executor:
        readings = checked_readings(case, progress, until_s=until_s, executor=executor)
        first = next(readings)
        # Opened only now, so that a mistake puts no header on standard output.
        with open_table(output) as table:
            write_header(table, [*case.measures, *_own_columns(case)])
            _write_case(table, chain([first], readings), case)
    return 0


def checked_readings(
    case: Case, progress: Progress, *, until_s: float, executor: Executor | None = None
) -> Iterator[Reading]:
    """Yield the readings, after the case's notes and before a summary. Raises if all are gaps."""
    for note in case.notes:
        progress.notify(note)
    qualities, blanks, reasons = Counter[Quality](), Counter[Quality](), {}
    indexed, no_index, index_reasons = 0, Counter[str](), {}
    for reading in case.each_reading(progress, until_s=until_s, executor=executor, whole=Stretch()):
        qualities[reading.quality] += 1
        if math.isnan(reading.trend):
            blanks[reading.quality] += 1
            reasons[reading.quality] = reading.reason
        if reading.has_index:
            indexed += 1
            if math.isnan(reading.depth_index):
                no_index[reading.index_reason.code] += 1
                index_reasons[reading.index_reason.code] = reading.index_reason
        yield reading
    if not qualities.keys() - {"gap"}:
        raise InputError(case.explain_no_readings(until_s))
    counts = ", ".join(f"{count} {quality}" for quality, count in qualities.most_common())
    total = qualities.total()
    progress.notify(Message("summary", "{total} readings: {counts}.", total=total, counts=counts))
    if blanks.total() > total / 2:
        hint = _CHECK_THE_UNIT if case.signals[0].kind == "eeg" else NO_REASON
        template = "Most have no trend. A typical reason: {reason}.{hint}"
        reason = reasons[blanks.most_common(1)[0][0]]
        progress.notify(Message("no_trend", template, reason=reason, hint=hint))
    elif no_index.total() > indexed / 2:
        template = "Most have no depth index. A typical reason: {reason}."
        reason = index_reasons[no_index.most_common(1)[0][0]]
        progress.notify(Message("few_indices", template, reason=reason))


def _analyze_several(
    paths: Sequence[Path],
    settings: Settings,
    output: OutputFile,
    progress: Progress,
    jobs: int | None,
    until_s: float,
) -> int:
    size = sum(path.stat().st_size for path in paths if path.is_file())
    workers = Workers(jobs or min(_MOST_PROCESSES, size // _BYTES_PER_PROCESS))
    written: dict[Path, tuple[str, ...]] = {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="apenmon-")))
        stack.enter_context(before_termination(partial(shutil.rmtree, folder)))
        parts = [
            (path, name, folder / f"{number}.csv")
            for number, (path, name) in enumerate(zip(paths, _names(paths), strict=True))
        ]
        work = partial(_analyze_to_part, settings=settings, until_s=until_s)
        outcomes = stack.enter_context(workers.run(work, parts, progress))
        for (path, _, part), outcome in zip(parts, outcomes, strict=True):
            if isinstance(outcome, JobFailure):
                left_out = about("Left out", outcome.without_subject(path.name))
                # The reason for a missing file names it already.
                progress.notify(about(path.name, left_out) if path.exists() else left_out)
                continue
            messages, written[part] = outcome
            for message in messages:
                progress.notify(about(path.name, message))
        if written:
            _join_parts(written, PluginMeasures(settings.measures).labels, output)
    return len(paths) - len(written)


def _join_parts(
    parts: Mapping[Path, Sequence[str]], measures: Iterable[str], output: OutputFile
) -> None:
    """Write one table, with the code and every column of another monitor that any part has."""
    names = {*chain(*parts.values())}
    recorded = [*column_names(names - {"code"}), *names & {"code"}]
    with open_table(output) as table:
        write_header(table, [*measures, *recorded], "file")
        for part, own in parts.items():
            with part.open(encoding="utf-8", newline="") as file:
                rows = widened(csv.reader(file), [*own, "file"], [*recorded, "file"])
                csv.writer(table, lineterminator="\n").writerows(rows)
            part.unlink()


def _names(paths: Sequence[Path]) -> list[str]:
    """Name the files as they were typed, unless that tells of folders outside the current one."""
    if any(path.anchor or ".." in path.parts for path in paths):
        return distinct_names(paths)
    return [str(path) for path in paths]


def _analyze_to_part(
    job: tuple[Path, str, Path], settings: Settings, until_s: float
) -> tuple[list[Message], tuple[str, ...]]:
    """Write a recording's rows into a file of their own. Returns its notes and own columns."""
    (path, name, part), messages = job, list[Message]()
    case = open_case(path, settings)
    readings = checked_readings(case, Progress(messages.append), until_s=until_s)
    with part.open("w", encoding="utf-8", errors="replace", newline="") as table:
        _write_case(table, readings, case, name)
    return messages, _own_columns(case)


def _own_columns(case: Case) -> tuple[str, ...]:
    """Name the columns that not every case has."""
    return *case.recorded, *code_column(case.record.patient.code)


def _write_case(table: TextIO, readings: Iterator[Reading], case: Case, *more: str) -> None:
    started, model = case.recording.started, case.drug_model
    optional, code = [*case.measures, *case.recorded], code_column(case.record.patient.code)
    write_rows(table, readings, optional, *code.values(), *more, started=started, drug_model=model)
