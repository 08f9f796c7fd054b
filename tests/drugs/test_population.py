import numpy as np
import pytest
from scipy.optimize import approx_fprime

from apenmon import effect_site, fit_dose_response, fit_population, prediction_probability
from apenmon.drugs.dose_response import as_record, fit_exposures
from apenmon.drugs.effect_site import interpolate_gas
from apenmon.drugs.population import fit_records
from apenmon.stats.agreement import bland_altman, pooled_auc
from apenmon.stats.intervals import jackknife_margin
from apenmon.stats.mixed_model import Linearised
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


@pytest.mark.parametrize("restricted", [False, True])
def test_the_deviance_equals_that_of_the_full_covariance_matrices(restricted):
    random = np.random.default_rng(0)
    jacobians, residuals, modes = (random.normal(size=s) for s in ((5, 9, 3), (5, 9), (5, 3)))
    transposed = jacobians.transpose(0, 2, 1)
    model = Linearised(
        modes, transposed @ jacobians, np.einsum("nij,nj->ni", transposed, residuals)
    )
    working = residuals + np.einsum("nij,nj->ni", jacobians, modes)

    def plain(variances):
        inverses = np.linalg.inv(np.eye(9) + jacobians * variances @ transposed)
        normal = (transposed @ inverses @ jacobians).sum(axis=0)
        means = np.linalg.solve(normal, np.einsum("nij,nj->i", transposed @ inverses, working))
        left = working - jacobians @ means
        value = (
            np.einsum("ni,nij,nj->", left, inverses, left) - np.linalg.slogdet(inverses)[1].sum()
        )
        return value + restricted * np.linalg.slogdet(normal)[1] - np.sum(residuals**2)

    variances = np.array([0.1, 0.5, 2.0])
    value, gradient = model.deviance(variances, restricted)
    assert value == pytest.approx(plain(variances))
    assert gradient == pytest.approx(approx_fprime(variances, plain, 1e-7), rel=1e-3)


def test_the_interval_of_pk_equals_leaving_out_each_tenth_in_turn():
    random = np.random.default_rng(0)
    reference = random.integers(0, 6, 200)
    indicator = (reference + random.normal(0, 2, 200)).round()
    blocks = np.arange(200) // 20
    margin = jackknife_margin(
        [
            prediction_probability(indicator[blocks != one], reference[blocks != one]).pk
            for one in range(10)
        ]
    )
    found = prediction_probability(indicator, reference)
    assert found.interval == pytest.approx((found.pk - margin, found.pk + margin))


def test_the_auc_is_that_of_all_readings_together():
    random = np.random.default_rng(0)
    patients = [
        (random.normal(1, 1, n).round(1), random.normal(0, 1, 30).round(1)) for n in (0, 5, 9, 20)
    ]
    high, low = map(np.concatenate, zip(*patients, strict=True))
    auc = pooled_auc(patients)
    assert auc.value == pytest.approx((np.sign(high[:, None] - low).mean() + 1) / 2)
    assert 0 < auc.low < auc.value < auc.high < 1
    assert np.isnan(pooled_auc(patients[:1])).all()
    assert np.isnan(pooled_auc(patients[:2]).low)


def test_one_patient_who_makes_all_the_errors_does_not_stretch_the_interval_below_chance():
    clear = (np.full(100, 2.0), np.zeros(600))
    auc = pooled_auc([*[clear] * 4, (np.append(clear[0][2:], [-1, -1]), clear[1])])
    assert auc.value == pytest.approx(0.996)
    assert 0.75 < auc.low < 0.99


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


def test_limits_of_agreement_add_the_variances_between_and_within_patients():
    found = bland_altman(
        [level + np.array([-4.0, 4.0] * n) for level, n in ((-1, 5), (2, 50), (5, 9))]
    )
    assert found.bias.value == pytest.approx(2)
    assert (found.lower_limit.value, found.upper_limit.value) == pytest.approx(
        (2 - 9.8, 2 + 9.8), abs=1e-3
    )


def test_measured_gas_is_interpolated_but_not_across_a_gap_or_from_a_typed_value():
    time_s = np.array([0.0, 2, 4, 10, 20, 30, 40, 50])
    end_tidal = np.array([1, 1, 3, np.nan, 5, 7, 2, 2])
    origin = np.array(list("m m mtm "))
    times, levels = interpolate_gas(time_s, end_tidal, origin == "m", origin == "t")
    assert times.tolist() == time_s.tolist()
    np.testing.assert_array_equal(levels, [1.5, 2.5, 3, np.nan, 5, 7, 2, 2])


def test_pk_against_a_planned_dose_has_an_interval_that_covers_about_95_percent():
    random = np.random.default_rng(0)
    time_s, end_tidal, clean = clean_case(random, TRUTH)
    ce = effect_site(time_s, end_tidal, TRUTH[0])
    noises = (noise(random, len(ce), 7, 0.15) for _ in range(300))
    found = [prediction_probability(one - clean, ce, fixed_reference=True) for one in noises]
    usual = np.mean([one.pk for one in found])
    assert 0.9 <= np.mean([one.interval[0] <= usual <= one.interval[1] for one in found]) <= 0.98
