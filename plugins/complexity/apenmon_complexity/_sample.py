"""Sample entropy, by apenmon's own engine."""

import math

import numpy as np
from numpy.typing import NDArray

import apenmon


class SampleEntropy:
    """`apenmon.sampen` with m = 2 and r = 0.2 SD."""

    label = "Sample entropy"

    def compute(self, epoch: NDArray[np.float64], rate: float) -> float:
        try:
            return float(apenmon.sampen(epoch, m=2, r=0.2))
        except ValueError:  # too short, or not finite
            return math.nan
