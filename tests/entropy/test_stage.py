import numpy as np
import pytest

from apenmon import apen, select_m
from apenmon.entropy.settings import EntropySection
from apenmon.entropy.stage import EntropyStage

NOISE = np.random.default_rng(0).normal(size=2000)
SMOOTH = np.linspace(0, 1, 300) ** 2


def test_any_step_between_epochs_gives_the_apen_of_the_epoch():
    stage = EntropyStage(EntropySection(epoch=300), "C0")
    end = 300
    for new in (1, 1, 0, 7, 299, 300, 900):
        end += new
        epoch = NOISE[end - 300 : end]
        entropy = stage.measure(epoch, new)
        assert (entropy.apen, entropy.apen_fixed) == (apen(epoch, r="max"), apen(epoch))
        assert entropy.tolerance == pytest.approx(entropy.r * epoch.std())


def test_a_constant_epoch_is_a_blank_with_a_reason():
    entropy = EntropyStage(EntropySection(epoch=300), "C0").measure(np.ones(300), 300)
    assert np.isnan(entropy.apen)
    assert "constant" in str(entropy.reason)


def test_a_rule_that_gives_no_r_is_a_blank_with_a_reason():
    entropy = EntropyStage(EntropySection(epoch=300, r="chon"), "C0").measure(SMOOTH, 300)
    assert np.isnan(entropy.apen)
    assert "chon gives no r" in str(entropy.reason)
    assert entropy.apen_fixed == apen(SMOOTH)


def test_m_is_chosen_once_on_a_usable_epoch():
    stage = EntropyStage(EntropySection(epoch=300, m="auto"), "C0")
    assert stage.measure(SMOOTH, 300, usable=False).m == 0
    chosen = select_m(NOISE[:300])
    assert stage.measure(NOISE[:300], 1).apen == apen(NOISE[:300], chosen, "max")
    assert stage.measure(SMOOTH, 300).m == chosen != select_m(SMOOTH)
    assert len(stage.take_notices()) == 1
    assert stage.take_notices() == []


def test_the_chosen_m_stays_within_what_the_rule_covers():
    stage = EntropyStage(EntropySection(epoch=300, m="auto", r="lu"), "C0")
    assert select_m(SMOOTH) == 1
    assert stage.measure(SMOOTH, 300).m == 2
    assert "lu does not cover" in str(stage.take_notices()[0])
