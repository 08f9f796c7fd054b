"""The integer counts equal the naive ones, by either path."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apenmon import SlidingApEn
from apenmon.entropy.measure import measure
from apenmon.entropy.window import Window
from apenmon.entropy.workspace import AGE, GRID_SLOTS, LONG, MAIN_SLOT, TOLERANCE
from tests.entropy import naive
from tests.entropy.series import KINDS, kinds, make, seeds


def assert_naive_counts(window, slot, x, tolerance):
    long, short = np.divmod(window.work.counts[slot, : window.n - window.m], LONG)
    expected_short, expected_long = naive.counts(x, window.m, tolerance)
    assert short.tolist() == expected_short.tolist()
    assert long.tolist() == expected_long.tolist()


def count(window, x, tolerance):
    """Check the counts at a tolerance, and say whether they were counted afresh."""
    recounted = measure(*window.work, MAIN_SLOT, float(tolerance))[3]
    assert_naive_counts(window, MAIN_SLOT, x, tolerance)
    return recounted


@settings(max_examples=250)
@given(
    kinds,
    seeds,
    st.integers(2, 150),
    st.integers(1, 16),
    st.sampled_from([0, 0.05, 0.2, 1, 3]),
    st.lists(st.integers(1, 5) | st.integers(1, 200), min_size=1, max_size=10),
)
def test_counts_follow_any_hops_while_r_moves_with_the_sd(kind, seed, spare, m, r, hops):
    n = m + spare
    x = make(kind, n + sum(hops), seed)
    window, end = Window(n, m, "pincus"), 0
    for hop in [n, *hops]:
        end += hop
        window.push("x", x[end - hop : end])
        count(window, x[end - n : end], r * np.std(x[end - n : end]))


@settings(max_examples=150)
@given(kinds, seeds, st.integers(8, 90), st.integers(1, 5))
def test_a_distance_exactly_at_the_tolerance_matches(kind, seed, n, m):
    x = make(kind, n + 12, seed)
    rng = np.random.default_rng(seed)
    window = Window(n, m, "pincus")
    window.push("x", x[:n])
    distances = np.unique(naive.distances(x, 1))
    at = rng.integers(len(distances))
    for start in range(1, 13):
        window.push("x", x[start + n - 1 : start + n])
        at = np.clip(at + rng.integers(-3, 4), 0, len(distances) - 1)
        for tolerance in (distances[at], np.nextafter(distances[at], 0)):
            count(window, x[start : start + n], tolerance)


@pytest.mark.parametrize(
    ("kind", "n", "m"),
    [
        ("noise", 1023, 2),
        ("coarse", 1024, 2),
        ("walk", 1024, 3),
        ("tenths", 1025, 2),
        ("outlier", 1026, 1),
        ("sine", 1033, 9),
        ("noise", 2047, 2),
    ],
)
def test_counts_are_right_across_the_edges_of_blocks(kind, n, m):
    x = make(kind, n + 8)
    window = Window(n, m, "pincus")
    for start, end in [(0, n), (n, n + 8)]:
        window.push("x", x[start:end])
        count(window, x[end - n : end], 0.2 * window.sd)


def test_short_hops_update_the_counts_and_long_hops_count_afresh():
    x = make("noise", 700)
    window, end, paths = Window(300, 2, "pincus"), 0, []
    for hop in [300, 1, 1, 2, 4, 125, 1, 1]:
        end += hop
        window.push("x", x[end - hop : end])
        paths.append(count(window, x[end - 300 : end], 0.2 * window.sd))
    assert paths == [True, False, False, False, False, True, False, False]


def test_a_jump_in_amplitude_abandons_the_update_and_stays_exact():
    x = np.append(make("noise", 300), 50.0)
    window = Window(300, 2, "pincus")
    window.push("x", x[:300])
    count(window, x[:300], 0.2 * window.sd)
    window.push("x", x[300:])
    assert count(window, x[1:], 0.2 * window.sd)


@pytest.mark.parametrize("kind", ["noise", "tenths", "changing amplitude"])
def test_the_search_carries_exact_counts_for_each_r_that_it_visits(kind):
    x = make(kind, 260)
    sliding = SlidingApEn(200)
    sliding.update(x[:200])
    for sample in x[200:]:
        sliding.update(sample)
    window = sliding._window
    current = np.flatnonzero(window.work.states[GRID_SLOTS:, AGE] == 0) + GRID_SLOTS
    assert len(current) > 3
    for slot in current:
        assert_naive_counts(window, slot, x[60:], window.work.states[slot, TOLERANCE])


def test_nothing_drifts_over_a_hundred_thousand_hops():
    x = np.concatenate([make(kind, 7700) for kind in KINDS] + [make("noise", 200)])
    sliding = SlidingApEn(100, r=0.2)
    for sample in x[:, None]:
        result = sliding.update(sample)
    assert_naive_counts(sliding._window, MAIN_SLOT, x[-100:], result.tolerance)


@settings(max_examples=200)
@given(kinds, seeds, st.integers(4, 300) | st.integers(300, 8192))
def test_the_sd_is_numpys_to_the_last_bit(kind, seed, n):
    x = make(kind, n, seed)
    window = Window(n, 2, "pincus")
    window.push("x", x)
    assert window.sd == np.std(x) if np.ptp(x) else np.isnan(window.sd)


@pytest.mark.parametrize("kind", ["noise", "coarse", "constant runs"])
@pytest.mark.parametrize("n", [4, 1023, 1024])
def test_the_usual_window_gives_the_sums_of_the_general_count(kind, n):
    window = Window(n, 2, "pincus")
    window.push("x", make(kind, n))
    for tolerance in (0.0, 1.0, 100.0):
        general = measure(*window.work, MAIN_SLOT, tolerance)[:3]
        assert measure(*window.work, None, tolerance)[:3] == general
