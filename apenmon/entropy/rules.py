"""The grids and published formulas that choose r, as a fraction of the SD.

Unlike Makowski's paper, his rule follows his code, and Schölzel's is scaled to 0.2 at m = 2.
"""

import math

import numpy as np

# Division gives the number that 0.07 denotes; 7 * 0.01 is one bit above it.
MAX_GRID = np.arange(1, 101) / 100
PARABOLA_GRID = np.arange(2, 121, 2) / 100
GRIDS = {"max": MAX_GRID, "parabola": PARABOLA_GRID}

FORMULA_COEFFICIENTS = {
    "lu": {2: (-0.02, 0.23), 3: (-0.06, 0.43), 4: (-0.11, 0.65)},
    "chon": {
        2: (-0.036, 0.26),
        3: (-0.08, 0.46),
        4: (-0.12, 0.62),
        5: (-0.16, 0.78),
        6: (-0.19, 0.91),
        7: (-0.2, 1.0),
    },
}
"""Intercept and slope, by rule and m."""


def lu_or_chon(rule: str, n: int, m: int, roughness: float) -> float:
    """r by Lu's or Chon's formula. `roughness` is the SD of the first differences over the SD.

    On very smooth signals the line falls to zero or below. That is no tolerance: NaN.
    """
    intercept, slope = FORMULA_COEFFICIENTS[rule][m]
    r = (intercept + slope * math.sqrt(roughness)) / (n / 1000) ** 0.25
    return r if r > 0 else math.nan


def makowski(n: int, m: int) -> float:
    """Makowski's r. Positive for every m while n is below 1.27 million, beyond `LARGEST_N`."""
    return 0.2811 * (m - 1) + 0.0049 * math.log(n) - 0.02 * (m - 1) * math.log(n)


def scholzel(m: int) -> float:
    return 0.2 * ((1.3334 + 0.5627 * math.log(m)) / (1.3334 + 0.5627 * math.log(2)))


def vertex(r: float, step: float, before: float, top: float, after: float) -> float:
    """The r at the vertex of the parabola through ApEn at r − step, r and r + step."""
    rise, fall = top - before, top - after
    return r + step / 2 * (rise - fall) / (rise + fall)
