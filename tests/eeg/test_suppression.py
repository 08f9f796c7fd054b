import edfio
import numpy as np
import pytest

from apenmon.core.messages import Message
from apenmon.eeg.suppression_ratio import TOO_SMALL
from apenmon.eeg.waking import BLINKING
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.reading import Reading
from apenmon.simulator.case import simulate_case, simulated_course
from tests.eeg.tools import (
    after_eeg,
    column,
    feed,
    made_up_eeg,
    noise,
    only,
    plan_for,
    qualities,
    read,
    real_eeg,
    settings_with,
    tone,
)

SHARES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)


def spliced(samples, share, size=1.5, rate=125.0):
    """After 16 s, that share of every 8.192 s becomes noise."""
    times = np.arange(len(samples)) / rate
    quiet = (times % 8.192 < share * 8.192) & (times > 16)
    return np.where(quiet, noise(len(samples), size), samples)


@pytest.mark.parametrize(
    ("case", "start_s", "size"), [(1, 2720, 1.5), (1, 2720, 0.7), (3, 7500, 2), (23, 2400, 1.5)]
)
def test_the_trend_falls_steadily_with_suppression_in_real_eeg(data, case, start_s, size):
    samples = real_eeg(data, case, start_s, 100)
    last = [read(spliced(samples, share, size), hop=625)[-1] for share in SHARES]
    assert (np.diff(column(last, "trend")) < -0.03).all()
    assert (column(last, "depth_index")[3:] < 30).all()
    assert column(last, "bsr") == pytest.approx(100 * np.array(SHARES), abs=10)
    assert last[-1].trend < 0.1 < 1.4 < last[-1].apen


@pytest.mark.parametrize("size", [0.5, 1, 1.5, 2, 2.5])
@pytest.mark.parametrize("rate", [125.0, 500.0])
def test_deep_suppression_never_reads_as_awake_even_with_no_eeg_before_it(size, rate):
    quiet = noise(round(70 * rate), size)
    assert not (column(read(quiet, rate, hop=250), "trend") > 0.6).any()
    assert size > 1.5 or read(after_eeg(quiet, rate), rate, hop=250)[-1].trend < 0.1


@pytest.mark.parametrize("gain", [0.05, 0.1, 0.2])
def test_a_signal_that_was_never_of_eeg_size_gives_no_number_and_asks_for_the_unit(data, gain):
    eeg = edfio.read_edf(data.parent / "faults" / "signals" / "awake-x1.edf").signals[0]
    rate = eeg.sampling_frequency
    outputs = feed(EegChain(plan_for(1, rate), settings_with(hop=250)), gain * eeg.data, rate)
    readings = only(Reading, outputs)
    assert np.isnan([column(readings, name) for name in ("depth_index", "trend", "bsr")]).all()
    assert readings[-1].index_reason == TOO_SMALL
    assert [notice.code for notice in only(Message, outputs)] == ["too_small"]


def test_spikes_do_not_prove_that_a_signal_is_of_eeg_size():
    pops = np.where(np.arange(5000) % 190 == 0, 60.0, 0)
    assert read(noise(5000, 0.8) + pops, hop=500)[-1].index_reason == TOO_SMALL


@pytest.mark.parametrize(
    ("quiet_s", "gap_s", "is_doubted"), [(0, 20, True), (0, 5, False), (20, 20, False)]
)
def test_a_lead_must_show_its_size_again_after_a_long_break(quiet_s, gap_s, is_doubted):
    parts = noise(125 * quiet_s, 1), np.full(125 * gap_s, np.nan), noise(2500, 1)
    last = read(np.concatenate([made_up_eeg(20), *parts]), hop=250)[-1]
    assert (last.index_reason == TOO_SMALL) == is_doubted
    assert np.isnan(last.bsr) == is_doubted


def test_a_recording_that_begins_in_suppression_is_believed_after_two_bursts():
    bursts = np.arange(7500) / 125 % 20 > 18
    readings = read(np.where(bursts, made_up_eeg(60), noise(7500, 1)), hop=250)
    assert readings[0].reason == TOO_SMALL
    assert readings[-1].bsr == pytest.approx(90, abs=3)
    assert readings[-1].depth_index < 10


def test_suppression_once_begun_goes_on_through_slow_waves_if_the_bursts_are_large():
    swells = tone(70, 2, 10) * np.sin(np.pi * np.arange(8750) / 1000) ** 4
    samples = np.concatenate([made_up_eeg(20, size=25), noise(8750, 1) + swells])
    assert read(samples, hop=250)[-1].bsr > 95
    assert not read(samples, hop=250, compensate=False)[-1].bsr > 70


def test_eeg_too_quiet_to_judge_is_left_out_and_says_so():
    reading = read(np.concatenate([made_up_eeg(10, size=5), noise(2500, 2)]))[-1]
    assert np.isnan(reading.trend)
    assert str(reading.reason) == "too quiet to tell waking from suppression"


def test_large_bursts_and_a_heartbeat_do_not_hide_suppression():
    samples = spliced(made_up_eeg(100, size=60), 0.8, size=1)
    samples[::120] += 8
    readings = read(samples, hop=250)
    assert qualities(readings, 25) == {"suppressed"}
    assert readings[-1].trend < 0.6


def test_real_suppression_is_found(data):
    readings = read(real_eeg(data, 21, 6880, 40))
    assert qualities(readings, 28, 34) == {"suppressed"}


def test_real_quiet_waking_eeg_is_not_suppression(data):
    readings = read(real_eeg(data, 23, 5760, 190), hop=250)
    assert np.nanmax(column(readings, "bsr")) < 6
    assert np.nanmedian(column(readings, "trend")) > 1.4


def test_the_simulators_spell_of_suppression_is_found():
    eeg = simulate_case(0).tracks[0]
    samples = np.concatenate([chunk.samples for chunk in eeg.read([0])])
    readings = read(samples, eeg.stream.rate, hop=1250)
    course = simulated_course(0)
    depth = course.at_depth((0, 3), (0, 3))[column(readings, "time_s").astype(int)]
    bsr, trend = column(readings, "bsr"), column(readings, "trend")
    assert bsr.max() > 40
    assert (bsr[depth < 1] < 5).all()
    assert trend[bsr.argmax()] < trend[(depth > 1.4) & (bsr == 0)].min()
    assert qualities([one for one in readings if one.reason != BLINKING]) == {"ok", "suppressed"}


def test_the_ratio_is_the_suppressed_share_of_its_window():
    samples = made_up_eeg(160)
    samples[8000:10_625] = noise(2625, 1)
    by_second = {int(reading.time_s): reading.bsr for reading in read(samples, r=0.2)}
    assert by_second[63] == by_second[150] == 0
    assert by_second[100] == pytest.approx(100 * 21 / 63, abs=1)
    assert read(samples, r=0.2, bsr_window_s=42)[92].bsr == pytest.approx(50, abs=1)


def test_the_limit_and_the_shortest_stretch_are_settings():
    brief, loud = spliced(made_up_eeg(80), 0.12, 1), spliced(made_up_eeg(80, size=40), 0.5, 4)
    assert read(brief, hop=1000, suppression_s=1.5)[-1].bsr == 0 < 8 < read(brief, hop=1000)[-1].bsr
    assert np.isnan(read(loud, hop=1000)[-1].bsr)
    assert read(loud, hop=1000, suppression_uv=15)[-1].bsr > 40


def test_the_ratio_forgets_during_a_break():
    chain = EegChain(plan_for(), settings_with())
    assert feed(chain, after_eeg(noise(1250, 1)))[-1].bsr > 40
    chain.interrupt(20.0)
    assert only(Reading, feed(chain, made_up_eeg(9), start_s=90))[-1].bsr == 0


def test_suppression_is_judged_alike_whatever_band_apen_is_given():
    samples = spliced(made_up_eeg(30), 0.5)
    assert read(samples, low_hz=20, high_hz=30)[-1].bsr == read(samples)[-1].bsr > 15


def test_with_an_unknown_unit_suppression_is_not_judged_and_the_user_is_told():
    outputs = feed(EegChain(plan_for(unit="counts"), settings_with()), noise(1300, 1), cuts=[600])
    (notice,) = only(Message, outputs)
    assert "suppression cannot be judged" in str(notice)
    assert "--unit" in str(notice)
    assert np.isnan(column(only(Reading, outputs), "bsr")).all()
    assert qualities(only(Reading, outputs)) == {"ok"}


def theatre(data, number, start_s, end_s):
    eeg = edfio.read_edf(data / "theatre" / f"theatre{number:02}.edf").signals[0]
    return read(eeg.get_data_slice(start_s, end_s).copy(), 128.0, hop=250)


def test_real_burst_suppression_shows_a_low_number(data):
    readings = theatre(data, 7, 0, 300)[15:]
    assert (column(readings, "depth_index") < 25).all()
    assert (column(readings, "trend") < 0.6).mean() > 0.9


@pytest.mark.parametrize(
    ("number", "start_s"), [(4, 545), (4, 2354), (11, 1801), (16, 1161), (26, 2387)]
)
def test_a_ground_check_is_not_suppression(data, number, start_s):
    readings = theatre(data, number, start_s - 60, start_s + 60)
    assert np.nanmax(column(readings, "bsr")) < 5
    assert "flat" in qualities(readings)
    assert np.isfinite(readings[-1].depth_index)


def test_an_unplugged_input_is_not_suppression(data):
    for readings in (theatre(data, 3, 2850, 2950), read(noise(5000, 0.2) - 120)):
        assert qualities(readings) == {"flat"}
        assert np.isnan([column(readings, "bsr"), column(readings, "depth_index")]).all()
        assert "flat or off" in str(readings[-1].index_reason)


def test_slow_drift_does_not_end_suppression():
    samples = after_eeg(noise(8750, 0.7) + tone(70, 1.5, 6.5))
    assert read(samples, hop=1000)[-1].bsr > 90
    assert not read(samples, hop=1000, compensate=False)[-1].bsr > 10
