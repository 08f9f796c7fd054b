from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apenmon import effect_site, prediction_probability
from apenmon.stats.intervals import jackknife_margin
from tests.drugs.cohorts import TYPICAL, clean_case, noise


def naive_pk(indicator, reference):
    signs = np.sign(np.subtract.outer(indicator, indicator))
    truth = np.sign(np.subtract.outer(reference, reference))
    agreement = (signs * truth)[truth != 0]
    return np.mean((agreement > 0) + 0.5 * (agreement == 0)) if len(agreement) else nan


def naive_se(indicator, reference):
    count = len(indicator)
    each = [naive_pk(np.delete(indicator, i), np.delete(reference, i)) for i in range(count)]
    return np.sqrt((count - 1) / count * np.sum((each - np.mean(each)) ** 2))


def test_the_worked_example_of_pk4adi():
    indicator = [1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4, 4, 5, 5, 5, 5, 6, 6, 6, 6, 6]
    reference = [1, 1, 1, 1, 1, 2, 1, 1, 3, 3, 2, 2, 2, 2, 2, 1, 3, 3, 3, 3, 3, 3, 3, 3]
    result = prediction_probability(indicator, reference)
    assert (result.pk, result.se) == pytest.approx((0.867021, 0.070118), abs=5e-7)


@given(st.lists(st.tuples(st.integers(-4, 4), st.integers(0, 5)), min_size=2, max_size=25))
def test_pk_and_its_error_equal_the_definition_ties_included(points):
    indicator, reference = np.array(points, dtype=float).T
    result = prediction_probability(indicator, reference)
    expected = naive_pk(indicator, reference), naive_se(indicator, reference)
    assert (result.pk, result.se) == pytest.approx(expected, nan_ok=True, abs=1e-12)


def test_the_direction_is_never_flipped():
    rising = np.arange(10.0)
    assert prediction_probability(rising, rising).pk == 1
    assert prediction_probability(-rising, rising).pk == 0
    assert prediction_probability(np.ones(10), rising).pk == 0.5


def test_more_pairs_than_fit_in_32_bits_give_the_pk_of_a_bivariate_normal():
    reference, noise = np.random.default_rng(0).normal(size=(2, 200_000))
    result = prediction_probability(reference + noise, reference)
    assert result.pk == pytest.approx(0.75, abs=4 * result.se)
    assert 0 < result.se < 0.001


@pytest.mark.parametrize(
    ("indicator", "reference", "message"),
    [
        ([1, nan], [1, 2], r"indicator\[1\] is nan"),
        ([1, 2], [np.inf, 2], r"reference\[0\] is inf"),
        (np.ma.array([1, 2], mask=[0, 1]), [1, 2], r"indicator\[1\] is nan"),
        ([1, 2, 3], [1, 2], "indicator has 3, reference has 2"),
        ([1], [1], "at least 2 points"),
        ([[1, 2]], [[1, 2]], "1 dimension"),
        (["a", "b"], [1, 2], "real numbers"),
        ([1j, 2], [1, 2], "real numbers"),
    ],
)
def test_bad_arguments_are_named(indicator, reference, message):
    with pytest.raises(ValueError, match=message):
        prediction_probability(indicator, reference)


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


def test_pk_against_a_planned_dose_has_an_interval_that_covers_about_95_percent():
    truth = [*TYPICAL.values()]
    random = np.random.default_rng(0)
    time_s, end_tidal, clean = clean_case(random, truth)
    ce = effect_site(time_s, end_tidal, truth[0])
    noises = (noise(random, len(ce), 7, 0.15) for _ in range(300))
    found = [prediction_probability(one - clean, ce, fixed_reference=True) for one in noises]
    usual = np.mean([one.pk for one in found])
    assert 0.9 <= np.mean([one.interval[0] <= usual <= one.interval[1] for one in found]) <= 0.98
