from dataclasses import replace

import numpy as np
import pytest

from apenmon import prediction_probability
from apenmon.analysis.study import patient
from apenmon.analysis.study.cohort import Cohort
from apenmon.analysis.study.patient import SweepCell
from apenmon.analysis.study.protocol import EFFECT_SITE, Protocol, Span
from apenmon.case.case import plan_case
from apenmon.case.config import load_settings
from apenmon.case.readings import latest_values
from apenmon.core.messages import InputError
from apenmon.core.streams import Channel, Stream, Track
from apenmon.formats.labels import index_name
from apenmon.pipeline.reading import Reading
from apenmon.simulator.case import simulate_case, simulated_course
from tests.analysis.study.cases import QUICK, SECONDS, recording_of, signals, studied
from tests.plugin_packages import install as install
from tests.plugin_packages import measure


def readings(channels, config, overrides):
    case = plan_case(recording_of(channels), load_settings(config, overrides))
    return [output for output in case.outputs() if isinstance(output, Reading)]


@pytest.mark.parametrize(("seed", "config"), [(0, None), (1, None), (2, "bruhn2000")])
def test_the_ke0_behind_a_simulated_eeg_is_recovered_within_a_tenth(seed, config):
    case = studied(signals(seed), config=config, overrides={"measures": []} if config else QUICK)
    for name in ("trend", "apen_fixed", "BIS"):
        indicator = case.indicators[name]
        assert indicator.response.fit.ke0 == pytest.approx(simulated_course(seed).patient.ke0, 0.1)
        assert indicator.scores[EFFECT_SITE].pk > 0.9


def test_burst_suppression_counts_for_pk_but_does_not_bias_the_fit():
    case = studied(simulate_case(0), overrides={"measures": [], "eeg": {"hop": 625}})
    response, score = case.indicators["trend"].response, case.indicators["trend"].scores
    assert response.fit.ke0 == pytest.approx(simulated_course(0).patient.ke0, rel=0.1)
    assert response.fitted.sum() < 0.95 * score[EFFECT_SITE].points


def test_a_recorded_index_is_found_and_its_missing_values_are_not_fitted():
    index = signals(0)["BIS"].copy()
    index[300:400], index[700:720] = -1, 255
    fit = studied(signals(0) | {"BIS": index}).indicators["BIS"].response.fit
    assert (fit.c50, fit.gamma, fit.e0) == pytest.approx((6, 2, 98), rel=0.01)


def test_every_indicator_is_smoothed_like_the_trend_over_the_same_epochs():
    eeg = signals(0)["EEG"].copy()
    eeg[50_000:80_000] = 0
    eeg[200_000:200_500] = np.nan
    overrides = QUICK | {"eeg": QUICK["eeg"] | {"compensate": False}}
    case = studied(signals(0) | {"EEG": eeg}, overrides=overrides)
    trend = [reading.trend for reading in readings({"EEG": eeg}, None, overrides)]
    np.testing.assert_array_equal(case.indicators["trend"].values, trend)
    np.testing.assert_allclose(case.indicators["apen"].values, trend)
    assert case.left_out["flat"] > 20
    assert 8 < case.left_out_percent - 100 * case.left_out.get("artefact", 0) / case.epochs < 12
    assert len({one.scores[EFFECT_SITE].points for one in case.indicators.values()}) == 1


def test_the_depth_index_is_judged_wherever_the_monitor_shows_it():
    shown = np.array([one.depth_index for one in readings(signals(0), None, QUICK)])
    case = studied(signals(0), reference="BIS", subject={"awake": Span(0, 60)})
    index, trend = case.indicators["depth_index"], case.indicators["trend"]
    assert np.any(np.isfinite(shown) & np.isnan(trend.values))
    np.testing.assert_array_equal(index.values, shown)
    known = np.isfinite(shown)
    assert index.scores["BIS"].pk == prediction_probability(shown[known], case.reference[known]).pk
    assert index.scores[EFFECT_SITE].points == known.sum()
    assert np.isfinite(case.indicators["BIS"].values[known]).all()
    assert index.response.baseline == pytest.approx(np.nanmean(shown[case.readings.time_s <= 60]))


@pytest.mark.parametrize("smoothing", [{"trend_s": 0}, {"trend_s": 180, "trend_centred": True}])
def test_the_ke0_of_the_depth_index_does_not_follow_the_trends_window(smoothing):
    changed = QUICK | {"eeg": QUICK["eeg"] | smoothing}
    usual, other = (
        studied(signals(0), overrides=one).indicators["depth_index"].response.fit.ke0
        for one in (QUICK, changed)
    )
    assert other == usual


def test_bruhns_preset_takes_three_epochs_before_and_three_after():
    raw = readings(signals(0), "bruhn2000", {"measures": []})
    case = studied(signals(0), config="bruhn2000", overrides={"measures": []})
    for name, column in (("trend", "apen"), ("sef95", "sef95")):
        usable = [one.quality in ("ok", "suppressed") for one in raw]
        values = np.where(usable, [getattr(one, column) for one in raw], 0)
        means = np.convolve(values, np.ones(7), "valid") / np.convolve(usable, np.ones(7), "valid")
        np.testing.assert_allclose(case.indicators[name].values[3:-3], means)
        assert np.isnan(case.indicators[name].values[-3:]).all()
    whole = np.convolve(usable, np.ones(7), "valid") == 7
    assert whole.mean() > 0.9
    np.testing.assert_allclose(
        case.centre_s[3:-3][whole], case.readings.time_s[3:-3][whole] - 4.096
    )


def test_a_constant_concentration_gives_a_reason_and_no_numbers():
    case = studied(signals(0) | {"EtDES": np.random.default_rng(0).normal(6, 0.05, SECONDS)})
    for indicator in case.indicators.values():
        assert "constant" in indicator.response.fit.reason
        assert "constant" in indicator.scores[EFFECT_SITE].reason
        assert np.isnan([indicator.response.fit.c50, indicator.scores[EFFECT_SITE].pk]).all()


def test_sparse_gas_is_interpolated_as_holding_it_raises_ke0():
    recording = recording_of({"EEG": signals(0)["EEG"]})
    stream = Stream("gas", 1 / 60, (Channel("EtDES", "vol%"),), exact_times=True)
    gas = Track.from_arrays(stream, np.arange(0.0, SECONDS, 60), signals(0)["EtDES"][::60, None])
    case = studied(replace(recording, tracks=(*recording.tracks, gas)))
    held = studied(replace(recording, tracks=(*recording.tracks, gas)), hold_gas=True)
    assert "only every 60 s, and is interpolated" in str(case.notes[-1])
    assert "ke0 comes out too high" in str(held.notes[-1])
    truth = simulated_course(0).patient.ke0
    assert case.indicators["trend"].response.ke0 == pytest.approx(truth, rel=0.1)
    assert held.indicators["trend"].response.ke0 > 1.15 * truth
    assert case.indicators["trend"].scores[EFFECT_SITE].points > 280


def test_a_range_keeps_the_gas_that_came_before_it():
    case = studied(signals(0), subject={"span": Span(480, 1400)})
    response = case.indicators["BIS"].response
    assert len(response.effect) == case.epochs == 184
    assert response.fit.ke0 == pytest.approx(simulated_course(0).patient.ke0, rel=0.01)


def test_a_range_beyond_the_recording_is_refused():
    with pytest.raises(InputError, match="No epoch ends in the range from 9000 s"):
        studied(signals(0), subject={"span": Span(9000)})


def test_e0_is_the_awake_mean_or_else_the_given_value():
    clean = [one for one in readings(signals(0), None, QUICK) if one.quality == "ok"]
    awake = [one.sef95 for one in clean if one.time_s <= 60]
    given = {"sef95": 30.0}
    case = studied(signals(0), subject={"awake": Span(0, 60)}, baselines=given)
    assert case.indicators["sef95"].response.fit.e0 == pytest.approx(np.mean(awake))

    asleep = studied(signals(0), subject={"awake": Span(300, 400)}, baselines=given)
    assert asleep.indicators["sef95"].response.fit.e0 == 30
    assert asleep.indicators["trend"].response.baseline_source == "fitted"
    assert "not used as an awake baseline" in str(asleep.notes[-1])


@pytest.mark.parametrize("rising", [True, False])
def test_a_reference_is_met_at_the_time_of_the_reading_in_the_stated_direction(rising):
    case = studied(signals(0), reference="bis", rising=rising)
    truth = signals(0)["BIS"][case.readings.time_s.astype(int)]
    trend = case.indicators["trend"].values
    pk = prediction_probability(trend[np.isfinite(trend)], truth[np.isfinite(trend)]).pk
    assert case.indicators["trend"].scores["bis"].pk == pytest.approx(pk if rising else 1 - pk)
    assert list(case.indicators["BIS"].scores) == [EFFECT_SITE]


def test_a_recorded_value_holds_only_until_it_is_stale():
    recorded = np.array([10.0, 15, 20, 25, 100]), np.array([1, 2, np.nan, 4, 5])
    found = latest_values(*recorded, np.array([9.0, 10, 19, 21, 37, 38, 100]))
    np.testing.assert_array_equal(found, [np.nan, 1, 2, np.nan, 4, np.nan, 5])


@pytest.mark.parametrize(
    ("label", "name"),
    [("BIS/BIS", "BIS"), ("State Entropy (%)", "SE"), ("BIS/EEG1_WAV", None), ("BIS/SQI", None)],
)
def test_an_index_is_known_by_its_label(label, name):
    assert index_name(label) == name


def test_a_patient_with_two_channels_counts_once():
    case = studied({"EEG Fp1": signals(0)["EEG"], "EEG Fp2": signals(1)["EEG"]})
    assert case.readings.channel == "EEG Fp1"
    assert "Only EEG Fp1 is studied" in str(case.notes[-1])
    np.testing.assert_array_equal(
        case.indicators["trend"].values, studied(signals(0)).indicators["trend"].values
    )


def test_a_dead_first_lead_is_passed_over():
    eeg = signals(0)["EEG"]
    assert studied({"EEG Fp1": np.zeros_like(eeg), "EEG Fp2": eeg}).readings.channel == "EEG Fp2"


def test_a_plugins_measure_is_an_indicator(install):
    install("measures", "calm", measure("return 1 / np.std(epoch)"))
    indicator = studied(signals(0), overrides={"eeg": QUICK["eeg"]}).indicators["calm"]
    assert indicator.label == "A measure"
    assert indicator.scores[EFFECT_SITE].pk > 0.85


def test_a_column_that_is_declared_an_indicator_is_ranked(monkeypatch):
    monkeypatch.setattr(patient, "INDICATORS", (*patient.INDICATORS, "apen_fast"))
    indicator = studied(signals(0)).indicators["apen_fast"]
    assert indicator.label == "ApEn above 8 Hz"
    assert indicator.scores[EFFECT_SITE].pk > 0.7


def test_rr_intervals_are_dated_at_the_middle_of_their_beats():
    recording = simulate_case(0)
    overrides = {"measures": [], "heart": {"hop": 20, "trend_s": 0, "r": 0.2}}
    case = studied(replace(recording, tracks=recording.tracks[2:]), overrides=overrides)
    assert list(case.indicators) == ["trend", "apen", "apen_fixed"]
    beats = next(recording.tracks[2].read([0])).times
    middle_s = (
        beats[np.searchsorted(beats, case.readings.time_s[5] - 0.1) - 300] + case.readings.time_s[5]
    ) / 2
    assert case.centre_s[5] == pytest.approx(middle_s, abs=1)
    assert case.indicators["trend"].scores[EFFECT_SITE].pk > 0.6


def test_the_sweep_holds_the_main_result_at_the_main_settings():
    short = {label: values[: len(values) // 3] for label, values in signals(0).items()}
    del short["EtDES"]
    overrides = {"measures": []}
    case = studied(short, config="bruhn2000", overrides=overrides, reference="BIS", sweep=True)
    assert {cell.epoch for cell in case.sweep} == {256, 512, 1024, 2048}
    assert len(case.sweep) == 4 * 3 * 11
    main = case.indicators["apen"].scores["BIS"]
    assert case.sweep[SweepCell(1024, 2, "0.2", "BIS")].pk == pytest.approx(main.pk)
    assert case.sweep[SweepCell(1024, 2, "0", "BIS")].pk == 0.5


def test_the_sweep_keeps_the_delay_and_skips_an_epoch_too_short_for_it():
    short = {label: signals(0)[label][: len(signals(0)[label]) // 6] for label in ("EEG", "BIS")}
    overrides = {"measures": [], "eeg": {"delay": 100}}
    case = studied(short, config="bruhn2000", overrides=overrides, reference="BIS", sweep=True)
    assert {cell.epoch for cell in case.sweep} == {512, 1024, 2048}
    main = case.indicators["apen"].scores["BIS"]
    assert case.sweep[SweepCell(1024, 2, "0.2", "BIS")].pk == pytest.approx(main.pk)
    plain = studied(short, config="bruhn2000", overrides={"measures": []}, reference="BIS")
    assert main.pk != plain.indicators["apen"].scores["BIS"].pk


def test_agreement_pools_the_patients_and_needs_a_depth_index_as_reference():
    cases = [studied(signals(seed), reference="BIS") for seed in (0, 1)]
    cases = [
        replace(one, readings=replace(one.readings, columns={"depth_index": one.reference + n}))
        for n, one in zip((2, 6), cases, strict=True)
    ]
    cohort = Cohort(Protocol(load_settings(None), "BIS"), cases, [])
    assert cohort.separations["trend"].auc.value > 0.95
    assert cohort.bland_altman.bias.value == pytest.approx(4)
    assert not Cohort(Protocol(load_settings(None), "EtDES"), cases, []).separations
