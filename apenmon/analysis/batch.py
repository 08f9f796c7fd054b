"""Analyses files into one CSV table, as fast as possible."""

import math
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from apenmon.analysis.workers import worker_processes
from apenmon.case.case import Case, open_case
from apenmon.core.cores import core_count, spare_cores
from apenmon.core.messages import InputError, Message, printable
from apenmon.formats.csv_output import check_writable, open_table
from apenmon.formats.readings import write_header, write_rows
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.pipeline.whole_heart import Stretch

_Notify = Callable[[str], None]
# A process takes as long to start as this much EDF takes to analyse, and 200 MB.
_BYTES_PER_PROCESS, _MOST_PROCESSES = 1_000_000, 8


def _notify(text: str) -> None:
    tqdm.write(printable(text), file=sys.stderr)


def analyze_files(
    paths: Sequence[Path],
    settings: Settings,
    output: Path | None,
    *,
    jobs: int | None,
    until_s: float,
) -> int:
    """Return how many files failed. A single file that fails raises instead."""
    inputs = [*paths, Path(settings.gas.source or ""), Path(settings.drugs.doses or "")]
    if settings.drugs.doses and len(paths) > 1:
        raise InputError(
            f"The doses in {settings.drugs.doses} belong to one case. Analyse one file at a time."
        )
    if output is not None:
        check_writable(output, inputs)
    if len(paths) == 1:
        _analyze_one(paths[0], settings, output, inputs, jobs, until_s)
        return 0
    measures = PluginMeasures(settings.measures).labels
    failed = 0
    with ExitStack() as stack:
        table = None
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="apenmon-")))
        parts = [folder / f"{number}.csv" for number in range(len(paths))]
        work = partial(_analyze_to_part, settings=settings, until_s=until_s)
        results: Iterator[tuple[bool, list[str]]]
        workers = min(jobs or _processes_for(paths), len(paths), core_count())
        if workers > 1:
            # Not `map`, whose cancelled jobs upset an older Python's pool once it is terminated.
            pool = stack.enter_context(worker_processes(workers))
            futures = [pool.submit(work, *job) for job in zip(paths, parts, strict=True)]
            results = (future.result() for future in futures)
        else:
            results = map(work, paths, parts)
        progress = stack.enter_context(tqdm(results, total=len(paths), unit="file", disable=None))
        for part, (succeeded, messages) in zip(parts, progress, strict=True):
            _notify("\n".join(messages))
            failed += not succeeded
            if succeeded:
                if table is None:
                    table = stack.enter_context(open_table(output, inputs))
                    write_header(table, measures, "file")
                with part.open(encoding="utf-8", newline="") as rows:
                    shutil.copyfileobj(rows, table)
            part.unlink(missing_ok=True)
    return failed


def _processes_for(paths: Sequence[Path]) -> int:
    size = sum(path.stat().st_size for path in paths if path.is_file())
    return min(_MOST_PROCESSES, size // _BYTES_PER_PROCESS)


def _analyze_one(
    path: Path,
    settings: Settings,
    output: Path | None,
    inputs: list[Path],
    jobs: int | None,
    until_s: float,
) -> None:
    case = open_case(path, settings)
    _notify("\n".join(case.description))
    with ExitStack() as stack:
        executor = stack.enter_context(spare_cores(jobs))
        total_s = round(min(case.recording.duration_s, until_s))
        # Rows that scroll past on the terminal are progress enough.
        hidden = True if output is None and sys.stdout.isatty() else None
        progress = stack.enter_context(tqdm(total=total_s, unit="s", disable=hidden, leave=False))
        readings = checked_readings(case, until_s, _notify, executor)
        first = next(readings)
        # Opened only now, so that a mistake leaves an earlier table as it was.
        table = stack.enter_context(open_table(output, inputs))
        write_header(table, case.measures)
        readings = _with_progress(chain([first], readings), progress)
        _write_case(table, readings, case)


def _write_case(table: TextIO, readings: Iterator[Reading], case: Case, *more: str) -> None:
    started, model = case.recording.started, case.drug_model
    write_rows(table, readings, case.measures, *more, started=started, drug_model=model)


def _with_progress(readings: Iterator[Reading], progress: tqdm) -> Iterator[Reading]:
    for reading in readings:
        yield reading
        progress.update(max(0, min(int(reading.time_s), progress.total) - progress.n))


def _analyze_to_part(
    path: Path, part: Path, settings: Settings, until_s: float
) -> tuple[bool, list[str]]:
    messages: list[str] = []
    try:
        case = open_case(path, settings)
        messages += [f"{path.name}: {line}" for line in case.description]
        readings = checked_readings(
            case, until_s, lambda text: messages.append(f"{path.name}: {text}")
        )
        with open_table(part) as table:
            _write_case(table, readings, case, str(path))
    except InputError as error:
        return False, [*messages, f"Left out: {error}"]
    return True, messages


def checked_readings(
    case: Case, until_s: float, notify: _Notify, executor: Executor | None = None
) -> Iterator[Reading]:
    """The readings, with a summary at the end. Raises if there is none but gaps."""
    qualities: Counter[str] = Counter()
    blanks: Counter[str] = Counter()
    reasons: dict[str, Message] = {}
    for output in case.outputs(until_s=until_s, executor=executor, whole=Stretch()):
        if isinstance(output, Reading):
            qualities[output.quality] += 1
            if math.isnan(output.trend):
                blanks[output.quality] += 1
                reasons[output.quality] = output.reason
            yield output
        elif isinstance(output, Message):
            notify(str(output))
    if not qualities.keys() - {"gap"}:
        raise InputError(case.explain_no_readings(until_s))
    counts = ", ".join(f"{count} {quality}" for quality, count in qualities.most_common())
    notify(f"{qualities.total()} readings: {counts}.")
    if blanks.total() > qualities.total() / 2:
        hint = " Check the unit too; see --unit." if case.signals[0].kind == "eeg" else ""
        reason = reasons[blanks.most_common(1)[0][0]]
        notify(f"Most have no trend. A typical reason: {reason}.{hint}")
