from statistics import median

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apenmon.stats.trailing import TrailingMean, TrailingMedian, trailing_means


@given(
    st.lists(st.tuples(st.integers(1, 30), st.floats(-1, 3) | st.just(np.nan)), max_size=60),
    st.sampled_from([0, 0.25, 1]),
)
def test_the_trend_is_the_mean_of_the_usable_epochs_in_its_window(steps, least_usable):
    trend = TrailingMean(57, least_usable)
    times, values = np.cumsum([step for step, _ in steps]), np.array([value for _, value in steps])
    for time_s, value in zip(times, values, strict=True):
        window = values[(time_s - 57 < times) & (times <= time_s)]
        usable = window[np.isfinite(window)]
        enough = len(usable) >= max(1, least_usable * len(window))
        expected = usable.mean() if enough else np.nan
        assert trend.update(time_s, value) == pytest.approx(expected, abs=1e-12, nan_ok=True)


def test_a_window_of_zero_does_not_smooth():
    trend = TrailingMean(0)
    assert [trend.update(1.0, value) for value in (0.1, 0.7)] == [0.1, 0.7]


@given(st.lists(st.tuples(st.floats(0.1, 9), st.just(np.nan) | st.integers(0, 5)), max_size=60))
def test_the_trailing_median_is_the_median_of_its_window(steps):
    trailing, seen, time_s = TrailingMedian(10.0), [], 0.0
    for step_s, value in steps:
        time_s += step_s
        seen.append((time_s, value))
        recent = [one for at_s, one in seen if at_s > time_s - 10.0 and not np.isnan(one)]
        np.testing.assert_equal(trailing.update(time_s, value), median(recent or [np.nan]))


@pytest.mark.parametrize("window_s", [0, 0.5, 7, 57])
@pytest.mark.parametrize("count", [0, 1, 600])
def test_the_means_of_a_whole_series_are_those_taken_one_by_one(window_s, count):
    random = np.random.default_rng(0)
    time_s = 0.192 + np.cumsum(random.choice([0, 0.5, 1, 1, 1, 1, 9], count))
    values = random.normal(0, 1, count) * random.choice([1, 9e4, np.nan], count)
    values[300:400] = 0.7
    values[450:550] = np.nan
    mean = TrailingMean(window_s, least_usable=0.0)
    expected = np.array(list(map(mean.update, time_s.tolist(), values.tolist())))
    found = trailing_means(time_s, values, window_s)
    assert found == pytest.approx(expected, rel=1e-15, abs=1e-13, nan_ok=True)
    # Equal windows must stay tied, as ranks are taken of them.
    assert found[380:400].tolist() == expected[380:400].tolist()
