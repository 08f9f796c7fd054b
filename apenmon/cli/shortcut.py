"""apenmon shortcut: start the window with no terminal."""

import click


@click.command("shortcut")
@click.option("--desktop", is_flag=True, help="Only on the desktop.")
@click.option("--menu", is_flag=True, help="Only in the Start menu, or among the applications.")
def command(desktop: bool, menu: bool) -> None:
    """Make shortcuts on the desktop and in the menu of programs."""
    from apenmon.desktop.shortcut import make_shortcut

    if menu or not desktop:
        click.echo(f"Made {make_shortcut('menu')}")
    if desktop or not menu:
        click.echo(f"Made {make_shortcut('desktop')}")
