"""Permutation entropy."""

import math

import numpy as np
from numpy.typing import NDArray


class PermutationEntropy:
    """The Shannon entropy of the orders of three successive samples, after Bandt and Pompe.

    It is divided by ln 3!, so that it lies from 0 to 1. Of equal samples, the earlier
    counts as the smaller.
    """

    label = "Permutation entropy"

    def compute(self, epoch: NDArray[np.float64], rate: float) -> float:
        if len(epoch) < 3 or not -math.inf < epoch.min() < epoch.max() < math.inf:
            return math.nan
        rises = (epoch[:-1] <= epoch[1:]).view(np.uint8)
        patterns = 4 * rises[:-1] + 2 * rises[1:] + (epoch[:-2] <= epoch[2:])
        total = len(patterns)
        counts = [count for count in np.bincount(patterns).tolist() if count]
        return sum(count * math.log(total / count) for count in counts) / (total * math.log(6))
