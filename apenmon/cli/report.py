"""apenmon report: one case on a page or two."""

from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import (
    drug_options,
    fit_option,
    gas_options,
    notify,
    settings_from,
    signal_options,
)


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
@signal_options
@gas_options
@drug_options
@fit_option
def command(file: Path, output: Path, **flags: Any) -> None:
    """Put one case on a page or two, for a study's file.

    It has the time course, a table of the named ranges or of the stretches
    between events, the time at each depth, the dose-response and the methods.
    """
    settings = settings_from(flags)
    from apenmon.analysis.case_report.run import write_report
    from apenmon.cli.terminal.progress import terminal_control
    from apenmon.planning.case import open_case

    case = open_case(file, settings)
    notify("\n".join(case.description))
    with terminal_control(1, "s") as control:
        if warning := write_report(case, output, control):
            control.notify(warning)
    notify(f"Wrote {output}")
