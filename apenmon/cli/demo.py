"""apenmon demo: a simulated case, through real LSL on loopback."""

import math
from typing import Any

import click

from apenmon.cli.options import (
    Positive,
    local_option,
    settings_from,
    signal_options,
    simulated_drug_option,
)
from apenmon.cli.terminal.watch import watch, watch_options
from apenmon.core.errors import InputError
from apenmon.core.liblsl import load_pylsl
from apenmon.core.loopback import confine_lsl


@click.command("demo")
@click.option(
    "--speed",
    type=Positive(),
    default=20.0,
    show_default=True,
    metavar="X",
    help="Times real time.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Another simulated patient.")
@simulated_drug_option
@watch_options
@local_option
@signal_options
def command(speed: float, seed: int, drug: str, **flags: Any) -> None:
    """Monitor a SIMULATED case.

    The case travels through real LSL streams, which stay on this machine. Without liblsl it is
    replayed.
    """
    settings = settings_from(flags)
    try:
        load_pylsl()
        confine_lsl()
    except InputError as error:
        from apenmon.session.launch import replayed_demo

        until_s = flags["duration"] or math.inf
        replay = replayed_demo(
            settings, drug, seed=seed, speed=speed, until_s=until_s, hold_at_end=False
        )
        watch(replay, flags, notes=[str(error)])
    else:
        from apenmon.session.demo import DemoSession

        watch(DemoSession(settings, speed, seed, flags["duration"], drug), flags)
