"""apenmon analyze: readings as fast as possible."""

import math
from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import (
    drug_options,
    duration_option,
    gas_options,
    notify,
    settings_from,
    signal_options,
)


@click.command("analyze")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=Path)
@click.option("-o", "--output", type=Path, metavar="FILE", help="The CSV; else standard output.")
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Cores to use; else all.")
@duration_option
@signal_options
@gas_options
@drug_options
def command(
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

    failed = analyze_files(files, settings, output, jobs=jobs, until_s=duration or math.inf)
    if failed:
        notify(f"Error: {failed} of {len(files)} files could not be analysed.")
        raise SystemExit(2)
