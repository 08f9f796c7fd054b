"""The commands for this installation: plugins, shortcut and doctor."""

import sys
from pathlib import Path
from typing import Any

import click

from apenmon.cli.options import aligned
from apenmon.core.messages import InputError, Message, worded


@click.command("plugins")
@click.argument("names", nargs=-1)
def plugins_command(names: tuple[str, ...]) -> None:
    """List the plugins, or install those that are named."""
    from apenmon.registry import BUNDLED_PLUGINS, install_advice

    if unknown := [name for name in names if name not in BUNDLED_PLUGINS]:
        known = ", ".join(BUNDLED_PLUGINS)
        raise InputError(f"There is no plugin {unknown[0]}. The plugins are: {known}.")
    if names:
        _install(names)
        return
    rows, problems, packages = list_plugins()
    if rows:
        click.echo("Installed:")
        _echo_table([("NAME", "KIND", "PACKAGE", "PROVIDES"), *rows])
    else:
        click.echo("No plugin is installed.")
    if problems:
        click.echo("\nProblems:")
        for problem in problems:
            click.echo(f"  {worded(problem)}")
    if absent := [name for name in BUNDLED_PLUGINS if f"apenmon-{name}" not in packages]:
        click.echo("\nNot installed:")
        _echo_table([(name, BUNDLED_PLUGINS[name]) for name in absent])
        click.echo(install_advice("NAME"))


def _install(names: tuple[str, ...]) -> None:
    """Install plugins from the copies that come with apenmon, as they are not on PyPI."""
    import shutil
    import subprocess
    from importlib.util import find_spec

    package = Path(__file__).resolve().parents[1]
    home = package / "_plugins" if (package / "_plugins").is_dir() else package.parent / "plugins"
    # An environment that uv made has no pip.
    if find_spec("pip"):
        installer = [sys.executable, "-P", "-m", "pip", "install", "--prefer-binary"]
    elif uv := shutil.which("uv"):
        installer = [uv, "pip", "install", "--python", sys.executable]
    else:
        raise InputError(f"This Python has no pip. Add it: {sys.executable} -m ensurepip")
    if subprocess.run([*installer, *(home / name for name in names)], check=False).returncode:
        raise InputError(
            "The plugin was not installed. Check that this computer is online, and that you may "
            f"write in {sys.prefix}."
        )


def list_plugins() -> tuple[list[tuple[str, ...]], list[Message], set[str]]:
    """Return a row for each installed plugin, their problems, and the names of their packages."""
    from apenmon import registry
    from apenmon.pipeline.plugin_measures import column_name_problem

    rows: list[tuple[str, ...]] = []
    problems: list[Message] = []
    packages: set[str] = set()
    kinds = {
        registry.READERS: "reader",
        registry.SOURCES: "live source",
        registry.MEASURES: "measure",
    }
    for group, kind in kinds.items():
        loaded = registry.load_plugins(group)
        problems += loaded.problems
        for name, package in loaded.packages.items():
            packages.add(package.name)
            provides = "nothing: see below"
            if name in loaded.working:
                problem = registry.requirements_problem(name, package)
                if group == registry.MEASURES:
                    problem = problem or column_name_problem(name)
                if problem:
                    problems.append(problem)
                else:
                    provides = _provides(kind, name, loaded.working[name])
            rows.append((name, kind, f"{package.name} {package.version}", provides))
    return rows, list(dict.fromkeys(problems)), packages


def _provides(kind: str, name: str, plugin: Any) -> str:
    if kind == "reader":
        return " ".join(plugin.suffixes)
    return " ".join(plugin.label.split()) if kind == "measure" else f"{name}:ADDRESS"


def _echo_table(rows: list[tuple[str, ...]]) -> None:
    for line in aligned(rows):
        click.echo(f"  {line}")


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


@click.command("doctor")
def doctor_command() -> None:
    """Check this installation, and describe it.

    The text names no recording and no stream. Nothing is sent, and no stream is looked for.
    The exit status is 1 if there is a problem.
    """
    from apenmon.cli.doctor import run_checks

    faulty = []
    for title, findings in run_checks():
        lines = [f"PROBLEM: {text}" if is_problem else text for text, is_problem in findings]
        click.echo("\n  ".join([title, *lines]) + "\n")
        if any(finding.is_problem for finding in findings):
            faulty.append(title)
    click.echo(
        f"Problems were found in: {', '.join(faulty)}." if faulty else "No problem was found."
    )
    sys.exit(1 if faulty else 0)
