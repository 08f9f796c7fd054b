"""Compares the engine, as compiled for this processor, with Pincus's definition written plainly.

It is apart from the doctor's other checks, which must run even where numba cannot be imported.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from apenmon.core.streams import Floats
from apenmon.entropy.apen import apen
from apenmon.entropy.sliding import SlidingApEn

TOLERANCE = 1e-9
_EPOCH, _M = 300, 2
_GRID = np.arange(1, 101) / 100


def differences() -> Iterator[tuple[str, float]]:
    """Yield the name of each comparison, and its largest error."""
    noise = np.random.default_rng(0).normal(size=_EPOCH + 60)
    wave = 20 * np.sin(np.arange(noise.size) / 5) + 8 * noise
    # Rounded values are often equal, as those of a device are.
    epochs = [wave[:_EPOCH], np.round(wave[:_EPOCH] / 4)]
    errors = [apen(x, m=_M, r=0.2) - _plain_apen(x, [0.2])[0] for x in epochs]
    yield "ApEn at r = 0.2", float(np.abs(errors).max())
    errors = [apen(x, m=_M, r="max") - _plain_apen(x, _GRID).max() for x in epochs]
    yield "ApEn at the best r", float(np.abs(errors).max())
    sliding, errors = SlidingApEn(_EPOCH, m=_M, r="max"), []
    ends = [0, _EPOCH, _EPOCH + 1, _EPOCH + 9, _EPOCH + 60]
    for start, end in pairwise(ends):
        result = sliding.update(wave[start:end])
        assert result is not None
        errors.append(result.apen - _plain_apen(wave[end - _EPOCH : end], _GRID).max())
    yield "Sliding ApEn", float(np.abs(errors).max())


def _plain_apen(x: Floats, rs: Floats | list[float]) -> Floats:
    phi = []
    for length in (_M, _M + 1):
        templates = np.lib.stride_tricks.sliding_window_view(x, length)
        distances = np.abs(templates[:, None] - templates[None, :]).max(axis=2)
        phi.append([np.log((distances <= r * x.std()).mean(axis=1)).mean() for r in rs])
    return np.array(phi[0]) - np.array(phi[1])
