"""A process writes each monitor's files at their real pace, over midnight, in half lines."""

import threading
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from apenmon.case.case import open_case
from apenmon.cli.monitor import _address
from apenmon.core.messages import InputError, SourceLostError
from apenmon.core.progress import Progress
from apenmon.formats.open_recording import open_recording
from apenmon.formats.record import store_edit
from apenmon.formats.vscapture.follow import FollowedFolder, WaveSource
from apenmon.formats.vscapture.waves import find_waves
from apenmon.live import listener
from apenmon.live.resume import ResumedSession
from apenmon.live.session import LiveOptions
from apenmon.pipeline.reading import Reading
from apenmon.record.case_record import RecordEditor
from apenmon.record.entries import EventEntry
from tests.formats.vscapture.writer import BEFORE_MIDNIGHT, write, writer, writes  # noqa: F401
from tests.live.sessions import finished, live
from tests.support import settings, until

MONITORS = ("BIS", "GE", "Philips")
YESTERDAY = BEFORE_MIDNIGHT - timedelta(hours=26)


def readings(outputs):
    return [
        (round(one.time_s, 2), one.quality, repr(one.apen), repr(one.trend), repr(one.depth_index))
        for one in outputs
        if isinstance(one, Reading)
    ]


def test_the_live_readings_are_those_of_the_finished_folder(tmp_path, writer, started, monkeypatch):  # noqa: F811
    monkeypatch.setattr(listener, "_REOPEN_AFTER_S", 0.0)
    running = {}
    for monitor in (*MONITORS, "Draeger"):
        (folder := tmp_path / monitor).mkdir()
        write(folder, writes(monitor.replace("Draeger", "BIS"), 40, YESTERDAY, gas=5.0))
        writer(folder, monitor)
        record = tmp_path / f"{monitor}.xdf"
        session = live(streams=[f"vscapture:{folder}"], record=record, until_s=16)
        running[folder] = session, started(session), record
    for folder, (session, collector, record) in running.items():
        finished(session)
        expected = readings(open_case(folder, settings()).outputs(until_s=16))
        assert len(collector.good()) > 3, folder
        assert readings(collector.outputs) == expected, folder
        assert (collector.good()[-1].et, session.status().agent) == (2.0, "sevoflurane")
        assert not any(one.et > 2.0 for one in collector.good())
        recorded = open_case(record, settings())
        assert recorded.signals[0].channels[0].unit == "µV"
        outputs = list(recorded.outputs())
        assert readings(outputs) == expected
        live_values, stored = (
            [repr(one.recorded) for one in found if isinstance(one, Reading)]
            for found in (collector.outputs, outputs)
        )
        assert live_values == stored
        last = collector.good()[-1].recorded
        if others := {"GE": {"hr": 61, "etco2": 35}, "Draeger": {"etco2": 34.5}}.get(folder.name):
            finished_folder = list(
                open_case(folder, settings()).each_reading(Progress(), until_s=16)
            )
            for values in (last, finished_folder[-1].recorded):
                assert {name: values[name] for name in others} == pytest.approx(others, abs=0.01)
        errors = [one.recorded["bis"] - one.time_s for one in collector.good()]
        assert np.nanmedian(errors) == pytest.approx(40, abs=2)


def test_a_case_is_resumed_from_its_folder(tmp_path, writer, started):  # noqa: F811
    writer(tmp_path, "BIS")
    record = tmp_path / "case.xdf"
    first = live(streams=[f"vscapture:{tmp_path}"], record=record, until_s=4)
    started(first)
    finished(first)
    collector = started(ResumedSession(record, settings(), LiveOptions(record=record, wait_s=90)))
    assert until(lambda: collector.good(6))[-1].et == 2.0
    last = until(lambda: [one for one in collector.good(8) if one.recorded.get("bis", 0) > 0])[-1]
    assert last.recorded["bis"] - last.time_s == pytest.approx(40, abs=3)


@pytest.mark.parametrize("monitor", MONITORS)
def test_a_restart_is_a_gap_and_yesterday_is_left_out(tmp_path, monitor):
    write(tmp_path, writes(monitor, 40, YESTERDAY, gas=5.0))
    write(tmp_path, writes(monitor, 20)[:-1])
    write(tmp_path, writes(monitor, 20, BEFORE_MIDNIGHT + timedelta(seconds=100), gas=3.0))
    case = open_case(tmp_path, settings())
    assert abs(case.recording.started - BEFORE_MIDNIGHT) < timedelta(seconds=0.1)
    assert case.recording.duration_s == pytest.approx(120, abs=0.5)
    assert any("earlier case" in line for line in map(str, case.notes))
    good = [one for one in case.outputs() if isinstance(one, Reading) and one.quality == "ok"]
    assert {(one.time_s > 100, one.et) for one in good} == {(False, 2.0), (True, 3.0)}


def test_a_wave_and_a_gas_of_another_day_are_not_taken(tmp_path):
    write(tmp_path, writes("BIS", 20, BEFORE_MIDNIGHT - timedelta(days=1)))
    write(tmp_path, [one for one in writes("Philips", 20) if "Wave" in one[1]])
    recording = open_recording(tmp_path)
    assert [(track.stream.name, track.stream.rate) for track in recording.tracks] == [
        ("Philips EEG CRTX", 125)
    ]


def test_of_two_machines_that_measure_the_agent_one_is_taken(tmp_path):
    write(tmp_path, writes("BIS", 20))
    write(tmp_path, [one for one in writes("GE", 20, gas=2.1) if "Wave" not in one[1]])
    case = open_case(tmp_path, settings())
    assert case.gas.label == "ExpSevofluranePct"
    assert any("S5DataExport.csv has sevoflurane too" in line for line in map(str, case.notes))


def test_a_live_wave_goes_on_after_a_restart_in_raw_counts(tmp_path):
    write(tmp_path, writes("BIS", 2))
    (file,) = find_waves(tmp_path)
    source = WaveSource(file, {}, print, catches_up=True)
    assert source.connect("").stream.channels[0].unit == "µV"
    assert source.pull(0) is None, "the numbers of its time go first"
    first = source.pull(60)
    with file.path.open("a") as text:
        text.write("05-03-2024 23:59:56.000,2.048,1.")
        text.writelines(f"06-03-2024 00:00:24.000,0,{count},\n" for count in range(400))
    with pytest.raises(SourceLostError, match="scale"):
        source.pull(0)
    assert source.connect("").stream.channels[0].unit is None
    after = source.pull(60)
    assert after.samples[:, 0].tolist() == list(range(1, 400))
    assert after.times[0] - first.times[0] == pytest.approx(30, abs=1e-3)


def test_a_folder_that_does_not_grow_is_not_live(tmp_path):
    write(tmp_path, writes("GE", 5))
    folder = FollowedFolder(str(tmp_path), print, catches_up=True)
    with pytest.raises(InputError, match="open the folder as a recording"):
        folder.wait_for_waves((), 0, threading.Event())


def test_a_folder_with_numbers_alone_is_offered_as_the_gas(tmp_path):
    write(tmp_path, [one for one in writes("BIS", 5) if one[1].startswith("Drg")])
    folder = FollowedFolder(str(tmp_path), print, catches_up=True)
    with pytest.raises(InputError, match="--gas-stream"):
        folder.wait_for_waves((), 0, threading.Event())
    for place in (tmp_path, *tmp_path.glob("Drg*")):
        assert _address(str(place)) == f"vscapture:{place}"


def test_the_next_patient_in_a_folder_does_not_inherit_the_edits(tmp_path, monkeypatch):
    (folder := tmp_path / "theatre").mkdir()
    monkeypatch.chdir(folder)
    write(folder, writes("GE", 5, YESTERDAY))
    case = open_case(Path(), settings())
    RecordEditor(case.record, partial(store_edit, case.recording)).add(
        EventEntry(time_s=1, text="induction")
    )
    write(folder, writes("GE", 5, YESTERDAY + timedelta(seconds=60)))
    assert len(open_case(folder, settings()).recording.markers) == 1
    write(folder, writes("GE", 5))
    assert open_case(folder, settings()).recording.markers == ()
    assert (tmp_path / "theatre.2024-03-04-215954.edits.jsonl").exists()


def test_a_folder_keeps_its_edits_when_renamed_and_gives_them_to_no_other_signal(tmp_path):
    (folder := tmp_path / "theatre").mkdir()
    write(folder, writes("GE", 5, YESTERDAY))
    case = open_case(folder, settings())
    RecordEditor(case.record, partial(store_edit, case.recording)).add(
        EventEntry(time_s=1, text="induction")
    )
    renamed = folder.rename(tmp_path / "patient 7")
    assert len(open_case(renamed, settings()).recording.markers) == 1
    folder.mkdir()
    write(folder, writes("GE", 4, YESTERDAY))
    assert open_case(folder, settings()).recording.markers == ()
