"""ApEn of one series: at one r, at the r of a rule, and over a grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apenmon.entropy import arguments
from apenmon.entropy.rules import MAX_GRID
from apenmon.entropy.window import Window, reused_window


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
) -> float:
    """Approximate entropy of the series `x`, exactly as defined.

    Two templates of `m` samples match when no two of their samples differ by more than
    `r * numpy.std(x)`. ApEn is Φ(m) − Φ(m + 1), where Φ is the mean logarithm of the share
    of templates that match each template, itself included (Pincus, as set out by Lu et al.,
    IEEE Trans Biomed Eng 55:1966, 2008).

    `r` is a fraction of the SD, or a rule of `select_r`. `tolerance` is an absolute distance
    that takes its place. `definition` is "pincus", "bruhn" or "castiglioni". With a `delay`
    of τ samples, a template is x[i], x[i + τ], … The result is NaN where there is no r: for a
    constant series, or when a rule gives none.

    >>> round(apen([85, 80, 89] * 17, tolerance=3), 9)
    -1.0997e-05
    """
    m = arguments.check_m(m)
    r, tolerance = arguments.check_r_and_tolerance(r, tolerance, m)
    return _window_of(x, m, definition, delay).evaluate(r, tolerance)[0]


def select_r(
    x: ArrayLike, m: int = 2, rule: str = "max", *, definition: str = "pincus", delay: int = 1
) -> float:
    """The r that a rule chooses for `x`, as a fraction of the SD.

    "max" is the first maximum of ApEn over 0.01, 0.02 … 1.00. "parabola" refines the maximum
    over 0.02, 0.04 … 1.20. "lu", "chon", "makowski" and "scholzel" are published estimates
    of the maximum's place. The result is NaN for a constant series, and where "lu" or "chon"
    falls to zero or below.

    >>> select_r(np.random.default_rng(0).normal(size=1024))
    0.25
    """
    m = arguments.check_m(m)
    rule = arguments.check_rule("rule", rule, m)
    return _window_of(x, m, definition, delay).choose(rule)[0]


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
    window = _window_of(x, m, definition, delay)
    values = [window.apen_within(fraction * window.sd, None) for fraction in fractions]
    return Profile(grid, np.array(values))


def _window_of(x: ArrayLike, m: int, definition: str, delay: int) -> Window:
    definition = arguments.check_definition(definition)
    series = arguments.as_series("x", x)
    n = len(series)
    delay = arguments.check_delay(delay)
    arguments.check_length(n, m * delay + 2)
    window = reused_window(n, m, definition, delay)
    window.push("x", series)
    return window
