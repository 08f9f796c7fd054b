import numpy as np
import pytest

from apenmon.stats.agreement import bland_altman, pooled_auc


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
