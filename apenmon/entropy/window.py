"""The newest n samples of a series and their ApEn at any r, and ApEn of many epochs at once."""

import math
import threading
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from apenmon.core.jit import kernel
from apenmon.entropy import rules
from apenmon.entropy.advance import NOT_FINITE, append_samples, difference_sd, summation_plan
from apenmon.entropy.arguments import check_finite, check_length, refuse_non_finite
from apenmon.entropy.band import LARGEST_BANDED_N, BandArguments, allocate_band, sum_band
from apenmon.entropy.measure import apen_from_sums, measure
from apenmon.entropy.rules import find_maximum
from apenmon.entropy.workspace import (
    BEFORE,
    BRUHN,
    GRID_SLOTS,
    HISTORY,
    INCOMING,
    IS_ROUGH,
    LONG_SUMS,
    MAIN_SLOT,
    MOST_POINTS,
    SHORT_SUMS,
    Floats,
    Integers,
    Ranks,
    Workspace,
    allocate,
)

_LONG_WINDOW = 100_000
"""Beyond this, counts for each point of a grid would take too much memory."""
_LARGEST_CACHED_N = 20_000
_CACHED_WINDOWS = 4


class Window:
    """A sliding window, which owns the arrays that the kernels work in.

    The caller validates all arguments but `n`, and it is not thread-safe. Counts are carried from
    hop to hop for a search over `grid_points` values of r.
    """

    def __init__(
        self,
        n: int,
        m: int,
        definition: str,
        delay: int = 1,
        *,
        grid_points: int = 0,
        work: Workspace | None = None,
    ) -> None:
        """With no delay, it can borrow the `work` of a longer window of its kind."""
        check_length(n, m * delay + 2)
        self.n, self.m, self.delay, self.definition = n, m, delay, definition
        self.filled = 0
        self.sd = math.nan
        """NaN while the window is constant or not full."""
        self._grid_points = grid_points if n <= _LONG_WINDOW else 0
        self._hop = n
        self.sums = np.zeros((IS_ROUGH + 1, MOST_POINTS + 2), np.int64)
        work = work or allocate(n, m, delay, definition, GRID_SLOTS + self._grid_points)
        self.work = work = work._replace(n=n)
        self._incoming = work.samples[INCOMING, :n]
        self._measure = partial(measure, *work)
        plan = summation_plan(n)
        self.append_arguments = (work.samples, work.ranks, work.table, work.states, plan, n)
        self._append = partial(append_samples, *self.append_arguments)
        self._slide_arguments = (*work, plan, MAIN_SLOT)

    @cached_property
    def band_arguments(self) -> BandArguments:
        work, n, m, delay = self.work, self.n, self.m, self.delay
        templates = n - (m - (work.definition != BRUHN)) * delay
        band = allocate_band(n, m, delay)
        return *band, work.samples, work.ranks, work.weights, n, m, delay, templates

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
        sd = self._append(self.filled, hop)
        if sd == NOT_FINITE:
            refuse_non_finite(name, samples)
        if self.filled < self.n:
            self.filled = min(self.n, self.filled + hop)
        self.sd, self._hop = sd, hop

    def fill(self, name: str, samples: Floats) -> None:
        """Replace all n samples. If any is not finite, raise and change nothing."""
        self._incoming[...] = samples
        sd = self._append(0, self.n)
        if sd == NOT_FINITE:
            refuse_non_finite(name, samples)
        self.filled, self.sd, self._hop = self.n, sd, self.n

    def slide(self, name: str, samples: Floats, r: float) -> tuple[float, float, float]:
        """`push` up to `work.short_hop` samples into the full window, and `evaluate` at `r`."""
        hop = len(samples)
        self._incoming[:hop] = samples
        sd, value = append_and_measure(*self._slide_arguments, r, hop)
        if sd == NOT_FINITE:
            refuse_non_finite(name, samples)
        self.sd, self._hop = sd, hop
        return (value, r, r * sd) if sd > 0 else self.evaluate(r, None)

    def apen_within(self, tolerance: float, slot: int | None) -> float:
        """ApEn at an absolute tolerance. After a short hop, `slot` keeps its counts."""
        slot = slot if self._hop <= self.work.short_hop else None
        return math.nan if math.isnan(tolerance) else self._measure(slot, tolerance)[0]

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
        known = 0
        if not keep and self.n <= LARGEST_BANDED_N:
            known = sum_band(*self.band_arguments, grid, self.sd, self.sums)
        search = find_maximum
        if self.n > _LONG_WINDOW:  # the same search in Python, so that Ctrl+C can end it
            search = getattr(find_maximum, "py_func", find_maximum)
        at, top = search(*self.work, grid, self.sd, GRID_SLOTS if keep else None, self.sums, known)
        r, top = float(grid[at]), float(top)
        if rule == "max" or at in (0, len(grid) - 1):
            return r, top
        before, after = (
            self.apen_within(grid[side] * self.sd, GRID_SLOTS + side if keep else None)
            for side in (at - 1, at + 1)
        )
        return rules.vertex(r, float(grid[0]), before, top, after), None


@kernel
def append_and_measure(
    samples: Floats,
    ranks: Ranks,
    table: Integers,
    slots: Integers,
    states: Floats,
    weights: Integers,
    unit: float,
    n: int,
    m: int,
    delay: int,
    definition: int,
    short_hop: int,
    plan: Integers,
    slot: int,
    r: float,
    hop: int,
) -> tuple[float, float]:
    """Append a few samples to the full window. Return its SD, and ApEn at `r` if it has an SD.

    It is one kernel because at a short hop each call costs a tenth of the time.
    """
    sd = append_samples(samples, ranks, table, states, plan, n, n, hop)
    if not sd > 0:
        return sd, np.nan
    work = (samples, ranks, table, slots, states, weights, unit, n, m, delay, definition, short_hop)
    return sd, measure(*work, slot, r * sd)[0]


class _Cache(threading.local):
    def __init__(self) -> None:
        self.window = lru_cache(_CACHED_WINDOWS)(Window)


_cache = _Cache()


def reused_window(n: int, m: int, definition: str, delay: int) -> Window:
    """Get a window to overwrite. Each thread reuses a few: allocating costs more than counting."""
    return (_cache.window if n <= _LARGEST_CACHED_N else Window)(n, m, definition, delay)


# numba cannot spread a `Workspace` over a call's arguments, but it can a plain tuple.
_Work = tuple[Floats, Ranks, Integers, Integers, Floats, Integers, float, int, int, int, int, int]


def can_measure_epochs(n: int, r: float | str) -> bool:
    return n <= LARGEST_BANDED_N and (r == "max" or not isinstance(r, str))


def measure_epochs(
    series: Floats,
    starts: Integers,
    n: int,
    m: int,
    r: float | str,
    second_r: float,
    *,
    tolerance: float | None = None,
    definition: str = "pincus",
    delay: int = 1,
) -> Floats:
    """Measure many epochs in one call, which leaves the GIL to other threads throughout.

    Each row has ApEn, r and the tolerance as `SlidingApEn` gives them, and ApEn at `second_r`
    unless that is NaN. An epoch gives NaN if it is not finite, or constant with no `tolerance`.
    """
    if not 0 <= starts.min() <= starts.max() <= len(series) - n:
        raise ValueError(f"an epoch of {n} samples lies outside the series of {len(series)}")
    window = reused_window(n, m, definition, delay)
    results = np.full((len(starts), 4), np.nan)
    fixed_r = np.nan if r == "max" else float(r)
    _measure_epochs(
        window.work[:], window.append_arguments, window.band_arguments, rules.MAX_GRID, window.sums,
        series, starts, fixed_r, np.nan if tolerance is None else tolerance, second_r, results,
    )  # fmt: skip
    return results


@kernel
def _measure_epochs(
    work: _Work,
    append_arguments: tuple[Floats, Ranks, Integers, Floats, Integers, int],
    band_arguments: BandArguments,
    grid: Floats,
    sums: Integers,
    series: Floats,
    starts: Integers,
    fixed_r: float,
    given_tolerance: float,
    second_r: float,
    results: Floats,
) -> None:
    incoming, n = work[0][INCOMING], append_arguments[-1]
    unit, _, m, delay, definition = work[6:11]
    empty = np.int64(0)  # a literal would be compiled as one more signature
    for row in range(len(starts)):
        epoch = series[starts[row] :]
        for i in range(n):
            incoming[i] = epoch[i]
        sd = append_samples(*append_arguments, empty, n)
        if sd == NOT_FINITE or not (sd > 0 or given_tolerance >= 0):
            continue
        r, tolerance, known = fixed_r, fixed_r * sd, int(empty)
        if given_tolerance >= 0:
            r, tolerance = given_tolerance / sd, given_tolerance
        if tolerance >= 0:
            value = measure(*work, None, tolerance)[0]
        else:
            known = sum_band(*band_arguments, grid, sd, sums)
            at, value = find_maximum(*work, grid, sd, None, sums, known)
            r, tolerance = grid[at], grid[at] * sd
        results[row, 0], results[row, 1], results[row, 2] = value, r, tolerance
        if not second_r * sd >= 0:
            continue
        point = 1
        while point <= known and grid[point - 1] != second_r:
            point += 1
        if point <= known:  # the band has counted it
            short, long = sums[SHORT_SUMS, point], sums[LONG_SUMS, point]
            value = apen_from_sums(short, long, unit, n - m * delay, delay, definition)
        elif second_r != r:
            value = measure(*work, None, second_r * sd)[0]
        results[row, 3] = value


def search_kernels() -> dict[str, tuple[Any, tuple]]:
    """The kernels of the search for r by name, each with arguments of the types it takes."""
    window, grid = Window(32, 2, "pincus"), rules.MAX_GRID
    return {
        "append_samples": (append_samples, (*window.append_arguments, 0, 0)),
        "measure": (measure, (*window.work, None, 1.0)),
        "sum_band": (sum_band, (*window.band_arguments, grid, 1.0, window.sums)),
        "find_maximum": (find_maximum, (*window.work, grid, 1.0, None, window.sums, 0)),
    }
