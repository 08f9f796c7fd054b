from math import nan

import numpy as np
import pytest

from apenmon.analysis.study.cohort import Cohort, compare
from apenmon.analysis.study.protocol import Protocol
from apenmon.pipeline.settings import Settings
from tests.analysis.study.cases import signals, studied

PKS = np.linspace(0.6, 0.8, 8)
GAINS = np.arange(1, 9) / 100


def test_tests_are_paired_exact_and_corrected():
    mixed = PKS + GAINS * [-1, 1, 1, -1, 1, -1, -1, 1] * 0.9
    better, level, _ = compare({"a": PKS, "b": PKS + GAINS, "c": mixed})
    assert (better.difference, better.p) == pytest.approx((-0.045, 2 / 2**8))
    assert better.p_holm == pytest.approx(3 * better.p)
    assert level.p == level.p_holm == 1


def test_indicators_that_coincide_do_not_add_to_the_correction():
    same, first, second = compare({"a": PKS, "twin": PKS, "b": PKS + GAINS})
    assert same.p == 1
    assert first.p == first.p_holm == second.p_holm


def test_a_patient_without_both_values_is_left_out_of_that_test():
    (test,) = compare({"a": [0.7, 0.8, nan], "b": [0.6, 0.6, 0.9], "c": [nan, nan, 0.5]})
    assert (test.patients, test.difference) == (2, pytest.approx(0.15))


def test_the_interval_of_a_mean_pk_ends_at_1(monkeypatch):
    monkeypatch.setattr(Cohort, "pks", lambda *_: {"BIS": [0.74, 0.86, 0.98]})
    interval = Cohort(Protocol(Settings()), [], []).ranking("effect site")["BIS"].interval
    assert interval == pytest.approx((0.5619, 1), abs=1e-4)


def test_agents_are_pooled_apart():
    eeg, gas, index = signals(0).values()
    cases = [studied(signals(0)), studied({"EEG": eeg, "EtSEV": gas / 4, "BIS": index})]
    pooled = Cohort(Protocol(Settings()), cases, []).pooled
    c50 = {one.agent: one.fit.c50 for one in pooled if one.indicator == "BIS"}
    assert c50 == pytest.approx({"desflurane": 6, "sevoflurane": 1.5}, rel=0.01)
