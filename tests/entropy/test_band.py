"""The band, and the kernel for many epochs, give what counting at each r gives."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from apenmon import SlidingApEn, apen
from apenmon.entropy.band import sum_band
from apenmon.entropy.measure import measure
from apenmon.entropy.rules import GRIDS, MAX_GRID
from apenmon.entropy.window import Window, measure_epochs
from apenmon.entropy.workspace import LONG_SUMS, SHORT_SUMS
from tests.entropy.series import definitions, kinds, make, seeds


def assert_equal_sums(window, grid, sd):
    held = sum_band(*window.band_arguments, grid, sd, window.sums)
    for point in range(1, held + 1):
        expected = measure(*window.work, None, grid[point - 1] * sd)[1:3]
        assert (window.sums[SHORT_SUMS, point], window.sums[LONG_SUMS, point]) == expected
    return held


@settings(max_examples=300)
@given(
    st.lists(kinds, min_size=2, max_size=2),
    seeds,
    st.integers(2, 200) | st.integers(200, 1500),
    st.integers(1, 5),
    st.sampled_from([1, 1, 2, 7, 150]),
    definitions,
    st.sampled_from(sorted(GRIDS)),
)
def test_the_sums_are_those_of_counting_afresh(two_kinds, seed, spare, m, delay, definition, rule):
    window = Window(m * delay + spare, m, definition, delay=delay)
    # The second finds what the first has left in the arrays.
    for kind in two_kinds:
        window.push("x", make(kind, window.n, seed))
        assume(window.sd > 0)
        assert_equal_sums(window, GRIDS[rule], window.sd)


@pytest.mark.parametrize("nudge", [0, 1e-16, -1e-16, 3e-7, -3e-7, 1e-5, -1e-5])
@pytest.mark.parametrize("delay", [1, 3])
def test_distances_at_or_beside_a_point_of_the_grid_fall_on_the_right_side(nudge, delay):
    window = Window(400, 2, "pincus", delay=delay)
    window.push("x", np.random.default_rng(1).integers(0, 150, 400) * 0.01)
    assert assert_equal_sums(window, MAX_GRID, 1.0 + 2 * nudge) > 20


@pytest.mark.parametrize(("n", "least"), [(300, 32), (1024, 20), (4096, 5)])
def test_the_band_holds_the_points_around_the_usual_maximum(n, least):
    window = Window(n, 2, "pincus")
    window.push("x", make("noise", n))
    assert assert_equal_sums(window, MAX_GRID, window.sd) >= least


def test_a_count_above_127_fits():
    x = np.append(np.zeros(128), np.linspace(5, 50, 200))
    window = Window(len(x), 1, "castiglioni")
    window.push("x", x)
    assert assert_equal_sums(window, MAX_GRID, window.sd) >= 4


@settings(max_examples=60)
@given(kinds, seeds, st.integers(8, 400), st.sampled_from(["max", 0.2, 0.0]), definitions)
def test_many_epochs_at_once_equal_each_alone(kind, seed, n, r, definition):
    x, options = make(kind, 3 * n, seed), {"definition": definition, "delay": 1 + seed % 2}
    x[-1] = np.nan
    starts = np.array([n, 0, 1, 2 * n])
    *rows, last = measure_epochs(x, starts, n, 2, r, 0.2, **options)
    assert np.isnan(last).all()
    for row, start in zip(rows, starts, strict=False):
        epoch = x[start : start + n]
        expected = *SlidingApEn(n, 2, r, **options).update(epoch), apen(epoch, **options)
        np.testing.assert_array_equal(row, expected)


def test_an_epoch_outside_the_series_is_refused():
    with pytest.raises(ValueError, match="outside"):
        measure_epochs(np.zeros(100), np.array([51]), 50, 2, "max", 0.2)
