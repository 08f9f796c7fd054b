"""The RMS, peak and quantiles of a stretch of signal, for the stages' kernels.

Each is written so that the processor takes several samples at a time. The bits of a number that is
not negative, read as an integer, rise with that number, and only integers are compared in that way.
"""

import numpy as np

from apenmon.core.jit import inner_kernel, summing_kernel
from apenmon.core.streams import Floats

_WITHOUT_SIGN = (1 << 63) - 1


@summing_kernel
def rms(values: Floats) -> float:
    power = 0.0
    for index in range(len(values)):
        power += values[index] ** 2
    return np.sqrt(power / len(values))


@summing_kernel
def step_power(values: Floats) -> float:
    """The sum of the squared differences between successive samples."""
    power = 0.0
    for index in range(len(values) - 1):
        power += (values[index + 1] - values[index]) ** 2
    return power


@inner_kernel
def fill_block_rms(values: Floats, sizes: Floats) -> None:
    """Divide `values` into as many blocks as there are `sizes`, and give each one's RMS."""
    length, blocks = len(values), len(sizes)
    for block in range(blocks):
        sizes[block] = rms(values[block * length // blocks : (block + 1) * length // blocks])


@inner_kernel
def peak(values: Floats) -> float:
    """`abs(values).max()`."""
    bits, largest = values.view(np.int64), 0
    for index in range(len(bits)):
        largest = max(largest, bits[index] & _WITHOUT_SIGN)
    return np.int64(largest).view(np.float64)


@inner_kernel
def extremes(values: Floats) -> tuple[float, float]:
    """The smallest and the largest value. A NaN takes the place of one of them."""
    bits, low, high = values.view(np.int64), _WITHOUT_SIGN, ~_WITHOUT_SIGN
    for index in range(len(bits)):
        low, high = min(low, _in_order(bits[index])), max(high, _in_order(bits[index]))
    return np.int64(_in_order(low)).view(np.float64), np.int64(_in_order(high)).view(np.float64)


@inner_kernel
def _in_order(bits: int) -> int:
    """Turn the bits of a negative number so that they rise with it too, or turn them back."""
    return bits ^ _WITHOUT_SIGN if bits < 0 else bits


@inner_kernel
def kth_smallest(sizes: Floats, rank: int | np.int64) -> float:
    """`sorted(sizes)[rank]`, by bisection. No size may be negative."""
    bits, low, high = sizes.view(np.int64), _WITHOUT_SIGN, 0
    for index in range(len(bits)):
        low, high = min(low, bits[index] & _WITHOUT_SIGN), max(high, bits[index])
    while low < high:
        middle, not_above = low + (high - low) // 2, 0
        for index in range(len(bits)):
            not_above += bits[index] <= middle
        low, high = (low, middle) if not_above > rank else (middle + 1, high)
        if not_above == rank + 1:
            break
    found = 0
    for index in range(len(bits)):
        found = max(found, bits[index] if bits[index] <= high else 0)
    return np.int64(found).view(np.float64)
