"""The commands that use LSL, run as a user runs them."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import pyxdf
from scipy.stats import spearmanr

from apenmon.formats.open_recording import open_recording
from tests.device import samples
from tests.support import APENMON, invoke, rows, run, until

SHORT = ("--epoch", 64, "--measure", "none")
LIVE = ("live", "--headless", "--wait", 90)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "simulated.edf"
    assert invoke("simulate", "-o", path).exit_code == 0
    return path


def by_channel(text):
    """Without the time of day, which a live session takes from its own start."""
    return sorted((row | {"clock": ""} for row in rows(text)), key=lambda row: row["channel"])


def test_eeg_ecg_and_gas_give_the_same_readings_live_analysed_and_replayed(spawn, case, tmp_path):
    both = ("--kind", "eeg", "--kind", "ecg", "--duration", 150)
    spawn(*APENMON, "play", case, "--speed", 30, "--wait", 200, *both[:4])
    (config := tmp_path / "short.toml").write_text("[heart]\nepoch = 64\n")
    short = ("--config", config, *SHORT[2:])
    live = run(*LIVE, *both, *short, "--record", tmp_path / "a.xdf", "-o", "-")
    assert "SIMULATED" in live.stderr
    assert str(tmp_path / "a.xdf") in live.stderr
    table = by_channel(live.stdout)
    assert {row["channel"] for row in table if row["apen"]} == {"ECG", "EEG"}
    assert float(table[-1]["et"]) > 1
    assert table == by_channel(invoke("analyze", case, *both, *short).stdout)
    replay = ("replay", tmp_path / "a.xdf", "--headless", "--speed", 1000, "-o", "-", *SHORT[2:])
    assert table == by_channel(invoke(*replay).stdout)


def test_rr_intervals_give_the_same_readings_live_and_analysed(spawn, tmp_path):
    """With dropouts so steady that a device would be blanked for them, and for a time after."""
    intervals = np.round(np.random.default_rng(0).normal(0.8, 0.025, 400), 3)
    beats = np.arange(400)
    table = np.column_stack((np.cumsum(intervals), intervals))[(beats % 10 < 6) | (beats > 150)]
    np.savetxt(tmp_path / "rr.csv", table, "%.3f", ",", header="time (s),RR (s)", comments="")
    spawn(*APENMON, "play", tmp_path / "rr.csv", "--speed", 100, "--wait", 200)
    live = run(*LIVE, *SHORT, "--duration", 280, "--no-record", "-o", "-")
    assert sum(bool(row["apen"]) for row in rows(live.stdout)) > 100
    analysed = invoke("analyze", tmp_path / "rr.csv", *SHORT, "--duration", 280)
    assert by_channel(live.stdout) == by_channel(analysed.stdout)


def test_the_demo_without_a_display_says_why_and_its_trend_falls_with_the_drug():
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    bare = {name: value for name, value in os.environ.items() if name not in hidden}
    headless = [] if sys.platform == "linux" else ["--headless"]
    result = run("demo", *headless, "--speed", 150, "--duration", 1200, "-o", "-", env=bare)
    assert "SIMULATED" in result.stderr
    assert headless or "terminal instead" in result.stderr
    table = [row for row in rows(result.stdout) if row["trend"] and row["ce"]]
    trend, et, ce = ([float(row[name]) for row in table] for name in ("trend", "et", "ce"))
    assert len(table) > 1100
    assert spearmanr(trend, ce).statistic < min(-0.7, spearmanr(trend, et).statistic)


def test_streams_are_listed_and_a_wrong_name_or_channel_gets_one_message(device):
    device(name="left arm")
    until(lambda: "left arm" in invoke("streams").stdout)
    missing = invoke("live", "--headless", "--stream", "leg", "--wait", 2)
    assert missing.exit_code == 2
    assert all(words in missing.stderr for words in ("'leg'", "left arm (EEG", "--stream"))
    unknown = invoke(*LIVE, "--channel", "Oz")
    assert unknown.exit_code == 2
    assert "no channel 'Oz'. The channels are: Fp1" in unknown.stderr


def test_no_stream_at_all_says_what_to_do():
    result = invoke("live", "--headless", "--wait", 0)
    assert result.exit_code == 2
    assert "firewall" in result.stderr


def monitor(spawn, *arguments, said):
    process = spawn(*APENMON, *LIVE, *SHORT, *arguments, stderr=subprocess.PIPE, encoding="utf-8")
    assert any(said in line for line in process.stderr)
    return process


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.parametrize("request_to_stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_finishes_the_files(spawn, device, tmp_path, request_to_stop):
    device()
    outputs = ("--record", tmp_path / "a.xdf", "-o", tmp_path / "a.csv")
    process = monitor(spawn, *outputs, said="ApEn")
    process.send_signal(request_to_stop)
    assert process.wait(60) == 0
    (amp,) = (
        one for one in pyxdf.load_xdf(tmp_path / "a.xdf")[0] if one["info"]["type"] == ["EEG"]
    )
    assert amp["footer"]["info"]["sample_count"] == [str(len(amp["time_stamps"]))]
    assert amp["time_series"].dtype == np.float32
    assert rows((tmp_path / "a.csv").read_text())


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
def test_an_interrupt_ends_the_wait_for_a_stream(spawn):
    process = monitor(spawn, said="Waiting")
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0


def test_a_killed_monitor_leaves_a_recording_in_the_usual_folder(spawn, device, tmp_path):
    device()
    home = os.environ | {"APENMON_HOME": str(tmp_path)}
    process = spawn(*APENMON, *LIVE, *SHORT, stderr=subprocess.PIPE, encoding="utf-8", env=home)
    shown = next(line for line in process.stderr if line[:7] in ("0:00:03", "0:00:04", "0:00:05"))
    process.kill()
    process.wait()
    (path,) = tmp_path.glob("recordings/*.xdf")
    recording = open_recording(path)
    kept = np.concatenate([chunk.samples for chunk in recording.tracks[0].read([0])])
    assert len(kept) >= 250 * (int(shown[5:7]) - 1)
    assert np.array_equal(kept, samples(0, len(kept), 250, 1))
    assert "never closed" in str(recording.notes[0])
