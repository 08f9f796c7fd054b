"""ApEn of the newest samples of a stream."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from apenmon.entropy._apen import apen, select_r


class Result(NamedTuple):
    apen: float
    r: float
    tolerance: float


class SlidingApEn:
    def __init__(
        self,
        n: int = 1024,
        m: int = 2,
        r: float | str = "max",
        *,
        tolerance: float | None = None,
        definition: str = "pincus",
    ) -> None:
        self._n, self._m, self._r = n, m, r
        self._tolerance, self._definition = tolerance, definition
        self.reset()

    def reset(self) -> None:
        self._window = np.empty(0)

    def update(self, samples: ArrayLike) -> Result | None:
        new = np.atleast_1d(np.asarray(samples, float))
        if not np.isfinite(new).all():
            raise ValueError("samples must be finite")
        x = self._window = np.concatenate([self._window, new])[-self._n :]
        if len(x) < self._n:
            return None
        sd = float(x.std()) if np.ptp(x) else math.nan
        if self._tolerance is not None:
            value = apen(x, self._m, tolerance=self._tolerance, definition=self._definition)
            return Result(value, self._tolerance / sd, self._tolerance)
        r = self._r
        if isinstance(r, str):
            r = select_r(x, self._m, r, definition=self._definition)
        return Result(self.apen_at(r), r if sd > 0 else math.nan, r * sd)

    def apen_at(self, r: float) -> float:
        if len(self._window) < self._n:
            return math.nan
        return apen(self._window, self._m, r, definition=self._definition)
