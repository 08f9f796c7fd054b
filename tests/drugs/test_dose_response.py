from math import nan

import numpy as np
import pytest
from scipy.signal import lfilter

from apenmon import effect_site, fit_dose_response
from apenmon.drugs.dose_response import as_record, fit_exposures
from apenmon.drugs.effect_site import Exposure

TIMES = np.arange(0, 5400, 8.192)
CYCLES = np.where(TIMES // 600 % 2, 10.5, 3.3)
FROM_AWAKE = np.where(TIMES < 180, 0, CYCLES)
TRUTH = (0.5, 6.0, 2.5, 1.5)


def response(end_tidal, truth=TRUTH, noise=0.04, seed=0):
    ke0, c50, gamma, e0 = truth
    ce = effect_site(TIMES, end_tidal, ke0)
    clean = e0 * (1 - ce**gamma / (c50**gamma + ce**gamma))
    return clean + np.random.default_rng(seed).normal(0, noise, len(TIMES))


def parameters(fit):
    return fit.ke0, fit.c50, fit.gamma, fit.e0


@pytest.mark.parametrize("end_tidal", [CYCLES, FROM_AWAKE], ids=["cycles", "from awake"])
@pytest.mark.parametrize("seed", range(10))
def test_known_parameters_are_recovered_within_a_tenth_from_noisy_cases(end_tidal, seed):
    truth = np.random.default_rng(seed).uniform([0.2, 4.5, 1.8, 1.1], [1.2, 8, 5, 1.7])
    fit = fit_dose_response(TIMES, end_tidal, response(end_tidal, truth, seed=seed))
    assert parameters(fit) == pytest.approx(truth, rel=0.1)


def test_exact_data_give_the_exact_parameters_in_any_unit():
    fit = fit_dose_response(TIMES + 1.7e9, CYCLES / 6, 1000 * response(CYCLES, noise=0))
    assert parameters(fit) == pytest.approx((0.5, 1.0, 2.5, 1500), rel=1e-4)
    assert fit.predict([0, 1, nan]) == pytest.approx([1500, 750, nan], rel=1e-4, nan_ok=True)


def test_a_given_baseline_is_kept():
    fit = fit_dose_response(TIMES, CYCLES, response(CYCLES), e0=1.5)
    assert fit.e0 == 1.5
    assert parameters(fit) == pytest.approx(TRUTH, rel=0.05)


NOISE = np.random.default_rng(5).normal(size=len(TIMES))
RAMP = np.linspace(3, 10, len(TIMES))


@pytest.mark.parametrize(
    ("end_tidal", "effect", "reason"),
    [
        (np.full(len(TIMES), 6.0), 1 + 0.05 * NOISE, "concentration is constant"),
        (np.zeros(len(TIMES)), 1 + 0.05 * NOISE, "concentration is constant"),
        (6 + 0.2 * NOISE, response(6 + 0.2 * NOISE, noise=0), "concentration is constant"),
        (CYCLES, np.ones(len(TIMES)), "effect is constant"),
        (CYCLES, 1 + 0.05 * NOISE, "does not clearly fall"),
        (CYCLES, 2 - response(CYCLES), "does not clearly fall"),
        (CYCLES, response(CYCLES) - 5, "never above 0"),
        (CYCLES, response(CYCLES, (1e4, 6, 2.5, 1.5)), "ke0"),
        (RAMP, response(RAMP, noise=0.08), "ke0"),
    ],
)
def test_a_case_that_cannot_identify_the_model_says_why_and_gives_no_numbers(
    end_tidal, effect, reason
):
    fit = fit_dose_response(TIMES, end_tidal, effect)
    assert reason in fit.reason
    assert np.isnan([*parameters(fit), *fit.predict([1.0])]).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_drift_that_ignores_the_drug_is_never_fitted(seed):
    drift = lfilter([0.015], [1, -0.99], np.random.default_rng(seed).normal(size=len(TIMES)))
    assert fit_dose_response(TIMES, FROM_AWAKE, 1 + drift).reason


@pytest.mark.parametrize("ke0", [0.2, 0.4, 0.7])
def test_a_ramp_that_two_models_fit_never_gives_the_wrong_one(ke0):
    fit = fit_dose_response(TIMES, RAMP, response(RAMP, (ke0, 8.2, 4.7, 1.5), noise=0))
    assert fit.reason or fit.ke0 == pytest.approx(ke0, rel=0.1)


@pytest.mark.parametrize(
    ("count", "words"), [(0, "no point has"), (1, "only 1 point has"), (11, "only 11 points have")]
)
def test_too_few_points_are_a_reason(count, words):
    assert words in fit_exposures([as_record(*[np.arange(count)] * 3)]).reason


def test_blank_epochs_and_holes_in_the_gas_do_not_bias_the_fit():
    effect, end_tidal = response(FROM_AWAKE), FROM_AWAKE.copy()
    effect[::3] = effect[300:340] = nan
    end_tidal[5::7] = end_tidal[130:200] = nan
    fit = fit_exposures([as_record(TIMES, end_tidal, effect)])
    assert parameters(fit) == pytest.approx(TRUTH, rel=0.1)


def test_cases_at_constant_concentrations_do_not_spoil_a_pooled_fit():
    doses = [FROM_AWAKE, CYCLES, np.full(len(TIMES), 6.0), np.full(len(TIMES), nan)]
    cases = [
        (Exposure.at(TIMES, TIMES, dose), response(np.nan_to_num(dose), seed=seed))
        for seed, dose in enumerate(doses)
    ]
    assert parameters(fit_exposures(cases)) == pytest.approx(TRUTH, rel=0.05)


def test_the_public_function_refuses_what_is_not_finite():
    with pytest.raises(ValueError, match=r"effect\[1\] is nan"):
        fit_dose_response([0, 1], [1, 2], [1, nan])
    with pytest.raises(ValueError, match=r"end_tidal\[0\] is inf"):
        fit_dose_response([0, 1], [np.inf, 2], [1, 1])
    with pytest.raises(ValueError, match="e0 must be a finite number above 0, not -1"):
        fit_dose_response([0, 1], [1, 2], [1, 1], e0=-1)
