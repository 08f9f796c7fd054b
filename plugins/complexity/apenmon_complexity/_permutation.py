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
        total = len(epoch) - 2
        if total < 1 or np.count_nonzero(np.isfinite(epoch)) < len(epoch):
            return math.nan
        # Counting five kinds of rise is much quicker than sorting the triples into their orders.
        rises, overall = epoch[:-1] <= epoch[1:], epoch[:-2] <= epoch[2:]
        first, second = rises[:-1], rises[1:]
        rising = int(np.count_nonzero(first & second))
        if rising == total and epoch[0] == epoch[-1]:
            return math.nan  # flat
        peaks = int(np.count_nonzero(first)) - rising
        troughs = int(np.count_nonzero(second)) - rising
        rising_peaks = int(np.count_nonzero(first & overall)) - rising
        rising_troughs = int(np.count_nonzero(overall)) - rising - rising_peaks
        falling = total - rising - peaks - troughs
        falling_peaks, falling_troughs = peaks - rising_peaks, troughs - rising_troughs
        counts = falling, falling_troughs, rising_troughs, falling_peaks, rising_peaks, rising
        nats = sum([count * math.log(total / count) for count in counts if count])
        return nats / (total * math.log(6))
