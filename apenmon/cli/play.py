"""apenmon play: send a recording out as LSL streams."""

import math
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from apenmon.cli import options
from apenmon.core.interrupt import on_interrupt


@click.command("play")
@click.argument("file", type=Path)
@click.option("--speed", type=options.Positive(), default=1.0, metavar="X", help="Times real time.")
@click.option("--name", metavar="NAME", help="Of the stream. By default, the file's.")
@click.option(
    "--wait",
    "wait_s",
    type=options.Positive(or_zero=True),
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for a listener before starting without one.",
)
@options.duration_option
@options.local_option
@options.input_options
@options.gas_options
def command(
    file: Path, speed: float, name: str | None, wait_s: float, duration: float | None, **flags: Any
) -> None:
    """Send a recording out as LSL streams."""
    settings = options.settings_from(flags)
    from apenmon.planning.case import open_case
    from apenmon.session.player import LslPlayer

    case = open_case(file, settings)
    options.notify("\n".join(case.description))
    player = LslPlayer(case, name or file.stem, speed, duration or math.inf)
    options.notify(
        "Streams: " + ", ".join(f"{stream.name} ({stream.type})" for stream in player.streams)
    )

    def send() -> None:
        with closing(player):
            if wait_s:
                options.notify(
                    f"Waiting up to {wait_s:g} s for a listener, such as `apenmon live`."
                )
            player.wait_for_listener(wait_s, interrupted)
            if not interrupted.is_set():
                options.notify("Playing. Press Ctrl-C to stop.")
                player.run(interrupted)

    with on_interrupt() as interrupted, ThreadPoolExecutor(1) as thread:
        sending = thread.submit(send)
        # In short waits, as Windows delivers Ctrl-C only between them.
        while wait([sending], 0.05).not_done:
            pass
        sending.result()
