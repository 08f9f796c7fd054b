"""Fills the template of a report's page, and writes its numbers."""

from collections.abc import Sequence
from datetime import date
from math import floor, isfinite, isnan, log10

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from apenmon.core.version import __version__

_BLANK = "–"


def fill_template(package: str, name: str, **context: object) -> str:
    """`name` is in the `templates` folder of `package`, and may extend "base.html"."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(__package__)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"fixed": fixed, "digits": digits, "p": p_text, "between": between}
    environment.filters["places"] = places_for
    environment.globals |= {"version": __version__, "today": date.today().isoformat()}
    return environment.get_template(name).render(context)


def fixed(value: float, places: int = 3) -> str:
    if not isfinite(value):
        return _BLANK
    return f"{value:z.{places}f}".replace("-", "−")


def digits(value: float, like: float | None = None) -> str:
    """Three significant digits of `like`, by default of the value itself."""
    return fixed(value, places_for(value if like is None else like))


def places_for(value: float) -> int:
    return max(0, 2 - floor(log10(abs(value)))) if isfinite(value) and value else 2


def between(interval: Sequence[float], places: int | None = None) -> str:
    """The last two numbers as "low to high", or nothing if they are unknown."""
    low, high = interval[-2:]
    if isnan(low) or isnan(high):
        return ""
    places = places_for(low or high) if places is None else places
    return f"{fixed(low, places)} to {fixed(high, places) if isfinite(high) else '∞'}"


def p_text(value: float) -> str:
    if isnan(value):
        return _BLANK
    return "< 0.001" if value < 0.001 else f"= {value:.3f}"
