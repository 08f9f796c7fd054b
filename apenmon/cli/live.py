"""apenmon live: monitor a stream."""

import math
import time
from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import (
    Positive,
    agent_options,
    doses_option,
    fit_option,
    local_option,
    patient_options,
    settings_from,
    signal_options,
)
from apenmon.cli.terminal.watch import watch, watch_options
from apenmon.core.errors import InputError

_RECENT_S = 6 * 3600


@click.command("live")
@click.option(
    "--stream",
    metavar="NAME",
    multiple=True,
    help="By name or id, or VSCapture's folder. Repeatable.",
)
@click.option("--gas-stream", metavar="NAME", help="An LSL stream, or VSCapture's file.")
@click.option("--gas", metavar="CHANNEL|none", help="The channel with the concentration.")
@click.option("--record", type=Path, metavar="FILE", help="A new XDF file, or a folder for one.")
@click.option("--resume", type=Path, metavar="FILE.xdf", help="Carry on that case, in that file.")
@click.option("--no-record", is_flag=True, help="Keep no recording.")
@click.option("--publish", is_flag=True, help="Send the readings out as an LSL stream.")
@click.option(
    "--wait",
    type=Positive(or_zero=True),
    default=15.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the stream to appear; inf waits for ever.",
)
@watch_options
@local_option
@signal_options
@agent_options
@doses_option
@patient_options
@fit_option
def command(
    stream: tuple[str, ...],
    gas_stream: str | None,
    record: Path | None,
    resume: Path | None,
    no_record: bool,
    publish: bool,
    wait: float,
    **flags: Any,
) -> None:
    """Monitor an LSL stream, a board or VSCapture's folder, and record it."""
    if record is not None and no_record:
        raise InputError("Give either --record or --no-record, not both.")
    if resume is not None:
        if no_record or (record is not None and record.absolute() != resume.absolute()):
            raise InputError(
                "A resumed case goes on in its own file: drop --record or --no-record."
            )
        record = resume
    outputs = [path.absolute() for path in (flags["output"], flags["screenshot"]) if path]
    if record is not None and record.absolute() in outputs:
        raise InputError(f"{record} cannot be both the recording and another output.")
    settings = settings_from(flags)
    from apenmon.session.live.session import LiveOptions, LiveSession

    doses = Path(settings.drugs.doses or "")
    until_s = flags["duration"] or math.inf
    stream, gas_stream = tuple(map(_address, stream)), gas_stream and _address(gas_stream)
    options = LiveOptions(stream, gas_stream, record or not no_record, publish, wait, until_s)
    if resume is None:
        watch(LiveSession(settings, options), flags, [doses], _resume_advice())
    else:
        from apenmon.session.live.resume.session import ResumedSession

        watch(ResumedSession(resume, settings, options), flags, [resume, doses])


def _address(name: str) -> str:
    """A bare name may be a stream's, so it is a folder only if VSCapture has written there."""
    path = Path(name).expanduser()
    is_folder = name and path.is_dir() and (path.name != name or any(path.glob("*Export*.csv")))
    is_file = path.suffix.lower() == ".csv" and path.is_file()
    return f"vscapture:{name}" if is_folder or is_file else name


def _resume_advice() -> list[str]:
    from apenmon.session.live.resume.unfinished import find_unfinished

    if (found := find_unfinished(time.time() - _RECENT_S)) is None:
        return []
    return [f'This is a new case. To go on with the one that broke off, use --resume "{found[0]}".']
