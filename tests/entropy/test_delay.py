"""With a delay, every rule and definition equals the naive reference, fresh and sliding."""

import copy
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from apenmon import SlidingApEn, apen, apen_profile, select_m, select_r
from apenmon.entropy.limits import DEFINITIONS, RULES, outside_its_fit
from tests.entropy import naive
from tests.entropy.series import definitions, kinds, make, seeds

delays = st.integers(2, 6) | st.integers(2, 40)
spares = st.integers(2, 12) | st.integers(2, 90)


@settings(max_examples=200)
@given(kinds, seeds, spares, st.integers(1, 6), delays, definitions)
def test_the_profile_equals_the_definition(kind, seed, spare, m, delay, definition):
    x, grid = make(kind, m * delay + spare, seed), np.array([0, 0.1, 0.3, 1, 5])
    assume(np.ptp(x) > 0)
    found = apen_profile(x, m, grid, definition=definition, delay=delay).apen
    assert found == pytest.approx(naive.curve(x, m, grid * np.std(x), definition, delay), abs=1e-12)


@settings(max_examples=120)
@given(kinds, seeds, spares, st.integers(2, 4), delays, st.sampled_from(RULES), definitions)
def test_each_rule_equals_its_definition(kind, seed, spare, m, delay, rule, definition):
    x = make(kind, m * delay + spare, seed)
    assume(np.ptp(x) > 0)
    r = select_r(x, m, rule, definition=definition, delay=delay)
    assert r == pytest.approx(naive.select_r(x, m, rule, definition, delay), abs=1e-9, nan_ok=True)


@settings(max_examples=150)
@given(
    kinds,
    seeds,
    spares,
    st.integers(2, 4),
    delays,
    st.sampled_from([*RULES, 0.2, 1.0]),
    definitions,
    st.lists(st.integers(1, 4) | st.integers(1, 130), min_size=1, max_size=10),
)
def test_sliding_equals_the_definition(kind, seed, spare, m, delay, r, definition, hops):
    n, options = m * delay + spare, {"definition": definition, "delay": delay}
    x = make(kind, n + sum(hops), seed)
    sliding, end = SlidingApEn(n, m, r, **options), 0
    for hop in [n, *hops]:
        end += hop
        result, window = sliding.update(x[end - hop : end]), x[end - n : end]
        assert repr(result.apen) == repr(apen(window, m, r, **options))
        if not math.isnan(result.apen):
            expected = naive.apen(window, m, result.tolerance, **options)
            assert result.apen == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("definition", DEFINITIONS)
@pytest.mark.parametrize(("n", "m", "delay"), [(1024, 2, 7), (1030, 3, 20), (1100, 1, 600)])
def test_a_delay_is_right_across_the_edges_of_blocks(n, m, delay, definition):
    x = make("tenths", n)
    expected = naive.apen(x, m, 0.2 * np.std(x), definition, delay)
    assert apen(x, m, definition=definition, delay=delay) == pytest.approx(expected, abs=1e-12)


def test_a_copy_keeps_the_delay():
    x, sliding = make("noise", 101), SlidingApEn(100, delay=5)
    sliding.update(x[:100])
    assert copy.deepcopy(sliding).update(x[100]).apen == apen(x[1:], r="max", delay=5)


def test_m_is_chosen_at_the_delay():
    henon = [0.1, 0.3]
    for _ in range(1200):
        henon.append(1 - 1.4 * henon[-1] ** 2 + 0.3 * henon[-2])
    three_orbits_in_turn = np.reshape(henon[2:], (3, -1)).T.ravel()
    assert select_m(three_orbits_in_turn, delay=3) == 2
    assert select_m(three_orbits_in_turn) != 2


@pytest.mark.parametrize("delay", [0, -1, 1.5, True, None, 10_001])
def test_an_impossible_delay_is_refused(delay):
    with pytest.raises(ValueError, match="delay = "):
        apen(make("noise", 50), delay=delay)


def test_a_series_too_short_for_the_delay_is_refused():
    with pytest.raises(ValueError, match="needs from 52"):
        apen(make("noise", 51), delay=25)
    with pytest.raises(ValueError, match="from 52"):
        SlidingApEn(51, delay=25)


def test_a_formula_is_doubted_only_outside_its_fit():
    assert "delay = 4 to 20, not 1" in str(outside_its_fit("makowski", 1024, 2, 1))
    misses = outside_its_fit("lu", 2000, 2, 3).values["misses"]
    assert misses == "N = 200 to 1000, not 2000, and delay = 1, not 3"
    assert not any(outside_its_fit(rule, 300, 2, 1) for rule in ("max", "chon", 0.2))
    assert not outside_its_fit("makowski", 1024, 2, 10)
