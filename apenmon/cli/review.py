"""apenmon review: the whole case in the window at once."""

import os
from pathlib import Path
from typing import Any

import click

from apenmon.cli import options
from apenmon.core.errors import InputError


@click.command("review")
@click.argument("file", type=Path)
@click.option("--headless", is_flag=True, help="Open no window; for --screenshot.")
@click.option("--screenshot", type=Path, metavar="PNG", help="Save the finished view, and exit.")
@options.signal_options
@options.gas_options
@options.drug_options
@options.fit_option
def command(file: Path, headless: bool, screenshot: Path | None, **flags: Any) -> None:
    """Look through a whole recording, and edit its record."""
    settings = options.settings_from(flags)
    if headless and screenshot is None:
        raise InputError("With --headless, give --screenshot PNG. `apenmon analyze` gives a table.")
    from apenmon.cli.terminal.watch import finish_sessions
    from apenmon.formats.csv_output import check_writable
    from apenmon.gui.display import display_problem
    from apenmon.planning.case import open_case
    from apenmon.session.review.session import ReviewSession

    if screenshot is not None:
        inputs = (str(file), settings.gas.source or "", settings.drugs.doses or "")
        check_writable(screenshot, map(Path, inputs))
    case = open_case(file, settings)
    options.notify("\n".join(case.description))
    if headless or (screenshot and display_problem()):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    if problem := display_problem():
        raise InputError(f"{problem}\n`apenmon report` and `apenmon analyze` need no window.")
    from apenmon.gui.app import run_window

    session = ReviewSession(case, settings)
    # Nobody could close a window that is drawn off screen.
    offscreen = os.environ.get("QT_QPA_PLATFORM", "").startswith("offscreen")
    finish_sessions(run_window(session, screenshot=screenshot, close_at_end=offscreen))
    if session.error is not None:
        options.notify(f"Error: {session.status().message}")
        raise SystemExit(2 if isinstance(session.error, InputError) else 1)
