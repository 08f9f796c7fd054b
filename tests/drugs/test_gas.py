import math

import numpy as np
import pytest

from apenmon import effect_site
from apenmon.core.plan import GasPlan
from apenmon.drugs.gas import GasTracker
from apenmon.drugs.patient import Patient
from apenmon.drugs.settings import GasSettings


def tracker(times, values, agent="desflurane", unit="vol%", age=40, **settings):
    gas = GasTracker(GasSettings(**settings), None, Patient(age=age))
    gas.attach(GasPlan("gas", 0, "Et", agent, unit))
    gas.measure(np.array(times, dtype=float), np.array(values, dtype=float)[:, None])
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
    assert gas.at(7).problem.code == "gas_missing"
    assert gas.at(11).ce == 6


def test_a_zero_that_scaling_left_a_hair_negative_is_zero():
    assert tracker([0], [-7e-15]).at(1).et == 0


def test_a_value_goes_stale_and_no_reading_sees_the_future():
    gas = tracker([10, 15, 20], [6, 6, 7])
    assert [gas.at(time).et for time in (19, 49)] == [6, 7]
    assert all(math.isnan(gas.at(time).ce) for time in (9, 51))
    assert str(gas.at(80).problem) == "no value for 60 s"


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
    gas.enter(5, 4.0, "vol%", "desflurane")
    gas.measure(np.array([10.0]), np.array([[math.nan]]))
    assert gas.at(600).et == 4
    assert math.isnan(gas.at(1000).et)


def test_forgetting_the_past_keeps_the_present():
    gas = tracker(range(5000), [6] * 5000)
    gas.forget_before(4999)
    assert gas.at(4900).et == 6
    assert math.isnan(gas.at(100).et)


def typed(*entries, agent=None, age=40, steady=False):
    gas = GasTracker(GasSettings(), agent, Patient(age=age))
    for entry in entries:
        gas.enter(*entry, steady=steady)
    return gas


def two_agents(sevoflurane, desflurane):
    gas = GasTracker(GasSettings(), None, Patient(age=40))
    second = GasPlan("gas", 1, "EtDES", "desflurane", "vol%")
    gas.attach(GasPlan("gas", 0, "EtSEV", "sevoflurane", "vol%", others=(second,)))
    gas.measure(10.0 * np.arange(len(sevoflurane)), np.column_stack([sevoflurane, desflurane]))
    return gas


def test_without_an_agent_only_the_end_tidal_value_is_known():
    gas = tracker([0], [2], agent=None)
    level = gas.at(1)
    assert (level.et, level.agent, level.mac_problem.code) == (2, "", "agent_unknown")
    assert math.isnan(level.ce) and math.isnan(level.mac) and gas.needs_agent


@pytest.mark.parametrize(("agent", "age"), [(None, 40), ("sevoflurane", None), ("isoflurane", 0.5)])
def test_a_value_in_mac_is_shown_but_gives_no_vol_percent_without_agent_and_age(agent, age):
    level = tracker([0], [1.2], agent, "MAC", age).at(1)
    assert level.mac == 1.2
    assert math.isnan(level.et) and math.isnan(level.ce) and level.problem


@pytest.mark.parametrize("unused", [0, math.nan])
def test_each_agent_has_its_own_effect_site_across_a_change(unused):
    gas = two_agents([2] * 20 + [unused] * 20, [unused] * 20 + [6] * 20)
    before, after = gas.at(195), gas.at(260)
    assert (before.agent, before.et, before.mac) == ("sevoflurane", 2, pytest.approx(2 / 1.8))
    assert (after.agent, after.et, gas.at(200).mac) == ("desflurane", 6, pytest.approx(6 / 6.6))
    assert after.ce == pytest.approx(6 * (1 - math.exp(-0.61)))
    assert after.columns()["ce sevoflurane"] == pytest.approx(2 * math.exp(-0.29))


def test_two_agents_at_once_add_up_even_through_an_empty_cell():
    gas = two_agents([0.9, math.nan, 0.9], [4.4] * 3)
    assert [gas.at(time).mac for time in (5, 15, 25)] == pytest.approx([0.5 + 4.4 / 6.6] * 3)


def test_an_agent_that_drops_out_beside_an_unused_channel_is_not_zero():
    level = two_agents([2] + [math.nan] * 9, [0] * 10).at(90)
    assert math.isnan(level.et) and math.isnan(level.mac)


def test_channels_that_are_all_zero_name_no_agent():
    level = two_agents([0], [0]).at(1)
    assert (level.agent, level.et, level.mac) == ("", 0, 0)


def test_a_first_typed_value_washes_in_unless_it_was_steady():
    entry = (600, 2, "vol%", "sevoflurane")
    assert typed(entry).at(660).ce == pytest.approx(2 * (1 - math.exp(-0.29)))
    assert typed(entry, steady=True).at(660).ce == 2


@pytest.mark.parametrize(("second_s", "mac"), [(20, 1.5), (200, 1)])
def test_a_typed_agent_replaces_another_unless_both_are_typed_together(second_s, mac):
    gas = typed((0, 0.9, "vol%", "sevoflurane"), (second_s, 6.6, "vol%", "desflurane"))
    assert gas.at(210).mac == pytest.approx(mac)


def test_the_case_s_agent_names_only_the_values_that_name_none():
    gas = typed((0, 1.8, "vol%", None), (200, 6.6, "vol%", "desflurane"), agent="sevoflurane")
    assert [gas.at(time).mac for time in (100, 300)] == pytest.approx([1, 1])
    assert not gas.needs_agent


def test_an_analyser_that_joins_late_gives_ce_once_its_past_no_longer_matters():
    gas = tracker(range(600, 1500, 5), [2] * 180, "sevoflurane")
    assert gas.at(700).et == 2 and math.isnan(gas.at(1200).ce)
    assert gas.at(1300).ce == 2


def test_a_typed_value_stays_unnamed_if_the_source_has_two_agents_or_measures_none():
    for gas in (two_agents([2, 0], [0, 6]), two_agents([0], [0]), tracker([0], [0])):
        gas.enter(100, 2, "vol%", None)
        assert gas.at(101).et == 2 and math.isnan(gas.at(101).mac)
