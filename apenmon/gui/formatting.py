"""Messages and numbers as the window writes them, and numbers as users type them."""

from math import isfinite

from apenmon.core.messages import FIELD_BY_FLAG, FIELD_OF_CASE_BY_FLAG, Text, as_field, worded
from apenmon.core.numbers import decimal_mark, parse_cell, parse_number
from apenmon.core.units import microvolts_per

DASHES = "– –"
KIND_NAMES: dict[str, str] = {"eeg": "EEG", "ecg": "ECG", "rr": "RR intervals"}
_VOLTAGES: dict[float | None, str] = {1e6: "V", 1e3: "mV", 1.0: "µV", 1e-3: "nV"}


def number(value: float, decimals: int | None = 2) -> str:
    """Write a number, or dashes if it is blank. `decimals=None` gives three significant digits."""
    if not isfinite(value):
        return DASHES
    if decimals is None:
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:#.3g}"
    return f"{value:z.{decimals}f}"


def unit_label(unit: str) -> str:
    """Write a unit as the window shows it: a device's "millivolts" or "-3" is "mV"."""
    return _VOLTAGES.get(microvolts_per(unit)) or {"SD": "× SD", "1/min": "/min"}.get(unit, unit)


def in_case(text: Text) -> str:
    """Word a message for the monitor or the review, saying where each field that it names is."""
    return worded(text, _as_field_elsewhere)


def _as_field_elsewhere(flag: str, value: str) -> str:
    # These can be given without starting again.
    if flag == "--age":
        return "“Case ▸ Patient…”"
    if flag in ("--agent", "--propofol-model"):
        return "“Case ▸ Facts…”"
    if flag in ("--unit", "--gas-unit"):
        return f"{as_field(flag, value)} in “Case ▸ Facts…” (for a live case, on the start page)"
    if flag in FIELD_OF_CASE_BY_FLAG:
        return f"{as_field(flag, value)} in “Case ▸ Facts…”"
    if flag in ("--fit-drug", "--hold-gas", "--floor"):
        return f"{as_field(flag, value)} in “Study a cohort…”"
    return as_field(flag, value) + (" on the start page" if flag in FIELD_BY_FLAG else "")


def sentence(text: Text) -> str:
    """Word a message as `in_case` does, and begin it with a capital."""
    words = in_case(text)
    return words[:1].upper() + words[1:]


def typed_number(text: str, name: str) -> float | None:
    """Read the number in a field, or None if it is empty. `name` begins any error."""
    return parse_number(text, name) if text.strip() else None


def number_or_word(text: str) -> float | str:
    """Read a setting that is a number, or else a word such as "auto", which the settings check."""
    value = parse_cell(text, decimal_mark([text]))
    if not isfinite(value):
        return text.strip()
    return int(value) if value.is_integer() else value
