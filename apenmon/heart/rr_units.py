"""The units that RR intervals come in, and how to tell them from the values."""

import re
from collections.abc import Sequence
from statistics import median

from apenmon.core.messages import InputError

VALUES_TO_GUESS_UNIT = 5
MILLISECONDS_PER = {"ms": 1.0, "s": 1000.0, "1/1024 s": 1000 / 1024, "µs": 0.001}

_SECOND = r"(s|secs?|seconds?)"
_SPELLINGS = {
    "ms": rf"(m|milli){_SECOND}|millis|1/1000{_SECOND}?",
    "s": _SECOND,
    "1/1024 s": rf"(1/)?1024(ths?)?(ofa)?{_SECOND}?|{_SECOND}/1024",
    "µs": rf"(u|µ|μ|micro){_SECOND}",
}
_HEART_RATE = r"bpm|(beats|b|1)?(/|per)min(ute)?"
_NOT_INTERVALS = (
    "A heart rate is averaged over several beats, so it cannot stand in for RR intervals. "
    "Export or stream the intervals themselves."
)


def parse_rr_unit(spelling: str) -> str:
    """The key of `MILLISECONDS_PER` that a source or a user means."""
    text = re.sub(r"[\s_\-.()\[\]]", "", spelling.lower())
    for unit, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, text):
            return unit
    if re.fullmatch(_HEART_RATE, text):
        raise InputError(f"The unit {spelling!r} is that of a heart rate. {_NOT_INTERVALS}")
    template = (
        "{unit!r} is not a unit of RR intervals. Give {--unit:ms}, {--unit:s} or {--unit:1/1024}."
    )
    raise InputError.of("not_rr_unit", template, unit=spelling)


def guess_unit(values: Sequence[float]) -> str:
    """Tell milliseconds from seconds by the values. 1/1024 s is too close to ms to be told."""
    typical = median(values)
    if 0.15 <= typical <= 5:
        return "s"
    if 230 <= typical <= 5000:
        return "ms"
    if 20 <= typical < 230:
        template = (
            "Values around {typical:g} look like a heart rate in bpm. {why} "
            "If they are intervals after all, give {--unit:ms}."
        )
        raise InputError.of("heart_rate_values", template, typical=typical, why=_NOT_INTERVALS)
    template = (
        "Values around {typical:g} are not RR intervals in ms (about 800) or in seconds "
        "(about 0.8). Choose another channel with {--channel}, or give {--unit}."
    )
    raise InputError.of("not_rr_values", template, typical=typical)


def to_milliseconds(value: float, unit: str) -> float:
    """Convert to ms, rounded to 1 µs so that neither unit nor single precision leaves a trace."""
    return round(value * MILLISECONDS_PER[unit], 3)
