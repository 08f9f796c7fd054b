"""ApEn of many epochs in one call, which leaves the GIL to other threads throughout."""

import numpy as np

from apenmon.core.jit import kernel
from apenmon.entropy import workspace as ws
from apenmon.entropy.advance import append_samples
from apenmon.entropy.apen import reused_window
from apenmon.entropy.band import LARGEST_BANDED_N, BandArguments, sum_band
from apenmon.entropy.measure import measure
from apenmon.entropy.rules import MAX_GRID
from apenmon.entropy.search import find_maximum
from apenmon.entropy.workspace import Floats, Integers, Ranks

# numba cannot spread a `Workspace` over a call's arguments, but it can a plain tuple.
_Work = tuple[Floats, Ranks, Integers, Integers, Floats, Integers, float, int, int, int, int, int]


def can_measure_epochs(n: int, r: float | str) -> bool:
    return n <= LARGEST_BANDED_N and (r == "max" or not isinstance(r, str))


def measure_epochs(
    series: Floats,
    starts: Integers,
    n: int,
    m: int,
    r: float | str,
    second_r: float,
    *,
    definition: str = "pincus",
    delay: int = 1,
) -> Floats:
    """A row for each epoch: ApEn, r and the tolerance as `SlidingApEn` gives them, and ApEn at
    `second_r`. It is NaN for an epoch that is constant or not finite.
    """
    if not 0 <= starts.min() <= starts.max() <= len(series) - n:
        raise ValueError(f"an epoch of {n} samples lies outside the series of {len(series)}")
    window = reused_window(n, m, definition, delay)
    results = np.full((len(starts), 4), np.nan)
    fixed_r = np.nan if r == "max" else float(r)
    _measure_epochs(
        window.work[:], window.append_arguments, window.band_arguments, MAX_GRID, window.sums,
        series, starts, fixed_r, second_r, results,
    )  # fmt: skip
    return results


@kernel
def _measure_epochs(
    work: _Work,
    append_arguments: tuple[Floats, Ranks, Integers, Floats, Integers, int],
    band_arguments: BandArguments,
    grid: Floats,
    sums: Integers,
    series: Floats,
    starts: Integers,
    fixed_r: float,
    second_r: float,
    results: Floats,
) -> None:
    incoming, n = work[0][ws.INCOMING], append_arguments[-1]
    empty = np.int64(0)  # a literal would be compiled as one more signature
    for row in range(len(starts)):
        epoch = series[starts[row] :]
        for i in range(n):
            incoming[i] = epoch[i]
        sd = append_samples(*append_arguments, empty, n)
        if not sd > 0:
            continue
        if fixed_r >= 0:
            r, value = fixed_r, measure(*work, None, fixed_r * sd)[0]
        else:
            known = sum_band(*band_arguments, grid, sd, sums)
            at, value = find_maximum(*work, grid, sd, None, sums, known)
            r = grid[at]
        results[row, 0], results[row, 1], results[row, 2] = value, r, r * sd
        results[row, 3] = value if second_r == r else measure(*work, None, second_r * sd)[0]
