"""Suppression under a heartbeat or noise, and the waking EEG that looks like it."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from apenmon.eeg.suppression_ratio import HEARTBEAT, TOO_QUIET, WHITE_NOISE
from apenmon.pipeline.eeg import EegChain
from tests.eeg.tools import (
    after_eeg,
    column,
    exactly,
    feed,
    heartbeat,
    made_up_eeg,
    noise,
    plan_for,
    read,
    real_eeg,
    settings_with,
    tone,
)


def collapsing(before, after, share=1.0):
    """All of `before`, and then that share of every 8.192 s is `after`."""
    numbers = np.arange(len(after))
    rest = np.where(numbers % 1024 < share * 1024, after, np.resize(before, len(after)))
    return np.concatenate([before, rest])


def later(samples, after_s, **eeg):
    return [reading for reading in read(samples, hop=500, **eeg) if reading.time_s > after_s]


def assert_low_or_blank(readings, share=1.0):
    assert not (column(readings, "trend") > 1.3 * (1 - share) + 0.35).any()
    assert not (column(readings, "depth_index") > 45).any()
    assert not (column(readings, "bsr") < 100 * share - 30).any()
    assert all(reading.reason for reading in readings)


def assert_awake(readings):
    assert (column(readings, "trend") > 1).all()
    assert (column(readings, "bsr") < 3).all()


@pytest.mark.parametrize("size", [15, 40, 60, 150])
@pytest.mark.parametrize("per_minute", [45, 75, 120])
def test_an_isoelectric_eeg_with_a_heartbeat_never_reads_as_awake(size, per_minute):
    assert_low_or_blank(later(noise(7500, 1) + heartbeat(60, size, per_minute), 0))


@pytest.mark.parametrize("size", [20, 40, 60])
def test_silence_between_heartbeats_counts_as_suppression(size):
    last = read(after_eeg(noise(8000, 0.7) + heartbeat(64, size)), hop=500)[-1]
    assert last.quality == "suppressed"
    assert last.bsr > 90
    assert last.trend < 0.15


@pytest.mark.parametrize("record", ["101", "106", "122", "209"])
@pytest.mark.parametrize(("size", "hiss"), [(40, 1), (60, 1), (60, 3)])
def test_a_real_heartbeat_does_not_hide_suppression(data, record, size, hiss):
    wfdb = pytest.importorskip("wfdb")
    ecg = wfdb.rdrecord(str(data / "mitdb" / record), sampto=360 * 160).p_signal[:, 0]
    ecg = resample_poly(ecg - np.median(ecg), 25, 72)
    samples = collapsing(real_eeg(data, 1, 2720, 60), noise(12_500, hiss))
    assert_low_or_blank(later(samples + size * ecg / np.percentile(abs(ecg), 99.7), 125))


def test_a_heartbeat_that_hides_the_eeg_is_named():
    last = read(noise(2500, 2) + heartbeat(20, 80))[-1]
    assert (last.reason, np.isnan(last.trend), np.isnan(last.bsr)) == (HEARTBEAT, True, True)
    assert last.apen > 0


@pytest.mark.parametrize("size", [7, 20])
def test_a_heartbeat_on_living_eeg_is_not_suppression(size):
    assert_awake(later(made_up_eeg(60, size=size) + heartbeat(60, 40), 0))


@pytest.mark.parametrize(("case", "start_s"), [(1, 2720), (3, 7500), (23, 2400)])
@pytest.mark.parametrize("size", [2.5, 3, 4])
@pytest.mark.parametrize("share", [0.5, 0.75, 1])
def test_noisy_suppression_after_anaesthesia_is_low_or_blank(data, case, start_s, size, share):
    samples = collapsing(real_eeg(data, case, start_s, 60), noise(12_500, size), share)
    assert_low_or_blank(later(samples, 125), share)


def test_noisy_suppression_stays_blank_for_as_long_as_it_lasts_and_no_longer():
    eeg = made_up_eeg(90)
    readings = later(np.concatenate([eeg, noise(125 * 900, 3.5), eeg]), 0, r=0.2)
    during = [reading for reading in readings if 120 < reading.time_s < 990]
    assert {reading.reason for reading in during} == {TOO_QUIET}
    assert np.isnan([column(during, "trend"), column(during, "bsr")]).all()
    assert_awake(readings[-5:])


@pytest.mark.parametrize("size", [5, 8])
def test_loud_white_noise_after_anaesthesia_stays_blank_until_the_patient_wakes(data, size):
    parts = [real_eeg(data, 17, 3000, 60), noise(125 * 600, size), real_eeg(data, 17, 30, 100)]
    readings = later(np.concatenate([part - part.mean() for part in parts]), 95)
    during = [reading for reading in readings if reading.time_s < 660]
    assert np.isnan([column(during, "depth_index"), column(during, "trend")]).all()
    assert during[-1].index_reason == WHITE_NOISE
    assert readings[-1].depth_index > 80


@pytest.mark.parametrize(("case", "start_s"), [(1, 2720), (3, 7500)])
@pytest.mark.parametrize("share", [0.5, 0.75])
def test_loud_white_noise_between_bursts_is_low_or_blank(data, case, start_s, share):
    samples = collapsing(real_eeg(data, case, start_s, 60), noise(12_500, 5), share)
    assert_low_or_blank(later(samples, 125), share)


def test_alpha_that_goes_on_at_a_lower_gain_is_not_taken_for_hidden_suppression():
    eeg = made_up_eeg(150, size=5) + tone(150, 11, 13) * (1 + tone(150, 0.3, 0.3))
    eeg[125 * 60 :] *= 0.36
    readings = later(eeg, 70)
    assert not {reading.reason for reading in readings} & {TOO_QUIET, HEARTBEAT}
    assert np.isfinite(column(readings, "trend")).all()


def test_bursts_give_away_noisy_suppression_with_no_eeg_before_it():
    samples = np.where(np.arange(7500) % 1024 < 600, noise(7500, 3.5), made_up_eeg(60))
    assert_low_or_blank(later(samples, 0), 0.6)


@pytest.mark.parametrize("size", [5, 7, 10])
def test_small_waking_eeg_keeps_its_trend_even_straight_after_large_eeg(size):
    # Muscle waxes and wanes. Steady noise of this size would be no EEG.
    muscle = noise(10_000, 0.8 * size) * (1.2 + tone(80, 0.3, 0.4))
    tense = made_up_eeg(80, size=0.6 * size, seed=2) + muscle
    for waking in (made_up_eeg(80, size=size, seed=2), tense):
        assert_awake(later(collapsing(made_up_eeg(60, size=25), waking), 0))


@pytest.mark.parametrize(("case", "start_s", "seconds"), [(17, 0, 200), (7, 6120, 78)])
def test_real_quiet_waking_eeg_keeps_its_trend_unless_it_blinks(data, case, start_s, seconds):
    # Tense waking is told from muscle under anaesthesia by the anaesthesia that came before.
    before_s = min(start_s, 900)
    readings = later(real_eeg(data, case, start_s - before_s, before_s + seconds), before_s + 20)
    assert_awake([one for one in readings if one.trend > 0 or one.index_terms.blinks == 0])
    assert (column(readings, "depth_index") > 80).all()


def test_eye_movements_are_taken_neither_for_heartbeats_nor_for_anaesthesia(data):
    samples = real_eeg(data, 23, 0, 360)
    readings = read(samples, hop=625, limits=(samples.min(), samples.max()))
    assert np.nanmax(column(readings, "bsr")) < 20
    quiet = [reading for reading in readings if reading.time_s > 300]
    assert (column(quiet, "trend") > 1.4).all()


def test_without_compensation_the_trend_is_left_alone():
    samples = collapsing(made_up_eeg(40), noise(5000, 3.5))
    last = later(samples, 0, compensate=False)[-1]
    assert last.trend > 1
    assert np.isnan(last.bsr)


def test_hidden_suppression_and_counters_give_the_same_bits_in_any_chunking():
    hidden = collapsing(made_up_eeg(12), noise(2000, 3.5))
    beating = noise(3500, 0.7) + heartbeat(28, 40)
    samples = np.column_stack([hidden, beating, np.arange(3500) % 256])

    def run(cuts):
        return exactly(feed(EegChain(plan_for(3), settings_with()), samples, cuts=cuts))

    whole = run(())
    assert [row[0][2] for row in whole[-3:]] == ["ok", "suppressed", "flat"]
    assert whole[-3][0][3] == TOO_QUIET
    assert run(range(3500)) == run(range(0, 3500, 333)) == whole
