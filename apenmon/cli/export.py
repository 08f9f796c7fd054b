"""The command that hands cases on as a de-identified data set."""

from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import drug_options, gas_options, notify, settings_from, signal_options


@click.command("export")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=Path)
@click.option(
    "-o", "--output", type=Path, metavar="FOLDER", required=True, help="A new or empty folder."
)
@signal_options
@gas_options
@drug_options
def export_command(sources: tuple[Path, ...], output: Path, **flags: Any) -> None:
    """Write recordings, or a study's folder, as a de-identified BIDS data set.

    It holds no dates, names or free text. The key from its numbers to the cases
    is written beside the folder.
    """
    settings = settings_from(flags)
    from apenmon.analysis.export.run import export_cases
    from apenmon.cli.progress import terminal_progress

    with terminal_progress("case") as progress:
        export = export_cases(sources, output, settings, progress)
    for line in (export.summary, "Withheld:", *(f"- {line}" for line in export.withheld)):
        notify(line)
