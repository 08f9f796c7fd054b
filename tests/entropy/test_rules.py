import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from apenmon import apen, apen_profile, select_r
from apenmon.entropy import rules as rules_module
from apenmon.entropy import window as window_module
from apenmon.entropy.limits import DEFINITIONS, FORMULA_M_RANGES, LARGEST_M, LARGEST_N, RULES
from apenmon.entropy.measure import measure
from apenmon.entropy.rules import GRIDS, find_maximum
from apenmon.entropy.workspace import IS_ROUGH, LONG_SUMS, SHORT_SUMS
from tests.entropy import naive
from tests.entropy.series import definitions, kinds, make, seeds


@settings(max_examples=400)
@given(kinds, seeds, st.integers(2, 30) | st.integers(30, 500), st.integers(1, 9), definitions)
def test_the_search_finds_the_first_maximum_of_the_whole_grid(kind, seed, spare, m, definition):
    x = make(kind, m + spare, seed)
    assume(np.ptp(x) > 0)
    profile = apen_profile(x, m, definition=definition)
    assert select_r(x, m, definition=definition) == profile.r[profile.apen.argmax()]
    assert apen(x, m, "max", definition=definition) == profile.apen.max()


@settings(max_examples=250)
@given(kinds, seeds, st.integers(12, 80), st.integers(1, 9), st.sampled_from(RULES), definitions)
def test_each_rule_equals_its_definition(kind, seed, n, m, rule, definition):
    x = make(kind, n, seed)
    assume(np.ptp(x) > 0 and m in FORMULA_M_RANGES.get(rule, [m]))
    r = select_r(x, m, rule, definition=definition)
    assert r == pytest.approx(naive.select_r(x, m, rule, definition), abs=1e-9, nan_ok=True)
    if not math.isnan(r):
        assert apen(x, m, rule, definition=definition) == apen(x, m, r, definition=definition)


@pytest.mark.parametrize("rule", ["lu", "chon"])
def test_every_published_line_is_there(rule):
    x = make("noise", 500)
    assert list(rules_module.FORMULA_COEFFICIENTS[rule]) == list(FORMULA_M_RANGES[rule])
    for m in FORMULA_M_RANGES[rule]:
        assert select_r(x, m, rule) == pytest.approx(naive.select_r(x, m, rule), abs=1e-15)


@pytest.mark.parametrize("rule", ["lu", "chon"])
def test_a_formula_that_falls_below_zero_gives_a_blank(rule):
    smooth = np.sin(np.arange(1000) * 0.003)
    assert math.isnan(select_r(smooth, rule=rule))
    assert math.isnan(apen(smooth, r=rule))


def test_makowski_is_positive_within_the_limits():
    assert all(rules_module.makowski(LARGEST_N, m) > 0 for m in range(1, LARGEST_M + 1))


def test_scholzel_is_exactly_the_usual_r_at_m_2():
    assert select_r(make("noise", 50), rule="scholzel") == 0.2


def test_a_flat_curve_peaks_at_the_first_point():
    x = make("binary", 200)
    assert select_r(x) == 0.01
    assert select_r(x, rule="parabola") == 0.02


def test_the_interruptible_search_of_long_series_gives_the_same(monkeypatch):
    x = make("walk", 1100)  # over one block, as a long series is
    expected = apen(x, r="max"), select_r(x, rule="parabola")
    monkeypatch.setattr(window_module, "_LONG_WINDOW", 100)
    found = apen(x, r="max"), select_r(x, rule="parabola")
    assert found == expected
    assert all(type(value) is float for value in found)


def test_the_search_is_exact_on_real_eeg(data):
    import edfio

    eeg = edfio.read_edf(data / "anaesthesia" / "case01.edf").signals[0].data
    for start in range(0, len(eeg) - 1024, len(eeg) // 40):
        epoch = eeg[start : start + 1024]
        assert apen(epoch, r="max") == apen_profile(epoch).apen.max()


def test_noise_peaks_near_lus_value():
    assert apen(make("noise", 1000), 3, "max") == pytest.approx(1.163, abs=0.05)


@pytest.mark.parametrize("definition", DEFINITIONS)
def test_what_an_earlier_search_left_cannot_mislead_the_next(definition):
    x = make("tenths", 200) + make("walk", 200).round()
    profile = apen_profile(x, definition=definition)
    window = window_module.Window(200, 2, definition)
    window.push("x", x)
    rng = np.random.default_rng(0)
    for _ in range(10):
        sums = rng.integers(0, 100, window.sums.shape)
        found = find_maximum(*window.work, profile.r, window.sd, None, sums, 0)
        assert found == (profile.apen.argmax(), profile.apen.max())


@settings(max_examples=200)
@given(kinds, seeds, st.integers(4, 200) | st.integers(200, 1024), st.sampled_from(sorted(GRIDS)))
def test_the_usual_search_finds_the_maximum_with_its_rough_points(kind, seed, n, rule):
    x = make(kind, n, seed)
    assume(np.ptp(x) > 0)
    window, grid = window_module.Window(n, 2, ("pincus", "castiglioni")[seed % 2]), GRIDS[rule]
    window.push("x", x)
    exact = np.array([measure(*window.work, None, r * window.sd)[:3] for r in grid], object)
    found = find_maximum(*window.work, grid, window.sd, None, window.sums, 0)
    assert found == (exact[:, 0].argmax(), exact[:, 0].max())
    assert window.sums[SHORT_SUMS, len(grid) + 1] >= exact[-1, 1]
    for point in np.flatnonzero(window.sums[IS_ROUGH, : len(grid)]):
        rough = window.sums[[SHORT_SUMS, LONG_SUMS], point]
        assert (exact[point - 1, 1:] <= rough).all() and (rough <= exact[point, 1:]).all()


def test_most_points_past_the_peak_are_rough():
    window = window_module.Window(1024, 2, "pincus")
    window.push("x", make("walk", 1024))
    window.choose("max")
    assert window.sums[IS_ROUGH].sum() >= 3
