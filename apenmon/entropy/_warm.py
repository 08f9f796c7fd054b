"""Compiling, or loading from the cache, before the first sample arrives."""

import numpy as np

from apenmon.entropy._sliding import SlidingApEn


def warm_up() -> None:
    SlidingApEn(32).update(np.sin(np.arange(32.0)))
