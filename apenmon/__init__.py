"""Approximate entropy at the best tolerance, exactly and in real time.

The names below and those of `apenmon.plugin` are the public API. Every module
whose name starts with an underscore is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from apenmon._version import __version__

if TYPE_CHECKING:
    from apenmon.entropy._apen import apen, apen_profile, select_r
    from apenmon.entropy._dimension import select_m
    from apenmon.entropy._sliding import SlidingApEn
    from apenmon.pharma._dose_response import fit_dose_response
    from apenmon.pharma._effect_site import effect_site
    from apenmon.pharma._prediction import prediction_probability

__all__ = [
    "SlidingApEn",
    "__version__",
    "apen",
    "apen_profile",
    "effect_site",
    "fit_dose_response",
    "prediction_probability",
    "select_m",
    "select_r",
]

# Loaded on first use, so that `apenmon --help` does not wait for numba.
_HOMES = {
    "SlidingApEn": "entropy._sliding",
    "apen": "entropy._apen",
    "apen_profile": "entropy._apen",
    "select_r": "entropy._apen",
    "select_m": "entropy._dimension",
    "effect_site": "pharma._effect_site",
    "fit_dose_response": "pharma._dose_response",
    "prediction_probability": "pharma._prediction",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'apenmon' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"apenmon.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
