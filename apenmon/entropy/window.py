"""The newest n samples of a series, and their ApEn at any r. Wraps the numba kernels."""

import math

import numpy as np

from apenmon.entropy import rules
from apenmon.entropy.advance import NOT_FINITE, append_samples, difference_sd
from apenmon.entropy.arguments import check_finite, refuse_non_finite
from apenmon.entropy.deviation import summation_plan
from apenmon.entropy.measure import measure
from apenmon.entropy.search import find_maximum
from apenmon.entropy.workspace import (
    BEFORE,
    GRID_SLOTS,
    HISTORY,
    INCOMING,
    MAIN_SLOT,
    SCRATCH_SLOT,
    Floats,
    allocate,
)

_LONG_WINDOW = 100_000
"""Beyond this, counts for each point of a grid would take too much memory."""


class Window:
    """A sliding window. The caller validates its arguments; it is not thread-safe."""

    def __init__(
        self, n: int, m: int, definition: str, *, delay: int = 1, grid_points: int = 0
    ) -> None:
        """Counts are carried from hop to hop for a search over `grid_points` values of r."""
        self.parameters = self.n, self.m, self.delay, self.definition = n, m, delay, definition
        self.filled = 0
        self.sd = math.nan
        """NaN while the window is constant or not full."""
        self._grid_points = grid_points if n <= _LONG_WINDOW else 0
        self._hop = n
        self._hints = np.zeros(len(rules.MAX_GRID) + 1, np.int64)
        self.work = work = allocate(n, m, delay, definition, GRID_SLOTS + self._grid_points)
        self._incoming = work.samples[INCOMING]
        self._args = (work.samples, work.ranks, work.table, work.states, summation_plan(n), n)

    def clear(self) -> None:
        self.filled, self.sd = 0, math.nan

    def contents(self) -> Floats:
        end = BEFORE + self.n
        return self.work.samples[HISTORY, end - self.filled : end].copy()

    def push(self, name: str, samples: Floats) -> None:
        """Append at least one sample. If any is not finite, raise and change nothing."""
        hop = len(samples)
        if hop > self.n:
            check_finite(name, samples)
            hop = self.n
            samples = samples[-hop:]
        self._incoming[:hop] = samples
        sd = append_samples(*self._args, self.filled, hop)
        if sd == NOT_FINITE:
            refuse_non_finite(name, samples)
        if self.filled < self.n:
            self.filled = min(self.n, self.filled + hop)
        self.sd, self._hop = sd, hop

    def apen_within(self, tolerance: float, slot: int) -> float:
        return math.nan if math.isnan(tolerance) else measure(*self.work, slot, tolerance)[0]

    def evaluate(self, r: float | str, tolerance: float | None) -> tuple[float, float, float]:
        """ApEn of the full window, its r and its absolute tolerance."""
        value = None
        if tolerance is not None:
            r = tolerance / self.sd if self.sd else math.nan
        else:
            if isinstance(r, str):
                r, value = self.choose(r)
            elif math.isnan(self.sd):
                r = math.nan
            tolerance = r * self.sd
        return self.apen_within(tolerance, MAIN_SLOT) if value is None else value, r, tolerance

    def choose(self, rule: str) -> tuple[float, float | None]:
        """A rule's r, and ApEn at that r if the search computed it."""
        if not self.sd > 0:
            return math.nan, None
        if rule in rules.GRIDS:
            return self._search(rule)
        if rule in rules.FORMULA_COEFFICIENTS:
            steps = difference_sd(self.work.samples, summation_plan(self.n - 1), self.n)
            return rules.lu_or_chon(rule, self.n, self.m, steps / self.sd), None
        if rule == "makowski":
            return rules.makowski(self.n, self.m), None
        return rules.scholzel(self.m), None

    def _search(self, rule: str) -> tuple[float, float | None]:
        grid = rules.GRIDS[rule]
        keep = self._grid_points >= len(grid) and self._hop <= self.work.short_hop
        if self._hop == self.n:
            self._hints.fill(0)
        search = find_maximum
        if self.n > _LONG_WINDOW:  # the same search in Python, so that Ctrl+C can end it
            search = getattr(find_maximum, "py_func", find_maximum)
        at, top = search(*self.work, grid, self.sd, keep, self._hints)
        r = float(grid[at])
        if rule == "max" or at in (0, len(grid) - 1):
            return r, float(top)
        before, after = (
            self.apen_within(grid[side] * self.sd, GRID_SLOTS + side if keep else SCRATCH_SLOT)
            for side in (at - 1, at + 1)
        )
        return rules.vertex(r, float(grid[0]), before, top, after), None
