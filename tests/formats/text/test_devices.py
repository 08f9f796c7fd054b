"""Exports as their devices write them. Every signal is made up."""

from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.core.messages import InputError
from apenmon.formats.labels import role_of
from apenmon.formats.text import cells as lines_module
from tests.formats.text.tables import RR_MS, START, UNIX_START, WAVE, labchart, read, stamps, table

ROWS = np.arange(len(WAVE))
SIGNAL = WAVE[:, 0]


def described(found):
    channel = next(one for one in found.stream.channels if one.label == found.labels[0])
    return role_of(channel, found.stream), found.stream.rate, channel.unit


@pytest.mark.parametrize("run", [2, 5, 20])
@pytest.mark.parametrize(
    "start",
    [f"{UNIX_START:.6f}", f"{UNIX_START:.12E}", f'"{UNIX_START:,.2f}"', "2024-03-21 09:00:00"],
)
def test_an_e4_keeps_every_dropout_and_its_own_clock(tmp_path, start, run):
    ends = 30 + RR_MS.cumsum() / 1000 + 60 * (np.arange(len(RR_MS)) // run)
    found = read(tmp_path, table(f"{start},\u00a0IBI", ends.round(6), RR_MS / 1000))
    assert_allclose(found.times, ends, atol=1e-5)
    assert_array_equal(found.samples[:, 0], RR_MS)
    assert found.recording.started == START
    assert f"{len(RR_MS) // run - 1} dropout(s)" in found.notes


def test_frequent_dropouts_show_in_stamps_that_have_no_unit(tmp_path):
    ends = RR_MS.cumsum() + 60_000 * (np.arange(len(RR_MS)) // 8)
    assert_allclose(read(tmp_path, table("time,RR", ends, RR_MS)).times, ends / 1000)


@pytest.mark.parametrize("lost_s", [0, 7])
def test_stamps_at_the_start_of_each_interval_invent_no_dropout(tmp_path, lost_s):
    rr = np.where(np.arange(len(RR_MS)) == 50, 1900, RR_MS)
    ends = rr.cumsum() / 1000 + lost_s * (np.arange(len(rr)) >= 80)
    text = table("Phone timestamp;RR-interval [ms]", stamps(ends - rr / 1000), rr, separator=";")
    found = read(tmp_path, text)
    assert_allclose(found.times, ends, atol=1e-5)
    assert found.recording.started == START


def test_late_stamps_at_the_start_of_each_interval_invent_no_dropout(tmp_path):
    rr = np.where(np.isin(np.arange(len(RR_MS)), (40, 90)), 2400, RR_MS)
    starts = (rr.cumsum() - rr) / 1000 + np.random.default_rng(2).uniform(0, 0.2, len(rr))
    assert_allclose(read(tmp_path, table("time,RR", stamps(starts), rr)).times, rr.cumsum() / 1000)


def test_a_watch_is_known_with_its_two_columns_swapped(tmp_path):
    above = '256abc,Name\n"Watch5,1",Device\n512 hertz,Sample Rate\n\nLead I,Lead\nµV,Unit\n'
    found = read(tmp_path, table(above, [""] * len(SIGNAL), SIGNAL))
    assert described(found) == ("ecg", 512, "µV")
    assert_array_equal(found.samples[:, 0], SIGNAL)


@pytest.mark.parametrize(
    ("rate", "lead", "mark", "hertz"),
    [
        ("Sample Rate,512 hertz", "Lead,Lead I\nUnit,µV", ".", 512),
        ('Messrate,"511,562\u00a0Hertz"', "Ableitung,Ableitung I\nEinheit,µV", ",", 511.562),
        ("Fréquence,513,1 hertz", "Dérivation,Dérivation I\nUnité,µV", ",", 513.1),
        ("サンプルレート,512ヘルツ", "リード,リードI\n単位,µV", ".", 512),
    ],
)
def test_a_watch_gives_ecg_in_any_language_whatever_the_file_is_called(
    tmp_path, rate, lead, mark, hertz
):
    above = (
        f'Name,A\nDate,2024-03-21 09:00:00 +0100\nVersion,1.90\nD,"Watch5,1"\n{rate}\n\n\n{lead}\n'
    )
    text = table(above, [f"{value:.3f}".replace(".", mark) for value in SIGNAL])
    found = read(tmp_path, text, name="eeg.csv")
    assert (described(found), found.recording.started) == (("ecg", hertz, "µV"), START)
    assert_array_equal(found.samples[:, 0], SIGNAL)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("mark", [".", ","])
def test_labchart_names_its_channels_and_places_its_blocks(tmp_path, monkeypatch, mark, timed):
    monkeypatch.setattr(lines_module, "BLOCK_CHARACTERS", 5000)
    text = labchart(timed=timed) + labchart(1200, timed=timed)
    found = read(tmp_path, text.replace(".", mark))
    assert (found.labels, described(found)) == (["ECG"], ("ecg", 200, "mV"))
    assert_allclose(found.times, [*ROWS / 200, *1200 + ROWS / 200])
    assert_array_equal(found.samples[:, 0], np.tile(SIGNAL, 2))
    assert found.recording.started == START


def test_labchart_gives_its_comments_and_converted_units(tmp_path):
    lines = labchart(first_s=432, more="\nUnitName=\t*\tµV\nTopValue=\t*\t500").split("\n")
    lines[8 + 200] += "\t#* eyes closed "
    lines[20] = "432.06\t1\toops"
    found = read(tmp_path, "\n".join(lines))
    assert described(found) == ("ecg", 200, "µV")
    assert [(one.time_s, one.text) for one in found.recording.markers] == [(1, "eyes closed")]
    assert "line 21: 'oops'" in found.notes


def test_labchart_blocks_are_never_joined_or_mixed(tmp_path):
    found = read(tmp_path, labchart() + labchart())
    assert np.diff(found.times).max() == pytest.approx(1)
    assert "no usable start time" in found.notes
    with pytest.raises(InputError, match="line 1513 has other channels or another rate"):
        read(tmp_path, labchart() + labchart(60).replace("0.005 s", "0.001 s"))


def test_labchart_channels_are_followed_by_title_and_unit_from_block_to_block(tmp_path):
    in_microvolts = labchart(60).replace("2.000 mV", "500.0 µV")
    swapped = labchart(120, titles="ECG\tPulse")
    found = read(
        tmp_path, labchart() + in_microvolts + swapped + labchart(180, titles="Pulse\tEMG")
    )
    expected = [*SIGNAL, *SIGNAL / 1000, *WAVE[:, 1] * 1000, *SIGNAL * np.nan]
    assert_allclose(found.samples[:, 0], expected)
    assert "line 1513 has other channels or units" in found.notes


def brainflow(width, counter, first, rate, counts, burst=1):
    rows = np.zeros((len(ROWS), width))
    rows[:, 1 : width - 2] = WAVE[:, 1:]
    rows[:, counter], rows[:, first] = counts, SIGNAL
    rows[:, -2] = UNIX_START + ROWS // burst * burst / rate + ROWS % burst * 2e-5
    return rows


@pytest.mark.parametrize(
    ("board", "count"),
    [
        ((32, 0, 1, 125, 2 * ROWS % 256, 60), 16),
        ((15, 0, 1, 200, ROWS % 201, 2), 4),
        ((8, 0, 1, 256, ROWS // 12, 12), 4),
        ((12, 0, 1, 250, ROWS % 256), 9),
        ((19, 15, 0, 250, ROWS + 1), 8),
    ],
    ids=["Daisy", "Ganglion", "Muse", "another", "Unicorn"],
)
def test_brainflow_boards_give_their_channels_and_the_rate_between_bursts(tmp_path, board, count):
    found = read(tmp_path, table("", *brainflow(*board).round(6).T, separator="\t"))
    assert (described(found), len(found.labels)) == (("eeg", board[3], "µV"), count)
    assert found.labels[0] == "EXG Channel 0"
    assert_array_equal(found.samples[:, 0], SIGNAL)


@pytest.mark.parametrize("every", [11, 60, 1000])
@pytest.mark.parametrize("block", [2**20, 3000])
def test_swapped_packets_are_put_in_order_and_none_is_lost(tmp_path, monkeypatch, every, block):
    monkeypatch.setattr(lines_module, "BLOCK_CHARACTERS", block)
    rows = np.zeros((len(ROWS), 32))
    rows[:, 0], rows[:, 1] = 2 * ROWS % 256, SIGNAL
    for at in [127, *range(every + 2, len(ROWS) - 1, every)]:
        rows[[at, at + 1]] = rows[[at + 1, at]]
    rows[:, 30] = UNIX_START + ROWS / 125
    found = read(tmp_path, table("", *rows.T, separator="\t"))
    assert described(found) == ("eeg", 125, "µV")
    assert_array_equal(found.samples[:, 0], SIGNAL)
    assert "lost" not in found.notes


def test_a_loss_of_nearly_a_whole_cycle_is_no_swap(tmp_path):
    kept = np.delete(ROWS, range(600, 853))
    found = read(tmp_path, table("counter,Fp1", kept % 256, SIGNAL[kept]), rate=250)
    assert_allclose(found.times, kept / 250)


def test_a_counter_that_the_stamps_contradict_is_set_aside(tmp_path):
    counts = (ROWS + 100 * (ROWS // 200)) % 256
    found = read(tmp_path, table("counter,time_s,Fp1", counts, ROWS / 250, SIGNAL))
    assert (found.stream.rate, len(found.times)) == (250, len(ROWS))
    assert "counter jumps where the times show no loss" in found.notes


@pytest.mark.parametrize("packet_s", [1, 3])
@pytest.mark.parametrize("end", ["", "\t"])
def test_bis_rows_of_sixteen_samples_are_one_channel(tmp_path, packet_s, end):
    samples = np.tile(SIGNAL, 6)[: 128 * 60].reshape(-1, 16)
    times = stamps(np.arange(len(samples)) // (8 * packet_s) * packet_s * 1.03, "%H:%M:%S")
    header = "\t".join(["Ch", "Time", *(f"ch[{at}]" for at in range(16))])
    text = table(header, ["ch1:"] * len(times), times, *samples.T, separator="\t")
    found = read(tmp_path, text.replace("\n", f"{end}\n"))
    assert described(found) == ("eeg", 128, "µV")
    assert_array_equal(found.samples, samples.reshape(-1, 1))


def test_movesense_needs_no_flags(tmp_path):
    title = " " * 80 + "{:80}15.03.2410.00.00200 \n"
    text = title.format("ECG") + table("Timestamp,Sample", UNIX_START + ROWS / 200, SIGNAL.round())
    found = read(tmp_path, text)
    assert (found.labels, described(found)) == (["Sample"], ("ecg", 200, None))
    found = read(tmp_path, title.format("HeartRate") + table("Average,RRData", 6e4 / RR_MS, RR_MS))
    assert (found.labels, described(found)) == (["RRData"], ("rr", 0, "ms"))
    assert_array_equal(found.samples[:, 0], RR_MS)


def test_a_title_does_not_overrule_the_user(tmp_path):
    text = "Recorded in the EEG lab\n" + table("time_s,value", ROWS / 250, SIGNAL)
    assert read(tmp_path, text, role="ecg").stream.channels[0].role is None


def test_unicorn_states_its_rate_behind_dots(tmp_path):
    above = "device......= UN-0000\nsamplerate..= 250.000\nchannels....= 4\nFZ, C3, Battery, Sample"
    found = read(tmp_path, table(above, *WAVE.T, 0 * ROWS + 73.3, ROWS + 1.0))
    assert (found.labels, described(found)) == (["FZ", "C3"], ("eeg", 250, "µV"))


def test_markers_beyond_the_limit_get_a_note(tmp_path):
    rows = np.arange(10_050)
    found = read(tmp_path, table("Fp1,marker", rows % 7, [f"m{at}" for at in rows]), rate=125)
    assert len(found.recording.markers) == 10_000
    assert "Only the first 10000 markers" in found.notes


@pytest.mark.parametrize(
    ("second", "start_s"), [(datetime(2024, 3, 22, 7), 22 * 3600), (START, 15 + 10)]
)
def test_a_clock_that_starts_again_makes_a_gap(tmp_path, second, start_s):
    seconds = np.arange(1500) / 100
    times = stamps(seconds, "%H:%M:%S.%f") + stamps(seconds, "%H:%M:%S.%f", second)
    found = read(tmp_path, table("time,Fp1", times, np.tile(SIGNAL, 2)))
    assert found.times[1500] == pytest.approx(start_s)
    assert "goes back 1 time(s)" in found.notes


def test_a_short_row_of_a_signal_gives_no_value_unless_only_gas_is_left_out(tmp_path):
    lines = table("time_s,Fp1,Fp2", ROWS / 250, *WAVE.T).split("\n")
    lines[301] = "1.2,5"
    assert np.isnan(read(tmp_path, "\n".join(lines)).samples[300]).all()
    levels = ["2.0" if row % 50 == 0 else "" for row in ROWS]
    text = table("time_s,Fp1,EtDES", ROWS / 250, SIGNAL, levels).replace(",\n", "\n")
    assert_array_equal(read(tmp_path, text).samples[:, 0], SIGNAL)


def test_a_late_thousands_point_among_whole_intervals_is_not_a_fraction(tmp_path):
    found = read(tmp_path, table("RR [ms]", [*np.tile(RR_MS, 3).astype(int), "1.632", 800]))
    assert found.samples[-2, 0] == 1632


def test_packets_that_are_lost_regularly_do_not_lower_the_rate(tmp_path):
    kept = ROWS[ROWS // 6 % 7 < 4]
    found = read(tmp_path, table("time_s,Fp1", (kept / 128).round(6), SIGNAL[kept]))
    assert found.stream.rate == 128
