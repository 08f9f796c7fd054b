"""Writes the report of one case. It needs no window, and may run on any thread."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from apenmon.analysis.groups import check_can_write, first_lead
from apenmon.analysis.workers import RunControl
from apenmon.case.case import Case
from apenmon.core.messages import InputError
from apenmon.record.case_record import RecordingWithRecord
from apenmon.report import drawing as draw
from apenmon.report.case.content import compose
from apenmon.report.case.readings import CaseReadings, read_case
from apenmon.report.lettering import letters_without_font
from apenmon.report.model import WIDTH_IN, Area, Chart, Paragraph, Report, Table
from apenmon.report.page import fill_template
from apenmon.report.paper import print_report

SUFFIXES = (".pdf", ".html", ".svg", ".png")
_SMALL_PRINT: Any = {
    "font.size": 6.5,
    "axes.titlesize": 7,
    "axes.titlepad": 3,
    "axes.linewidth": 0.6,
    "xtick.major.size": 2,
    "ytick.major.size": 2,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.linewidth": 0.5,
    # Hinting would make a line in a PNG wider than it was measured.
    "text.hinting": "no_hinting",
}
_STAMP_IN = 0.15


def write_report(
    case: Case,
    path: Path,
    control: RunControl | None = None,
    *,
    readings: CaseReadings | None = None,
) -> str:
    """The suffix chooses the format. Returns a warning if letters lack a font.

    The first usable lead is taken. `readings` are those of a case's only lead, if computed already.
    """
    control, notes = control or RunControl(), list[str]()
    check_output(case, path)
    case = first_lead(case, lambda note: notes.append(str(note)))
    readings = readings or read_case(case, control)
    for note in (*notes, *readings.epochs.notices):
        control.notify(note)
    report = compose(case, readings, notes)
    control.check()
    file_format = path.suffix.lower()[1:]
    with draw.styled():
        matplotlib.rcParams.update(_SMALL_PRINT)
        content = _web_page(report) if file_format == "html" else print_report(report, file_format)
        lacking = letters_without_font(" ".join(_texts(report)))
    control.check()
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    if not lacking or file_format not in ("pdf", "png"):
        return ""
    return (
        f"No installed font has {lacking[:12]}, so boxes stand for such letters. Install one, "
        "or write the report as .html."
    )


def check_output(case: Case, path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} must end in {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]}.")
    source = case.recording.path if isinstance(case.recording, RecordingWithRecord) else None
    inputs = (source, case.settings.gas.source, case.settings.drugs.doses)
    check_can_write(path, [Path(one) for one in inputs if one])


def _web_page(report: Report) -> bytes:
    pictures = {}
    for number, block in enumerate(report.blocks):
        if isinstance(block, Chart):
            figure = Figure(figsize=(WIDTH_IN, block.height_in + _STAMP_IN))
            block.draw(Area(figure, 0, _STAMP_IN))
            pictures[number] = draw.embed(figure, simulated=report.simulated, dpi=250)
    page = fill_template(
        __package__, "page.html", report=report, pictures=pictures, simulated=report.simulated
    )
    return page.encode("utf-8", "replace")


def _texts(report: Report) -> Iterator[str]:
    yield report.title
    for block in report.blocks:
        if isinstance(block, Paragraph):
            yield block.text
        elif isinstance(block, Table):
            yield from (cell for row in block.rows for cell in row)
