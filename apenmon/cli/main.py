"""The `apenmon` command: finds the subcommands, and turns errors into messages."""

import contextlib
import gc
import os
import sys
import threading
from importlib import import_module

import click

from apenmon.cli.console import open_console, prepare_streams, report_error
from apenmon.cli.first_start import end_compilers, start_compilers
from apenmon.cli.options import layout_option, local_option, notify
from apenmon.core.messages import InputError, joined
from apenmon.core.progress import Progress, compilation
from apenmon.core.version import describe_version

_COMPILING_THREADS = {"session", "apenmon-window-job"}
_OBJECTS_PER_COLLECTION = 50_000
_MODULE_BY_COMMAND = {
    **dict.fromkeys(("demo", "streams", "live", "replay", "play"), "monitor"),
    **dict.fromkeys(("review", "report", "info", "analyze", "beats", "events"), "recording"),
    **dict.fromkeys(("profile", "unblind"), "recording"),
    **dict.fromkeys(("study", "cases", "compare", "simulate"), "cohort"),
    "export": "export",
    **dict.fromkeys(("plugins", "shortcut", "doctor"), "installation"),
}


class _Commands(click.Group):
    """Imports the module of a command only when that command is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULE_BY_COMMAND)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULE_BY_COMMAND:
            return None
        module = import_module(f"apenmon.cli.{_MODULE_BY_COMMAND[cmd_name]}")
        command: click.Command = getattr(module, f"{cmd_name}_command")
        return command


def _print_version(context: click.Context, _option: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        click.echo(f"apenmon, version {describe_version()}")
        context.exit()


@click.group(
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version and exit.",
)
@layout_option
@local_option
@click.pass_context
def apenmon(context: click.Context, layout: str | None) -> None:
    """Monitor the approximate entropy (ApEn) of EEG, ECG or RR intervals.

    With no command, the window opens at its start page.
    For research use only: this is not a medical device.
    """
    from apenmon.core.system import runtime_problem

    if context.invoked_subcommand != "doctor" and (problem := runtime_problem()):
        raise InputError(problem)
    if context.invoked_subcommand is None:
        _open_start_page(layout)
    elif layout:
        context.default_map = {context.invoked_subcommand: {"layout": layout}}


def _open_start_page(layout: str | None) -> None:
    from apenmon.gui.display import display_problem

    if problem := display_problem():
        advice = "The commands in `apenmon --help` work without a window."
        raise InputError(joined([problem, advice], "\n"))
    from apenmon.cli.watch import finish_sessions
    from apenmon.gui.app import run_window

    with open_console():
        sessions = run_window(None, layout=layout)
    finish_sessions(sessions)


def main() -> None:
    """Run the command line, and end the process even if a thread cannot be stopped."""
    # Imports and compiling make many objects that never die. Python would look through them
    # all again and again.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    compilation.on_first_step = start_compilers
    try:
        with compilation.reported_to(Progress(notify)):
            _run()
    except SystemExit as request:
        end_compilers()  # `os._exit` would leave them running
        running = {thread.name for thread in threading.enumerate()}
        status = request.code if isinstance(request.code, int) else 0
        if "output" in running:
            # It is stuck in a write, and so would be Python's last flush.
            os._exit(status)
        if running & _COMPILING_THREADS:
            # A compilation cannot be interrupted, and Python may crash if it exits around one.
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            os._exit(status)
        gc.freeze()  # spares the last collections
        raise


def _run() -> None:
    """Run the command. An error becomes a message, with status 2 if the user can correct it."""
    prepare_streams()
    try:
        apenmon(prog_name="apenmon")
    except InputError as error:
        report_error(error)
        sys.exit(2)
    except OSError as error:
        report_error(f"{error.filename or 'the output'}: {error.strerror or error}.")
        with contextlib.suppress(OSError, ValueError):
            # Otherwise Python tries the failed output again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(2)
    except Exception as error:
        from apenmon.core.log import report_unexpected

        report_error(report_unexpected(error))
        sys.exit(1)
