"""apenmon replay: monitor a recording."""

from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import (
    Positive,
    drug_options,
    fit_option,
    gas_options,
    local_option,
    settings_from,
    signal_options,
)
from apenmon.cli.terminal.watch import watch, watch_options


@click.command("replay")
@click.argument("file", type=Path)
@click.option("--speed", type=Positive(), default=1.0, metavar="X", help="Times real time.")
@watch_options
@local_option
@signal_options
@gas_options
@drug_options
@fit_option
def command(file: Path, speed: float, **flags: Any) -> None:
    """Monitor a recording as if it were live."""
    settings = settings_from(flags)
    from apenmon.session.launch import replay_session
    from apenmon.session.replay.session import open_for_replay

    case = open_for_replay(file, settings)
    duration_s = flags["duration"]
    session = replay_session(case, settings, speed=speed, duration_s=duration_s, hold_at_end=True)
    watch(
        session,
        flags,
        inputs=[file, Path(settings.gas.source or ""), Path(settings.drugs.doses or "")],
    )
