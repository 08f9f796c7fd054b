import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apenmon.timing.timeline import Timeline

RATE = 250.0


def follow(stamps, rate=RATE, cuts=(), exact=False):
    """The time of every sample, and the indices that come after a hole."""
    timeline = Timeline(rate, exact=exact)
    index = np.arange(len(stamps), dtype=float)[:, None]
    runs = []
    for piece, samples in zip(np.split(stamps, cuts), np.split(index, cuts), strict=True):
        runs += timeline.push(piece, 0.0, samples)
    runs += timeline.flush()
    assert np.array_equal(np.concatenate([run.samples for run in runs]), index)
    holes = [int(run.samples[0, 0]) for run in runs if run.after_gap]
    return np.concatenate([run.times for run in runs]), holes


def imitate(style, true_times, seed=0):
    random = np.random.default_rng(seed)
    count = len(true_times)
    if style == "rounded":
        return np.round(true_times, 3)
    if style == "jittered":
        return true_times + random.uniform(-0.008, 0.008, count)
    if style == "clumped":
        ends = np.minimum(np.arange(count) // 125 * 125 + 124, count - 1)
        return true_times[ends] + np.repeat(random.uniform(0, 0.2, count // 125 + 1), 125)[:count]
    if style == "late packets":
        delay = np.repeat(random.exponential(0.015, count // 12 + 1), 12)[:count]
        return true_times + delay
    return true_times


STYLES = ["exact", "rounded", "jittered", "clumped", "late packets"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("style", STYLES)
def test_untidy_stamps_are_not_holes(style, seed):
    times, holes = follow(imitate(style, np.arange(60_000) / RATE, seed))
    assert holes == []
    assert np.allclose(np.diff(times), 1 / RATE, rtol=0.001)


@pytest.mark.parametrize(
    ("style", "lost"),
    [("exact", 1), ("rounded", 12), ("jittered", 40), ("clumped", 375), ("late packets", 125)],
)
def test_a_real_hole_is_found_where_it_is(style, lost):
    true_times = np.delete(np.arange(20_000 + lost), np.arange(9000, 9000 + lost)) / RATE
    times, holes = follow(imitate(style, true_times))
    assert holes == [9000]
    assert times[-1] - times[0] == pytest.approx(true_times[-1], abs=0.25)


@pytest.mark.parametrize("style", ["exact", "rounded"])
def test_holes_in_quick_succession_are_each_found(style):
    kept = np.delete(np.arange(6000), np.r_[2000:2020, 2100:2120, 2150:2170, 2200:2220, 3000:3020])
    _, holes = follow(imitate(style, kept / RATE))
    assert holes == (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()


def test_a_backlog_stamped_on_arrival_is_no_hole():
    stamps = np.arange(10_000) / RATE
    stamps[4000:5000] = stamps[5000]
    assert follow(stamps)[1] == []


@pytest.mark.parametrize("wrong", [np.nan, np.inf, 1e12, -1e12, 0.0])
@pytest.mark.parametrize("where", [3000, 9999])
def test_one_wild_stamp_changes_nothing(wrong, where):
    stamps = np.arange(10_000) / RATE
    clean, _ = follow(stamps)
    stamps[where] = wrong
    times, holes = follow(stamps)
    assert holes == []
    assert np.array_equal(times, clean)


def test_time_never_follows_a_clock_that_jumps_back():
    stamps = np.arange(20_000) / RATE
    stamps[7000:] -= 30
    times, holes = follow(stamps)
    assert holes == []
    assert np.allclose(times, np.arange(20_000) / RATE)


@pytest.mark.parametrize("true_rate", [129.35, 130.65])
def test_times_follow_the_true_rate_for_hours(true_rate):
    true_times = np.arange(3 * 3600 * 130) / true_rate
    times, holes = follow(true_times, rate=130.0)
    assert holes == []
    assert np.abs(times - true_times).max() < 0.3
    assert np.all(np.diff(times) > 0)


@pytest.mark.parametrize(("packet", "overhead_s"), [(1, 0.001), (25, 0.0157), (250, 0.05)])
def test_a_sender_that_sleeps_too_long_is_followed_without_holes(packet, overhead_s):
    index = np.arange(100_000)
    overheads = np.random.default_rng(0).uniform(0.9, 1.1, len(index)) * overhead_s
    stamps = index / RATE + np.cumsum(overheads * (index % packet == 0))
    times, holes = follow(stamps)
    assert holes == []
    assert np.abs(times - stamps)[15_000:].max() < 0.3


def test_any_step_in_counted_times_is_a_hole():
    stamps = np.delete(np.arange(100), [1, 50]) / RATE
    assert follow(stamps, exact=True, cuts=[1, 49])[1] == [1, 49]


@given(
    st.sampled_from(STYLES),
    st.lists(st.tuples(st.integers(1, 5999), st.sampled_from([-3, 0.02, 0.3, 4])), max_size=4),
    st.lists(st.integers(0, 6000), max_size=30).map(sorted),
)
def test_the_chunking_changes_nothing(style, steps, cuts):
    true_times = np.arange(6000) / (RATE * 1.005)
    for where, step in steps:
        true_times[where:] += step
    stamps = imitate(style, true_times)
    whole, holes = follow(stamps)
    cut, cut_holes = follow(stamps, cuts=cuts)
    assert cut_holes == holes
    assert np.array_equal(cut, whole)


@pytest.mark.parametrize("decimals", [3, 4, 5, 6])
@pytest.mark.parametrize("rate", [128.0, 360.0])
def test_short_gaps_are_measured_in_rounded_stamps(rate, decimals):
    times = np.arange(round(29 * rate)) / rate
    stamps = np.round(times[times % 6 < 5.82], decimals)
    timeline = Timeline(rate, exact=False)
    runs = timeline.push(stamps, 0.0, stamps[:, None]) + timeline.flush()
    missing = [run.missing_s for run in runs if run.after_gap]
    assert missing == pytest.approx([0.18] * 4, abs=1 / rate)
