import csv
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apenmon.case.results import Results, export_csv
from apenmon.case.spectra import SpectrogramBuffer
from apenmon.core.streams import Marker
from apenmon.drugs.gas import GasLevel
from apenmon.gui.charts.decimate import Grid, bin_means, bin_min_max, flagged_fractions
from apenmon.heart.beats import Beat
from apenmon.pipeline.events import Revision, Rewind, Trace, Waiting, filling
from apenmon.pipeline.reading import Reading


def reading(time_s, channel="Fp1", quality="ok", **numbers):
    return Reading(float(time_s), channel, "eeg", quality, **{"apen": time_s / 1000, **numbers})


def filled(times):
    history = Results()
    history.write([reading(time_s) for time_s in times])
    return history


def test_every_reading_comes_back_exactly():
    snapshot = filled(range(1, 2001)).snapshot("Fp1")
    assert [(each.time_s, each.apen) for each in snapshot.all_readings()] == [
        (time_s, time_s / 1000) for time_s in range(1, 2001)
    ]


def test_a_hole_has_no_reading_even_when_nothing_announced_it():
    snapshot = filled([*range(10, 20), *range(60, 70)]).snapshot("Fp1")
    assert [snapshot.reading_at(time_s) for time_s in (5, 30, 59.9, 80)] == [None] * 4
    assert snapshot.reading_at(14.5).time_s == 15


def test_a_short_wait_is_a_hole_too():
    history = filled(range(10, 20))
    history.write([Waiting(20.0, "Fp1", filling(125, 250)), reading(21)])
    assert history.snapshot("Fp1").reading_at(20) is None


def test_a_long_hop_is_no_hole():
    snapshot = filled(range(60, 600, 60)).snapshot("Fp1")
    assert [snapshot.reading_at(time_s).time_s for time_s in (61, 130, 530)] == [120, 180, 540]


def test_a_rewind_drops_what_is_later_and_leaves_a_snapshot_alone():
    history = filled(range(1, 101))
    trace = Trace("Fp1", "eeg", np.arange(10.0), np.ones(10), "µV")
    later = [Marker(70.0, "late"), GasLevel(70.0, 6.0, 5.0), Beat(70.0, "Fp1", 800.0, "normal")]
    history.write([trace, Marker(50.0, "kept"), GasLevel(50.0, 3.0, 2.0), *later])
    before = history.snapshot("Fp1")
    history.write([Rewind(50.0), reading(51, apen=9.0)])
    after = history.snapshot("Fp1")
    assert [each.apen for each in after.all_readings()][-2:] == [0.05, 9.0]
    assert (len(after.waveform), len(after.beats), len(history.gas())) == (0, 0, 1)
    assert history.markers() == (Marker(50.0, "kept"),)
    assert before.reading_at(51).apen == 0.051


def test_a_measure_cannot_take_the_place_of_one_of_our_columns():
    history = Results()
    history.write([reading(1), reading(2, extras={"quality": 7.0, "apen": 8.0})])
    _, second = history.snapshot("Fp1").all_readings()
    assert (second.quality, second.apen) == ("ok", 0.002)


def test_only_the_last_seconds_of_a_trace_are_kept():
    history = Results()
    for start in range(0, 60_000, 50):
        count = np.arange(start, start + 50.0)
        history.write([Trace("Fp1", "eeg", count / 100, count, "µV")])
    values = history.snapshot("Fp1").waveform["value"]
    assert 1000 < len(values) < 3000
    assert values.tolist() == list(range(60_000 - len(values), 60_000))


def test_spectra_stay_within_their_budget_and_cover_the_whole_case():
    spectra = SpectrogramBuffer(126)
    for second in range(5000):
        spectra.add(second, np.full(126, 10 ** (second / 1000)), max_rows=400)
    assert spectra.snapshot().depths.base.nbytes <= 400 * 126
    times = np.arange(0.0, 5000, 7)
    decibels = spectra.snapshot().decibels_near(times)[:, 0]
    assert decibels == pytest.approx(times / 100, abs=0.6)
    assert decibels[-10:] == pytest.approx(times[-10:] / 100, abs=1e-4)


def test_a_spectrum_keeps_its_shape_at_any_scale():
    for scale in (1e-12, 1.0, 1e12):
        power = scale * np.logspace(0, -6, 126)
        spectra = SpectrogramBuffer(126)
        spectra.add(0.0, power, max_rows=10)
        kept = spectra.snapshot().decibels_near(np.zeros(1))[0]
        assert kept == pytest.approx(10 * np.log10(power), abs=0.21)


@given(st.integers(0, 2**32), st.integers(1, 40))
def test_an_outline_keeps_the_extremes_of_each_bin(seed, columns):
    random = np.random.default_rng(seed)
    times, values = np.sort(random.uniform(0, 100, 300)), random.normal(size=300)
    values[random.random(300) < 0.2] = np.nan
    grid = Grid(0, 100, columns)
    x, y = bin_min_max(times, values, grid)
    edges = grid.edges()
    for start, end in pairwise(edges):
        inside = [v for t, v in zip(times, values, strict=True) if start <= t < end and v == v]
        drawn = [v for t, v in zip(x, y, strict=True) if start <= t < end and v == v]
        assert sorted(drawn) == ([min(inside), max(inside)] if inside else [])


@pytest.mark.parametrize("decimate", [bin_min_max, bin_means])
@given(st.integers(100, 900), st.integers(130, 900), st.integers(30, 2000))
def test_no_line_crosses_a_hole_that_is_wider_than_a_bin(decimate, start, length, columns):
    rows = filled([*range(1, start), *range(start + length, 1900)]).snapshot("Fp1").readings
    x, y = decimate(rows.times, rows["apen"], Grid(0, 1900, columns))
    joined = np.isfinite(y[:-1]) & np.isfinite(y[1:])
    middle = start + length / 2
    assert joined.any()
    assert not (joined & (x[:-1] < middle) & (x[1:] > middle)).any()


def test_shares_weigh_each_row_by_the_time_it_stands_for():
    times, flags = np.array([0.0, 1, 2, 6, 8]), np.array([True, False, True, True, False])
    fractions = flagged_fractions(times, flags, np.array([-4.0, 0, 4, 8, 12]))
    assert fractions.tolist() == [0, 0.75, 0.5, 0]


def test_an_export_is_in_order_of_time_and_then_of_channel(tmp_path):
    history = Results()
    history.write([reading(time_s, label) for time_s in (1, 2) for label in ("O1", "=Fp1")])
    path = export_csv(tmp_path / "readings.csv", history.snapshots(), [])
    rows = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))[1:]
    assert [row[:2] for row in rows] == [["1", "O1"], ["1", "'=Fp1"], ["2", "O1"], ["2", "'=Fp1"]]
    assert list(tmp_path.iterdir()) == [path]


def test_past_its_budget_every_reading_is_kept_to_seven_digits(monkeypatch):
    monkeypatch.setattr("apenmon.case.results._EXACT_BYTES", 24 * 9000)
    history, times = Results(), np.arange(1.0, 10_001)
    history.write([reading(time_s, apen=time_s / 7) for time_s in times[:8000]])
    exact = history.snapshot("Fp1")
    history.write([reading(time_s, apen=time_s / 7) for time_s in times[8000:]])
    history.write([Revision(0.0, times, {"et": np.full(10_000, 3.3)}, None)])
    snapshot = history.snapshot("Fp1")
    assert exact.reading_at(100).apen == 100 / 7
    assert sum(column.itemsize for column in snapshot.readings.columns.values()) == 10
    assert [one.apen for one in snapshot.all_readings()] == pytest.approx(times / 7, rel=2e-7)
    assert snapshot.reading_at(100).et == 3.3
