import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apenmon.pipeline.trend import TrailingMean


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
