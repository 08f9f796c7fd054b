"""The choice of m by false nearest neighbours."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike


def select_m(x: ArrayLike) -> int:
    series = np.asarray(x, float)[:1024]
    last = 1.0
    for m in range(1, 8):
        points = sliding_window_view(series, m + 1)
        squares = sum((column[:, None] - column) ** 2 for column in points.T[:m])
        nearest = np.where(np.asarray(squares) > 0, squares, np.inf).argmin(axis=1)
        steps = points - points[nearest]
        share = np.mean(np.abs(steps[:, m]) > 10 * np.linalg.norm(steps[:, :m], axis=1))
        if share <= 0.1 or share >= last:
            return m
        last = float(share)
    return 7
