"""apenmon doctor: what a colleague needs to know in order to help."""

import sys

import click


@click.command("doctor")
def command() -> None:
    """Check this installation, and describe it.

    The text names no recording and no stream. Nothing is sent, and no stream is looked for.
    The exit status is 1 if there is a problem.
    """
    from apenmon.cli.checkup.parts import PROBLEM
    from apenmon.cli.checkup.run import run_parts

    faulty = []
    for title, lines in run_parts():
        click.echo("\n  ".join([title, *lines]) + "\n")
        if any(line.startswith(PROBLEM) for line in lines):
            faulty.append(title)
    click.echo(
        f"Problems were found in: {', '.join(faulty)}." if faulty else "No problem was found."
    )
    sys.exit(1 if faulty else 0)
