import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from apenmon.eeg.amplitudes import kth_smallest
from apenmon.eeg.quality import _measure_amplitudes
from apenmon.eeg.suppression_ratio import _measure_rms

SEEDS = st.integers(0, 2**32)
compiled_kth = njit(lambda sizes, rank: kth_smallest(sizes, rank))


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=-1))


@given(st.lists(st.floats(0) | st.sampled_from([0.0, 1.0, 2.0]), min_size=1, max_size=70))
def test_every_rank_is_that_of_a_sort(sizes):
    assert [compiled_kth(np.array(sizes), rank) for rank in range(len(sizes))] == sorted(sizes)


@given(SEEDS, st.integers(20, 1100), st.integers(1, 20))
def test_an_epochs_amplitudes_equal_their_definitions(seed, length, count):
    filtered, high, raw = np.random.default_rng(seed).standard_t(3, (3, length))
    edges = np.arange(1, count) * length // count
    wides, highs = (sorted(map(rms, np.split(signal, edges))) for signal in (filtered, high))
    hum = rms(np.diff(raw, prepend=raw[0])) / 2
    middle = count // 2
    expected = wides[middle], highs[middle], wides[-1], highs[-1], abs(filtered).max(), hum
    found = _measure_amplitudes(filtered, high, raw, np.empty(count))
    assert found == pytest.approx(expected, rel=1e-12)


@given(SEEDS, st.integers(4, 18))
def test_the_sizes_that_show_hidden_suppression_equal_their_definitions(seed, blocks):
    wide, fast = np.random.default_rng(seed).standard_t(3, (2, 60 * blocks)) * [[2], [1]]
    slow = np.convolve(wide, np.ones(7) / 7)[: len(wide)]
    bands = rms(np.reshape([wide, slow, fast], (3, blocks, 60)))
    quietest = bands[0].argsort()[:4]
    expected = [
        [rms(band[quietest]), *np.sort(band)[[blocks // 2, -1 - blocks // 8]]] for band in bands
    ]
    cells = rms(fast.reshape(-1, 12))
    sharp = np.where(cells > rms(wide.reshape(-1, 12)) / 2, cells, 0)
    windows = [slice(start, start + 20) for start in range(0, len(cells) - 19, 10)]
    floor = min(np.sort(cells[window])[6] for window in windows)
    beat = min(sharp[window].max() for window in windows)
    expected.append([floor, np.sort(cells)[len(cells) // 2], beat])
    sizes = np.empty((4, 3))
    _measure_rms(wide, fast, 12, 7, 5.0, np.zeros((5, len(cells))), sizes)
    assert sizes == pytest.approx(np.array(expected) / 5, rel=1e-12)
