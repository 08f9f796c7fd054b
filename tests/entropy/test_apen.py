import doctest
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from apenmon import apen, apen_profile, select_m, select_r
from apenmon.entropy import apen as apen_module
from apenmon.entropy import dimension as dimension_module
from apenmon.entropy import sliding as sliding_module
from apenmon.entropy.limits import DEFINITIONS, LARGEST_N
from tests.entropy import naive
from tests.entropy.series import definitions, kinds, make, seeds

APPENDIX = [1, 2, 3, 1, 2, 4, 2, 1, 4, 5]


@settings(max_examples=300)
@given(kinds, seeds, st.integers(2, 140), st.integers(1, 16), st.floats(0, 3), definitions)
def test_apen_equals_the_definition(kind, seed, spare, m, r, definition):
    x = make(kind, m + spare, seed)
    assume(np.ptp(x) > 0)
    expected = naive.apen(x, m, r * np.std(x), definition)
    assert apen(x, m, r, definition=definition) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("definition", "m", "expected"),
    [
        ("bruhn", 1, 0.7324081924454064),
        ("bruhn", 2, 0.17328679513998632),
        ("pincus", 1, 0.5384035868639299),
        ("pincus", 2, 0.03624967113471511),
    ],
)
def test_bruhns_appendix_example(definition, m, expected):
    assert apen(APPENDIX, m, 0, definition=definition) == pytest.approx(expected, abs=1e-14)


def test_the_sign_of_a_negative_result_is_kept():
    assert apen([85, 80, 89] * 17, tolerance=3) == pytest.approx(-1.099654e-05, rel=1e-6)


def test_real_rr_intervals_give_antropys_value(data):
    intervals = np.loadtxt(data / "text" / "rr-ms.txt")[:300]
    assert apen(intervals) == pytest.approx(1.1013349463375923, abs=1e-13)


def test_a_long_series_equals_a_count_by_a_tree():
    from scipy.spatial import KDTree

    x = make("noise", 10_240)

    def phi(length):
        templates = np.lib.stride_tricks.sliding_window_view(x, length)
        found = KDTree(templates).query_ball_point(
            templates, 0.1 * x.std(), p=np.inf, return_length=True
        )
        return np.log(found / len(templates)).mean()

    assert apen(x, r=0.1) == pytest.approx(phi(2) - phi(3), abs=1e-11)


@pytest.mark.parametrize("definition", DEFINITIONS)
def test_the_profile_is_apen_at_each_r(definition):
    x = make("tenths", 150)
    profile = apen_profile(x, definition=definition)
    assert profile.r.tolist() == naive.MAX_GRID
    assert profile.apen.tolist() == [apen(x, r=r, definition=definition) for r in profile.r]
    expected = naive.curve(x, 2, profile.r * np.std(x), definition)
    np.testing.assert_allclose(profile.apen, expected, atol=1e-12)


def test_the_profile_takes_any_grid_and_shares_no_array():
    x, grid = make("noise", 100), np.array([0.5, 0, 2.0, 0.5])
    profile = apen_profile(x, 3, grid)
    assert profile.apen.tolist() == [apen(x, 3, r) for r in grid]
    assert not np.shares_memory(profile.r, grid)
    apen_profile(x).r[:] = 0
    assert apen_profile(x).r[0] == 0.01


@pytest.mark.parametrize("level", [0.0, 0.1, -1e300])
def test_a_constant_series_has_no_relative_r(level):
    x = np.full(100, level)
    assert all(math.isnan(apen(x, r=r)) for r in (0, 0.2, "max", "lu", "scholzel"))
    assert math.isnan(select_r(x, rule="makowski"))
    assert np.isnan(apen_profile(x).apen).all()
    assert apen(x, tolerance=0) == 0


@pytest.mark.parametrize("exponent", [-1000, -600, -340, 340, 600, 1020])
@pytest.mark.parametrize("r", [0.2, "max", "chon"])
def test_scale_changes_nothing_even_where_squares_leave_the_floats(exponent, r):
    x = make("noise", 200)
    assert apen(np.ldexp(x, exponent), r=r) == apen(x, r=r)


def _read_only(x):
    x = x.astype(float)
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        tuple,
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(object),
        lambda x: np.repeat(x.astype(float), 3)[::3],
        lambda x: x[::-1].astype(float)[::-1],
        np.ma.masked_array,
        _read_only,
    ],
)
def test_any_sequence_of_real_numbers_gives_the_same(convert):
    x = np.random.default_rng(1).integers(0, 256, 200)
    for function in (apen, select_r, select_m, lambda x: apen(x, r="lu")):
        assert function(convert(x)) == function(x.astype(float))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": [1, 2, math.nan, 4, 5]}, r"x\[2\] is nan"),
        ({"x": [1, 2, 3, 4, -math.inf]}, r"x\[4\] is -inf"),
        ({"x": []}, "0 samples; it needs from 4"),
        ({"x": [1, 2, 3]}, "3 samples; it needs from 4"),
        ({"x": np.broadcast_to(1.0, LARGEST_N + 1)}, "1,000,001 samples.* to 1,000,000"),
        ({"x": np.ones((50, 1))}, r"1 samples along axis -1 of its shape \(50, 1\)"),
        ({"axis": 1}, "axis = 1 .* from -1 to 0"),
        ({"x": [[1, 2], [3]]}, "sequence of real numbers"),
        ({"x": ["1", "2", "3", "4"]}, "needs real numbers"),
        ({"x": [1, None, 3, 4]}, "needs real numbers"),
        ({"x": np.ones(5, complex)}, "complex128"),
        ({"x": np.ma.masked_equal(APPENDIX, 4)}, "2 masked"),
        ({"m": 0}, "m = 0 .* from 1 to 16"),
        ({"m": 17}, "m = 17 .* from 1 to 16"),
        ({"m": 2.5}, "m = 2.5"),
        ({"m": True}, "m = True"),
        ({"r": -0.1}, "r = -0.1 .* 0 or above"),
        ({"r": math.nan}, "r = nan"),
        ({"r": None}, "r = None"),
        ({"r": "best"}, "'best' .* max, parabola"),
        ({"r": "lu", "m": 5}, "lu needs m from 2 to 4, not 5"),
        ({"r": "chon", "m": 1}, "chon needs m from 2 to 7, not 1"),
        ({"tolerance": math.inf}, "tolerance = inf"),
        ({"definition": "richman"}, "'richman' .* pincus, bruhn, castiglioni"),
    ],
)
def test_a_bad_argument_is_refused_with_its_value_and_limit(arguments, message):
    with pytest.raises(ValueError, match=message):
        apen(**{"x": APPENDIX, **arguments})


@pytest.mark.parametrize("grid", [[], [0.1, -0.2], [math.nan], "max", [[0.1, 0.2]]])
def test_a_bad_grid_is_refused(grid):
    with pytest.raises(ValueError, match=r"^r "):
        apen_profile(APPENDIX, r=grid)


def test_threads_do_not_disturb_each_other():
    series = [make("noise", 1024, seed) for seed in range(60)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda x: apen(x, r="max"), series))
    assert together == [apen(x, r="max") for x in series]


@pytest.mark.parametrize("module", [apen_module, dimension_module, sliding_module])
def test_the_examples_in_docstrings_run(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed
