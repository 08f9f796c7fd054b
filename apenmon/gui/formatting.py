"""Numbers and times as the window writes them, and numbers as users type them."""

from math import isfinite, nan

from apenmon.core.messages import InputError

DASHES = "– –"
KIND_NAMES: dict[str, str] = {"eeg": "EEG", "ecg": "ECG", "rr": "RR intervals"}


def number(value: float, decimals: int | None = 2) -> str:
    """With `decimals=None`, for a measure of unknown size: three significant digits."""
    if not isfinite(value):
        return DASHES
    if decimals is None:
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}"
    return f"{value:z.{decimals}f}"


def unit_label(unit: str) -> str:
    return {"SD": "× SD", "1/min": "/min"}.get(unit, unit)


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def parse_number(text: str, name: str) -> float | None:
    """None for an empty field. The decimal mark is a point or a comma, whatever the locale."""
    if not text.strip():
        return None
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = nan
    if not isfinite(value):
        raise InputError(f"{name} must be a number, not “{text.strip()}”.")
    return value
