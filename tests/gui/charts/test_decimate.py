import numpy as np
import pytest

from apenmon.gui.charts.decimate import Grid, bin_peaks


@pytest.mark.parametrize("seed", range(5))
def test_a_smooth_line_reaches_every_peak_and_trough_and_keeps_its_gaps(seed):
    random = np.random.default_rng(seed)
    times, grid = np.arange(20_000.0), Grid(0, 20_000, 200)
    values = 50 + np.cumsum(random.normal(0, 0.1, len(times)))
    values[[3000, 3001, 15_000]] += 40, -40, 30
    values[8000:9000] = np.nan
    x, y = bin_peaks(times, values, grid)
    assert len(x) < 1.2 * grid.columns
    assert set(values[[3000, 3001, 15_000]]) <= set(y)
    assert (np.nanmin(y), np.nanmax(y)) == (np.nanmin(values), np.nanmax(values))
    joined = np.isfinite(y[:-1]) & np.isfinite(y[1:])
    assert not (joined & (x[1:] > 8100) & (x[:-1] < 8900)).any()
    for time_s, drawn in zip(x[np.isfinite(y)], y[np.isfinite(y)], strict=True):
        near = values[np.abs(times - time_s) <= 60]
        assert np.nanmin(near) <= drawn <= np.nanmax(near)
