from collections import defaultdict

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from apenmon.stats.agreement import bland_altman, pooled_auc, pooled_pk
from apenmon.stats.intervals import summarize_chances
from tests.stats.endpoints import scored_patient, trials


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


def test_limits_of_agreement_add_the_variances_between_and_within_patients():
    found = bland_altman(
        [level + np.array([-4.0, 4.0] * n) for level, n in ((-1, 5), (2, 50), (5, 9))]
    )
    assert found.bias.value == pytest.approx(2)
    assert (found.lower_limit.value, found.upper_limit.value) == pytest.approx(
        (2 - 9.8, 2 + 9.8), abs=1e-3
    )


def test_two_patients_who_agree_give_no_interval_of_zero_width():
    patients = [([75, 45], [0, -5]), ([76, 46], [-1, -4])]
    found = pooled_pk([tuple(np.array(patient, float)) for patient in patients])
    assert found == pytest.approx((5 / 6, np.nan, np.nan), nan_ok=True)


def test_pooled_pk_and_its_interval_equal_a_jackknife_of_somers_d():
    random = np.random.default_rng(1)
    patients = [scored_patient(random, 1.5) for _ in range(8)]

    def pk_and_pairs(cohort):
        values, scores = map(np.concatenate, zip(*cohort, strict=True))
        return (1 + stats.somersd(scores, values).statistic) / 2, (scores[:, None] > scores).sum()

    pk, _ = pk_and_pairs(patients)
    left, pairs = np.array([pk_and_pairs(patients[:n] + patients[n + 1 :]) for n in range(8)]).T
    se = np.sqrt(7 * logit((left * pairs + 0.5) / (pairs + 1)).var())
    interval = expit(stats.t.interval(0.95, 7, logit(pk), se))
    assert pooled_pk(patients) == pytest.approx((pk, *interval))


def test_the_intervals_of_the_endpoints_cover_90_to_98_percent():
    covered = defaultdict(list)
    for name, truth, (low, high) in trials(np.random.default_rng(0), 200, 8, 1.0, 2000):
        covered[name].append(low <= truth <= high)
    assert len(covered) == 5
    assert all(0.9 <= np.mean(hits) <= 0.98 for hits in covered.values())


def test_patients_who_are_all_perfect_give_no_interval_rather_than_a_certain_one():
    assert np.isnan(summarize_chances([1.0] * 5).interval).all()
    assert summarize_chances([1.0] * 4 + [0.9]).interval[1] < 1
