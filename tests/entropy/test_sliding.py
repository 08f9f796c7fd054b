import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apenmon import SlidingApEn, apen, select_r
from apenmon.entropy.limits import RULES
from tests.entropy import naive
from tests.entropy.series import definitions, kinds, make, seeds


def same(one, other):
    return one == other or (math.isnan(one) and math.isnan(other))


@settings(max_examples=300)
@given(
    kinds,
    seeds,
    st.integers(6, 200),
    st.integers(2, 4),
    st.sampled_from([*RULES, 0.2, 0.0, 1.0]),
    definitions,
    st.lists(st.integers(0, 4) | st.integers(0, 260), min_size=1, max_size=25),
)
def test_any_history_gives_the_bits_of_a_fresh_start(kind, seed, n, m, r, definition, hops):
    hops = [n - 2, *hops]
    x = make(kind, sum(hops), seed)
    sliding, end = SlidingApEn(n, m, r, definition=definition), 0
    for hop in hops:
        end += hop
        result = sliding.update(x[end - hop : end])
        if end < n:
            assert result is None
            assert math.isnan(sliding.apen_at(0.2))
            continue
        window = x[end - n : end]
        assert same(result.apen, apen(window, m, r, definition=definition))
        assert same(sliding.apen_at(0.2), apen(window, m, 0.2, definition=definition))
        assert same(result.tolerance, result.r * np.std(window))
        if isinstance(r, str):
            assert same(result.r, select_r(window, m, r, definition=definition))


@pytest.mark.parametrize("n", [1024, 3000])
def test_long_windows_give_the_bits_of_a_fresh_start(n):
    x = make("walk", n + 400) + make("noise", n + 400, seed=1)
    sliding, end = SlidingApEn(n), 0
    for hop in [n, 1, 1, 3, 14, 125, 1, 1, 250, 4]:
        end += hop
        assert sliding.update(x[end - hop : end]).apen == apen(x[end - n : end], r="max")


def test_an_absolute_tolerance_takes_the_place_of_r():
    x = make("coarse", 120)
    sliding = SlidingApEn(100, tolerance=1)
    sliding.update(x[:99])
    for end in range(100, 121):
        result, window = sliding.update(x[end - 1]), x[end - 100 : end]
        assert result.apen == pytest.approx(naive.apen(window, 2, 1), abs=1e-12)
        assert (result.r, result.tolerance) == (1 / np.std(window), 1)


def test_a_flat_stretch_is_blank_and_the_signal_after_it_is_exact():
    x = np.concatenate([make("noise", 50), np.full(52, 0.1), make("noise", 5)])
    sliding = SlidingApEn(50, r=0.2)
    results = [sliding.update(sample) for sample in x]
    assert all(math.isnan(value) for value in results[101])
    assert results[102].apen == apen(x[53:103])


@pytest.mark.parametrize(
    "bad", [math.nan, [1.0, math.inf], [math.nan] + [1.0] * 80, [[1.0, 2.0]], "3", None]
)
def test_a_rejected_call_changes_nothing(bad):
    x = make("noise", 51)
    sliding = SlidingApEn(50, r=0.2)
    before = sliding.update(x[:50])
    with pytest.raises(ValueError, match="samples"):
        sliding.update(bad)
    assert sliding.update([]) == before
    assert sliding.update(x[50]).apen == apen(x[1:])


def test_reset_forgets_every_sample():
    x = make("noise", 100)
    sliding = SlidingApEn(50, r=0.2)
    sliding.update(x[:50])
    sliding.reset()
    assert sliding.update([]) is None
    assert math.isnan(sliding.apen_at(0.2))
    assert sliding.update(x[50:99]) is None
    assert sliding.update(x[99]).apen == apen(x[50:])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize("options", [{}, {"tolerance": 0.3, "m": 3, "definition": "bruhn"}])
@pytest.mark.parametrize("fed", [0, 30, 70])
def test_a_copy_goes_on_by_itself(duplicate, options, fed):
    x = make("noise", 80)
    original = SlidingApEn(50, **options)
    last = original.update(x[:fed])
    twin = duplicate(original)
    assert twin.update([]) == last
    assert same(twin.apen_at(0.3), original.apen_at(0.3))
    assert [original.update(v) for v in x[fed:]] == [twin.update(v) for v in x[fed:]]


def test_a_result_cannot_be_changed():
    result = SlidingApEn(10).update(make("noise", 10))
    with pytest.raises(AttributeError):
        result.apen = 0


def test_threads_may_share_one_instance():
    sliding = SlidingApEn(500, r=0.2)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(sliding.update, make("noise", 3000).reshape(-1, 2)))
    assert sliding.update([]).apen == apen(sliding._window.contents())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 3}, "n = 3 .* from 4 to 1,000,000"),
        ({"n": 10**12}, "to 1,000,000"),
        ({"n": 100.5}, "n = 100.5"),
        ({"m": 8, "r": "chon"}, "from 2 to 7, not 8"),
        ({"tolerance": -1}, "tolerance = -1"),
        ({"definition": None}, "definition = None"),
    ],
)
def test_bad_settings_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        SlidingApEn(**options)
