from itertools import pairwise

import numpy as np
import pytest

from apenmon import apen
from apenmon.case.config import load_settings
from apenmon.core.plan import Lead
from apenmon.core.streams import Chunk
from apenmon.eeg.holes import HUM_RINGS
from apenmon.pipeline.events import Trace
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.route import SignalRunner
from tests.eeg.tools import (
    after_eeg,
    column,
    exactly,
    made_up_eeg,
    noise,
    only,
    plan_for,
    qualities,
    read,
    real_eeg,
    settings_with,
    tone,
)


def lost(samples, rate=125.0, hole_s=0.18, every_s=6.0):
    return np.arange(len(samples)) / rate % every_s >= every_s - hole_s


def with_nan(samples, *loss, **how):
    return np.where(lost(samples, *loss, **how), np.nan, samples)


def run(samples, rate, kept=slice(None), *, cuts=(), settings=None, leads=None):
    """Through the timeline, so that rows which are not kept are missing stamps."""
    samples = samples.reshape(len(samples), -1)
    plan = plan_for(samples.shape[1], rate, leads=leads)
    runner = SignalRunner(plan, settings or settings_with(), details=True, executor=None)
    times, samples = (np.arange(len(samples)) / rate)[kept], samples[kept]
    outputs = []
    for start, stop in pairwise([0, *sorted(cuts), len(times)]):
        outputs += runner.push(Chunk(times[start:stop], samples[start:stop]), 0.0)
    return outputs + runner.finish()


@pytest.mark.parametrize(("hole_s", "every_s"), [(0.18, 6), (0.012, 0.6), (0.047, 2.3)])
def test_short_holes_keep_the_trend_of_real_eeg(data, hole_s, every_s):
    intact, bridged = [], []
    for case in (1, 7, 15):
        samples = real_eeg(data, case, 1500, 150)
        intact += read(samples, hop=625)[11:]
        bridged += read(with_nan(samples, 125.0, hole_s, every_s), hop=625)[11:]
    assert np.abs(column(bridged, "trend") - column(intact, "trend")).mean() < 0.02
    assert column(bridged, "missing_percent").mean() == pytest.approx(100 * hole_s / every_s, 0.2)
    assert not column(intact, "missing_percent").any()


@pytest.mark.parametrize("rate", [100.0, 125.0, 256.0, 1000.0])
def test_missing_stamps_read_as_nan_does(rate):
    samples = made_up_eeg(29, rate)
    by_nan = only(Reading, run(with_nan(samples, rate), rate))
    by_stamps = only(Reading, run(samples, rate, ~lost(samples, rate)))
    assert qualities(by_nan, after_s=9) == {"ok"}
    assert column(by_stamps, "time_s") == pytest.approx(column(by_nan, "time_s"), abs=1e-3)
    assert np.array_equal(column(by_stamps, "apen"), column(by_nan, "apen"), equal_nan=True)
    assert "% of the samples were missing" in str(by_stamps[-1].reason)


@pytest.mark.parametrize("rate", [125.0, 256.0])
def test_chunking_never_changes_a_bridged_reading(rate):
    random = np.random.default_rng(3)
    samples = np.column_stack([made_up_eeg(40, rate, seed=seed) for seed in range(2)])
    for length in (1, 2, 5, 9, 20, 30, 45, 60, 200):
        start = random.integers(len(samples) - length)
        samples[start : start + length, random.integers(2)] = np.nan
    samples[-9:, 0] = np.nan
    kept = ~lost(samples, rate, 0.1, 7.0)
    leads = [Lead("alone", 0), Lead("pair", 0, reference=1)]
    whole = run(samples, rate, kept, leads=leads)
    assert {"ok", "gap"} <= qualities(only(Reading, whole))
    for cuts in (range(1, kept.sum(), 7), random.integers(1, kept.sum(), 30)):
        assert exactly(run(samples, rate, kept, cuts=cuts, leads=leads)) == exactly(whole)


def test_apen_is_exact_for_an_epoch_of_full_length_and_the_trace_shows_the_holes():
    outputs = run(with_nan(made_up_eeg(14)), 125.0, settings=settings_with(hop=10, r=0.2))
    readings = [reading for reading in only(Reading, outputs) if reading.time_s > 8.5]
    assert {len(reading.epoch) for reading in readings} == {1024}
    assert all(one.apen == pytest.approx(apen(one.epoch, 2, 0.2), abs=1e-9) for one in readings)
    drawn = np.concatenate([trace.values for trace in only(Trace, outputs)])
    assert np.isnan(drawn).sum() == lost(drawn).sum()


@pytest.mark.parametrize(("hole_s", "every_s"), [(0.14, 0.33), (0.008, 0.04), (0.6, 8)])
def test_heavy_loss_and_long_holes_stay_blank(hole_s, every_s):
    samples = made_up_eeg(30)
    readings = read(with_nan(samples, 125.0, hole_s, every_s))
    assert qualities(readings) == {"gap"}
    by_stamps = only(Reading, run(samples, 125.0, ~lost(samples, 125.0, hole_s, every_s)))
    assert np.isnan(column(by_stamps, "apen")).all()


def test_bruhn2000_bridges_nothing():
    settings = load_settings("bruhn2000")
    outputs = run(with_nan(made_up_eeg(30)), 125.0, settings=settings)
    assert qualities(only(Reading, outputs)) == {"gap"}


def test_hum_is_carried_across_a_hole_unless_it_comes_back_out_of_phase():
    samples = made_up_eeg(40, 250.0) + tone(40, 50.02, 100, 250.0)
    intact, bridged = read(samples, 250.0)[2:], read(with_nan(samples, 250.0), 250.0)[2:]
    assert abs(np.mean(column(bridged, "apen") - column(intact, "apen"))) < 0.02
    uncounted = lost(samples, 250.0, hole_s=0.009)
    slipped = with_nan(samples, 250.0)[~uncounted]
    readings = read(slipped, 250.0)[2:]
    assert "ok" not in qualities(readings)
    assert HUM_RINGS in column(readings, "reason")


def test_a_hole_neither_makes_suppression_nor_hides_it():
    active = read(with_nan(made_up_eeg(40, size=6) + noise(5000, 2), hole_s=0.49))
    assert np.nanmax(column(active, "bsr")) < 1
    suppressed = read(with_nan(after_eeg(noise(9000, 1)), hole_s=0.49))
    assert column(suppressed, "bsr")[-1] > 95
