"""Faults at the monitor's end: the disk, the console, sleep, and gas from a file."""

import io
import os
import re
import sys
import threading
import time
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.cli.watch import finish_sessions
from apenmon.formats.open_recording import open_recording
from apenmon.formats.xdf.arrivals import ClockOffset, StreamOpened
from apenmon.live import recorder as start
from apenmon.live.session import LiveOptions, LiveSession, keep_awake
from apenmon.pipeline.reading import Reading
from apenmon.session.sinks import BackgroundSink
from tests.live.recordings import AMP, load_quietly, record, recorder_for, second
from tests.support import APENMON, Collector, rows, settings, until


@pytest.fixture
def disk(monkeypatch):
    """Recordings are written only while this event is set."""
    answering = threading.Event()

    class SlowFile(io.FileIO):
        def write(self, data):
            answering.wait()
            return super().write(data)

    answering.set()
    monkeypatch.setattr(start, "create_private", lambda path: SlowFile(path, "x+"))
    yield answering
    answering.set()


def stalled_case(disk, device, started, path):
    device()
    session = LiveSession(settings(), LiveOptions(record=path, wait_s=90))
    shown = started(session)
    until(shown.good)
    disk.clear()
    until(lambda: "has not answered" in str(session.status().recording_problem))
    stalled_s = session.status().position_s
    until(lambda: shown.good(stalled_s))
    session.stop()
    assert session.is_saving()
    return session, shown.good()[-1].time_s


def test_the_end_of_a_case_waits_for_a_stalled_disk(disk, device, started, tmp_path):
    session, shown_s = stalled_case(disk, device, started, tmp_path / "a.xdf")
    threading.Timer(0.5, disk.set).start()
    finish_sessions([session])
    assert open_recording(tmp_path / "a.xdf").duration_s >= shown_s - 0.1
    load_quietly(tmp_path / "a.xdf")


def test_a_disk_that_never_answers_is_a_failure_with_the_amount_lost(
    device, started, disk, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("apenmon.session.status.SAVE_TIMEOUT_S", 0.1)
    session, shown_s = stalled_case(disk, device, started, tmp_path / "a.xdf")
    with pytest.raises(SystemExit, match="1"):
        finish_sessions([session])
    lost = int(capsys.readouterr().err.partition("The recording lacks ")[2].split()[0])
    kept_s = open_recording(tmp_path / "a.xdf").duration_s
    assert kept_s + lost / 250 >= shown_s - 0.1 > kept_s


def test_a_table_that_fails_counts_the_readings_that_it_lacks(tmp_path):
    class FullDisk(Collector):
        def write(self, outputs):
            raise OSError(28, "No space left on device")

    readings = [one for one in record(tmp_path / "a.xdf") if isinstance(one, Reading)]
    sink = BackgroundSink(FullDisk, "a.csv")
    sink.write(readings[:2])
    until(lambda: "No space left" in str(sink.problem))
    sink.write(readings[2:])
    sink.close()
    assert str(sink.loss) == f"a.csv lacks the last {len(readings)} readings."


def full_pipe():
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(writing, b"\n")
    os.set_blocking(writing, True)
    return reading, writing


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pipe that can be filled")
@pytest.mark.parametrize("stopped", ["stderr", "stdout"])
def test_a_stopped_console_holds_up_no_reading(spawn, device, tmp_path, stopped):
    device()
    reading, writing = full_pipe()
    other = tmp_path / "other.txt"
    live = ("live", "--headless", "--wait", 90, "--no-record", "--epoch", 64, "--duration", 4)
    # Unless it is told not to, liblsl prints messages of its own.
    talkative = tmp_path / "lsl_api.cfg"
    talkative.write_text(Path(os.environ["LSLAPICFG"]).read_text().replace("= -3", "= 0"))
    env = os.environ | {"LSLAPICFG": str(talkative)}
    with other.open("wb") as file:
        pipes = {"stdout": file, "stderr": file, stopped: writing}
        monitor = spawn(*APENMON, *live, "-o", "-", env=env, **pipes)
    os.close(writing)
    with os.fdopen(reading) as console:
        until(lambda: re.search(r"\n(0:00:0[34]|3\.)", other.read_text()))
        held_back = console.read().strip()
    assert monitor.wait(60) == 0
    assert len(rows(held_back)) >= 3 if stopped == "stdout" else "ApEn" in held_back


def test_the_computer_is_kept_awake_or_the_user_is_told(monkeypatch):
    import wakepy

    said = []
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "yes")
    with keep_awake(screen=True, report=said.append):
        until(lambda: [one for one in wakepy.global_modes() if one.name == "keep.presenting"])
    until(lambda: not wakepy.global_modes())
    assert not said
    monkeypatch.setenv("WAKEPY_FORCE_FAILURE", "yes")
    with keep_awake(screen=False, report=said.append):
        assert "cannot be kept awake" in str(until(lambda: said)[0])


def record_eeg_alone(path, silent_s, monkeypatch):
    """Returns the clock time of the first sample."""
    recorder, first = recorder_for(path), time.time() + silent_s
    recorder.record(StreamOpened("amp", AMP))
    recorder.record(ClockOffset("amp", 500, 1000))
    for number in range(8):
        with monkeypatch.context() as later:
            later.setattr("time.time", lambda number=number: first + number + 1)
            recorder.record(second(number))
    recorder.close()
    return datetime.fromtimestamp(first)


@pytest.mark.parametrize("by_clock", [False, True])
def test_a_gas_file_is_placed_from_the_first_sample_of_our_own_recording(
    tmp_path, monkeypatch, by_clock
):
    first = record_eeg_alone(tmp_path / "a.xdf", 20, monkeypatch)
    lines = ["Time,EtDES (%)" if by_clock else "time_s,EtDES (%)"]
    for at_s in range(-30 if by_clock else 0, 30):
        when = f"{first + timedelta(seconds=at_s):%Y-%m-%d %H:%M:%S.%f}" if by_clock else at_s
        lines.append(f"{when},{4 + at_s / 10}")
    (tmp_path / "gas.csv").write_text("\n".join(lines))
    given = load_settings(None, {"gas": {"source": str(tmp_path / "gas.csv")}})
    readings = [
        one for one in open_case(tmp_path / "a.xdf", given).outputs() if isinstance(one, Reading)
    ]
    assert len(readings) > 10
    for reading in readings:
        assert reading.et == pytest.approx(4 + reading.time_s / 10, abs=0.11)
