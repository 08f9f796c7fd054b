from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apenmon import effect_site
from apenmon.drugs.effect_site import Exposure, interpolate_gas, solve_ce, step_effect_site


def test_a_step_follows_the_closed_form_at_uneven_times():
    times = np.append(0, np.cumsum(np.random.default_rng(0).exponential(20, 50)))
    ce = effect_site(times, np.full(51, 6.0), 0.61, initial=0)
    np.testing.assert_allclose(ce, 6 * (1 - np.exp(-0.61 * times / 60)), atol=1e-12)


def test_it_starts_in_equilibrium_and_each_value_holds_until_the_next():
    ce = effect_site([0, 60, 120], [3, 9, 0], np.log(2))
    assert ce == pytest.approx([3, 3, 6])


@given(st.lists(st.tuples(st.floats(0, 600), st.floats(0, 18)), min_size=1), st.floats(0.01, 10))
def test_the_array_equals_the_live_steps(steps, ke0):
    seconds, levels = np.array(steps).T
    expected = [levels[0]]
    for step, level in zip(seconds[1:], levels, strict=False):
        expected.append(step_effect_site(expected[-1], level, ke0, step))
    assert effect_site(np.cumsum(seconds), levels, ke0) == pytest.approx(expected, abs=1e-9)


def test_the_slope_is_the_derivative_by_the_logarithm_of_ke0():
    times, levels = np.arange(0.0, 900, 9), np.random.default_rng(1).uniform(0, 9, 100)
    above, below = (effect_site(times, levels, 0.5 * np.exp(step)) for step in (1e-5, -1e-5))
    slope = solve_ce(times, levels, 0.5, levels[0])[1]
    np.testing.assert_allclose(slope, (above - below) / 2e-5, atol=1e-7)


def test_no_samples_give_none():
    assert effect_site([], [], 0.5).shape == (0,)


@pytest.mark.parametrize(
    ("times", "levels", "ke0", "message"),
    [
        ([0, 1], [1, 1], 0, "ke0 must be a finite number above 0, not 0"),
        ([0, 1], [1, 1], nan, "ke0"),
        ([0, 1], [1, nan], 1, r"end_tidal\[1\] is nan"),
        ([0, 1], [1, -1], 1, r"end_tidal\[1\] is -1"),
        ([5, 1], [1, 1], 1, r"time_s\[1\] is 1 after 5"),
        ([0, 1], [1], 1, "lengths"),
        (np.array([0, 1], "timedelta64[ms]"), [1, 1], 1, "real numbers"),
    ],
)
def test_bad_arguments_are_named(times, levels, ke0, message):
    with pytest.raises(ValueError, match=message):
        effect_site(times, levels, ke0)


def test_the_concentration_is_unknown_outside_the_record_and_for_a_while_after_a_long_hole():
    times = np.arange(100.0, 1000)
    levels = np.full(900, 6.0)
    levels[(times >= 200) & (times < 230) | (times >= 400) & (times < 500) | (times >= 990)] = nan
    moments = np.array([50.0, 150, 210, 450, 590, 610, 995])
    ce = Exposure.at(moments, times, levels).ce(0.5)
    np.testing.assert_allclose(ce, [nan, 6, 6, nan, nan, 6, nan])


def test_measured_gas_is_interpolated_but_not_across_a_gap_or_from_a_typed_value():
    time_s = np.array([0.0, 2, 4, 10, 20, 30, 40, 50])
    end_tidal = np.array([1, 1, 3, np.nan, 5, 7, 2, 2])
    origin = np.array(list("m m mtm "))
    times, levels = interpolate_gas(time_s, end_tidal, origin == "m", origin == "t")
    assert times.tolist() == time_s.tolist()
    np.testing.assert_array_equal(levels, [1.5, 2.5, 3, np.nan, 5, 7, 2, 2])
