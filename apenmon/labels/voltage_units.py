"""Units of voltage, as devices and files spell them."""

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


def microvolts_per(unit: str | None) -> float | None:
    """How many microvolts make one `unit`, or None if it is no known voltage."""
    text = (unit or "").strip().lower().replace(" ", "")
    for suffix in ("volts", "volt", "v"):
        if text.endswith(suffix):
            return _MICROVOLTS_BY_PREFIX.get(text.removesuffix(suffix))
    return _MICROVOLTS_BY_POWER.get(text)
