"""`apenmon info`: what was understood of a recording."""

from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import drug_options, gas_options, input_options, settings_from
from apenmon.core.errors import InputError
from apenmon.core.printable import printable


@click.command("info")
@click.argument("file", type=click.Path(path_type=Path))
@input_options
@gas_options
@drug_options
def command(file: Path, **flags: Any) -> None:
    """Show what was understood of a recording, and what was assumed.

    Lists the channels of FILE with their kinds, rates and units, and its gaps, gas and events.
    Nothing is computed. The status is 2 if it cannot be analysed with these flags.
    """
    from apenmon.planning.overview import ChannelRow, overview_of

    overview = overview_of(file, settings_from(flags))
    rows = [ChannelRow("channel", "kind", "rate", "unit", "use"), *overview.channels]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines = [overview.title, "", *table, "", *overview.facts]
    if overview.notes:
        lines += ["", "How it was read, and what was assumed:"]
        lines += [f"- {note}" for note in overview.notes]
    for line in lines:
        click.echo(printable(line))
    if overview.problem:
        raise InputError(overview.problem)
