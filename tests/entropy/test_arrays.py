"""An array gives what each of its series gives alone."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apenmon import SlidingApEn, analyze, apen, apen_profile, multiscale_entropy, sampen, select_r
from apenmon.entropy.limits import RULES
from tests.entropy import naive
from tests.entropy.series import KINDS, definitions, make, seeds


@settings(max_examples=120)
@given(
    seeds,
    st.lists(st.integers(1, 3), min_size=1, max_size=3),
    st.integers(12, 90),
    st.integers(-4, 3),
    st.sampled_from([0, 0.2, *RULES]),
    st.sampled_from([None, None, 0, 1.0]),
    st.integers(1, 3),
    definitions,
)
def test_any_axis_gives_each_series_own_value(seed, shape, n, axis, r, tolerance, delay, name):
    kinds = np.random.default_rng(seed).choice(sorted(KINDS), np.prod(shape))
    rows = np.array([make(kind, n, seed + row) for row, kind in enumerate(kinds)])
    rows[seed % len(rows)] *= seed % 2  # in half of the cases, one is constant
    axis = max(-len(shape) - 1, min(axis, len(shape)))
    x = np.moveaxis(rows.reshape(*shape, n), -1, axis)
    calls = [
        (apen, {"r": r, "tolerance": tolerance, "definition": name}),
        (sampen, {"r": r, "tolerance": tolerance}),
        (select_r, {"rule": r if r in RULES else "max", "definition": name}),
    ]
    for function, options in calls:
        expected = np.reshape([function(row, delay=delay, **options) for row in rows], shape)
        found = function(x, delay=delay, axis=axis, **options)
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize(("epochs", "n"), [(700, 200), (30, 5000)])
def test_epochs_keep_their_order_when_threads_share_them(epochs, n):
    x = np.random.default_rng(0).normal(size=(epochs, n)).astype(np.float32)
    x.flags.writeable = False
    assert apen(x).tolist() == [apen(row) for row in x]
    assert sampen(x.T, axis=0).tolist() == [sampen(row) for row in x]


def test_an_array_equals_the_definition():
    x = make("walk", 600).reshape(2, 3, 100)
    for index in np.ndindex(2, 3):
        tolerance = 0.2 * np.std(x[index])
        assert apen(x)[index] == pytest.approx(naive.apen(x[index], 2, tolerance), abs=1e-12)
        assert sampen(x)[index] == pytest.approx(naive.sampen(x[index], 2, tolerance), abs=1e-12)


def test_one_series_gives_a_float_and_no_series_an_empty_array():
    x = make("noise", 50)
    assert {type(function(x, axis=0)) for function in (apen, sampen, select_r)} == {float}
    assert apen(np.empty((0, 3, 50))).shape == (0, 3)


def test_a_sample_that_is_not_finite_is_named_by_its_own_index():
    x = np.ones((400, 300, 2))
    x[17, 250, 1] = np.nan
    with pytest.raises(ValueError, match=r"x\[17, 250, 1\] is nan"):
        apen(x, axis=0)


def test_mne_epochs_go_straight_in():
    mne = pytest.importorskip("mne")
    volts = 1e-5 * make("noise", 1200).reshape(3, 2, 200)
    epochs = mne.EpochsArray(volts, mne.create_info(2, 100.0, "eeg"), verbose="error")
    np.testing.assert_array_equal(sampen(epochs), sampen(volts))
    with pytest.raises(ValueError, match=r"apenmon\.apen\(epochs\.get_data\(\)\)"):
        analyze(epochs)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, r: apen(x, r=r),
        lambda x, r: sampen([x, x], r=r),
        lambda x, r: multiscale_entropy(x, 2, r=r),
        lambda x, r: apen_profile(x, r=[0.2, r]),
        lambda x, r: SlidingApEn(r=r),
        lambda x, r: SlidingApEn().apen_at(r),
    ],
)
def test_an_r_far_above_1_is_taken_for_a_tolerance_in_the_wrong_place(call):
    x = make("noise", 50)
    with pytest.warns(UserWarning, match="8 times the SD.*tolerance=8") as caught:
        call(x, 8.0)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        call(x, 1.2)


def test_a_command_says_so_in_a_notice():
    readings = analyze(800 + 40 * make("noise", 60), kind="rr", epoch=40, r=8)
    assert any("8 times the SD" in note for note in readings.attrs["notes"])
