import math

import numpy as np
import pytest

from apenmon import effect_site
from apenmon.core.plan import GasPlan
from apenmon.drugs.gas import GasTracker
from apenmon.drugs.settings import GasSettings


def tracker(times, values, agent="desflurane", unit="vol%", age=40, **settings):
    gas = GasTracker(GasSettings(**settings), age)
    gas.attach(GasPlan("gas", 0, "Et", agent, unit))
    gas.measure(np.array(times, dtype=float), np.array(values, dtype=float))
    return gas


def test_the_live_effect_site_equals_the_batch_one():
    random = np.random.default_rng(0)
    times = np.round(np.cumsum(random.uniform(1, 9, 200)), 3)
    values = np.round(random.uniform(0, 9, 200), 2)
    gas = tracker(times, values, "sevoflurane")
    assert [gas.at(time).ce for time in times] == pytest.approx(effect_site(times, values, 0.29))


@pytest.mark.parametrize(
    ("agent", "unit", "age", "percent"),
    [
        ("desflurane", "MAC", 40, 6.6),
        ("sevoflurane", "MAC", 80, 1.8 * 10 ** (-0.00269 * 40)),
        ("isoflurane", "kPa", 40, 100 / 101.325),
    ],
)
def test_units_become_volume_percent(agent, unit, age, percent):
    assert tracker([0], [1], agent, unit, age=age).at(1).et == pytest.approx(percent, rel=1e-5)


@pytest.mark.parametrize("value", [-1, 45, math.nan, math.inf])
def test_an_impossible_value_is_missing(value):
    gas = tracker([0, 5, 10], [6, value, 6])
    assert math.isnan(gas.at(7).et)
    assert gas.problem_at(7).code == "gas_missing"
    assert gas.at(11).ce == 6


def test_a_zero_that_scaling_left_a_hair_negative_is_zero():
    assert tracker([0], [-7e-15]).at(1).et == 0


def test_a_value_goes_stale_and_no_reading_sees_the_future():
    gas = tracker([10, 15, 20], [6, 6, 7])
    assert [gas.at(time).et for time in (19, 49)] == [6, 7]
    assert all(math.isnan(gas.at(time).ce) for time in (9, 51))
    assert str(gas.problem_at(80)) == "no value for 60 s"


def test_the_effect_site_is_blank_while_a_hole_leaves_it_in_doubt():
    times = [*range(0, 300, 5), *range(900, 1500, 5)]
    gas = tracker(times, [2 if time < 300 else 8 for time in times])
    assert gas.at(1100).et == 8
    assert math.isnan(gas.at(1100).ce)
    assert gas.at(1200).ce == pytest.approx(8, abs=0.33)


def test_a_plot_of_sparse_values_ends_in_a_blank():
    levels = tracker([0], [6]).advance(1000)
    assert [level.et for level in levels[:-1]] == [6] * 6
    assert math.isnan(levels[-1].et)


def test_a_typed_value_holds_longer_and_outlasts_a_source_that_sends_nothing_usable():
    gas = tracker([0], [math.nan])
    gas.enter(5, 4.0)
    gas.measure(np.array([10.0]), np.array([math.nan]))
    assert gas.at(600).et == 4
    assert math.isnan(gas.at(1000).et)


def test_forgetting_the_past_keeps_the_present():
    gas = tracker(range(5000), [6] * 5000)
    gas.forget_before(4999)
    assert gas.at(4900).et == 6
    assert math.isnan(gas.at(100).et)
