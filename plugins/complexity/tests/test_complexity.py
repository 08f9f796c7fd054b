import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

SAMPLE = pytest.importorskip("apenmon_complexity._sample").SampleEntropy()
PERMUTATION = pytest.importorskip("apenmon_complexity._permutation").PermutationEntropy()


def series(kind, size):
    noise = np.random.default_rng(size).normal(size=size)
    shapes = {"noise": noise, "walk": 1e4 + noise.cumsum(), "coarse": np.round(3 * noise)}
    shapes[kind].flags.writeable = False
    return shapes[kind]


def naive_sample_entropy(epoch):
    templates = sliding_window_view(epoch, 3)
    near = np.abs(templates[:, None] - templates[None]) <= 0.2 * epoch.std()
    shorter, longer = (near[..., :m].all(axis=2).sum() - len(templates) for m in (2, 3))
    return math.log(shorter / longer) if longer else math.nan


@pytest.mark.parametrize("kind", ["noise", "walk", "coarse"])
def test_sample_entropy_equals_its_definition_at_the_edges_of_words_and_blocks(kind):
    for size in [*range(4, 135), 1025, 1026, 1027, 1028]:
        epoch = series(kind, size)
        expected = pytest.approx(naive_sample_entropy(epoch), abs=1e-12, nan_ok=True)
        assert SAMPLE.compute(epoch, 125.0) == expected


@pytest.mark.parametrize("kind", ["noise", "walk", "coarse"])
@pytest.mark.parametrize("size", [300, 1024, 3001])
def test_both_measures_equal_antropy(kind, size):
    antropy = pytest.importorskip("antropy")
    epoch = series(kind, size)
    assert SAMPLE.compute(epoch, 0) == pytest.approx(antropy.sample_entropy(epoch), abs=1e-12)
    expected = antropy.perm_entropy(epoch, order=3, delay=1, normalize=True)
    assert PERMUTATION.compute(epoch, 0) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("kind", ["noise", "walk", "coarse"])
def test_permutation_entropy_equals_its_definition(kind):
    for size in range(4, 135):
        epoch = series(kind, size)
        orders = sliding_window_view(epoch, 3).argsort(kind="stable")
        shares = np.unique(orders, axis=0, return_counts=True)[1] / len(orders)
        expected = -(shares * np.log(shares)).sum() / math.log(6)
        assert PERMUTATION.compute(epoch, 0) == pytest.approx(expected, abs=1e-12)


def test_permutation_entropy_of_a_series_counted_by_hand():
    # Twice rising, twice with the last sample lowest, and once with the middle one lowest.
    epoch = np.array([4.0, 7, 9, 10, 6, 11, 3])
    nats = -2 * 0.4 * math.log(0.4) - 0.2 * math.log(0.2)
    assert PERMUTATION.compute(epoch, 0) == pytest.approx(nats / math.log(6))
    assert PERMUTATION.compute(np.arange(9.0), 0) == 0


@pytest.mark.parametrize("measure", [SAMPLE, PERMUTATION])
@pytest.mark.parametrize(
    "epoch",
    [[], [1, 2], [0.1] * 99, [*range(99), math.nan], [*range(99), math.inf], [math.inf] * 9],
)
def test_a_flat_short_or_broken_epoch_gives_nan(measure, epoch):
    assert math.isnan(measure.compute(np.array(epoch, dtype=float), 125.0))
