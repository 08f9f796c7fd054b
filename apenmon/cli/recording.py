"""The commands for a recording: info, analyze, beats, events, profile, review, report, unblind."""

import csv
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from apenmon.cli.options import (
    Positive,
    aligned,
    drug_options,
    duration_option,
    fit_option,
    force_option,
    gas_options,
    input_options,
    layout_option,
    notify,
    output_from,
    settings_from,
    signal_options,
)
from apenmon.core.messages import InputError, printable, worded

if TYPE_CHECKING:
    from apenmon.case.case import Case
    from apenmon.core.streams import Kind
    from apenmon.pipeline.settings import Settings
    from apenmon.record.case_record import CaseRecord


@click.command("info")
@click.argument("file", type=click.Path(path_type=Path))
@input_options
@gas_options
@drug_options
def info_command(file: Path, **flags: Any) -> None:
    """Show what was understood of a recording, and what was assumed.

    Lists the channels of FILE with their kinds, rates and units, and its gaps, gas and events.
    Nothing is computed. The status is 2 if it cannot be analysed with these flags.
    """
    from apenmon.case.overview import ChannelRow, overview_of

    overview = overview_of(file, settings_from(flags))
    rows = [ChannelRow("channel", "kind", "rate", "unit", "use"), *overview.channels]
    lines = [overview.title, "", *aligned(rows), "", *overview.facts]
    if overview.notes:
        lines += ["", "How it was read, and what was assumed:"]
        lines += [f"- {note}" for note in overview.notes]
    for line in lines:
        click.echo(printable(worded(line)))
    if overview.problem:
        raise InputError(overview.problem)


@click.command("analyze")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@click.option(
    "-o", "--output", type=Path, metavar="FILE", help="The CSV file. By default, standard output."
)
@force_option
@click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="Cores to use. By default, all."
)
@duration_option
@signal_options
@gas_options
@drug_options
def analyze_command(
    files: tuple[Path, ...],
    output: Path | None,
    jobs: int | None,
    duration: float | None,
    **flags: Any,
) -> None:
    """Write the readings of recordings as CSV.

    With several files, a last column says which file each row is from. A file
    that cannot be read is reported, and the others are still analysed.
    """
    settings = settings_from(flags, whole_epochs=True)
    from apenmon.analysis.batch import analyze_files
    from apenmon.cli.progress import terminal_progress

    table = output_from(output, flags, *files, kind="readings")
    # Rows that scroll past on the terminal are progress enough.
    hidden = len(files) == 1 and output is None and sys.stdout.isatty()
    with terminal_progress("s" if len(files) == 1 else "file", hidden=hidden) as progress:
        failed = analyze_files(
            files, settings, table, progress, jobs=jobs, until_s=duration or math.inf
        )
    if failed:
        notify(f"Error: {failed} of {len(files)} files could not be analysed.")
        raise SystemExit(2)


@click.command("beats")
@click.argument("file", type=click.Path(path_type=Path))
@input_options
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The CSV file to write.")
@force_option
def beats_command(file: Path, output: Path | None, **flags: Any) -> None:
    """List every heartbeat as CSV: time_s, rr_ms, label, nn_ms.

    FILE holds an ECG or RR intervals. A row's interval is the one that the beat ends, and
    is empty after a gap. nn_ms is the interval that goes into ApEn, if any. Where an extra
    beat split one, the second part is labelled merged, and its nn_ms is the whole.
    """
    from apenmon.analysis.beats import BeatRow, for_beats, list_beats
    from apenmon.formats.csv_output import code_column, number_cell, open_table

    settings = for_beats(settings_from(flags))
    destination = output_from(output, flags, file, kind="beats")
    case = _open(file, settings, default_kind="ecg")
    rows, code = list_beats(case, notify), code_column(case.record.patient.code)
    with open_table(destination) as table:
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow([*BeatRow._fields, *code])
        for time_s, rr_ms, label, nn_ms in rows:
            cells = [number_cell(time_s), number_cell(rr_ms), label, number_cell(nn_ms)]
            writer.writerow([*cells, *code.values()])


@click.command("events")
@click.argument("file", type=Path)
@click.option(
    "-o", "--output", type=Path, metavar="FILE", help="The CSV file. By default, standard output."
)
@force_option
@click.option("--originals", is_flag=True, help="List replaced and deleted entries too.")
@input_options
def events_command(file: Path, output: Path | None, originals: bool, **flags: Any) -> None:
    """List a case's events, scores, doses, ranges and patient data as CSV."""
    settings = settings_from(flags)
    from apenmon.case.case import open_with_record
    from apenmon.formats.csv_output import open_table
    from apenmon.formats.record import write_record
    from apenmon.formats.xdf.arrivals import RecordedSession

    destination = output_from(output, flags, file, kind="events")
    recording = open_with_record(file, settings)
    for line in recording.notes:
        notify(line)
    record = recording.record
    if isinstance(recording, RecordedSession):
        record = record.with_patient(recording.settings.patient.as_patient())
    with open_table(destination) as table:
        write_record(table, record, recording.started, originals=originals)
    if not record.entries:
        notify(f"{file.name} has no events.")


@click.command("profile")
@click.argument("file", type=Path)
@click.option(
    "--start",
    metavar="SECONDS|EVENT",
    help="Where the stretch begins. By default, at the first good epoch.",
)
@click.option(
    "--duration", type=Positive(), metavar="SECONDS", help="Its length. By default, one epoch."
)
@click.option("--end", metavar="SECONDS|EVENT", help="Where it ends, in place of --duration.")
@click.option(
    "-o", "--output", type=Path, metavar="FILE", help="The CSV file. By default, standard output."
)
@force_option
@click.option(
    "--screenshot",
    type=Path,
    metavar="PNG",
    help="The picture. By default it goes beside the CSV, or to FILE-profile.png here.",
)
@signal_options
def profile_command(
    file: Path,
    start: str | None,
    end: str | None,
    duration: float | None,
    output: Path | None,
    screenshot: Path | None,
    **flags: Any,
) -> None:
    """Show ApEn against r for one stretch, as a table and a picture.

    Each rule's r comes with its shortfall: how far its ApEn is below the
    maximum over r = 0.01, 0.02 ... 1.00.
    """
    settings = settings_from(flags, whole_epochs=True)
    from apenmon.analysis.profile import compare_rules, read_segment, summary, write_table
    from apenmon.formats.csv_output import open_table
    from apenmon.report.profile import save_picture

    output, screenshot = _destinations(file, output, screenshot)
    destination = output_from(output, flags, file, kind="profile")
    picture = output_from(screenshot, flags, file)
    case = _open(file, settings)
    leads = [lead.label for plan in case.signals for lead in plan.leads]
    if len(leads) > 1:
        notify(f"Profiling {leads[0]}, the first lead. Choose another with --channel.")

    segment = read_segment(case, *_stretch(case.record, start, end, duration), notify)
    section = case.settings.section_for(segment.kind)
    comparison = compare_rules(segment, section)
    with open_table(destination) as table:
        write_table(comparison, table, case.record.patient.code)
        table.flush()
        if warning := save_picture(comparison, file.name, picture, simulated=case.simulated):
            notify(warning)
    if section.m == "auto":
        notify(f"m = {comparison.m}, chosen by false nearest neighbours on this stretch.")
    for line in filter(None, [comparison.describe(), comparison.caution(), *summary(comparison)]):
        notify(line)
    notify(f"The picture is {picture}.")


def _stretch(
    record: "CaseRecord", start: str | None, end: str | None, duration_s: float | None
) -> tuple[float | None, float | None]:
    """Resolve the flags into a start and a length in seconds."""
    from apenmon.record.ranges import resolve_bounds, resolve_time

    try:
        float(start or "")
    except ValueError:
        start_s = resolve_time(record, start, "--start") if start else None
    else:
        start_s = Positive(or_zero=True).convert(start, None, None)
    if not end:
        return start_s, duration_s
    if duration_s is not None:
        raise InputError("Give either --end or --duration, not both.")
    first_s, end_s = resolve_bounds(record, f"{max(start_s or 0.0, 0.0):f}", end, "--end")
    return first_s, end_s - first_s


def _destinations(
    file: Path, output: Path | None, screenshot: Path | None
) -> tuple[Path | None, Path]:
    """Choose where the table and the picture go. `-o x.png` can only mean the picture."""
    if output is not None and str(output) == "-":
        output = None
    if output is not None and output.suffix.lower() == ".png":
        if screenshot is not None:
            raise InputError(f"-o {output} and --screenshot both name a picture. Give -o a CSV.")
        return None, output
    if screenshot is None:
        beside = output.parent / f"{output.stem}.png" if output else None
        return output, beside or Path(f"{file.stem}-profile.png")
    if screenshot.suffix.lower() != ".png":
        raise InputError(f"--screenshot {screenshot} must end in .png.")
    return output, screenshot


@click.command("review")
@click.argument("file", type=Path)
@click.option("--headless", is_flag=True, help="Open no window; for --screenshot.")
@click.option("--screenshot", type=Path, metavar="PNG", help="Save the finished view, and exit.")
@layout_option
@force_option
@signal_options
@gas_options
@drug_options
@fit_option
def review_command(
    file: Path, headless: bool, screenshot: Path | None, layout: str | None, **flags: Any
) -> None:
    """Look through a whole recording, and edit its entries."""
    settings = settings_from(flags)
    if headless and screenshot is None:
        raise InputError("With --headless, give --screenshot PNG. `apenmon analyze` gives a table.")
    from apenmon.case.study_case import is_still_blinded
    from apenmon.cli.watch import finish_sessions
    from apenmon.gui.display import display_problem
    from apenmon.session.review import ReviewSession

    picture = output_from(screenshot, flags, file) if screenshot else None
    if headless or (screenshot and display_problem()):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    if problem := display_problem():
        raise InputError(f"{problem}\n`apenmon report` and `apenmon analyze` need no window.")
    # Nobody could answer or close a window that is drawn off screen.
    offscreen = os.environ.get("QT_QPA_PLATFORM", "").startswith("offscreen")
    window_asks = not (offscreen or screenshot) and is_still_blinded(file)
    session = ReviewSession(file if window_asks else _open(file, settings), settings)

    from apenmon.gui.app import run_window

    finish_sessions(run_window(session, screenshot=picture, close_at_end=offscreen, layout=layout))
    if session.error is not None:
        notify(f"Error: {session.status().message}")
        raise SystemExit(2 if isinstance(session.error, InputError) else 1)


@click.command("report")
@click.argument("file", type=Path)
@click.option(
    "-o",
    "--output",
    type=Path,
    metavar="FILE.pdf",
    required=True,
    help="The report. It may also end in .html, .svg or .png.",
)
@force_option
@signal_options
@gas_options
@drug_options
@fit_option
def report_command(file: Path, output: Path, **flags: Any) -> None:
    """Put one case on a page or two, for a study's file.

    It has the time course, a table of the named ranges or of the stretches
    between events, the time at each depth, the dose-response and the methods.
    """
    settings = settings_from(flags)
    from apenmon.cli.progress import terminal_progress
    from apenmon.report.case.page import write_report

    destination = output_from(output, flags, file)
    case = _open(file, settings)
    with terminal_progress("s") as progress:
        progress.notify(write_report(case, destination, progress))
    notify(f"Wrote {output}")


@click.command("unblind")
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.argument("reason")
def unblind_command(file: Path, reason: str) -> None:
    """Unblind a blinded case that broke off, so that it can be analysed.

    REASON is saved with the case, and its study's report lists it. It cannot be undone.
    """
    from apenmon.case.study_case import is_still_blinded, unblind

    if not is_still_blinded(file):
        raise InputError(f"{file.name} is not a blinded case that broke off. Nothing was changed.")
    unblind(file, reason)
    notify(f"{file.name} is unblinded.")


def _open(file: Path, settings: "Settings", default_kind: "Kind | None" = None) -> "Case":
    """Open a case, and print what was chosen and assumed."""
    from apenmon.case.case import open_case

    case = open_case(file, settings, default_kind)
    for note in case.notes:
        notify(note)
    return case
