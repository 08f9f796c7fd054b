"""Compiles the engine's kernels, or loads them from the cache, before they are needed."""

from typing import Any

import numpy as np

from apenmon.entropy.advance import append_samples
from apenmon.entropy.apen import apen
from apenmon.entropy.band import sum_band
from apenmon.entropy.dimension import select_m
from apenmon.entropy.measure import measure
from apenmon.entropy.rules import MAX_GRID, find_maximum
from apenmon.entropy.sliding import SlidingApEn
from apenmon.entropy.window import Window, measure_epochs

_SERIES = np.sin(np.arange(32.0))


def warm_up() -> None:
    """Run each kernel once. No setting and no data adds a signature after this."""
    warm_up_epochs()
    apen(_SERIES, r="max")
    apen(_SERIES, r="lu")
    select_m(_SERIES)
    for r in (0.2, "max"):
        sliding = SlidingApEn(len(_SERIES), r=r)
        sliding.update(_SERIES)
        sliding.update(0.0)
    sliding.apen_at(0.3)


def warm_up_epochs() -> None:
    measure_epochs(_SERIES, np.zeros(1, np.int64), len(_SERIES), 2, "max", 0.2)


def engine_kernels() -> dict[str, tuple[Any, tuple]]:
    """The kernels of the search for r, each with arguments of the types that it takes."""
    window = Window(len(_SERIES), 2, "pincus")
    return {
        "append_samples": (append_samples, (*window.append_arguments, 0, 0)),
        "measure": (measure, (*window.work, None, 1.0)),
        "sum_band": (sum_band, (*window.band_arguments, MAX_GRID, 1.0, window.sums)),
        "find_maximum": (find_maximum, (*window.work, MAX_GRID, 1.0, None, window.sums, 0)),
    }
