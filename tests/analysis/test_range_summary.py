import numpy as np
import pytest

from apenmon.analysis.range_summary import ChannelReadings


def test_gaps_and_artefacts_are_not_usable_and_stay_out_of_an_epochs_quartiles():
    time_s = np.array([*range(1, 11), *range(31, 41)], dtype=float)
    usable = time_s > 4
    columns = {"apen": time_s, "depth_index": time_s, "et": np.full(20, np.nan)}
    readings = ChannelReadings("Fp1", time_s, usable, columns, {"BIS": 2 * time_s})
    summary = readings.summarize("all", 0, 40)
    assert summary.usable_share == pytest.approx(16 / 40)
    assert list(summary.indicators) == ["depth_index", "apen", "BIS"]
    first = readings.summarize("first", 0, 9).indicators
    assert first["apen"] == (5, 7, 6, 8)
    assert first["depth_index"] == (9, 5, 3, 7)
    assert first["BIS"].median == 10
    in_the_gap = readings.summarize("gap", 12, 28)
    assert in_the_gap.usable_share == 0 and in_the_gap.indicators["apen"].n == 0
