"""The depth index on real EEG: waking, anaesthesia, muscle, and other monitors and settings."""

from dataclasses import replace

import numpy as np
import pytest

from apenmon import apen
from apenmon.core.messages import Message
from apenmon.eeg.depth_index import Opinion, Terms, depth_index, fitted_model
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.reading import Reading
from apenmon.simulator.case import simulate_case, simulated_course
from benchmarks.depth import changes
from benchmarks.depth.recordings import load
from tests.eeg.tools import (
    blinks,
    column,
    exactly,
    feed,
    made_up_eeg,
    noise,
    only,
    plan_for,
    read,
    settings_with,
    tone,
)


def part(data, name, start_s, seconds):
    folder = "theatre" if name.startswith("theatre") else "anaesthesia"
    whole = load(data / folder / f"{name}.edf")
    first = round(start_s * whole.rate)
    return replace(whole, samples=whole.samples[first : first + round(seconds * whole.rate)])


def index_of(recording, after_s=30, hop=625):
    return column([one for one in recording.readings(hop) if one.time_s > after_s], "depth_index")


@pytest.mark.parametrize(
    ("name", "start_s"), [("theatre02", 0), ("theatre30", 0), ("theatre26", 30)]
)
def test_a_blinking_patient_reads_as_awake_and_has_no_low_trend(data, name, start_s):
    readings = [one for one in part(data, name, start_s, 180).readings() if one.time_s > 30]
    assert (column(readings, "depth_index") > 70).all()
    assert (column(readings, "trend") < 1.15).mean() < 0.25
    assert "blinking" in {str(one.index_note) for one in readings}


@pytest.mark.parametrize("monitor", changes.MONITORS)
def test_another_monitor_moves_the_index_little(data, monitor):
    change = changes.MONITORS[monitor]
    asleep = part(data, "theatre04", 900, 90)
    assert np.median(index_of(change(part(data, "theatre02", 20, 90)))) > 75
    moved = np.median(index_of(change(asleep)) - index_of(asleep))
    assert abs(moved) < (8 if monitor.startswith("Steps") else 4)


@pytest.mark.parametrize(("name", "start_s"), [("case07", 0), ("case19", 60)])
def test_waking_is_seen_through_a_filter_at_30_hz(data, name, start_s):
    awake = changes.filtered("lowpass", 30, 8)(part(data, name, start_s, 120))
    assert np.median(index_of(awake)) > 80


def test_a_low_pass_filter_is_told_of_once_in_any_chunking(data):
    plain = part(data, "case17", 3000, 40)
    samples = changes.filtered("lowpass", 30, 4)(plain).samples

    def run(samples, cuts=()):
        outputs = feed(EegChain(plan_for(), settings_with()), samples, cuts=cuts)
        return [one for one in outputs if isinstance(one, Reading | Message)]

    whole, cut = run(samples), run(samples, range(0, 5000, 77))
    (notice,) = only(Message, whole)
    assert notice.is_warning
    assert "C0 seems low-pass filtered" in str(notice)
    assert list(map(type, whole)) == list(map(type, cut))
    assert str(whole[-1].index_note) == "filtered EEG"
    assert not only(Message, run(plain.samples))


@pytest.mark.parametrize("name", ["theatre16", "theatre32"])
def test_steep_eeg_at_100_hz_is_not_taken_for_filtered_eeg(data, name):
    readings = changes.resampled(100)(part(data, name, 900, 300)).readings()
    assert "filtered EEG" not in {str(one.index_note) for one in readings}


def test_a_band_that_ends_far_under_30_hz_blanks_the_index_with_the_reason(data):
    last = changes.filtered("lowpass", 20, 12)(part(data, "case17", 30, 40)).readings()[-1]
    assert np.isnan(last.depth_index)
    assert "filtered under 30 Hz" in str(last.index_reason)
    assert last.apen > 0


def test_the_default_hop_reads_as_a_long_one_does(data):
    induction = part(data, "case17", 300, 300)
    assert np.nanmean(abs(index_of(induction, 0, 125)[::5] - index_of(induction, 0))) < 2


@pytest.mark.parametrize("hop", [125, 625])
def test_the_index_follows_a_splice_promptly_each_way(data, hop):
    awake, asleep = part(data, "theatre26", 60, 60), part(data, "theatre26", 1500, 90)
    waking_s, falling_s = changes.delays(awake, asleep, hop)
    assert 3 < waking_s < 25
    assert 3 < falling_s < 40


@pytest.mark.parametrize(("name", "start_s"), [("theatre03", 1500), ("case17", 3000)])
@pytest.mark.parametrize("rms_uv", [4, 12])
def test_muscle_under_anaesthesia_is_shown_as_muscle(data, name, start_s, rms_uv):
    readings = changes.with_muscle(rms_uv, 60)(part(data, name, start_s, 150)).readings()
    assert np.nanmax(column(readings, "depth_index")) < 75
    assert str(readings[-1].index_note) == "muscle"
    assert readings[-1].emg_uv > 2 * np.median(column(readings[:10], "emg_uv"))


@pytest.mark.parametrize(("rate", "is_shown"), [(80.0, False), (89.0, False), (100.0, True)])
def test_a_monitor_that_is_too_slow_for_muscle_gives_no_value_of_it(rate, is_shown):
    last = read(noise(round(30 * rate), 10), rate)[-1]
    assert np.isfinite(last.apen_fast)
    assert np.isfinite(last.emg_uv) == is_shown


def test_fast_apen_and_muscle_are_of_their_own_bands():
    fast = tone(30, 35.3, 4)
    muscle_uv = read(fast + tone(30, 2, 30), compensate=False)[-1].emg_uv
    assert muscle_uv == pytest.approx(4 / 2**0.5, rel=0.1)
    hiss = noise(3750, 6)
    assert read(hiss + tone(30, 1.5, 60))[-1].apen_fast == pytest.approx(
        apen(read(hiss, low_hz=8)[-1].epoch), abs=0.04
    )


@pytest.mark.parametrize(
    "settings",
    [{"m": 3}, {"m": "auto"}, {"r": 0.2}, {"tolerance": 3}, {"definition": "bruhn"}, {"delay": 2},
     {"trend_s": 5}, {"trend_usable_percent": 100}, {"bsr_window_s": 20}],
)  # fmt: skip
def test_the_index_keeps_its_own_entropy_and_smoothing(settings):
    samples = made_up_eeg(40) + tone(40, 10, 15)
    usual = column(read(samples, hop=500), "depth_index")
    assert np.isfinite(usual).all()
    assert (column(read(samples, hop=500, **settings), "depth_index") == usual).all()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"unit": "counts"}, "unit not known"),
        ({"rate": 63.0}, "80 Hz or more"),
        ({"high_hz": 30}, "band 0.5-47 Hz"),
        ({"low_hz": 2}, "band 0.5-47 Hz"),
        ({"rate_hz": 250}, "at 125 Hz"),
        ({"epoch": 512}, "1024 samples"),
        ({"compensate": False}, "turned off"),
        ({"suppression_uv": 0}, "turned off"),
    ],
)
def test_where_the_index_cannot_apply_it_is_blank_with_the_reason(options, reason):
    last = read(made_up_eeg(12, options.get("rate", 125.0)), **options)[-1]
    assert np.isnan([last.depth_index, last.signal_quality]).all()
    assert reason in str(last.index_reason)
    assert last.apen > 0


def test_the_index_is_bounded_and_never_rises_with_suppression():
    random = np.random.default_rng(0)
    for broad, upper, fast, count, odds in random.uniform(0, (2, 2, 2, 1, 3), (300, 5)):
        opinion = Opinion(-5, -5, odds - 1)
        shares = np.linspace(0, 1, 21)
        terms = (Terms(broad, upper, fast, count, share, opinion) for share in shares)
        values = [depth_index(each, fitted_model())[0] for each in terms]
        assert 25 <= values[0] <= 100
        assert 35 > values[8] > values[-1] == pytest.approx(0)
        assert max(values) == values[0]


def test_the_index_and_the_marks_are_the_same_in_any_chunking():
    checked = np.concatenate([made_up_eeg(10), [900], noise(1000, 0.4), made_up_eeg(10)])[:3500]
    samples = np.column_stack([noise(3500, 7) + blinks(28), checked])

    def run(cuts):
        chain = EegChain(plan_for(2), settings_with(), details=True)
        outputs = feed(chain, samples, cuts=cuts)
        return exactly(outputs), [one.spans for one in only(Reading, outputs)]

    assert run(range(0, 3500, 7)) == run(range(0, 3500, 333)) == run(())


def test_the_simulated_patient_blinks_and_reads_as_awake_only_when_awake():
    eeg = simulate_case(0).tracks[0]
    samples = np.concatenate([chunk.samples for chunk in eeg.read([0])])
    readings = read(samples, eeg.stream.rate, hop=1250)
    depth = simulated_course(0).depth[column(readings, "time_s").astype(int)]
    index = column(readings, "depth_index")
    blinking = np.array([str(one.index_note) == "blinking" for one in readings])
    assert blinking[depth < 0.1].any()
    assert (index[depth == 0] > 85).all()
    assert 40 < np.nanmedian(index[(depth > 0.5) & (depth < 1)]) < 60
    assert np.isnan(index).mean() < 0.03
    assert {reading.index_reason.code for reading in readings} <= {"", "conflict"}
