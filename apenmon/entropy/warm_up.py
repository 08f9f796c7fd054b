"""Compiles the kernels, or loads them from the cache, before the first sample arrives."""

import numpy as np

from apenmon.entropy.apen import apen
from apenmon.entropy.dimension import select_m


def warm_up() -> None:
    """Run each kernel once. Each has one signature, whatever the settings and the data."""
    series = np.sin(np.arange(32.0))
    apen(series, r="max")
    apen(series, r="lu")
    select_m(series)
