"""apenmon compare: conditions compared within subjects or between groups."""

from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import notify, settings_from, signal_options


@click.command("compare")
@click.argument("table", metavar="TABLE.csv", type=Path)
@click.option(
    "-o",
    "--output",
    type=Path,
    metavar="REPORT.html",
    required=True,
    help="The page. Its tables are written beside it as CSV.",
)
@click.option("--same-length", is_flag=True, help="Cut all whole epochs to the shortest.")
@click.option("--jobs", type=click.IntRange(min=1), default=1, metavar="N", help="Cores to use.")
@signal_options
def command(table: Path, output: Path, same_length: bool, jobs: int, **flags: Any) -> None:
    """Compare conditions, such as two postures, within subjects or between groups.

    The table has a row for each recording, with the columns subject, condition
    and file. It may have start_s and end_s, or a range. For ECG and RR
    intervals, --epoch all is the default.
    """
    settings = settings_from(flags, whole_epochs=True)
    from apenmon.analysis.compare.design import read_entries

    entries = read_entries(table, notify)
    from apenmon.analysis.compare.run import run_comparison
    from apenmon.cli.terminal.progress import terminal_control

    with terminal_control(jobs, "recording") as control:
        comparison = run_comparison(
            entries, settings, output, control, same_length=same_length, protect=[table]
        )
    if failed := len(comparison.failures):
        notify(f"Error: {failed} of {len(entries)} recordings could not be analysed.")
        raise SystemExit(2)
