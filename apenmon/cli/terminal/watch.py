"""Runs a session in the window or in the terminal, for demo, live and replay."""

import os
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from apenmon.cli.options import duration_option, notify, option_group
from apenmon.cli.terminal.warnings import WarningLines
from apenmon.core.errors import InputError
from apenmon.core.interrupt import on_interrupt
from apenmon.gui.display import display_problem

if TYPE_CHECKING:
    from apenmon.session.base import Session

watch_options = option_group(
    click.option("-o", "--output", type=Path, metavar="FILE", help="Write the readings as CSV."),
    click.option("--headless", is_flag=True, help="Show the readings in the terminal."),
    click.option("--screenshot", type=Path, metavar="PNG", help="Save the window at the end."),
    duration_option,
)


def watch(session: "Session", flags: Mapping[str, Any], inputs: Sequence[Path] = ()) -> None:
    """Run a session as the `watch_options` in `flags` ask. No output may overwrite `inputs`."""
    from apenmon.cli.terminal.readings import TerminalSink
    from apenmon.formats.csv_output import check_writable
    from apenmon.formats.readings.table import CsvSink

    output, headless, screenshot = flags["output"], flags["headless"], flags["screenshot"]
    for path in filter(None, (output, screenshot)):
        check_writable(path, inputs)
    visible = not headless and _can_open_window()
    if screenshot is not None and not visible:
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
        if problem := display_problem():
            raise InputError(f"No screenshot can be taken. {problem}")
    notify("apenmon is for research use only. It is not a medical device.")
    session.add_sink(
        TerminalSink(notify, readings=not visible, simulated=lambda: session.status().simulated)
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
            offscreen = os.environ.get("QT_QPA_PLATFORM", "").startswith("offscreen")
            close_at_end = offscreen or flags["duration"] is not None
            run_window(session, screenshot=screenshot, close_at_end=close_at_end)
        else:
            _run_in_terminal(session)
    finally:
        finished.set()
        reporter.join()
    _report_outcome(session)


def _can_open_window() -> bool:
    if problem := display_problem():
        notify(f"{problem} The readings are shown in the terminal instead.")
    return problem is None


def _run_in_terminal(session: "Session") -> None:
    with on_interrupt() as interrupted:
        session.start()
        # In short waits, as Windows delivers Ctrl-C only between them.
        while not (session.wait(0.05) or interrupted.is_set() or session.status().state == "ended"):
            pass
        session.stop()


def _report(session: "Session", finished: threading.Event) -> None:
    warnings = WarningLines()
    while not finished.wait(0.1):
        for line in warnings.due(session.status(), time.monotonic()):
            notify(line)


def _report_outcome(session: "Session") -> None:
    status = session.status()
    if status.state != "starting":
        for line in WarningLines().due(status, time.monotonic()):
            notify(line)
    if status.recording is not None:
        notify(f"The recording is in {status.recording}")
    if status.state == "failed":
        notify(f"Error: {status.message}")
        raise SystemExit(2 if isinstance(session.error, InputError) else 1)
