"""ApEn of one series: at one r, at the r of a rule, and over a grid."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apenmon._jit import kernel
from apenmon.entropy._limits import FORMULA_DIMENSIONS, RULES

_LINES = {
    "lu": [(-0.02, 0.23), (-0.06, 0.43), (-0.11, 0.65)],
    "chon": [(-0.036, 0.26), (-0.08, 0.46), (-0.12, 0.62), (-0.16, 0.78), (-0.19, 0.91), (-0.2, 1)],
}


@dataclass(frozen=True, eq=False)
class Profile:
    r: NDArray[np.float64]
    apen: NDArray[np.float64]


@kernel
def _first_matches(x: NDArray, m: int, tolerances: NDArray, step: float) -> NDArray:
    n, size = len(x), len(tolerances)
    found = np.zeros((3, n - m + 1, size + 1), np.int32)
    for i in range(n - m + 1):
        for j in range(n - m + 1):
            distance = 0.0
            for k in range(m + 1):
                if k == m and max(i, j) == n - m:
                    break
                distance = max(distance, abs(x[i + k] - x[j + k]))
                if distance > tolerances[-1]:
                    break
                if k >= m - 1:
                    at = max(0, min(size, int(distance / step)) - 2)
                    while tolerances[at] < distance:
                        at += 1
                    found[k - m + 1, i, at] += 1
                    if k == m - 1 and j < n - m:
                        found[2, i, at] += 1
    return found


def _curve(x: NDArray, m: int, tolerances: NDArray, definition: str) -> NDArray:
    found = _first_matches(x, m, tolerances, max(tolerances[0], 1e-300)).cumsum(axis=2)[..., :-1]
    short, long, inner = found[0], found[1, :-1], found[2, :-1]
    if definition == "bruhn":
        return -np.log(long / inner).mean(axis=0)
    if definition == "castiglioni":
        return np.log(short.mean(axis=0) / len(short) / (long.mean(axis=0) / len(long)))
    return np.log(short / len(short)).mean(axis=0) - np.log(long / len(long)).mean(axis=0)


def _series(x: ArrayLike, m: int) -> NDArray:
    series = np.array(x, np.float64)
    if series.ndim != 1 or len(series) < m + 2 or not np.isfinite(series).all():
        raise ValueError(f"x must be a row of at least {m + 2} finite numbers")
    return series


def apen_profile(
    x: ArrayLike, m: int = 2, r: ArrayLike | None = None, *, definition: str = "pincus"
) -> Profile:
    series = _series(x, m)
    grid = np.arange(1, 101) / 100 if r is None else np.array(r, float)
    if np.ptp(series) == 0:
        return Profile(grid, grid * math.nan)
    return Profile(grid, _curve(series, m, grid * series.std(), definition))


def select_r(x: ArrayLike, m: int = 2, rule: str = "max", *, definition: str = "pincus") -> float:
    series = _series(x, m)
    if rule not in RULES or m not in FORMULA_DIMENSIONS.get(rule, [m]):
        raise ValueError(f"no rule {rule!r} for m = {m}")
    if np.ptp(series) == 0:
        return math.nan
    if rule in _LINES:
        a, b = _LINES[rule][m - 2]
        r = (a + b * math.sqrt(np.diff(series).std() / series.std())) / (len(series) / 1000) ** 0.25
    elif rule == "makowski":
        r = 0.2811 * (m - 1) + (0.0049 - 0.02 * (m - 1)) * math.log(len(series))
    elif rule == "scholzel":
        r = 0.2 * (1.3334 + 0.5627 * math.log(m)) / (1.3334 + 0.5627 * math.log(2))
    else:
        grid = None if rule == "max" else np.arange(1, 61) / 50
        profile = apen_profile(series, m, grid, definition=definition)
        at = int(profile.apen.argmax())
        r = float(profile.r[at])
        if rule == "parabola" and 0 < at < 59:
            before, top, after = profile.apen[at - 1 : at + 2]
            r += float(0.01 * (before - after) / (before - 2 * top + after))
    return r if r > 0 else math.nan


def apen(
    x: ArrayLike,
    m: int = 2,
    r: float | str = 0.2,
    *,
    tolerance: float | None = None,
    definition: str = "pincus",
) -> float:
    series = _series(x, m)
    if tolerance is None:
        fraction = select_r(series, m, r, definition=definition) if isinstance(r, str) else r
        tolerance = fraction * series.std() if np.ptp(series) else math.nan
    if math.isnan(tolerance):
        return math.nan
    return float(_curve(series, m, np.array([tolerance], float), definition)[0])
