"""Runs a session in the window or in the terminal, for demo, live and replay."""

import os
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from apenmon.cli.options import duration_option, option_group, say
from apenmon.core.errors import InputError
from apenmon.core.interrupt import on_interrupt

if TYPE_CHECKING:
    from apenmon.session.base import Session

watch_options = option_group(
    click.option("-o", "--output", type=Path, metavar="FILE", help="Write the readings as CSV."),
    click.option("--headless", is_flag=True, help="Show the readings in the terminal."),
    click.option("--screenshot", type=Path, metavar="PNG", help="Save the window at the end."),
    duration_option,
)


def watch(
    session: "Session",
    *,
    output: Path | None,
    headless: bool,
    screenshot: Path | None,
    close_at_end: bool,
    inputs: Iterable[Path] = (),
) -> None:
    from apenmon.cli.terminal.readings import TerminalSink
    from apenmon.formats.csv_output import check_writable
    from apenmon.formats.readings.table import CsvSink

    inputs = list(inputs)
    for path in filter(None, (output, screenshot)):
        check_writable(path, inputs)
    visible = not headless and _can_open_window("The readings are shown in the terminal instead.")
    if screenshot is not None and not visible:
        _draw_offscreen()
    say("apenmon is for research use only. It is not a medical device.")
    session.add_sink(
        TerminalSink(say, readings=not visible, simulated=lambda: session.status().simulated)
    )
    if output is not None:
        session.add_sink_when_ready(lambda status: CsvSink(output, status.measures, inputs))
    finished = threading.Event()
    reporter = threading.Thread(target=_report, args=(session, finished), daemon=True)
    reporter.start()
    try:
        if visible or screenshot is not None:
            from apenmon.gui.app import run_window

            # Nobody could close a window that is drawn off screen.
            unseen = os.environ.get("QT_QPA_PLATFORM", "").startswith("offscreen")
            run_window(session, screenshot=screenshot, close_at_end=close_at_end or unseen)
        else:
            _run_in_terminal(session)
    finally:
        finished.set()
        reporter.join()
    _conclude(session)


def _can_open_window(otherwise: str) -> bool:
    from apenmon.gui.display import display_problem

    if problem := display_problem():
        say(f"{problem} {otherwise}")
    return problem is None


def _draw_offscreen() -> None:
    from apenmon.gui.display import display_problem

    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    if problem := display_problem():
        raise InputError(f"No screenshot can be taken. {problem}")


def _run_in_terminal(session: "Session") -> None:
    with on_interrupt() as interrupted:
        session.start()
        # In short waits, as Windows delivers Ctrl-C only between them.
        while not (session.wait(0.05) or interrupted.is_set() or session.status().state == "ended"):
            pass
        session.stop()


def _report(session: "Session", finished: threading.Event) -> None:
    from apenmon.cli.terminal.warnings import WarningLines

    warnings = WarningLines()
    while not finished.wait(0.1):
        for line in warnings.due(session.status(), time.monotonic()):
            say(line)


def _conclude(session: "Session") -> None:
    from apenmon.cli.terminal.warnings import WarningLines

    status = session.status()
    if status.state != "starting":
        for line in WarningLines().due(status, time.monotonic()):
            say(line)
    if status.recording is not None:
        say(f"The recording is in {status.recording}")
    if status.state == "failed":
        say(f"Error: {status.message}")
        raise SystemExit(2 if isinstance(session.error, InputError) else 1)
