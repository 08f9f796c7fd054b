from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apenmon.core.messages import InputError
from apenmon.heart.beats import RrCleaner
from apenmon.heart.rr_input import RrClock, resolution_of
from apenmon.heart.rr_units import guess_unit, parse_rr_unit, to_milliseconds
from apenmon.heart.series import InstantaneousRate
from apenmon.heart.settings import HeartSettings

STEADY = [800.0, 810.0, 790.0, 805.0, 795.0] * 4


def judge(intervals):
    cleaner = RrCleaner(HeartSettings())
    return [cleaner.classify(*pair) for pair in pairwise([*intervals, np.nan])], cleaner


def labels(intervals):
    return [judged.label for judged in judge(intervals)[0]]


@pytest.mark.parametrize(
    ("odd", "expected"),
    [
        ([1600], ["missed"]),
        ([2400], ["missed"]),
        ([1200], ["long"]),
        ([300, 500], ["extra", "normal"]),
        ([550, 1050], ["ectopic", "post-ectopic"]),
        ([710, 900], ["ectopic", "post-ectopic"]),
        ([550, 820], ["ectopic", "post-ectopic"]),
        ([500, 500, 1300], ["ectopic", "ectopic", "post-ectopic"]),
        ([150], ["impossible"]),
        ([-1], ["impossible"]),
    ],
)
def test_each_fault_gets_its_label_and_spares_its_neighbours(odd, expected):
    assert labels([*STEADY, *odd, *STEADY]) == ["normal"] * 20 + expected + ["normal"] * 20


def test_the_halves_around_an_extra_beat_are_joined():
    assert judge([*STEADY, 300, 503])[0][-1] == ("normal", 803)


@pytest.mark.parametrize("first", [400, 1600, 50])
def test_a_faulty_first_interval_does_not_become_the_reference(first):
    found = labels([first, *STEADY])
    assert found[0] != "normal"
    assert set(found[2:]) == {"normal"}


@pytest.mark.parametrize("factor", [0.5, 0.7, 1.5, 2])
def test_a_lasting_change_of_rate_is_accepted_within_eight_beats(factor):
    judged, cleaner = judge([*STEADY, *(factor * rr for rr in STEADY)])
    assert {label for label, _ in judged[28:]} == {"normal"}
    assert cleaner.heart_rate == pytest.approx(75 / factor, rel=0.01)


def test_deep_breathing_is_normal():
    assert set(labels(900 + 170 * np.sin(1.1 * np.arange(300) + 1))) == {"normal"}


def test_bigeminy_is_never_normal_and_counts_in_the_heart_rate():
    judged, cleaner = judge([*STEADY, *[500, 1100] * 50])
    assert "normal" not in {label for label, _ in judged[20:]}
    assert cleaner.heart_rate == pytest.approx(75)


@pytest.mark.parametrize("odd", [[1600], [300, 500]])
def test_missed_and_extra_beats_leave_the_heart_rate_alone(odd):
    assert judge([*STEADY, *odd])[1].heart_rate == pytest.approx(75, abs=0.3)


def test_the_heart_rate_goes_blank_when_the_values_stay_impossible():
    assert np.isnan(judge([*STEADY, 50, 50, 50, 50, 50, 50])[1].heart_rate)


@given(st.lists(st.floats(-10, 3000) | st.floats(600, 900), max_size=40))
def test_a_label_that_was_not_to_wait_does_not_depend_on_the_next_interval(intervals):
    told, untold = RrCleaner(HeartSettings()), RrCleaner(HeartSettings())
    for rr_ms, next_ms in pairwise(intervals):
        shown_ms = next_ms if untold.needs_next(rr_ms) else np.nan
        assert untold.classify(rr_ms, shown_ms) == told.classify(rr_ms, next_ms)


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("ms", ["ms", "MS", "msec", "milliseconds", "[ms]"]),
        ("s", ["s", "sec", "Seconds"]),
        ("1/1024 s", ["1/1024 s", "1/1024s", "1/1024", "1024", "s/1024", "1/1024 seconds"]),
    ],
)
def test_units_are_known_in_their_usual_spellings(unit, spellings):
    assert {parse_rr_unit(spelling) for spelling in spellings} == {unit}


@pytest.mark.parametrize(("spelling", "message"), [("bpm", "heart rate"), ("uV", "not a unit")])
def test_other_units_are_refused(spelling, message):
    with pytest.raises(InputError, match=message):
        parse_rr_unit(spelling)


def test_the_unit_is_guessed_in_spite_of_a_wild_value():
    assert guess_unit([3, 800, 810, 790, 65535]) == "ms"
    assert guess_unit([0.8, 0.81, 0.79, 0.8, 65]) == "s"


@pytest.mark.parametrize(("value", "message"), [(72, "bpm"), (12, "not RR"), (-800, "not RR")])
def test_values_that_are_no_intervals_are_refused(value, message):
    with pytest.raises(InputError, match=message):
        guess_unit([value] * 5)


def test_seconds_in_single_precision_give_whole_milliseconds_back():
    whole = range(200, 3001)
    assert [to_milliseconds(float(np.float32(ms / 1000)), "s") for ms in whole] == list(whole)


def timed(stamps, intervals):
    clock = RrClock()
    pairs = zip(stamps, intervals, strict=True)
    beats = [beat for stamp, rr in pairs for beat in clock.push(stamp, rr, rr / 1000)]
    return np.array(beats + clock.flush()).T


INTERVALS = np.array(STEADY * 20)
TRUE_TIMES = INTERVALS.cumsum() / 1000


@pytest.mark.parametrize(
    "stamps",
    [
        TRUE_TIMES,
        TRUE_TIMES - TRUE_TIMES[0],
        np.ceil(TRUE_TIMES) - 1,
        np.where(np.arange(400) == 0, 0, np.repeat(TRUE_TIMES[9::10], 10) - 0.8),
        (TRUE_TIMES - TRUE_TIMES[0]) / 50,
        (TRUE_TIMES - TRUE_TIMES[0]) * 2,
        0 * TRUE_TIMES,
    ],
    ids=["file", "live", "each second", "clumps", "fast", "slow", "one stamp"],
)
def test_beat_times_come_from_the_values_whatever_the_stamps(stamps):
    times, _, dropouts = timed(stamps, INTERVALS)
    assert times == pytest.approx(TRUE_TIMES, abs=1e-6)
    assert np.isnan(dropouts).all()


def test_lost_beats_are_a_dropout_and_time_goes_on():
    kept = np.r_[:100, 110:400]
    times, _, dropouts = timed(TRUE_TIMES[kept], INTERVALS[kept])
    assert np.flatnonzero(np.isfinite(dropouts)).tolist() == [100]
    assert times == pytest.approx(TRUE_TIMES[kept], abs=1e-6)


@pytest.mark.parametrize("pace", [1000 / 1024, 1.02])
def test_drift_from_the_stamps_stays_bounded(pace):
    times, _, dropouts = timed(pace * TRUE_TIMES, INTERVALS)
    assert np.abs(times - pace * TRUE_TIMES).max() < 3.2
    assert np.isnan(dropouts).all()


@pytest.mark.parametrize("step", [1, 1000 / 360, 1000 / 128, 10])
def test_the_resolution_is_found_through_rounding_to_milliseconds(step):
    intervals = np.random.default_rng(0).normal(800, 25, 300)
    rounded = np.round(np.round(intervals / step) * step)
    assert resolution_of(rounded) == pytest.approx(step, rel=0.1)


def test_unrounded_intervals_have_no_resolution():
    assert resolution_of(np.random.default_rng(0).normal(800, 25, 300)) == 0


@given(st.lists(st.floats(0.25, 3), min_size=3, max_size=30), st.sampled_from([1.0, 4.0, 7.0]))
def test_the_instantaneous_rate_counts_fractions_of_intervals(intervals, rate_hz):
    sampler = InstantaneousRate(rate_hz)
    rates = [rate for rr in intervals for _, rate in sampler.push(rr, 60 / rr)]
    beats_s = np.cumsum([0, *intervals])
    counts = np.interp(np.arange(len(rates) + 2) / rate_hz, beats_s, np.arange(len(beats_s)))
    assert rates == pytest.approx(60 * (counts[2:] - counts[:-2]) * rate_hz / 2, abs=1e-5)
    assert len(rates) >= beats_s[-1] * rate_hz - 2


def test_a_dropout_soon_after_a_backlog_is_found():
    stamps = [0.002 * beat for beat in range(100)] + [0.2 + 0.8 * beat for beat in range(1, 5)]
    clock = RrClock()
    timed = [one for stamp in [*stamps, 11.4, 12.2] for one in clock.push(stamp, 800, 0.8)]
    assert [n for n, one in enumerate(timed) if not np.isnan(one.dropout_from_s)] == [104]
