import json
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.core.messages import InputError
from tests.formats.text.tables import START, UNIX_START, WAVE, read, read_file, stamps, table

ROWS = np.arange(len(WAVE))
LONG = np.arange(8000)
NOISE = np.random.default_rng(2)


def rate_of(folder, times, heading="time", **hints):
    values = np.resize(WAVE[:, 0], len(times))
    return read(folder, table(f"{heading},Fp1", times, values), **hints).stream.rate


@pytest.mark.parametrize("rate", [100, 125, 128, 250, 256, 360, 500, 512, 960, 1000, 1024, 2048])
def test_the_rate_is_exact_from_stamps_rounded_to_milliseconds(tmp_path, rate):
    assert rate_of(tmp_path, np.round(ROWS / rate, 3)) == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize(
    "times",
    [
        ROWS / 256 + NOISE.normal(0, 0.01, len(ROWS)),
        ROWS // 12 * 12 / 256,
        ROWS // 12 * 12 / 256 + ROWS % 12 * 1e-5,
        ROWS // 73 * 73 / 256 + 30 * (ROWS > 700),
        ROWS / 256 + 0.013 * 0.7 ** (ROWS % 83),
        ROWS / 256 + 100 * (ROWS > 700),
        ROWS / 256 - 100 * (ROWS > 700),
        (ROWS + ROWS // 60) / 256,
        np.arange(8000) // 256 + UNIX_START,
        LONG / 256 + 20 * np.cumsum(NOISE.random(len(LONG)) < 0.002),
        LONG // 12 * 12 / 256 + 2 * np.cumsum(NOISE.random(len(LONG)) < 0.002),
        LONG // 32 / 8 + np.repeat(NOISE.exponential(0.03, 250), 32) + LONG % 32 * 1e-5,
        np.maximum.accumulate(LONG / 256 + 0.3 * (NOISE.random(len(LONG)) < 0.002)),
    ],
    ids=[
        "jitter",
        "clumps",
        "bursts",
        "clumps-hole",
        "late",
        "hole",
        "reset",
        "losses",
        "whole-seconds",
        "many holes",
        "clumps and many holes",
        "uneven bursts",
        "stalls",
    ],
)
def test_rough_stamps_give_the_true_rate(tmp_path, times):
    assert rate_of(tmp_path, np.round(times, 5)) == 256


def test_an_unusual_rate_is_not_snapped(tmp_path):
    assert rate_of(tmp_path, np.round(ROWS / 130.2, 6)) == 130.2


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time", ROWS * 4),
        ("t", ROWS * 4000 + 2_000_000_000),
        ("Time (min)", ROWS / 250 / 60),
        ("ms", ROWS * 4),
        ("timestamp", np.round((UNIX_START + ROWS / 250) * 1000)),
        ("timestamp", np.where(ROWS > 1, UNIX_START + ROWS / 250, 0)),
        ("clock", stamps(ROWS / 250, "%H:%M:%S.%f", datetime(2024, 3, 21, 23, 59, 58))),
        ("when", stamps(ROWS / 250, "%m/%d/%Y %I:%M:%S.%f %p", datetime(2024, 1, 2, 23, 59, 58))),
        ("Elapsed time", stamps(ROWS / 250, "'%M:%S.%f'")),
    ],
    ids=range(9),
)
def test_the_unit_of_time_is_worked_out(tmp_path, heading, times):
    found = read(tmp_path, table(f"{heading},Fp1", times, WAVE[:, 0]))
    assert found.stream.rate == 250
    assert_allclose(np.diff(found.times[2:]), 0.004, atol=1e-6)
    assert found.recording.duration_s == pytest.approx(6, abs=0.01)


def test_stamps_pass_through_with_their_holes(tmp_path):
    times = ROWS / 250 + 7 * (ROWS >= 500)
    found = read(tmp_path, table("time,Fp1", stamps(times), WAVE[:, 0]))
    assert_allclose(found.times, times, atol=1e-9)
    assert (found.stream.exact_times, found.recording.started) == (False, START)


@pytest.mark.parametrize("text", [table("Fp1,Fp2", *WAVE.T), table("time,Fp1,Fp2", ROWS, *WAVE.T)])
def test_without_times_the_rate_is_asked_for(tmp_path, text):
    with pytest.raises(InputError, match=r"line 2 has .*--rate"):
        read(tmp_path, text)
    found = read(tmp_path, text, rate=125)
    assert found.stream.exact_times
    assert_array_equal(found.times, ROWS / 125)
    assert_array_equal(found.samples, WAVE)


def test_a_slow_trend_is_not_taken_for_milliseconds(tmp_path):
    with pytest.raises(InputError, match="--rate"):
        rate_of(tmp_path, np.round(ROWS * 1.03, 2))


@pytest.mark.parametrize("line", ["# Sampling rate: 200 Hz", "fs=200", "Sample Rate (kHz);0,2"])
def test_a_rate_above_the_table_is_used(tmp_path, line):
    assert read(tmp_path, line + "\n" + table("Fp1,Fp2", *WAVE.T)).stream.rate == 200


def test_a_given_rate_that_the_stamps_contradict_is_reported(tmp_path):
    found = read(tmp_path, table("time_s,Fp1", ROWS / 250, WAVE[:, 0]), rate=500)
    assert (found.stream.rate, found.stream.exact_times) == (500, True)
    assert "implies 250 Hz" in found.notes


def test_without_a_header_only_the_signals_are_offered(tmp_path):
    trigger, tilt = (ROWS % 200 == 0) * 5, NOISE.normal(0, 0.3, len(ROWS)).round(3)
    text = table("", ROWS % 256, trigger, *WAVE.T, tilt, ROWS / 250)
    found = read(tmp_path, text)
    assert (found.labels, found.stream.rate) == (["Column 3", "Column 4"], 250)


@pytest.mark.parametrize("header", [",0,1", "Unnamed: 0,0,1"])
def test_the_index_and_header_of_pandas_are_no_samples(tmp_path, header):
    assert_array_equal(read(tmp_path, table(header, ROWS, *WAVE.T), rate=250).samples, WAVE)


def test_a_missing_sample_beside_a_marker_column_keeps_its_row(tmp_path):
    values = np.where(ROWS == 9, np.nan, WAVE[:, 0])
    codes = np.where((ROWS >= 250) & (ROWS < 260), 7, 0)
    found = read(tmp_path, table("Fp1,Marker", values, codes), rate=250)
    assert_array_equal(found.samples[:, 0], values)
    assert [(marker.time_s, marker.text) for marker in found.recording.markers] == [(1, "7")]


@pytest.mark.parametrize("step", [1, 2])
def test_a_counter_reveals_lost_packets(tmp_path, step):
    kept = np.delete(ROWS, [300, 301, 302, 511, 512])
    found = read(tmp_path, table("counter,Fp1", kept * step % 256, WAVE[kept, 0]), rate=250)
    assert_allclose(found.times, kept / 250)
    assert "5 lost sample(s), in 2 gap(s)" in found.notes


def test_brainflow_gives_its_eeg_with_lost_packets_as_missing(tmp_path):
    rows = np.zeros((len(ROWS), 24))
    rows[:, 0], rows[:, 22] = ROWS % 256, UNIX_START + (ROWS // 10 + 1) / 25
    rows[:, 1:3], rows[:, 3:9] = WAVE, -187_500
    rows[:, 9:19] = NOISE.integers(0, 255, (len(ROWS), 10))
    kept = np.delete(rows, [603, 604], axis=0)
    found = read(tmp_path, table("", *np.char.mod("%.6f", kept).T, separator="\t"))
    assert (found.stream.rate, len(found.labels)) == (250, 8)
    assert (found.stream.channels[1].unit, found.stream.channels[1].role) == ("µV", "eeg")
    assert_array_equal(
        found.samples[:, :2], np.where(np.isin(ROWS, [603, 604])[:, None], np.nan, WAVE)
    )


def test_polar_ecg_is_timed_by_the_sensor_and_dated_by_the_phone(tmp_path):
    seconds = ROWS / 130.2
    text = table(
        "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]",
        stamps(ROWS // 73 * 73 / 130.2),
        599_616_000_000_000_000 + (seconds * 1e9).astype(int),
        np.round(seconds * 1000, 3),
        WAVE[:, 0],
        separator=";",
    )
    found = read(tmp_path, text)
    assert [(one.label, one.unit, one.role) for one in found.stream.channels] == [
        ("ecg", "µV", "ecg")
    ]
    assert (found.stream.rate, found.recording.started) == (130.2, START)
    assert_allclose(found.times, seconds, atol=1e-5)


def test_opensignals_names_its_columns_in_json(tmp_path):
    device = {
        "sensor": ["EDA", "ECG"],
        "column": ["nSeq", "DI", "CH1", "CH2"],
        "resolution": [16, 16],
        "sampling rate": 500,
        "date": "2024-3-21",
        "time": "9:0:0.0",
    }
    above = f"# OpenSignals Text File Format\n# {json.dumps({'a': device})}\n# EndOfHeader"
    found = read(tmp_path, table(above, ROWS, 0 * ROWS, *WAVE.T, separator="\t"))
    assert (found.labels, found.stream.rate, found.recording.started) == (["ECG CH2"], 500, START)
    assert found.stream.channels[-1].limits == (0, 65535)


def test_a_concentration_in_some_rows_only_has_a_track_without_blanks(tmp_path):
    levels = [row / 500 if row % 250 == 0 else "" for row in ROWS]
    found = read(tmp_path, table("time,EtDES,Fp1", ROWS / 250, levels, WAVE[:, 0]))
    assert_array_equal(found.samples[:, 0], WAVE[:, 0])
    (chunk,) = found.recording.tracks[1].read([0])
    assert_allclose(chunk.times, range(6))
    assert_array_equal(chunk.samples[:, 0], np.arange(6) / 2)


@pytest.mark.parametrize(
    ("header", "form", "separator"),
    [
        ("'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'", "'%M:%S.%f'", ","),
        ("time MLII [mV]", "%Y-%m-%d %H:%M:%S.%f", " "),
    ],
    ids=["physionet", "spaces"],
)
def test_headings_stay_over_their_columns(tmp_path, header, form, separator):
    found = read(tmp_path, table(header, stamps(ROWS / 360, form), WAVE[:, 0], separator=separator))
    assert (found.labels, found.stream.channels[0].unit, found.stream.rate) == (["MLII"], "mV", 360)


def test_stamps_that_cannot_settle_the_rate_ask_for_it(tmp_path):
    times = np.cumsum(np.random.default_rng(0).pareto(1.5, 400)) / 200
    with pytest.raises(InputError, match=r"too uneven.*--rate"):
        rate_of(tmp_path, np.round(times, 6))
    assert rate_of(tmp_path, np.round(times, 6), rate=100) == 100


def mind_monitor(seconds):
    header = "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,Battery,Elements"
    same = np.ones(len(ROWS))
    return table(header, stamps(seconds), same, *WAVE.T, *WAVE.T, WAVE[:, 0], same).split("\n")


def test_mind_monitor_s_rows_of_events_are_markers_not_samples(tmp_path):
    lines = mind_monitor(ROWS / 256)
    lines.insert(257, stamps([1])[0] + ",,,,,,,,/muse/elements/blink")
    found = read(tmp_path, "\n".join(lines))
    assert_array_equal(found.samples[:, :2], WAVE)
    assert (len(found.labels), found.stream.rate) == (4, 256)
    assert [marker.time_s for marker in found.recording.markers] == [1]


@pytest.mark.parametrize("hints", [{}, {"rate": 256}, {"role": "eeg"}, {"role": "rr"}])
def test_mind_monitor_at_one_row_a_second_is_refused(tmp_path, hints):
    with pytest.raises(InputError, match=r"too slow to be EEG.*Constant"):
        read(tmp_path, "\n".join(mind_monitor(ROWS + NOISE.uniform(0, 0.03, len(ROWS)))), **hints)


@pytest.mark.parametrize(
    ("name", "rate", "channels"),
    [
        ("muselsl.csv", 256, 4),
        ("openbci-legacy.txt", 250, 8),
        ("openbci-v6.txt", 250, 8),
        ("opensignals-ecg.txt", 1000, 1),
    ],
)
def test_real_exports_open_without_flags(data, name, rate, channels):
    found = read_file(data / "text" / name)
    assert (found.stream.rate, len(found.labels)) == (rate, channels)
    assert np.isfinite(found.samples).all()


def test_both_layouts_of_openbci_agree(data):
    old, new = (read_file(data / "text" / f"openbci-{name}.txt") for name in ("legacy", "v6"))
    assert (old.labels, old.recording.started) == (new.labels, new.recording.started)
    assert_array_equal(old.samples[: len(new.samples)], new.samples)
