"""apenmon streams: list LSL streams."""

import click

from apenmon.cli.options import local_option, notify
from apenmon.core.printable import printable

_HEADER = ("name", "type", "channels", "rate", "taken for", "host", "id")


@click.command("streams")
@click.option(
    "--wait",
    type=click.FloatRange(0.1, 600),
    default=2.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to listen.",
)
@local_option
def command(wait: float) -> None:
    """List the LSL streams that can be seen."""
    from apenmon.lsl.discovery import find_streams

    entries = find_streams(wait)
    if not entries:
        notify(
            "No LSL stream was found. Start the device's LSL program, and check that the "
            "firewall lets it through."
        )
        return
    rows = [
        (
            entry.name,
            entry.type,
            str(entry.channel_count),
            f"{entry.rate:g} Hz" if entry.rate else "irregular",
            "markers" if entry.holds_markers else entry.role or "unknown",
            entry.host,
            entry.uid,
        )
        for entry in entries
    ]
    widths = [max(map(len, column)) for column in zip(_HEADER, *rows, strict=True)]
    for row in (_HEADER, *rows):
        click.echo(printable("  ".join(map(str.ljust, row, widths)).rstrip()))
