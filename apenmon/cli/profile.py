"""`apenmon profile`: ApEn against r for one stretch, with every rule's choice."""

from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import Positive, notify, settings_from, signal_options
from apenmon.core.errors import InputError


@click.command("profile")
@click.argument("file", type=Path)
@click.option(
    "--start",
    type=Positive(or_zero=True),
    metavar="SECONDS",
    help="Where the stretch begins. By default, at the first good epoch.",
)
@click.option(
    "--duration", type=Positive(), metavar="SECONDS", help="Its length. By default, one epoch."
)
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
    start: float | None,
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

    segment = read_segment(case, start, duration, notify)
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
