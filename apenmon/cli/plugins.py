"""apenmon plugins: what is installed, what is broken, and what can be added."""

from typing import Any

import click


@click.command("plugins")
def command() -> None:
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
