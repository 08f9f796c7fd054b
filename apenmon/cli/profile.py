"""`apenmon profile`: ApEn against r for one stretch, with every rule's choice."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from apenmon.cli.options import Positive, notify, settings_from, signal_options
from apenmon.core.errors import InputError

if TYPE_CHECKING:
    from apenmon.record.case_record import CaseRecord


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
@click.option("-o", "--output", type=Path, metavar="FILE", help="The CSV; else standard output.")
@click.option(
    "--screenshot",
    type=Path,
    metavar="PNG",
    help="The picture. By default it goes beside the CSV, or to FILE-profile.png here.",
)
@signal_options
def command(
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
    from apenmon.analysis.profile.picture import save_picture
    from apenmon.analysis.profile.rules import compare_rules, summary, write_table
    from apenmon.analysis.profile.segment import read_segment
    from apenmon.formats.csv_output import check_writable, open_table
    from apenmon.planning.case import open_case

    output, picture = _destinations(file, output, screenshot)
    for path in filter(None, (output, picture)):
        check_writable(path, [file])
    case = open_case(file, settings)
    for line in case.description:
        notify(line)
    leads = [lead.label for plan in case.signals for lead in plan.leads]
    if len(leads) > 1:
        notify(f"Profiling {leads[0]}, the first lead. Choose another with --channel.")

    segment = read_segment(case, *_stretch(case.record, start, end, duration), notify)
    section = case.settings.section_for(segment.kind)
    comparison = compare_rules(segment, section)
    save_picture(comparison, file.name, picture, simulated=case.simulated)
    with open_table(output, protect=[file]) as table:
        write_table(comparison, table)
    if section.m == "auto":
        notify(f"m = {comparison.m}, chosen by false nearest neighbours on this stretch.")
    for line in filter(None, [comparison.describe(), comparison.caution(), *summary(comparison)]):
        notify(line)
    notify(f"The picture is {picture}.")


def _stretch(
    record: "CaseRecord", start: str | None, end: str | None, duration_s: float | None
) -> tuple[float | None, float | None]:
    """The start and the length in seconds."""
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
    """Where the table and the picture go. `-o x.png` can only mean the picture."""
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
