"""Finds the unit in a column's heading."""

import re

SECONDS_PER = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
VOLTAGES = ("nV", "µV", "mV", "V")

_SPELLINGS = {
    "ns": "ns|nanos(econds?)?",
    "µs": "[uµμ]s(ec)?|micros(econds?)?",
    "ms": "ms|msecs?|millis(econds?)?",
    "s": "s|se[ck]s?|seconds?|sekunden",
    "min": "mins?|minute[sn]?",
    "h": "h|hours?",
    "1/1024 s": "1/1024s?",
    "nV": "nv|nanovolts?",
    "µV": "[uµμ]v|microvolts?",
    "mV": "mv|millivolts?",
    "V": "v|volts?",
    "vol%": "vol-?%|%vol|volpct|%v/v",
    "%": "%|percent|pct",
    "kPa": "kpa",
    "mmHg": "mmhg",
    "MAC": "x?mac",
    "bpm": "bpm|1?/min|beats/min",
}
_UNIT = re.compile(
    "|".join(f"({spelling.replace('(', '(?:')})" for spelling in _SPELLINGS.values())
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_ENDING = re.compile(r"(?:.*[_\s/,]|.*[a-z](?=[A-Z][a-z])|)(vol ?%|[^_\s/,]+)|.*(%)")


def known_unit(text: str) -> str | None:
    match = _UNIT.fullmatch(re.sub(r"[\s.]", "", text.lower()).strip("()[]'"))
    return list(_SPELLINGS)[match.lastindex - 1] if match and match.lastindex else None


def split_heading(heading: str) -> tuple[str, str | None]:
    """ "ecg [uV]" gives ("ecg", "µV"). "rr_ms" gives ("rr_ms", "ms")."""
    if (match := _BRACKETED.fullmatch(heading)) and (unit := known_unit(match[2])):
        return match[1] or heading, unit
    if heading.lower().endswith(("kpa", "pct")):
        return heading, known_unit(heading[-7:]) or known_unit(heading[-3:])
    match = _ENDING.fullmatch(heading)
    unit = known_unit(match[1]) if match and match[1] else None
    if unit in ("V", "h") and "_" not in heading[-2:]:
        # Lead V and channel H are names.
        return heading, None
    return heading, unit or ("%" if heading.endswith("%") else None)
