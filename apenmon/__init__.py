"""Approximate entropy at the best tolerance, exactly and in real time.

The names below and those of `apenmon.plugin` are the public API. Every other module is private.
Importing it loads neither Qt nor LSL, and the first call compiles the engine. The entropy functions
neither filter nor change their input. They are thread-safe and release the GIL, and those with an
`axis` use all the cores. A `SlidingApEn` can be copied and pickled.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from apenmon.core.version import __version__

if TYPE_CHECKING:
    from apenmon.analysis.notebook import analyze, beats, compare
    from apenmon.drugs.compartments import drug_concentration
    from apenmon.drugs.dose_response import fit_dose_response
    from apenmon.drugs.effect_site import effect_site
    from apenmon.drugs.population import fit_population
    from apenmon.entropy.apen import apen, apen_profile, multiscale_entropy, sampen, select_r
    from apenmon.entropy.dimension import select_m
    from apenmon.entropy.sliding import SlidingApEn
    from apenmon.stats.prediction_probability import prediction_probability

__all__ = [
    "SlidingApEn",
    "__version__",
    "analyze",
    "apen",
    "apen_profile",
    "beats",
    "compare",
    "drug_concentration",
    "effect_site",
    "fit_dose_response",
    "fit_population",
    "multiscale_entropy",
    "prediction_probability",
    "sampen",
    "select_m",
    "select_r",
]

# Loaded on first use, so that `apenmon --help` does not wait for numba.
_HOMES = {
    "SlidingApEn": "entropy.sliding",
    "analyze": "analysis.notebook",
    "beats": "analysis.notebook",
    "compare": "analysis.notebook",
    "apen": "entropy.apen",
    "apen_profile": "entropy.apen",
    "multiscale_entropy": "entropy.apen",
    "sampen": "entropy.apen",
    "select_r": "entropy.apen",
    "select_m": "entropy.dimension",
    "drug_concentration": "drugs.compartments",
    "effect_site": "drugs.effect_site",
    "fit_dose_response": "drugs.dose_response",
    "fit_population": "drugs.population",
    "prediction_probability": "stats.prediction_probability",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'apenmon' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"apenmon.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
