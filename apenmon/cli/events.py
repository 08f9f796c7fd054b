"""`apenmon events`: the case record as a table."""

from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import input_options, notify, settings_from


@click.command("events")
@click.argument("file", type=Path)
@click.option("-o", "--output", type=Path, metavar="FILE", help="The CSV; else standard output.")
@click.option("--originals", is_flag=True, help="List replaced and deleted entries too.")
@input_options
def command(file: Path, output: Path | None, originals: bool, **flags: Any) -> None:
    """List a case's events, scores, doses, ranges and patient data as CSV."""
    settings = settings_from(flags)
    from apenmon.formats.csv_output import open_table
    from apenmon.formats.record.table import write_record
    from apenmon.formats.xdf.recorded_session import RecordedSession
    from apenmon.planning.case import open_with_record

    recording = open_with_record(file, settings)
    for line in recording.notes:
        notify(line)
    record = recording.record
    if isinstance(recording, RecordedSession):
        record = record.with_patient(recording.settings.patient.as_patient())
    with open_table(output, protect=[file]) as table:
        write_record(table, record, recording.started, originals=originals)
    if not record.entries:
        notify(f"{file.name} has no events.")
