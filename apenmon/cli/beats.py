"""`apenmon beats`: every beat of an ECG or RR recording, with its label."""

import csv
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import click

from apenmon.cli.options import input_options, notify, settings_from

if TYPE_CHECKING:
    from apenmon.pipeline.outputs import Output


@click.command("beats")
@click.argument("file", type=click.Path(path_type=Path))
@input_options
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The CSV file to write.")
def command(file: Path, output: Path | None, **flags: Any) -> None:
    """List every heartbeat as CSV: time_s, rr_ms, label.

    FILE holds an ECG or RR intervals. A row's interval is the one that the beat ends, and
    is empty after a gap. Only the intervals labelled normal go into ApEn.
    """
    from apenmon.config.load import override_settings
    from apenmon.core.errors import InputError
    from apenmon.formats.csv_output import open_table
    from apenmon.planning.case import open_case

    # No reading is shown, so as few as possible are computed.
    settings = override_settings(
        settings_from(flags), {"measures": [], "heart": {"hop": 10_000_000}}
    )
    case = open_case(file, settings, default_kind="ecg")
    leads = [lead.label for plan in case.signals if plan.kind != "eeg" for lead in plan.leads]
    if not leads:
        raise InputError(f"{file.name}: beats need ECG or RR intervals. Give --kind ecg or rr.")
    for line in case.description:
        notify(line)
    if len(leads) > 1:
        notify(f"Listing the beats of {leads[0]}, the first lead. Choose another with --channel.")
    with open_table(output, protect=[file]) as table:
        _write(case.outputs(), leads[0], table)


def _write(outputs: Iterable["Output"], channel: str, table: TextIO) -> None:
    from apenmon.formats.csv_output import number_cell
    from apenmon.pipeline.outputs import Beat, Notice, Waiting

    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(["time_s", "rr_ms", "label"])
    labels: Counter[str] = Counter()
    silent_seconds: Counter[str] = Counter()
    for item in outputs:
        if isinstance(item, Notice):
            notify(item.text)
        elif isinstance(item, Beat) and item.channel == channel:
            writer.writerow([number_cell(item.time_s), number_cell(item.rr_ms), item.label])
            labels[item.label] += 1
        elif isinstance(item, Waiting) and item.channel == channel:
            silent_seconds[item.reason] += not item.reason.startswith("filling")
    for reason, seconds in (+silent_seconds).items():
        notify(f"For about {seconds} s, {reason}.")
    counts = ", ".join(f"{count} {label}" for label, count in labels.most_common())
    notify(f"{labels.total()} beats: {counts}." if labels else "No beats were found.")
