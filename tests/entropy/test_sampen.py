import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from apenmon import multiscale_entropy, sampen, select_r
from apenmon.entropy.limits import RULES
from tests.entropy import naive
from tests.entropy.series import kinds, make, seeds


def close_to(expected):
    return pytest.approx(expected, abs=1e-12, nan_ok=True)


@settings(max_examples=300)
@given(kinds, seeds, st.integers(2, 140), st.integers(1, 6), st.integers(1, 7), st.floats(0, 2))
def test_sampen_equals_the_definition(kind, seed, spare, m, delay, r):
    x = make(kind, m * delay + spare, seed)
    assume(np.ptp(x) > 0)
    assert sampen(x, m, r, delay=delay) == close_to(naive.sampen(x, m, r * np.std(x), delay))


@pytest.mark.parametrize(
    ("n", "m", "delay"),
    [(1025, 2, 1), (1026, 1, 1), (2047, 2, 1), (2050, 2, 1), (2100, 3, 1), (1300, 2, 5)],
)
def test_a_distance_at_the_tolerance_matches_across_the_edges_of_blocks(n, m, delay):
    x = make("coarse", n)
    assert sampen(x, m, tolerance=1, delay=delay) == close_to(naive.sampen(x, m, 1, delay))


def test_a_series_counted_by_hand():
    # Of the first 8 templates, (1, 2) comes three times, and twice goes on to the same sample.
    x = [1, 2, 3, 1, 2, 4, 1, 2, 4, 5]
    assert sampen(x, r=0) == close_to(math.log((3 + 1) / 1))


def test_without_a_match_or_an_r_there_is_no_value():
    assert math.isnan(sampen(np.arange(50.0), r=0))
    assert math.isnan(sampen([1, 2, 3, 1, 2, 4], r=0))
    assert math.isnan(sampen(np.ones(50))) and math.isnan(sampen(np.ones(50), r="max"))
    assert sampen(np.ones(50), tolerance=0) == 0
    assert np.isnan(multiscale_entropy(np.ones(50), 3)).all()


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_chooses_r_as_for_apen(rule):
    x = make("noise", 300)
    assert sampen(x, r=rule, delay=2) == sampen(x, r=select_r(x, rule=rule, delay=2), delay=2)
    expected = multiscale_entropy(x, 3, r=select_r(x, rule=rule))
    np.testing.assert_array_equal(multiscale_entropy(x, 3, r=rule), expected)


@settings(max_examples=60)
@given(kinds, seeds, st.integers(5, 200), st.integers(1, 12), st.integers(1, 3), st.floats(0, 1))
def test_multiscale_entropy_equals_the_definition(kind, seed, n, scales, m, r):
    x = make(kind, n, seed)
    assume(np.ptp(x) > 0)
    expected = naive.multiscale_entropy(x, scales, m, r * np.std(x))
    assert multiscale_entropy(x, scales, m, r).tolist() == close_to(expected)


@pytest.mark.parametrize("kind", ["coarse", "constant runs", "walk"])
@pytest.mark.parametrize("m", [1, 2])
def test_scales_of_several_blocks_and_of_one_share_their_memory(kind, m):
    x = make(kind, 2100)
    before = sampen(x, m)
    expected = naive.multiscale_entropy(x, 4, m, 0.15 * np.std(x))
    assert multiscale_entropy(x, 4, m).tolist() == close_to(expected)
    assert sampen(x, m) == before


def test_a_long_series_in_which_everything_matches():
    assert sampen(make("noise", 4095), tolerance=100) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scales": 0}, "scales = 0"),
        ({"x": np.ones((2, 50))}, "one dimension"),
        ({"x": [1, 2, 3]}, "3 samples"),
        ({"x": [*range(50), math.nan]}, r"x\[50\] is nan"),
    ],
)
def test_multiscale_entropy_refuses_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        multiscale_entropy(**{"x": range(50), **arguments})
