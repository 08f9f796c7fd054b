"""The commands for this installation: plugins, shortcut and doctor."""

import sys
from typing import Any

import click

# apenmon plugins: what is installed, what is broken, and what can be added.


@click.command("plugins")
def plugins_command() -> None:
    """List the plugins, and how to install the others."""
    from apenmon.registry import BUNDLED_PLUGINS, install_advice

    rows, problems, packages = list_plugins()
    if rows:
        click.echo("Installed:")
        _echo_table([("NAME", "KIND", "PACKAGE", "PROVIDES"), *rows])
    else:
        click.echo("No plugin is installed.")
    if problems:
        click.echo("\nProblems:")
        for problem in problems:
            click.echo(f"  {problem}")
    if absent := [name for name in BUNDLED_PLUGINS if f"apenmon-{name}" not in packages]:
        click.echo("\nNot installed:")
        _echo_table([(name, BUNDLED_PLUGINS[name]) for name in absent])
        click.echo(install_advice("NAME"))


def list_plugins() -> tuple[list[tuple[str, ...]], list[str], set[str]]:
    """A row for each plugin, the problems, and the names of the packages."""
    from apenmon.pipeline.plugin_measures import column_name_problem
    from apenmon.registry import MEASURES, READERS, SOURCES, load_plugins, missing_requirements

    rows: list[tuple[str, ...]] = []
    problems: list[str] = []
    packages: set[str] = set()
    for group, kind in ((READERS, "reader"), (SOURCES, "live source"), (MEASURES, "measure")):
        loaded = load_plugins(group)
        problems += loaded.problems
        for name, package in loaded.packages.items():
            packages.add(package.name)
            provides = "nothing: see below"
            if name in loaded.working:
                if missing := missing_requirements(package):
                    problems.append(
                        f"The plugin {name} is installed, but needs {' and '.join(missing)}. "
                        "Install the plugin again, with its dependencies."
                    )
                elif group == MEASURES and (problem := column_name_problem(name)):
                    problems.append(problem)
                else:
                    provides = _provides(kind, name, loaded.working[name])
            rows.append((name, kind, f"{package.name} {package.version}", provides))
    return rows, problems, packages


def _provides(kind: str, name: str, plugin: Any) -> str:
    if kind == "reader":
        return " ".join(plugin.suffixes)
    return " ".join(plugin.label.split()) if kind == "measure" else f"{name}:ADDRESS"


def _echo_table(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


# apenmon shortcut: start the window with no terminal.


@click.command("shortcut")
@click.option("--desktop", is_flag=True, help="Only on the desktop.")
@click.option("--menu", is_flag=True, help="Only in the Start menu, or among the applications.")
def shortcut_command(desktop: bool, menu: bool) -> None:
    """Make shortcuts on the desktop and in the menu of programs."""
    from apenmon.desktop import make_shortcut

    if menu or not desktop:
        click.echo(f"Made {make_shortcut('menu')}")
    if desktop or not menu:
        click.echo(f"Made {make_shortcut('desktop')}")


# apenmon doctor: what a colleague needs to know in order to help.


@click.command("doctor")
def doctor_command() -> None:
    """Check this installation, and describe it.

    The text names no recording and no stream. Nothing is sent, and no stream is looked for.
    The exit status is 1 if there is a problem.
    """
    from apenmon.cli.doctor import PROBLEM, run_parts

    faulty = []
    for title, lines in run_parts():
        click.echo("\n  ".join([title, *lines]) + "\n")
        if any(line.startswith(PROBLEM) for line in lines):
            faulty.append(title)
    click.echo(
        f"Problems were found in: {', '.join(faulty)}." if faulty else "No problem was found."
    )
    sys.exit(1 if faulty else 0)
