"""The old way to write a case's report, until the command has moved to `page`."""

from pathlib import Path

from apenmon.analysis.workers import RunControl
from apenmon.case.case import Case
from apenmon.core.progress import Progress
from apenmon.report.case import page


def write_report(case: Case, path: Path, control: RunControl) -> str:
    return str(page.write_report(case, path, Progress(lambda note: control.notify(str(note)))))
