"""The commands that monitor a signal, or send one: demo, streams, live, replay and play."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from apenmon.cli import options
from apenmon.cli.watch import watch, watch_options
from apenmon.core.liblsl import confine_lsl, load_pylsl
from apenmon.core.messages import InputError, Message, as_message, joined, printable
from apenmon.core.system import on_interrupt

if TYPE_CHECKING:
    from apenmon.record.entries import Entry

_HEADER = ("name", "type", "channels", "rate", "taken for", "host", "id")
_RECENT_S = 6 * 3600


@click.command("demo")
@click.option(
    "--speed",
    type=options.Positive(),
    default=20.0,
    show_default=True,
    metavar="X",
    help="Times real time.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Another simulated patient.")
@options.simulated_drug_option
@watch_options
@options.local_option
@options.signal_options
def demo_command(speed: float, seed: int, drug: str, **flags: Any) -> None:
    """Monitor a SIMULATED case.

    The case travels through real LSL streams, which stay on this machine. Without liblsl it is
    replayed.
    """
    settings = options.settings_from(flags)
    from apenmon.live.demo import demo_session

    problems = []
    try:
        load_pylsl()
        confine_lsl()
    except InputError as error:
        problems.append(as_message(error))
    until_s = flags["duration"] or math.inf
    session = demo_session(
        settings, drug, seed=seed, speed=speed, until_s=until_s, through_lsl=not problems
    )
    watch(session, flags, notes=problems)


@click.command("streams")
@click.option(
    "--wait",
    type=click.FloatRange(0.1, 600),
    default=2.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to listen.",
)
@options.local_option
def streams_command(wait: float) -> None:
    """List the LSL streams that can be seen."""
    from apenmon.live.discovery import find_streams

    entries = find_streams(wait)
    if not entries:
        options.notify(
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
    for line in options.aligned([_HEADER, *rows]):
        click.echo(printable(line))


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
@click.option("--study", type=Path, metavar="FOLDER", help="Record a case of that study.")
@click.option("--code", metavar="CODE", help="The code of the study's case, such as A01.")
@click.option("--no-record", is_flag=True, help="Keep no recording.")
@click.option("--publish", is_flag=True, help="Send the readings out as an LSL stream.")
@click.option("--publish-as", metavar="NAME", help="The same, under another name than apenmon.")
@click.option(
    "--wait",
    type=options.Positive(or_zero=True),
    default=15.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the stream to appear; inf waits for ever.",
)
@watch_options
@options.local_option
@options.signal_options
@options.agent_options
@options.doses_option
@options.patient_options
@options.fit_option
def live_command(
    stream: tuple[str, ...],
    gas_stream: str | None,
    record: Path | None,
    resume: Path | None,
    study: Path | None,
    code: str | None,
    no_record: bool,
    publish: bool,
    publish_as: str | None,
    wait: float,
    **flags: Any,
) -> None:
    """Monitor an LSL stream, a board or VSCapture's folder, and record it."""
    if publish_as is not None and not publish_as.strip():
        raise InputError.of("no_stream_name", "{--publish-as} needs a name for the stream.")
    if record is not None and no_record:
        raise InputError.of("record_and_not", "Give either {--record} or {--no-record}, not both.")
    if code is not None and study is None:
        raise InputError.of("no_study", "{--code} is for a case of a study. Add {--study}.")
    if study is not None and (record or no_record or flags["config"]):
        raise InputError.of(
            "study_decides",
            "A study's case is recorded in its folder, under its protocol: drop {--record}, "
            "{--no-record} or {--config}.",
        )
    if resume is not None:
        if no_record or (record is not None and record.absolute() != resume.absolute()):
            raise InputError.of(
                "resume_elsewhere",
                "A resumed case goes on in its own file: drop {--record} or {--no-record}.",
            )
        record = resume
    outputs = [path.absolute() for path in (flags["output"], flags["screenshot"]) if path]
    if record is not None and record.absolute() in outputs:
        raise InputError(f"{record} cannot be both the recording and another output.")
    from apenmon.case.study_folder import open_study

    folder = open_study(study) if study else None
    if folder and resume:
        folder.check_holds(resume, code)
    elif folder:
        flags["config"] = str(folder.config_file)
    settings = options.settings_from(flags)
    from apenmon.live.session import LiveOptions, LiveSession

    entries: Sequence[Entry] = ()
    if folder and not resume:
        record, entries = folder.new_case(code or "", settings)
    until_s = flags["duration"] or math.inf
    stream, gas_stream = tuple(map(_address, stream)), gas_stream and _address(gas_stream)
    live = LiveOptions(stream, gas_stream, record or not no_record, publish, wait, until_s)
    if publish_as:
        live = replace(live, publish=True, published_name=publish_as.strip())
    addresses = [name for name in (*stream, gas_stream or "") if name.startswith("vscapture:")]
    followed = [Path(name.removeprefix("vscapture:")).expanduser() for name in addresses]
    if resume is None:
        session = LiveSession(settings, live)
        for entry in entries:
            session.record_editor.add(entry, is_implied=True)
        watch(session, flags, followed, _resume_advice())
    else:
        from apenmon.live.resume import ResumedSession

        watch(ResumedSession(resume, settings, live), flags, [resume, *followed])


def _address(name: str) -> str:
    """Turn the path of VSCapture's folder or file into its address. Other names stay as they are.

    A bare name may be a stream's, so it is a folder only if VSCapture has written there.
    """
    path = Path(name).expanduser()
    is_folder = name and path.is_dir() and (path.name != name or any(path.glob("*Export*.csv")))
    is_file = path.suffix.lower() == ".csv" and path.is_file()
    return f"vscapture:{name}" if is_folder or is_file else name


def _resume_advice() -> list[Message]:
    from apenmon.live.recorder import find_unfinished

    if (found := find_unfinished(time.time() - _RECENT_S)) is None:
        return []
    template = 'This is a new case. To go on with the one that broke off, use {--resume} "{path}".'
    return [Message("may_resume", template, path=found[0])]


@click.command("replay")
@click.argument("file", type=Path)
@click.option("--speed", type=options.Positive(), default=1.0, metavar="X", help="Times real time.")
@watch_options
@options.local_option
@options.signal_options
@options.gas_options
@options.drug_options
@options.fit_option
def replay_command(file: Path, speed: float, **flags: Any) -> None:
    """Monitor a recording as if it were live."""
    settings = options.settings_from(flags)
    from apenmon.session.replay import open_for_replay, replay_session

    case = open_for_replay(file, settings)
    duration_s = flags["duration"]
    session = replay_session(case, settings, speed=speed, duration_s=duration_s, hold_at_end=True)
    watch(session, flags, inputs=[file])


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
def play_command(
    file: Path, speed: float, name: str | None, wait_s: float, duration: float | None, **flags: Any
) -> None:
    """Send a recording out as LSL streams."""
    settings = options.settings_from(flags)
    from apenmon.case.case import open_case
    from apenmon.live.outlet import LslPlayer

    case = open_case(file, settings)
    options.notify(joined(case.notes, "\n"))
    player = LslPlayer(case, name or file.stem, speed, duration or math.inf)
    streams = ", ".join(f"{stream.name} ({stream.type})" for stream in player.streams)
    options.notify(f"Streams: {streams}")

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
