import numpy as np
import pytest

from apenmon.case.readings import Readings
from apenmon.pipeline.events import SettingsMarker


def test_gaps_and_artefacts_are_not_usable_and_stay_out_of_an_epochs_quartiles():
    time_s = np.array([*range(1, 11), *range(31, 41)], dtype=float)
    quality = np.where(time_s > 4, "ok", "artefact")
    columns = {"apen": time_s, "depth_index": time_s, "et": np.full(20, np.nan)}
    readings = Readings("Fp1", "eeg", time_s, quality, columns | {"bis": 2 * time_s})
    summary = readings.summarize("all", 0, 40)
    assert summary.usable_share == pytest.approx(16 / 40)
    assert list(summary.indicators) == ["depth_index", "apen", "BIS"]
    first = readings.summarize("first", 0, 9).indicators
    assert first["apen"] == (5, 7, 6, 8)
    assert first["depth_index"] == (9, 5, 3, 7)
    assert first["BIS"].median == 10
    in_the_gap = readings.summarize("gap", 12, 28)
    assert in_the_gap.usable_share == 0 and in_the_gap.indicators["apen"].n == 0


def readings_at(time_s, is_gap=None, changes=()):
    time_s = np.array(time_s, dtype=float)
    is_gap = np.zeros(len(time_s), dtype=bool) if is_gap is None else np.array(is_gap)
    columns = dict.fromkeys(("apen", "apen_fixed", "sef95", "sampen"), time_s)
    return Readings("Fp1", "eeg", time_s, np.where(is_gap, "gap", "ok"), columns, changes)


def changed(time_s, key):
    return [SettingsMarker(time_s, f"EEG: {key} = 3", "eeg", frozenset([key]))]


def test_the_usable_time_follows_the_pace_of_the_readings():
    racing_then_resting = np.cumsum([1.5] * 200 + [6.0] * 50)
    assert readings_at(racing_then_resting).summarize("", 0, 600).usable_share == 1
    longer_hop = readings_at([*range(1, 101), 130, 160], changes=changed(100.5, "hop"))
    assert longer_hop.summarize("", 0, 160).usable_share == 1
    hole_in_the_quick_part = readings_at([*range(10, 1001, 10), *range(1001, 1020), 1040, 1041])
    assert hole_in_the_quick_part.summarize("", 1001, 1041).usable_share == 0.5


def test_the_refills_of_a_signal_that_keeps_breaking_are_not_usable():
    time_s = [start + offset for start in range(0, 1000, 100) for offset in (90, 91, 99)]
    readings = readings_at(time_s, is_gap=[False, False, True] * 10)
    assert readings.summarize("", 0, 1000).usable_share == pytest.approx(20 / 1000)


@pytest.mark.parametrize(
    ("key", "blank"),
    [
        ("hop", set()),
        ("r", {"apen"}),
        ("m", {"apen", "apen_fixed"}),
        ("epoch", {"apen", "apen_fixed", "sampen"}),
    ],
)
def test_values_on_two_scales_are_not_summarised_together(key, blank):
    readings = readings_at(range(1, 101), changes=changed(50.5, key))
    across = readings.summarize("", 0, 100)
    assert {name for name, one in across.indicators.items() if not one.n} == blank
    assert (f"changed at 0:00:50 (EEG: {key} = 3)" in str(across.note)) == bool(blank)
    for one_side in (readings.summarize("", 0, 50.5), readings.summarize("", 50.5, 100)):
        assert not one_side.note and one_side.indicators["apen"].n == 50
