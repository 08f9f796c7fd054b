"""Slow, obvious references, straight from the definitions."""

import math

import numpy as np

MAX_GRID = [k / 100 for k in range(1, 101)]
PARABOLA_GRID = [k / 100 for k in range(2, 121, 2)]


def distances(x, length, delay=1):
    """The largest absolute difference between each two templates."""
    x = np.asarray(x, np.float64)
    size = len(x) - (length - 1) * delay
    apart = np.abs(x[:, None] - x[None, :])
    return np.max(
        [apart[k : k + size, k : k + size] for k in range(0, length * delay, delay)], axis=0
    )


def counts(x, m, tolerance, delay=1):
    """Matches of lengths m and m + 1, among the first N − m templates."""
    short = distances(x, m, delay)[:-delay, :-delay] <= tolerance
    long = distances(x, m + 1, delay) <= tolerance
    return short.sum(axis=1), long.sum(axis=1)


def curve(x, m, tolerances, definition="pincus", delay=1):
    short, long = distances(x, m, delay), distances(x, m + 1, delay)
    return np.array([_apen(short <= each, long <= each, definition) for each in tolerances])


def _apen(short, long, definition):
    if definition == "bruhn":
        return -np.log(long.sum(axis=1) / short[: len(long), : len(long)].sum(axis=1)).mean()
    if definition == "castiglioni":
        return -math.log(long.mean() / short.mean())
    return np.log(short.mean(axis=1)).mean() - np.log(long.mean(axis=1)).mean()


def apen(x, m, tolerance, definition="pincus", delay=1):
    return curve(x, m, [tolerance], definition, delay)[0]


def first_maximum(values):
    """Values that differ by rounding alone are a tie."""
    return int(np.argmax(values >= values.max() - 1e-13))


def select_r(x, m, rule, definition="pincus", delay=1):
    n, sd = len(x), np.std(x)
    if rule in ("max", "parabola"):
        grid = MAX_GRID if rule == "max" else PARABOLA_GRID
        values = curve(x, m, [r * sd for r in grid], definition, delay)
        at = first_maximum(values)
        if rule == "max" or at in (0, len(grid) - 1):
            return grid[at]
        a, b, _ = np.polyfit([-0.02, 0, 0.02], values[at - 1 : at + 2] - values[at], 2)
        return grid[at] - b / (2 * a)
    if rule == "makowski":
        return 0.2811 * (m - 1) + 0.0049 * math.log(n) - 0.02 * (m - 1) * math.log(n)
    if rule == "scholzel":
        return 0.2 * (1.3334 + 0.5627 * math.log(m)) / (1.3334 + 0.5627 * math.log(2))
    intercepts, slopes = {
        "lu": ([-0.02, -0.06, -0.11], [0.23, 0.43, 0.65]),
        "chon": ([-0.036, -0.08, -0.12, -0.16, -0.19, -0.2], [0.26, 0.46, 0.62, 0.78, 0.91, 1.0]),
    }[rule]
    r = (intercepts[m - 2] + slopes[m - 2] * math.sqrt(np.std(np.diff(x)) / sd)) / (
        n / 1000
    ) ** 0.25
    return r if r > 0 else math.nan


def sampen(x, m, tolerance, delay=1):
    short, long = (int((found - 1).sum()) for found in counts(x, m, tolerance, delay))
    return -math.log(long / short) if long > 0 else math.nan


def multiscale_entropy(x, scales, m, tolerance):
    entropies = []
    for scale in range(1, scales + 1):
        means = [np.mean(x[at : at + scale]) for at in range(0, len(x) - scale + 1, scale)]
        entropies.append(sampen(means, m, tolerance) if len(means) >= m + 2 else math.nan)
    return entropies
