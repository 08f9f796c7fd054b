"""Reads units of voltage as devices spell them, and tells what other units rule out.

A unit that is not known rules nothing out.
"""

import re

from apenmon.core.streams import Channel

_MICROVOLTS_BY_PREFIX = {
    "": 1e6,
    "m": 1e3,
    "milli": 1e3,
    "u": 1.0,
    "µ": 1.0,
    "μ": 1.0,
    "micro": 1.0,
    "n": 1e-3,
    "nano": 1e-3,
}
# mne-lsl writes the unit as a power of ten of volts.
_MICROVOLTS_BY_POWER = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}
_GAS_UNITS = r"(vol-?)?(%|percent|pct)(vol|v/v)?|x?mac|[hk]?pa|mmhg|torr|m?bar|atm|ppm"
_TIME_UNITS = r"(m|milli)?(s|secs?|seconds?)"
_OTHER_UNITS = (
    r"cmh2o|psi|(°|º|deg(rees?)?)[cf]?|celsius|fahrenheit|kelvin|rad|(°|deg|rad)/s|m/s.{0,2}"
    r"|[mcd]?l(/.+)?|lit(er|re)s?(/.+)?|lpm|(m|mc|[uμnk])?g(/.+)?|[muμ]?mol(/.+)?|[cm]m"
    r"|k?hz|[br]pm|(1|b|beats|breaths)?/min|min|db|[km]?(ohms?|ω)|[uμ]s|(micro)?siemens"
    r"|[uμm]?v(\^?2|²)(/hz)?|[fpnuμ]t(/c?m)?|tesla|lux|bool(ean)?"
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def microvolts_per(unit: str | None) -> float | None:
    """Count the microvolts in one `unit`. None if it is no known voltage."""
    text = (unit or "").strip().lower().replace(" ", "")
    for suffix in ("volts", "volt", "v"):
        if text.endswith(suffix):
            return _MICROVOLTS_BY_PREFIX.get(text.removesuffix(suffix))
    return _MICROVOLTS_BY_POWER.get(text)


def stated_unit(channel: Channel) -> str | None:
    """Find the channel's unit, or else a physical one in brackets at the end of its label."""
    match = _BRACKETED.search(channel.label)
    # (L) is the left side, and (G) the ground.
    is_unit = match and len(match[1].strip("lLgGsS")) + len(match[1]) > 1
    if not channel.unit and match and is_unit and is_non_voltage_unit(match[1]):
        return match[1]
    return channel.unit


def is_non_voltage_unit(unit: str | None) -> bool:
    return _matches(f"{_GAS_UNITS}|{_TIME_UNITS}|{_OTHER_UNITS}", unit)


def is_non_gas_unit(unit: str | None) -> bool:
    """Whether the unit rules out a gas concentration. µg/ml does: it is for a drug in blood."""
    return _matches(f"{_TIME_UNITS}|{_OTHER_UNITS}", unit)


def is_time_unit(unit: str | None) -> bool:
    return _matches(_TIME_UNITS, unit)


def _matches(pattern: str, unit: str | None) -> bool:
    return re.fullmatch(pattern, re.sub(r"[\s._]", "", (unit or "").casefold())) is not None
