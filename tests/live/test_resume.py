import errno
import os
import shutil
import time
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.core.messages import InputError, Message
from apenmon.core.system import LockableFile
from apenmon.core.version import describe_version
from apenmon.formats.open_recording import open_recording
from apenmon.formats.readings import CsvSink
from apenmon.formats.xdf.reopen import reopen
from apenmon.live.discovery import find_streams
from apenmon.live.recorder import find_unfinished
from apenmon.live.resume import ResumedSession
from apenmon.live.session import LiveOptions, LiveSession
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.recorded import RecordedRow
from tests.live.recordings import MARKER, load_quietly, record, recorder_for
from tests.make_fixture import ENTRIES
from tests.support import add_marker, enter_gas, rows, settings, table, until

FIXTURES = Path(__file__).parents[1] / "fixtures"
PATIENT = LiveOptions(wait_s=90)


def stop(session):
    session.stop()
    assert session.wait(60)
    assert (session.error, session.losses()) == (None, [])


def begin_case(started, path, **options):
    session = LiveSession(settings(), replace(PATIENT, record=path, **options))
    shown = started(session)
    until(shown.good)
    return session, shown


def resume(started, path, given=None, **options):
    session = ResumedSession(path, given or load_settings(None), replace(PATIENT, **options))
    return session, started(session)


def go_on(session, shown):
    """Until there are new readings. Returns the time of the first."""
    until(lambda: session.error or session.status().state == "running")
    assert session.error is None
    gap_s = until(lambda: [one.time_s for one in shown.of(Reading) if one.quality == "gap"])[-1]
    return until(lambda: shown.good(gap_s))[0].time_s


def replayed(path):
    return list(open_case(path, load_settings(None, {"measures": []})).outputs())


def good_rows(path):
    return [row for row in rows(path.read_text("utf-8-sig")) if row["quality"] == "ok"]


def replays_as_shown(path, shown):
    """A busy computer may have recorded a little more than it computed before it stopped."""
    live = table(shown.outputs)[:-1]
    return live and table(replayed(path))[: len(live)] == live


def test_after_a_reboot_the_case_keeps_its_clock_events_settings_and_effect_site(
    device, started, tmp_path, monkeypatch
):
    path, amplifier = tmp_path / "a.xdf", device(clock="own")
    # To the recording, the case began two minutes ago, on a computer that had been up for a week.
    with monkeypatch.context() as earlier:
        now = time.time
        earlier.setattr("time.time", lambda: now() - 120)
        first = LiveSession(settings(gas={"agent": "desflurane"}), replace(PATIENT, record=path))
        first._clock.ahead_s = 604_800.0
        first.add_sink(CsvSink(tmp_path / "before.csv"))
        before = started(first)
        until(before.good)
        first.set_facts(agent="desflurane")
        with pytest.raises(InputError, match="keeps its sources"):
            first.set_facts(unit="mV")
        enter_gas(first, 1.0, "vol%")
        until(lambda: [one for one in before.good() if one.et == 1])
        enter_gas(first, 3.0, "vol%")
        add_marker(first, "incision")
        first.change_settings("eeg", m=3)
        until(lambda: [one for one in before.good() if one.m == 3])
        stop(first)
    amplifier.kill()
    device(clock="own")
    second = ResumedSession(path, load_settings(None), PATIENT)
    second.add_sink(CsvSink(tmp_path / "after.csv"))
    after = started(second)
    go_on(second, after)
    began = open_recording(path).started.timestamp()
    assert second.status().position_s <= time.time() - began + 1
    stop(second)

    old = before.good()
    new = after.good(old[-1].time_s)
    # The files are compared, as a value typed while a reading is computed corrects that reading.
    assert good_rows(tmp_path / "after.csv")[: len(old)] == good_rows(tmp_path / "before.csv")
    assert new[0].time_s > old[-1].time_s + 120
    assert "incision" in [marker.text for marker in second.record_editor.record.markers]
    assert (new[0].m, new[0].et) == (3, 3.0)
    assert old[-1].ce + 0.5 < new[0].ce < 2.9
    assert replays_as_shown(path, after)
    eeg = [one for one in load_quietly(path) if one["info"]["type"] == ["EEG"]]
    stamps = np.concatenate([one["time_stamps"] for one in eeg])
    assert stamps[-1] - stamps[0] == pytest.approx(new[-1].time_s, abs=1.5)


def test_an_entry_that_the_disk_refuses_is_said_to_be_unsaved_and_goes_elsewhere(
    device, started, tmp_path, monkeypatch
):
    def full(file, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    device()
    session, _ = begin_case(started, path := tmp_path / "a.xdf")
    until(lambda: session._recorder.first_wall_time and path.stat().st_size > 8000)
    monkeypatch.setattr(LockableFile, "write", full)
    add_marker(session, "incision")
    assert until(session.unsaved).values["count"] == 1
    session.stop()
    assert session.wait(60)
    (stick := tmp_path / "stick").mkdir()
    session.save_elsewhere(stick)
    assert not session.unsaved()
    copy = Path(shutil.copy(path, stick))
    assert [marker.text for marker in open_case(copy, settings()).record.markers] == ["incision"]


def test_a_namesake_or_a_twin_is_taken_only_on_the_users_word(device, started, tmp_path):
    path, amplifier = tmp_path / "a.xdf", device()
    first, shown = begin_case(started, path)
    device(), device(source_id="serial-2")
    until(lambda: len(find_streams()) == 3)
    beside_s = first.status().position_s
    until(lambda: shown.good(beside_s + 3))
    stop(first)
    amplifier.kill()
    content = path.read_bytes()
    refused, _ = resume(started, path, wait_s=3)
    assert refused.wait(90)
    assert refused.status().message.code == "sender_in_doubt"
    assert "another patient's" in str(refused.status().message)
    assert path.read_bytes() == content
    go_on(*resume(started, path, streams=("serial-2",)))


def test_a_rate_that_is_given_on_resuming_holds_for_the_next_time(device, started, tmp_path):
    path = tmp_path / "a.xdf"
    device(rate=125.0, header_rate=250.0)
    first = LiveSession(settings(), replace(PATIENT, record=path))
    started(first)
    until(lambda: first.status().offer)
    stop(first)
    for given in (load_settings(None, {"input": {"rate_hz": 125}}), None):
        session, shown = resume(started, path, given)
        until(lambda shown=shown: [n for n in shown.of(Message) if "Resumed" in str(n)])
        until(partial(shown.good, session.now_s() + 3))
        stop(session)
    assert open_recording(path).tracks[-1].stream.rate == 125
    assert replays_as_shown(path, shown)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_recording_of_each_version_resumes(device, started, tmp_path, version):
    path = Path(shutil.copy(FIXTURES / f"simulated-v{version}.xdf", tmp_path))
    before = table(replayed(path))
    device()
    session, shown = resume(started, path, streams=("amp",))
    go_on(session, shown)
    stop(session)
    assert replays_as_shown(path, shown)
    assert table(shown.outputs)[: len(before)] == before
    assert MARKER in session.record_editor.record.markers
    assert version == 1 or ENTRIES.items() <= session.record_editor.record.entries.items()
    assert f'"version":"{describe_version()}"'.encode() in path.read_bytes()
    assert b"format_version>3<" in path.read_bytes()[:300]
    load_quietly(path)


def test_a_file_cut_in_its_header_begins_the_case_again(device, started, tmp_path):
    record(path := tmp_path / "a.xdf", seconds=1)
    os.truncate(path, 50)
    device()
    session, shown = resume(started, path, settings())
    until(lambda: len(shown.good()) > 1)
    stop(session)
    assert replays_as_shown(path, shown)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [(b'"began"', b'"b\0gan"', "is damaged"), (b'"hop"', b'"hip"', "hip")],
    ids=["damaged", "with a key that is not known"],
)
def test_a_case_whose_settings_cannot_be_read_is_not_begun_again(
    device, started, tmp_path, old, new, words
):
    record(path := tmp_path / "a.xdf")
    path.write_bytes(content := path.read_bytes().replace(old, new, 1))
    device()
    session, _ = resume(started, path)
    until(lambda: session.status().state != "starting")
    assert path.read_bytes() == content
    assert words in str(session.error)


def test_what_cannot_be_resumed_is_refused_and_left_alone(tmp_path):
    record(path := tmp_path / "a.xdf", seconds=1)
    whole = path.read_bytes()
    for content, words in [
        (whole.replace(b"apenmon_format", b"another_format"), "not recorded by apenmon"),
        (whole.replace(b"_version>3<", b"_version>9<"), "Update apenmon"),
        (b"time,eeg\n", "does not start as an XDF"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            reopen(path)
        assert path.read_bytes() == content
    with pytest.raises(InputError, match=r"Cannot write to .*absent"):
        reopen(tmp_path / "absent.xdf")


def test_one_process_writes_at_a_time_and_only_an_abandoned_case_is_offered(tmp_path, monkeypatch):
    monkeypatch.setenv("APENMON_HOME", str(tmp_path))
    (tmp_path / "recordings").mkdir()
    recorder = recorder_for(path := tmp_path / "recordings" / "a.xdf")
    content = until(path.read_bytes)
    with pytest.raises(InputError, match="Another process"):
        reopen(path)
    assert find_unfinished() is None
    recorder.close()
    assert find_unfinished() is None
    path.write_bytes(content)
    found, written = find_unfinished()
    assert (found, find_unfinished(written)) == (path, None)
    with closing(reopen(path)), pytest.raises(InputError, match="Another process"):
        reopen(path)


def test_a_monitor_s_numbers_go_on_at_once_after_a_resume(device, started, tmp_path):
    path = tmp_path / "a.xdf"
    device()
    device(name="vitals", source_id="vitals", type="Vitals", rate=4.0, packet=1, labels=["HR"],
           unit="bpm", constant=72)  # fmt: skip
    first, shown = begin_case(started, path, streams=("amp", "vitals"))
    until(lambda: first.status().position_s > 6)
    stop(first)
    second, shown = resume(started, path)
    resumed_s = go_on(second, shown)
    # A row for a second that is yet to come would be blank, and would stay so.
    assert shown.of(RecordedRow)[-1].time_s <= second.now_s() + 1
    until(lambda: shown.of(RecordedRow)[-1].time_s > resumed_s + 1)
    until(lambda: shown.of(RecordedRow)[-1].values == {"hr": 72})
