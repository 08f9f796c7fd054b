"""Runs a session in the window or in the terminal, for demo, live and replay.

`apenmon --help` imports this module, so whatever loads numpy is imported where it is used.
"""

import os
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from apenmon.cli.console import Console, open_console
from apenmon.cli.options import (
    duration_option,
    force_option,
    layout_option,
    notify,
    option_group,
    output_from,
)
from apenmon.core.messages import InputError, Text, joined, worded
from apenmon.core.system import on_interrupt
from apenmon.gui.display import display_problem

if TYPE_CHECKING:
    from apenmon.core.output_file import OutputFile
    from apenmon.session.base import Session
    from apenmon.session.sinks import Sink
    from apenmon.session.status import Status

watch_options = option_group(
    click.option("-o", "--output", type=Path, metavar="FILE", help="Write the readings as CSV."),
    click.option("--headless", is_flag=True, help="Show the readings in the terminal."),
    click.option("--blind", is_flag=True, help="Show nothing that is derived from the EEG."),
    layout_option,
    click.option("--screenshot", type=Path, metavar="PNG", help="Save the window at the end."),
    force_option,
    duration_option,
)


def watch(
    session: "Session",
    flags: Mapping[str, Any],
    inputs: Sequence[Path] = (),
    notes: Sequence[Text] = (),
) -> None:
    """Run a session as the `watch_options` in `flags` ask. No output may overwrite `inputs`."""
    from apenmon.cli.terminal import TerminalSink

    paths = flags["output"], flags["screenshot"]
    if all(paths) and paths[0].resolve() == paths[1].resolve():
        raise InputError(f"{paths[0]} cannot be both the table and the picture.")
    is_live = session.status().live
    output, screenshot = (
        path and replace(output_from(path, flags, *inputs, kind=kind), is_live=is_live)
        for path, kind in zip(paths, ("readings", "marked"), strict=True)
    )
    visible = not flags["headless"]
    if visible and (problem := display_problem()):
        notify(f"{problem} The readings are shown in the terminal instead.")
        visible = False
    if screenshot is not None and not visible:
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        if problem := display_problem():
            raise InputError(f"No screenshot can be taken. {problem}")
    with open_console() as console:
        console.print("apenmon is for research use only. It is not a medical device.")
        for note in notes:
            console.print(worded(note))
        terminal = TerminalSink(
            console.print, readings=not visible, simulated=lambda: session.status().simulated
        )
        session.add_sink(terminal, past=False)
        if output is not None:
            session.add_sink_when_ready(partial(_open_table, session, output))
        ends = flags["duration"] is not None
        _run(session, screenshot, console, visible=visible, ends=ends, layout=flags["layout"])


def finish_sessions(sessions: Sequence["Session"]) -> None:
    """Wait for the files of stopped sessions. Exits with a failure status if any lacks data."""
    with closing(Console()) as console:
        _wait_for_files(sessions, console)
        _report_losses(sessions, console)


def _open_table(session: "Session", output: "OutputFile", status: "Status") -> "Sink":
    from apenmon.formats.readings import CsvSink
    from apenmon.session.sinks import BackgroundSink

    open_table = partial(
        CsvSink, output, status.measures, session.record_editor.record.patient.code
    )
    if not status.live:
        # A replay can wait for its output, and a device cannot.
        return open_table()
    if str(output) == "-":
        return BackgroundSink(open_table, "The standard output")
    # Opened here, so that a file which cannot be written stops the start.
    table = open_table()
    return BackgroundSink(lambda: table, str(output))


def _run(
    session: "Session",
    screenshot: "OutputFile | None",
    console: Console,
    *,
    visible: bool,
    ends: bool,
    layout: str | None,
) -> None:
    sessions, finished = [session], threading.Event()
    reporter = threading.Thread(target=_report, args=(session, finished, console), daemon=True)
    reporter.start()
    try:
        if visible or screenshot is not None:
            from apenmon.gui.app import run_window

            # Nobody could close a window that is drawn off screen.
            offscreen = os.environ.get("QT_QPA_PLATFORM", "").startswith("offscreen")
            unsaved = run_window(
                session, screenshot=screenshot, close_at_end=offscreen or ends, layout=layout
            )
            sessions += [other for other in unsaved if other is not session]
        else:
            _run_in_terminal(session)
        _wait_for_files(sessions, console)
    finally:
        finished.set()
        reporter.join()
    _report_outcome(sessions, console)


def _run_in_terminal(session: "Session") -> None:
    with on_interrupt() as interrupted:
        session.start()
        # In short waits, as Windows delivers Ctrl-C only between them.
        while not (session.wait(0.2) or interrupted.is_set() or session.status().state == "ended"):
            pass
        session.stop()


def _wait_for_files(sessions: Sequence["Session"], console: Console) -> None:
    from apenmon.session.status import SAVE_TIMEOUT_S

    deadline = time.monotonic() + SAVE_TIMEOUT_S
    with on_interrupt() as interrupted:
        for session in (session for session in sessions if session.is_saving()):
            console.print(
                f"Finishing the files, for up to {SAVE_TIMEOUT_S:.0f} s. Ctrl-C gives up."
            )
            while not (session.wait(0.05) or interrupted.is_set() or time.monotonic() > deadline):
                pass


def _report(session: "Session", finished: threading.Event, console: Console) -> None:
    from apenmon.cli.terminal import OfferPrompt, WarningLines

    warnings, offers = WarningLines(), OfferPrompt(session, console.print)
    while not finished.wait(0.1):
        for line in warnings.due(session.status(), time.monotonic()):
            console.print(line)
        offers.update()


def _report_outcome(sessions: Sequence["Session"], console: Console) -> None:
    """Say how the first session ended, and what any of them lost.

    The first is the command's own. The others were begun on the start page.
    """
    from apenmon.cli.terminal import WarningLines

    status = sessions[0].status()
    if status.state != "starting":
        for line in WarningLines().due(status, time.monotonic()):
            console.print(line)
    if status.recording is not None:
        console.print("`apenmon review FILE` shows the whole case.")
        console.print(f"The recording is in {status.recording}")
    if status.state == "failed":
        console.print(f"Error: {status.message}")
    _report_losses(sessions, console)
    if status.state == "failed":
        raise SystemExit(2 if isinstance(sessions[0].error, InputError) else 1)


def _report_losses(sessions: Sequence["Session"], console: Console) -> None:
    if losses := [loss for session in sessions for loss in session.losses()]:
        console.print(f"Error: {joined(losses)}")
        raise SystemExit(1)
