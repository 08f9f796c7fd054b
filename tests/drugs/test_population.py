import numpy as np
import pytest

from apenmon import effect_site, fit_dose_response, fit_population
from apenmon.drugs.dose_response import as_record, fit_exposures
from apenmon.drugs.population import fit_records
from apenmon.stats.intervals import jackknife_margin
from tests.drugs.cohorts import TYPICAL, clean_case, cohort, noise

NAMES = ("ke0", "c50", "gamma")
TRUTH = [*TYPICAL.values()]


def values(fit):
    return [getattr(fit, name) for name in NAMES]


def test_the_reference_population_gives_what_nlme_gives(data):
    rows = np.loadtxt(data / "reference" / "population.csv", delimiter=",", skiprows=1)
    fit = fit_population([rows[rows[:, 0] == one, 1:].T for one in range(1, 13)], e0=1.5)
    assert values(fit) == pytest.approx([0.605, 5.887, 2.809], rel=0.002)
    assert [fit.omega[name] for name in NAMES] == pytest.approx([0.280, 0.204, 0.197], abs=0.002)
    assert (fit.e0, fit.omega["e0"], fit.warning) == (1.5, 0, "")
    assert fit.sigma == pytest.approx(0.0494, abs=1e-4)


def test_a_titrated_cohort_gives_the_geometric_means_in_spite_of_useless_patients():
    random = np.random.default_rng(0)
    patients, truth = cohort(random)
    time_s, end_tidal, effect = patients[0]
    blank = time_s, end_tidal, np.full(len(time_s), np.nan)
    fit = fit_population([*patients, blank, (time_s[:5], end_tidal[:5], effect[:5])])
    assert [*values(fit), fit.e0] == pytest.approx(np.exp(np.log(truth).mean(axis=0)), rel=0.06)
    assert fit.patients == 15
    for name in NAMES:
        assert fit.intervals[name][0] < getattr(fit, name) < fit.intervals[name][1]
        assert fit.omega_intervals[name][0] < fit.omega[name] < fit.omega_intervals[name][1]


def test_identical_patients_without_noise_have_no_spread():
    fit = fit_population([clean_case(np.random.default_rng(one), TRUTH) for one in range(4)])
    assert [*values(fit), fit.e0] == pytest.approx(TRUTH, rel=1e-3)
    assert max(fit.omega.values()) < 0.005


def test_a_population_that_cannot_be_fitted_says_why():
    random = np.random.default_rng(1)
    patients, _ = cohort(random, 4)
    for changed, reason in (
        (patients[:2], "needs 3 patients"),
        ([(t, np.full(len(t), et.max()), e) for t, et, e in patients], "constant"),
        ([(t, et, 1 + noise(random, len(t))) for t, et, _ in patients], "does not clearly fall"),
    ):
        fit = fit_population(changed)
        assert reason in fit.reason
        assert np.isnan([*values(fit), fit.sigma, fit.omega["ke0"]]).all()
    with pytest.raises(ValueError, match=r"patients\[1\]: the lengths"):
        fit_population([patients[0], ([1, 2], [1], [1, 2])])


def test_a_floor_is_noticed_and_fitted_on_request():
    patients, truth = cohort(np.random.default_rng(2), 6, floor=0.5)
    assert "levels off near 0.5" in fit_population(patients).warning.replace("0.49", "0.5")
    fit = fit_population(patients, floor=True)
    assert [*values(fit), fit.floor] == pytest.approx(
        [*np.exp(np.log(truth).mean(axis=0))[:3], 0.5], rel=0.1
    )
    case = clean_case(np.random.default_rng(3), TRUTH, floor=0.5)
    assert "levels off near 0.5" in fit_dose_response(*case).warning
    own = fit_dose_response(*case, floor=True)
    assert [*values(own), *own.predict([0, 1e6])] == pytest.approx([*TRUTH, 0.5], rel=1e-3)
    assert not fit_dose_response(*clean_case(np.random.default_rng(3), TRUTH)).warning


def test_ke0_is_kept_when_only_other_parameters_are_loose():
    time_s = np.arange(0, 5400, 8.0)
    end_tidal = np.where(time_s // 600 % 2, 12.0, 9.0)
    clean = 1.5 / (1 + (effect_site(time_s, end_tidal, 0.5) / 4) ** 2)
    fit = fit_dose_response(time_s, end_tidal, np.random.default_rng(0).normal(clean, 0.01))
    assert "C50" in fit.reason
    assert np.isnan([fit.c50, fit.gamma, fit.e0]).all()
    assert fit.ke0 == pytest.approx(0.5, rel=0.08)


def test_the_interval_of_a_pooled_ke0_is_near_that_of_fitting_again_without_each_patient():
    records = [as_record(*one) for one in cohort(np.random.default_rng(1))[0]]
    fit = fit_exposures(records, vouched=True)
    refits = [fit_exposures(records[:n] + records[n + 1 :], vouched=True).ke0 for n in range(14)]
    margin = np.log(fit.intervals["ke0"][1] / fit.ke0)
    assert margin == pytest.approx(jackknife_margin(np.log(refits)), rel=0.3)


def test_a_floor_that_ends_at_the_limit_of_the_search_is_zero():
    time_s, end_tidal, clean = clean_case(random := np.random.default_rng(0), TRUTH, floor=-0.1)
    fit = fit_dose_response(time_s, end_tidal, clean + noise(random, len(clean)), floor=True)
    assert (fit.reason, fit.floor, fit.intervals["floor"][0]) == ("", 0, 0)


def test_the_spread_of_awake_baselines_has_an_interval():
    patients, truth = cohort(np.random.default_rng(0), 5)
    fit = fit_records([as_record(*one) for one in patients], truth[:, 3].tolist())
    # The factors for an SD of five values, from a table of chi-square.
    expected = np.log(truth[:, 3]).std(ddof=1) * np.array([0.599, 2.874])
    assert fit.omega_intervals["e0"] == pytest.approx(expected, rel=1e-3)
