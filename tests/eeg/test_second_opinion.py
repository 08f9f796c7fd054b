"""The second opinion: noise gets no number, and a low number needs evidence of anaesthesia."""

import numpy as np
import pytest

from apenmon.eeg.depth_index import (
    CONFLICT,
    MODEL_FILE,
    WAKING_RHYTHMS,
    Opinion,
    Terms,
    depth_index,
    fitted_model,
)
from apenmon.eeg.second_opinion import NOISY_BURSTS, NOT_EEG, log_odds
from benchmarks.depth import changes
from benchmarks.depth.fit import Example, HeldOut, Measured, as_json, fit_network
from benchmarks.depth.recordings import load
from tests.eeg.tools import column, read


def settled(readings, name="depth_index"):
    return column([reading for reading in readings if reading.time_s > 30], name)


@pytest.fixture
def asleep(data):
    return load(data / "theatre" / "theatre04.edf").part(900, 90)


@pytest.mark.parametrize("exponent", [0, 1, 2, 3])
def test_noise_has_neither_an_index_nor_a_trend_but_keeps_its_apen(exponent):
    readings = changes.coloured_noise(exponent, 50, 120, seed=1).readings()
    assert np.isnan([settled(readings), settled(readings, "trend")]).mean() > 0.9
    assert not (column(readings, "depth_index") <= 60).any()
    assert readings[-1].index_reason == readings[-1].reason == NOT_EEG
    assert readings[-1].index_terms.opinion.no_eeg > 0.9
    assert readings[-1].apen > 0 and np.isnan(readings[-1].bsr)


@pytest.mark.parametrize(
    "options", [{"unit": "counts"}, {"epoch": 512}, {"epoch": 2048}, {"high_hz": 30}, {"m": 3}]
)
def test_the_trend_tells_noise_from_eeg_at_other_settings(asleep, options):
    drift = changes.coloured_noise(2, 50, 90, seed=2)
    assert np.isnan(settled(read(drift.samples, 128.0, hop=500, **options), "trend")).mean() > 0.8
    assert np.isfinite(settled(read(asleep.samples, 128.0, hop=500, **options), "trend")).all()


@pytest.mark.parametrize("name", ["loose-lead-drift", "white-noise"])
def test_a_loose_lead_is_blank(data, name):
    readings = load(data.parent / "faults" / "signals" / f"{name}.edf").readings(hop=125)
    assert np.isnan([column(readings, "depth_index"), column(readings, "trend")]).mean() > 0.95


def test_the_numbers_go_when_the_lead_comes_loose_and_return_with_the_eeg(asleep):
    loose = changes.spliced(asleep, changes.coloured_noise(2, 50, 90, seed=3))
    readings = changes.spliced(loose, asleep).readings()
    times, index = column(readings, "time_s"), column(readings, "depth_index")
    assert np.isnan(index[(times > 120) & (times < 180)]).all()
    assert index[times > 215] == pytest.approx(index[times < 90][-1], abs=6)


@pytest.mark.parametrize("name", ["s00", "s05", "s09"])
def test_a_person_at_rest_with_closed_eyes_does_not_read_as_anaesthetised(data, name):
    readings = load(data / "paired" / f"{name}-rest.edf").readings()
    assert not (settled(readings) <= 60).any()
    assert np.nanmedian(settled(readings)) > 80


def test_anaesthesia_at_80_hz_reads_as_at_128_hz_with_no_word_of_a_filter(asleep):
    slow = changes.resampled(80)(asleep).readings()
    assert settled(slow).mean() == pytest.approx(settled(asleep.readings()).mean(), abs=3)
    assert not any(reading.index_note for reading in slow)


def test_an_induction_on_a_sedline_has_an_index(data):
    readings = load(data / "monitors" / "sedline" / "p00-1.edf").readings()
    times, index = column(readings, "time_s"), column(readings, "depth_index")
    assert np.nanmedian(index[times < 170]) > 80
    assert np.nanmedian(index[times > 330]) < 60
    assert np.isfinite(index).mean() > 0.6


@pytest.mark.parametrize(("rms_uv", "exponent"), [(3, 0), (3, 1), (4, 0), (5, 1), (8, 0)])
def test_noise_between_bursts_does_not_read_as_light(asleep, rms_uv, exponent):
    readings = changes.with_noisy_suppression(rms_uv, 0, exponent=exponent)(asleep).readings()
    assert not (settled(readings) > 60).any()
    assert rms_uv < 8 or NOISY_BURSTS in {reading.index_reason for reading in readings}


@pytest.mark.parametrize("rms_uv", [3, 6])
def test_real_suppression_under_noise_has_no_ratio_rather_than_one_of_zero(data, rms_uv):
    deep = load(data / "theatre" / "theatre07.edf").part(240, 180)
    assert np.nanmedian(settled(deep.readings(), "bsr")) > 60
    noise = changes.coloured_noise(0, rms_uv, 180, seed=6).samples
    bsr = settled(read(deep.samples + noise, 128.0, hop=625), "bsr")
    assert np.isnan(bsr).mean() > 0.9


@pytest.mark.parametrize(
    ("exponent", "change"),
    [
        (0, changes.swelling(0.5, 1, seed=1)),
        (2, changes.swelling(0.3, 1, seed=2)),
        (2, changes.with_pops(60, 6, 0.25, seed=4)),
    ],
)
def test_noise_that_swells_or_pops_is_mostly_blank(exponent, change):
    index = settled(change(changes.coloured_noise(exponent, 30, 240, seed=5)).readings())
    assert np.isnan(index).mean() > 0.7
    assert not (index <= 60).any()


@pytest.mark.parametrize(("hz", "order"), [(5, 1), (8, 2), (15, 2), (20, 4)])
def test_low_passed_noise_does_not_read_as_anaesthesia(hz, order):
    noise = changes.low_passed_over_hiss(hz, order, seed=3)(changes.coloured_noise(1, 40, 120, 5))
    assert not (settled(noise.readings()) <= 60).any()


def test_a_patient_who_was_surely_awake_stays_so_on_tensing(data, asleep):
    calm = load(data / "theatre" / "theatre02.edf").part(20, 40)
    tense = changes.with_muscle(12, 0)(load(data / "paired" / "s00-rest.edf").part(0, 60))
    tense = changes.resampled(round(calm.rate))(tense)
    assert (settled(changes.spliced(calm, tense).readings()) > 80).all()
    tense_asleep = changes.with_muscle(12, 40)(asleep)
    assert not (settled(changes.spliced(calm, tense_asleep).readings())[-8:] > 75).any()


LIGHT = Terms(1.1, 1.2, 1.0, 0, 0, Opinion(-5, -5, -5))
DEEP = LIGHT._replace(apen_broad=0.8, apen_upper=0.9)


@pytest.mark.parametrize(
    ("terms", "change", "reason"),
    [
        (LIGHT, {"opinion": Opinion(-5, 0, 5)}, CONFLICT),
        (LIGHT, {"lost_hz": 17}, CONFLICT),
        (DEEP, {"opinion": Opinion(-5, 5, 5)}, CONFLICT),
        (DEEP, {"blinks": 1.5}, CONFLICT),
        (DEEP, {"opinion": Opinion(3, -5, -5, objection=NOT_EEG)}, NOT_EEG),
    ],
)
def test_low_entropy_without_evidence_of_anaesthesia_is_blank(terms, change, reason):
    assert depth_index(terms, fitted_model())[0] <= 60
    value, why = depth_index(terms._replace(**change), fitted_model())
    assert np.isnan(value)
    assert why == reason


def test_a_filter_does_not_blank_a_low_entropy():
    assert depth_index(DEEP._replace(lost_hz=17), fitted_model())[0] <= 60


def test_a_low_entropy_reads_as_the_lowest_grade_only_with_suppression():
    low = DEEP._replace(apen_broad=0.4, apen_upper=0.4)
    assert 28 < depth_index(low, fitted_model())[0] < 35
    assert depth_index(low._replace(suppression=0.3), fitted_model())[0] == 25


def test_waking_rhythms_raise_the_index_and_say_so():
    terms = LIGHT._replace(opinion=Opinion(-5, 5, 5))
    assert depth_index(terms, fitted_model()) == (pytest.approx(93), WAKING_RHYTHMS)


def test_the_model_is_a_few_kilobytes_in_the_form_that_the_fit_writes():
    assert as_json(fitted_model()) == MODEL_FILE.read_text("utf-8")
    assert MODEL_FILE.stat().st_size < 6500


def test_a_network_learns_a_curved_boundary_and_the_same_one_each_time():
    points = np.random.default_rng(0).normal(50, 10, (600, 2))
    is_far = np.hypot(*(points - 50).T) > 12
    states = np.where(is_far, "far", "near")
    rows = [Example("", "", state, tuple(row)) for state, row in zip(states, points, strict=True)]
    first, second = (fit_network(rows, "far", ("near",), decay=1e-3) for _ in range(2))
    assert ((log_odds(first, points) > 0) == is_far).mean() > 0.95
    assert (first.weights == second.weights).all()


def test_a_source_is_scored_with_a_model_that_never_saw_it(monkeypatch, asleep):
    rows = [Example(source, "", "awake", ()) for source in ("theatre", "muse")]
    monkeypatch.setattr("benchmarks.depth.fit.fit", lambda measured, _: measured.examples)
    assert HeldOut(Measured([], rows)).model_for(asleep) == rows[1:]


@pytest.mark.parametrize("rms_uv", [4, 6, 8])
def test_slow_bursts_amid_noise_are_not_taken_for_blinks(data, rms_uv):
    deep = load(data / "monitors" / "sevoflurane" / "p00-4.edf").part(260, 200)
    readings = changes.with_noisy_suppression(rms_uv, 0, seed=rms_uv)(deep).readings()
    assert not (settled(readings) > 60).any()


def test_slow_waves_without_alpha_are_not_taken_for_drift(data):
    index = settled(load(data / "monitors" / "sevoflurane" / "p00-3.edf").part(0, 240).readings())
    assert (index <= 60).mean() > 0.9
