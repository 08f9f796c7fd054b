"""Seeded series of the kinds that break fast paths."""

import numpy as np
from hypothesis import strategies as st

from apenmon.entropy.limits import DEFINITIONS


def _steps(rng, n):
    lengths = rng.integers(1, max(2, n // 3), size=12)
    return np.repeat(rng.normal(size=12), lengths)[np.arange(n) % lengths.sum()]


def _bursts(rng, n):
    gains = np.repeat(10.0 ** rng.integers(-4, 5, size=7), n // 7 + 1)
    return rng.normal(size=n) * gains[:n]


def _outlier(rng, n):
    x = rng.normal(size=n)
    x[rng.integers(n)] = 1e12
    return x


KINDS = {
    "noise": lambda rng, n: rng.normal(size=n),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "sine": lambda rng, n: np.sin(np.arange(n) * rng.uniform(0.01, 2)),
    "falling": lambda rng, n: -np.arange(n, dtype=float),
    "coarse": lambda rng, n: rng.integers(-4, 5, size=n).astype(float),
    "binary": lambda rng, n: rng.choice([-1.0, 1.0], size=n),
    "tenths": lambda rng, n: rng.integers(0, 30, size=n) * 0.1,
    "signed zeros": lambda rng, n: rng.choice([-0.0, 0.0, 1.0], size=n),
    "constant runs": _steps,
    "huge offset": lambda rng, n: 1e15 + 4 * rng.normal(size=n),
    "tiny scale": lambda rng, n: 1e-120 * rng.normal(size=n),
    "changing amplitude": _bursts,
    "outlier": _outlier,
}


def make(kind, n, seed=0):
    return KINDS[kind](np.random.default_rng(seed), n)


kinds = st.sampled_from(sorted(KINDS))
seeds = st.integers(0, 2**32)
definitions = st.sampled_from(DEFINITIONS)
