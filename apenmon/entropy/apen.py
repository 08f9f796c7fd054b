"""ApEn and sample entropy of a series, or of each series in an array, on all the cores."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from statistics import median_high
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apenmon.core.cores import core_count
from apenmon.entropy import arguments
from apenmon.entropy.limits import LARGEST_N, is_large_r
from apenmon.entropy.rules import MAX_GRID
from apenmon.entropy.window import Window, can_measure_epochs, measure_epochs, reused_window
from apenmon.entropy.workspace import SAMPLE_ENTROPY, Floats

_SAMPLES_PER_JOB = 1 << 16
"""About a millisecond of work, for which it pays to start a thread."""
_Wanted = Literal["apen", "r", "sampen"]


class _Options(NamedTuple):
    """Arguments that have been checked."""

    wanted: _Wanted
    m: int
    r: float | str
    tolerance: float | None
    definition: str
    delay: int
    is_r_large: bool


@dataclass(frozen=True, slots=True, eq=False)
class Profile:
    """ApEn against r, which is a fraction of the SD."""

    r: NDArray[np.float64]
    apen: NDArray[np.float64]


def apen(
    x: ArrayLike,
    m: int = 2,
    r: float | str = 0.2,
    *,
    tolerance: float | None = None,
    definition: str = "pincus",
    delay: int = 1,
    axis: int = -1,
) -> Any:
    """Approximate entropy of the series `x`, exactly as defined.

    Two templates of `m` samples match when no two of their samples differ by more than
    `r * numpy.std(x)`. ApEn is Φ(m) − Φ(m + 1), where Φ is the mean logarithm of the share
    of templates that match each template, itself included (Pincus, as set out by Lu et al.,
    IEEE Trans Biomed Eng 55:1966, 2008).

    `r` is a fraction of the SD, or a rule of `select_r`. `tolerance` is an absolute distance
    that takes its place. `definition` is "pincus", "bruhn" or "castiglioni". With a `delay`
    of τ samples, a template is x[i], x[i + τ], … The result is NaN where there is no r: for a
    constant series, or when a rule gives none.

    One series gives a float. An array of more dimensions, such as epochs by channels by samples,
    gives an array without `axis`, and each of its series has its own SD and r.

    >>> round(apen([85, 80, 89] * 17, tolerance=3), 9)
    -1.0997e-05
    """
    return _measure(x, axis, "apen", m, r, tolerance, definition, delay)


def select_r(
    x: ArrayLike,
    m: int = 2,
    rule: str = "max",
    *,
    definition: str = "pincus",
    delay: int = 1,
    axis: int = -1,
) -> Any:
    """The r that a rule chooses for `x`, or for each series along `axis`, as a fraction of the SD.

    "max" is the first maximum of ApEn over 0.01, 0.02 … 1.00. "parabola" refines the maximum
    over 0.02, 0.04 … 1.20. "lu", "chon", "makowski" and "scholzel" are published estimates
    of the maximum's place. The result is NaN for a constant series, and where "lu" or "chon"
    falls to zero or below.

    >>> select_r(np.random.default_rng(0).normal(size=1024))
    0.25
    """
    rule = arguments.check_rule("rule", rule, None)
    return _measure(x, axis, "r", m, rule, None, definition, delay)


def sampen(
    x: ArrayLike,
    m: int = 2,
    r: float | str = 0.2,
    *,
    tolerance: float | None = None,
    delay: int = 1,
    axis: int = -1,
) -> Any:
    """Sample entropy of the series `x`, or of each series along `axis`, exactly as defined.

    It is −ln(A / B). Among the first N − m·delay templates, B counts the pairs of different ones
    that match over `m` samples, and A those that match over m + 1 (Richman and Moorman, Am J
    Physiol 278:H2039, 2000). The arguments and a match are as in `apen`, and a rule chooses the r
    that it would for ApEn. The result is NaN where A or B is 0, or where there is no r.

    >>> round(sampen(np.random.default_rng(0).normal(size=1024)), 2)
    2.2
    """
    return _measure(x, axis, "sampen", m, r, tolerance, "pincus", delay)


def multiscale_entropy(x: ArrayLike, scales: int = 20, m: int = 2, r: float | str = 0.15) -> Floats:
    """Sample entropy of the series `x` at each scale from 1 to `scales`.

    At scale s, the series is the means of successive blocks of s samples. The tolerance is that
    of the original series at every scale (Costa, Goldberger and Peng, Phys Rev Lett 89:068102,
    2002). A scale is NaN where `sampen` is, or where fewer than m + 2 means are left.

    >>> multiscale_entropy(np.random.default_rng(0).normal(size=20_000), scales=3).round(1)
    array([2.5, 2.1, 1.9])
    """
    m = arguments.check_m(m)
    scales = arguments.check_integer("scales", scales, 1, LARGEST_N)
    r, _ = arguments.check_r_and_tolerance(r, None, m)
    arguments.warn_of_large_r(r)
    series = arguments.as_series("x", x)
    entropies = np.full(scales, np.nan)
    window = _window_of(series, m, "pincus", 1)
    tolerance = (window.choose(r)[0] if isinstance(r, str) else r) * window.sd
    if math.isnan(tolerance):
        return entropies
    # Fresh memory for each scale would take a third of the time.
    work = reused_window(len(series), m, SAMPLE_ENTROPY, 1).work
    for scale in range(1, min(scales, len(series) // (m + 2)) + 1):
        means = series[: len(series) // scale * scale].reshape(-1, scale).mean(axis=1)
        window = Window(len(means), m, SAMPLE_ENTROPY, work=work)
        window.fill("x", means)
        entropies[scale - 1] = window.apen_within(tolerance, None)
    return entropies


def apen_profile(
    x: ArrayLike,
    m: int = 2,
    r: ArrayLike | None = None,
    *,
    definition: str = "pincus",
    delay: int = 1,
) -> Profile:
    """ApEn of `x` at each fraction of the SD in `r`, by default 0.01, 0.02 … 1.00.

    >>> profile = apen_profile(np.random.default_rng(0).normal(size=1024), r=[0.1, 0.2])
    >>> profile.apen.round(2)
    array([1.13, 1.67])
    """
    m = arguments.check_m(m)
    grid = MAX_GRID.copy() if r is None else arguments.as_series("r", r).copy()
    if not len(grid):
        raise ValueError("r is empty; it needs at least one value")
    fractions = [arguments.check_distance("r", fraction) for fraction in grid.tolist()]
    arguments.warn_of_large_r(median_high(fractions))
    definition, delay = arguments.check_definition(definition), arguments.check_delay(delay)
    window = _window_of(arguments.as_series("x", x), m, definition, delay)
    values = [window.apen_within(fraction * window.sd, None) for fraction in fractions]
    return Profile(grid, np.array(values))


def _measure(x: ArrayLike, axis: int, *given: Any) -> Any:
    """Measure each series along `axis`, which gives a float if there is only that axis."""
    try:
        options = _checked(*given)
    except TypeError:  # an argument that the cache cannot hash
        options = _checked.__wrapped__(*given)
    if options.is_r_large:
        arguments.warn_of_large_r(options.r, calls_up=2)
    if type(x) is np.ndarray and x.ndim == 1 and x.dtype == float and axis == -1:
        return _measure_one(x, options)
    array = arguments.as_array("x", x)
    axis = arguments.check_integer("axis", axis, -array.ndim, array.ndim - 1)
    return _measure_one(array, options) if array.ndim == 1 else _measure_each(array, axis, options)


@lru_cache(typed=True)
def _checked(
    wanted: _Wanted, m: Any, r: Any, tolerance: Any, definition: Any, delay: Any
) -> _Options:
    """Check the arguments once: in a loop over epochs that would take a tenth of the time."""
    m = arguments.check_m(m)
    r, tolerance = arguments.check_r_and_tolerance(r, tolerance, m)
    definition, delay = arguments.check_definition(definition), arguments.check_delay(delay)
    is_r_large = tolerance is None and is_large_r(r)
    return _Options(wanted, m, r, tolerance, definition, delay, is_r_large)


def _measure_one(series: NDArray, options: _Options) -> float:
    wanted, m, r, tolerance, definition, delay, _ = options
    if isinstance(r, str) and tolerance is None:
        window = _window_of(series, m, definition, delay)
        if wanted == "apen":
            return window.evaluate(r, None)[0]
        r = window.choose(r)[0]
        if wanted == "r":
            return r
    window = _window_of(series, m, SAMPLE_ENTROPY if wanted == "sampen" else definition, delay)
    return window.apen_within(float(r) * window.sd if tolerance is None else tolerance, None)


def _measure_each(array: NDArray, axis: int, options: _Options) -> Floats:
    wanted, m, r, tolerance, definition, delay, _ = options
    n = array.shape[axis]
    arguments.check_length(n, m * delay + 2, f" along axis {axis} of its shape {array.shape}")
    moved = np.moveaxis(array, axis, -1)
    rows, step = moved.reshape(-1, n), max(1, _SAMPLES_PER_JOB // n)
    needs_two_windows = wanted == "sampen" and isinstance(r, str) and tolerance is None
    definition = SAMPLE_ENTROPY if wanted == "sampen" else definition

    def measure_rows(first: int) -> Floats:
        part = np.array(rows[first : first + step], np.float64, order="C")
        if not np.isfinite(part).all():
            arguments.refuse_non_finite("x", array)
        if needs_two_windows or not can_measure_epochs(n, r):
            return np.array([_measure_one(series, options) for series in part])
        keywords: dict[str, Any] = {
            "tolerance": tolerance,
            "definition": definition,
            "delay": delay,
        }
        starts = np.arange(0, part.size, n)
        found = measure_epochs(part.ravel(), starts, n, m, r, math.nan, **keywords)
        return found[:, 1 if wanted == "r" else 0]

    firsts = range(0, len(rows), step)
    with ThreadPoolExecutor(core_count(), "entropy") as threads:
        parts = list((threads.map if len(firsts) > 1 else map)(measure_rows, firsts))
    return np.concatenate([np.empty(0), *parts]).reshape(moved.shape[:-1])


def _window_of(series: NDArray, m: int, definition: str, delay: int) -> Window:
    window = reused_window(len(series), m, definition, delay)
    window.fill("x", series)
    return window
