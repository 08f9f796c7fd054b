"""Messages and numbers as the window writes them, and numbers as users type them."""

from math import isfinite, nan

from apenmon.core.messages import FIELD_BY_FLAG, InputError, Text, as_field, worded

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


def in_case(text: Text) -> str:
    """Word a message for the monitor or the review, saying where each field that it names is."""
    return worded(text, _as_field_elsewhere)


def _as_field_elsewhere(flag: str, value: str) -> str:
    if flag == "--age":
        # Only the age can be given without starting again.
        return "“Patient…”"
    return as_field(flag, value) + (" on the start page" if flag in FIELD_BY_FLAG else "")


def sentence(text: Text) -> str:
    """Word a message as `in_case` does, and begin it with a capital."""
    words = in_case(text)
    return words[:1].upper() + words[1:]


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
