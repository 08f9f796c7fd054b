import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from apenmon.core.messages import InputError
from tests.formats.text.tables import RR_MS, START, UNIX_START, read, read_file, stamps, table

WHOLE = RR_MS.astype(int)
ENDS = np.cumsum(RR_MS) / 1000
BEATS = np.append(0, ENDS)
NUMBERS = np.arange(1, len(RR_MS) + 1)
HRM = (
    "[Params]\nVersion=106\nDate=20240321\nStartTime=09:00:00.0\nInterval={}\n\n[HRZones]\n190\n\n"
)

LAYOUTS = {
    "milliseconds": table("", WHOLE),
    "seconds": table("", RR_MS / 1000),
    "decimal commas": table("", RR_MS / 1000).replace(".", ","),
    "thousands commas": table("", [f"{value:,}" for value in WHOLE]),
    "thousands points": table("RR (ms)", [f"{value:,}".replace(",", ".") for value in WHOLE]),
    "units in cells": table("", [f"{value} ms" for value in WHOLE]),
    "one line": ", ".join(map(str, WHOLE)),
    "one line with decimal commas": " ".join(np.char.mod("%.3f", RR_MS / 1000)).replace(".", ","),
    "one line with thousands commas": ", ".join(f"{value:,}" for value in WHOLE),
    "counts of samples": table("Sampling rate: 2000 Hz\nRR (samples)", 2 * WHOLE),
    "headed as time": table("Time (ms)", WHOLE),
    "leading zero": table("RR", [0, *WHOLE]),
    "numbered": table("", NUMBERS, WHOLE),
    "numbered with spaces": table("", NUMBERS, WHOLE, separator=" "),
    "foreign heading": table("Nr;Abstand (ms)", NUMBERS, WHOLE, separator=";"),
    "beat times": table("", np.round(BEATS, 3)),
    "beat times with decimal commas": table("", np.char.mod("%.3f", BEATS)).replace(".", ","),
    "beat times in ms": table("R peaks", np.round(BEATS * 1000)),
    "beat times in unix time": table("", np.round(BEATS + UNIX_START, 3)),
    "beat times by the clock": table("time", stamps(BEATS, "%Y-%m-%d %H:%M:%S.%f")),
    "kubios": table("", np.round(ENDS, 3), RR_MS / 1000, separator="\t"),
    "empatica": table(f"{UNIX_START}, IBI", np.round(ENDS, 3), RR_MS / 1000),
    "polar logger": table("Phone timestamp;RR-interval [ms]", stamps(ENDS), WHOLE, separator=";"),
    "polar pulse": table(
        "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];hr [bpm]",
        *(stamps(ENDS // 5 * 5), WHOLE, 0 * WHOLE + 10, 60_000 // WHOLE),
        separator=";",
    ),
    "hrv logger": table(
        "date, rr, since start", stamps(ENDS, "%Y-%m-%d %H:%M:%S +0000"), WHOLE, WHOLE.cumsum()
    ),
    "minutes only": table("time,rr", stamps(ENDS, "%d.%m.%Y %H:%M"), WHOLE),
    "hrm": HRM.format(238) + table("[HRData]", WHOLE),
}


@pytest.mark.parametrize("hints", [{}, {"role": "rr"}], ids=["inferred", "asked"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_beats(tmp_path, layout, hints):
    found = read(tmp_path, LAYOUTS[layout], **hints)
    assert_array_equal(found.samples[:, 0], RR_MS)
    assert_allclose(found.times, ENDS)
    (channel,) = found.stream.channels
    assert (channel.unit, channel.role, found.stream.rate) == ("ms", "rr", 0)


@pytest.mark.parametrize("layout", ["hrm", "polar logger", "beat times in unix time"])
def test_second_zero_is_the_beat_before_the_first_interval(tmp_path, layout):
    assert read(tmp_path, LAYOUTS[layout]).recording.started == START


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        (table("time,rr", stamps(ENDS[::-1]), WHOLE[::-1]), {}),
        (table("time (s),rr", ENDS[::-1].round(), WHOLE[::-1]), {}),
        (table("beat time (s)", BEATS[::-1]), {"role": "rr"}),
        (table("time,EEG", NUMBERS[::-1] / 125, WHOLE - 950), {"rate": 125}),
    ],
    ids=["stamps", "whole seconds", "beat times", "a waveform"],
)
def test_a_table_with_its_newest_row_first_is_not_read_backwards(tmp_path, text, hints):
    with pytest.raises(InputError, match="backwards in time"):
        read(tmp_path, text, **hints)


def test_the_six_real_layouts_agree(data):
    first, *others = [read_file(path) for path in sorted((data / "text").glob("rr-*"))]
    assert (len(others), first.samples[:3, 0].tolist()) == (5, [647, 653, 658])
    for other in others:
        assert_array_equal(other.samples, first.samples)
        assert_array_equal(other.times, first.times)


def test_values_stay_in_the_unit_that_the_user_gave(tmp_path):
    found = read(tmp_path, table("", WHOLE), unit="1/1024")
    assert_allclose(found.samples[:, 0], RR_MS, atol=1e-3)
    assert_allclose(found.times, ENDS * 1000 / 1024, atol=1e-4)


def test_sample_numbers_of_beats_take_the_rate(tmp_path):
    found = read(tmp_path, table("", np.round(BEATS * 2000)), role="rr", rate=2000)
    assert_array_equal(found.samples[:, 0], RR_MS)


@pytest.mark.parametrize(("lost", "tick_s"), [(1, 0.001), (20, 0.001), (20, 1.0)])
def test_times_follow_the_stamps_across_a_dropout(tmp_path, lost, tick_s):
    kept = np.delete(NUMBERS - 1, range(50, 50 + lost))
    found = read(tmp_path, table("time,rr", stamps(ENDS[kept] // tick_s * tick_s), WHOLE[kept]))
    assert_allclose(found.times[:50], ENDS[:50])
    assert_allclose(found.times, ENDS[kept], atol=2 * tick_s)
    assert "1 dropout" in found.notes


@pytest.mark.parametrize("mean_ms", [1000, 1030, 1060])
def test_stamps_in_whole_seconds_invent_no_dropout_near_60_bpm(tmp_path, mean_ms):
    rr = np.random.default_rng(0).normal(mean_ms, 20, 600).round()
    ends = rr.cumsum() / 1000
    assert_allclose(read(tmp_path, table("time,rr", stamps(ends // 1), rr)).times, ends)


def test_a_late_packet_is_no_dropout(tmp_path):
    arrivals = ENDS.copy()
    arrivals[50:56] = ENDS[55]
    assert_allclose(read(tmp_path, table("time,rr", stamps(arrivals), WHOLE)).times, ENDS)


def test_an_unreadable_interval_is_missing_and_still_takes_time(tmp_path):
    found = read(tmp_path, table("RR", [*WHOLE[:9], "err", *WHOLE[10:]]))
    assert_array_equal(np.flatnonzero(np.isnan(found.samples)), [9])
    assert_allclose(found.times, ENDS, atol=0.2)
    assert "line 11: 'err'" in found.notes


def test_a_cut_last_interval_is_left_out(tmp_path):
    found = read(tmp_path, table("", WHOLE) + "72")
    assert_array_equal(found.samples[:, 0], RR_MS)


def test_gas_and_events_beside_the_intervals_are_kept(tmp_path):
    events = ["incision" if number == 3 else "" for number in NUMBERS]
    recording = read(tmp_path, table("rr,EtDES,event", WHOLE, NUMBERS / 20, events)).recording
    assert recording.tracks[1].stream.channels[0].role == "gas"
    assert [(marker.time_s, marker.text) for marker in recording.markers] == [(ENDS[2], "incision")]


@pytest.mark.parametrize("hints", [{}, {"role": "rr"}], ids=["inferred", "asked"])
@pytest.mark.parametrize(
    "text",
    [
        table("", 60_000 // WHOLE),
        table("Phone timestamp;HR [bpm]", stamps(ENDS), 60_000 // WHOLE, separator=";"),
        table("time,heart_rate", NUMBERS, 60_000 // WHOLE),
        HRM.format(5) + table("[HRData]", 60_000 // WHOLE),
    ],
    ids=["bare", "polar", "headed", "hrm"],
)
def test_a_heart_rate_is_refused_as_such(tmp_path, text, hints):
    with pytest.raises(InputError, match="heart rate"):
        read(tmp_path, text, **hints)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("RR [ms]", RR_MS / 1000), r"line 2 has .* --unit s"),
        (table("time;rr", stamps([1, 2, 3]), [812, "812,790", 805], separator=";"), "several"),
        (table("time,rr", stamps(np.arange(240) / 2), np.repeat(WHOLE, 2)), "repeats"),
        (table("", np.round(512 + 90 * np.sin(np.arange(900) / 20))), "--rate"),
        (table("ECG", WHOLE), "--rate"),
    ],
    ids=["wrong unit", "two in a cell", "repeats", "raw counts", "headed ecg"],
)
def test_what_only_looks_like_intervals_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
