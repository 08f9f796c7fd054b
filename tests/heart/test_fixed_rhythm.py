import edfio
import numpy as np
import pytest

from apenmon.heart.beats import Beat
from apenmon.heart.variability import is_fixed_rhythm
from apenmon.pipeline.reading import Reading
from benchmarks.beats_material import simulate
from tests.heart.tools import RR, chain_for, only, run, run_rr

PACED = np.arange(0.5, 280, 60 / 70.3)


def assert_fixed(outputs, heart_rate=70.3):
    readings = only(Reading, outputs)
    assert {(reading.quality, reading.reason.code) for reading in readings} == {
        ("flat", "fixed_rhythm")
    }
    assert np.isnan([(one.apen, one.apen_fixed, one.trend) for one in readings]).all()
    assert readings[-1].heart_rate == pytest.approx(heart_rate, abs=0.3)


@pytest.mark.parametrize("rate", [100, 128, 360, 1000])
def test_a_paced_ecg_gives_its_rate_and_no_apen(rate):
    ecg = simulate(PACED, rate, 280)
    ecg += np.random.default_rng(0).normal(0, 0.08, len(ecg))
    assert_fixed(run(chain_for("ecg", rate=rate), np.arange(len(ecg)) / rate, ecg))


def test_the_paced_recording_gives_no_apen(data):
    ecg = edfio.read_edf(data.parent / "faults" / "signals" / "paced-fixed-70.edf").signals[0]
    rate = ecg.sampling_frequency
    assert_fixed(run(chain_for("ecg", rate=rate), np.arange(len(ecg.data)) / rate, ecg.data), 70)


@pytest.mark.parametrize("preset", [None, "lu2008-hrv"])
@pytest.mark.parametrize(("rate", "jitter_s"), [(128, 0), (250, 0), (1000, 0), (1024, 0.003)])
def test_paced_intervals_give_no_apen_on_any_clock(rate, jitter_s, preset):
    times = PACED + np.random.default_rng(0).normal(0, jitter_s, len(PACED))
    assert_fixed(run_rr(np.round(1000 * np.diff(np.round(times * rate)) / rate), preset=preset))


def test_a_pacemaker_that_changes_its_rate_is_still_fixed():
    jitter = np.diff(np.random.default_rng(0).normal(0, 2, 301))
    assert is_fixed_rhythm(np.repeat([857.0, 750.0], [130, 170]) + jitter)


@pytest.mark.parametrize("sd_ms", [2, 4, 8])
def test_real_hearts_keep_their_apen_however_little_they_vary(data, sd_ms):
    real = np.loadtxt(data / "text" / "rr-ms.txt")
    white = np.random.default_rng(0).normal(size=300)
    for shape in (real[:300], real[300:600], RR[:300], white):
        intervals = np.round(800 + sd_ms * (shape - shape.mean()) / shape.std())
        assert np.isfinite(only(Reading, run_rr(intervals))[0].apen)


def test_a_beat_gives_the_interval_that_was_analysed():
    values = [800.0] * 12 + [300, 510, 800, 550, 1050, 800]
    cleaned = [beat.nn_ms for beat in only(Beat, run_rr(values))[-6:]]
    assert cleaned == pytest.approx([np.nan, 810, 800, np.nan, np.nan, 800], nan_ok=True)
    assert [beat.nn_ms for beat in only(Beat, run_rr(values, clean=False))[-6:]] == values[-6:]
