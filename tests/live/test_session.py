"""Real outlets, in other processes, that misbehave as devices do."""

import math
import threading
from contextlib import closing

import pylsl
import pytest

from apenmon.case.case import open_case
from apenmon.core.messages import Message
from apenmon.core.system import log_folder
from apenmon.formats.readings import NumericReadings
from apenmon.live.discovery import StreamWatcher
from apenmon.live.outlet import ReadingsOutlet
from apenmon.pipeline.events import Revision
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.reading import Reading
from tests.live.sessions import GAS, finished, from_the_samples, link, live, problem
from tests.support import add_marker, settings, table, until


@pytest.mark.parametrize(
    "quirk",
    [
        {"format": "int16", "name": 'Bob\'s "Müse" <1> & [2]'},
        {"format": "string", "clock": "unix"},
        {"clumped": True, "packet": 125, "clock": "own", "format": "int64"},
        {"jump": [[6, -4]], "format": "double64"},
    ],
    ids=["integers and an odd name", "text in Unix time", "clumps", "a jump back"],
)
def test_a_device_with_quirks_gives_the_readings_of_its_samples(device, started, quirk):
    device(speed=10, **quirk)
    session = live(streams=[quirk.get("name", "amp")], until_s=20)
    collector = started(session)
    finished(session)
    assert table(collector.outputs) == from_the_samples(20)


def test_a_stream_without_metadata_works_and_says_what_it_cannot_judge(device, started):
    device(speed=10, labels=["", ""])
    session = live(until_s=5)
    collector = started(session)
    finished(session)
    assert {reading.channel for reading in collector.good()} == {"Ch1", "Ch2"}
    assert all(math.isnan(reading.bsr) for reading in collector.good())
    assert any("--unit" in str(notice) for notice in collector.of(Message))


def test_epochs_span_a_lost_packet_a_nan_and_an_infinity_but_no_long_hole(device, started):
    device(speed=10, lose=[[5, 5.04], [17, 17.8]], nan=[[10, "nan"], [15, "inf"]])
    session = live(until_s=20)
    collector = started(session)
    finished(session)
    measured = [one.time_s for one in collector.of(Reading) if not math.isnan(one.apen)]
    assert measured[-1] > 19
    for fault_s in (5.02, 10, 15):
        assert [end for end in measured if end - 1.02 < fault_s < end]
    assert not [end for end in measured if 17.01 < end < 17.8 + 1.02]


@pytest.mark.parametrize("stall", [{"lose": [[5, 9]]}, {"pause": [[5, 4]]}])
def test_a_source_that_starts_late_and_then_stalls_is_followed(device, started, stall):
    session = live(streams=["amp"])
    collector = started(session)
    until(lambda: "Waiting for amp" in str(session.status().message))
    device(**stall)
    until(lambda: "no signal for" in problem(session))
    add_marker(session, "lead off")
    until(lambda: collector.good(after_s=9))
    assert session.record_editor.record.markers[0].time_s > 6.4
    assert problem(session) == ""
    assert collector.good(after_s=5.1)[0].time_s == pytest.approx(9 + 1.024, abs=0.5)
    assert "gap" in {reading.quality for reading in collector.of(Reading)}


def test_a_killed_source_returns_in_another_shape_into_one_recording(device, started, tmp_path):
    session = live(record=tmp_path / "case.xdf")
    collector = started(session)
    shapes = [{}, {"clock": "own"}, {"rate": 500, "labels": ["Fp2", "Fp1"], "clock": "unix"}]
    for shape in shapes:
        resumed_s = session.status().position_s
        sender = device(**shape)
        until(lambda resumed_s=resumed_s: len(collector.good(resumed_s + 0.1)) > 1)
        sender.kill()
        until(lambda: "lost" in problem(session))
    session.stop()
    finished(session)
    times = [one.time_s for one in collector.of(Reading) if one.channel == "Fp1"]
    assert times == sorted(times)
    assert {reading.channel for reading in collector.good()} == {"Fp1", "Fp2"}
    replayed = open_case(tmp_path / "case.xdf", settings()).outputs()
    assert table(replayed) == table(collector.outputs)


def test_another_device_with_the_same_name_is_refused_aloud(device, started):
    first = device()
    session = live()
    collector = started(session)
    until(collector.good)
    first.kill()
    device(source_id="serial-2")
    until(lambda: "different device" in link(session))
    assert "serial-2" in link(session)
    assert problem(session)


def test_a_source_that_returns_without_its_channel_is_not_monitored(device, started):
    first = device()
    session = live(settings(input={"channels": ["Fp1"]}))
    collector = started(session)
    until(collector.good)
    first.kill()
    device(labels=["O1"])
    until(lambda: "no channel 'Fp1'" in problem(session))
    assert {reading.channel for reading in collector.of(Reading)} == {"Fp1"}


def test_the_gas_may_come_late_go_and_return_on_another_clock(device, started, tmp_path):
    device(clock="unix")
    config = settings(gas={"stale_s": 1.5})
    session = live(config, gas_stream="machine", record=tmp_path / "case.xdf")
    collector = started(session)
    until(collector.good)
    assert "waiting" in link(session, is_gas=True)
    for clock, percent in (("lsl", 6.0), ("own", 4.0)):
        machine = device(**GAS, constant=percent, clock=clock, irregular=True)
        until(lambda percent=percent: collector.good()[-1].et == percent)
        machine.kill()
        until(lambda: "lost" in str(session.status().gas_problem))
        until(lambda: math.isnan(collector.good()[-1].et))
    session.stop()
    finished(session)
    assert table(open_case(tmp_path / "case.xdf", config).outputs()) == table(collector.outputs)


def test_a_stream_s_two_agents_add_up(device, started, tmp_path):
    device()
    device(**GAS | {"labels": ["EtDES", "EtSEV"]}, constant=1.8)
    session = live(settings(patient={"age": 40}), gas_stream="machine", record=tmp_path / "a.xdf")
    collector = started(session)
    last = until(lambda: [one for one in collector.good() if one.et > 0])[-1]
    assert (last.agent, last.mac) == ("sevoflurane", pytest.approx(1 + 1.8 / 6.6))
    session.stop()
    finished(session)
    assert table(open_case(tmp_path / "a.xdf", settings()).outputs()) == table(collector.outputs)


def test_an_agent_that_is_named_during_the_case_fills_in_the_past(device, started, tmp_path):
    device()
    device(**GAS | {"labels": ["AA_ET"]}, constant=1.8)
    session = live(settings(patient={"age": 40}), gas_stream="machine", record=tmp_path / "a.xdf")
    collector = started(session)
    first = until(lambda: [one for one in collector.good() if one.et > 0])[0]
    until(lambda: session.status().needs_agent)
    assert math.isnan(first.mac) and session.status().mac_problem.code == "agent_unknown"
    session.set_facts(agent="sevoflurane")
    until(lambda: session.status().mac == 1 and not session.status().needs_agent)
    session.stop()
    finished(session)
    assert until(lambda: collector.of(Revision))[0].from_s <= first.time_s
    stored = open_case(tmp_path / "a.xdf", settings()).outputs()
    assert {one.mac for one in stored if isinstance(one, Reading) and one.et > 0} == {1}


def test_gas_meets_a_signal_whose_stamps_count_from_zero(device, started, tmp_path):
    device(clock="zero")
    device(**GAS, ramp=True)
    session = live(gas_stream="machine", until_s=8, record=tmp_path / "case.xdf")
    collector = started(session)
    finished(session)
    last = collector.good()[-1]
    assert last.et * 10 == pytest.approx(last.time_s, abs=1)
    assert open_case(tmp_path / "case.xdf", settings()).recording.duration_s == 8


def test_several_matching_streams_are_listed_and_none_is_taken(device, started):
    device(name="left"), device(name="right")
    watcher = StreamWatcher()
    until(lambda: len(watcher.entries()) == 2)
    session = live()
    started(session)
    assert session.wait(60)
    assert all(word in str(session.status().message) for word in ("left", "right", "--stream"))


def test_a_stream_that_is_given_by_its_id_is_waited_for_by_its_name(started):
    session = live(streams=["2de20675"], names={"2de20675": "Amplifier 1"})
    started(session)
    assert str(until(lambda: session.status().message)) == "Waiting for Amplifier 1"
    assert session.status().title == "Amplifier 1"


def test_published_readings_carry_their_name_and_description(device, started):
    device()
    collector = started(live(publish=True, published_name="Theatre 2"))
    (info,) = pylsl.resolve_byprop("type", "ApEn", timeout=90)
    assert info.name() == "Theatre 2"
    inlet = pylsl.StreamInlet(info, recover=False)
    full = inlet.info(30)
    row, stamp = inlet.pull_sample(60)
    sent = dict(zip(full.get_channel_labels(), row, strict=True))
    (reading,) = until(lambda: [one for one in collector.good() if one.time_s == sent["time_s"]])
    assert (sent["apen"], sent["r"], sent["channel"]) == (reading.apen, reading.r, 0)
    assert full.desc().child("apenmon").child_value("channel_labels") == '["Fp1"]'
    assert 0 <= pylsl.local_clock() - stamp + 0.1 < 60


def test_a_published_rr_reading_is_never_stamped_later_than_its_sending():
    layout = NumericReadings(["RR"], [], settings(), simulated=True)
    with closing(ReadingsOutlet(layout, "apenmon", "rr readings", pylsl.local_clock)) as outlet:
        (info,) = pylsl.resolve_byprop("source_id", "rr readings", timeout=90)
        inlet = pylsl.StreamInlet(info, recover=False)
        inlet.open_stream(60)
        outlet.write([Reading(600.0, "RR", "rr", "ok")])
        assert inlet.pull_sample(60)[1] <= pylsl.local_clock()


def test_a_crash_in_the_worker_reaches_the_user_and_the_log(device, started, monkeypatch):
    device()
    session = live()
    until(started(session).good)
    monkeypatch.setattr(Pipeline, "handle", lambda *_: 1 / 0)
    assert session.wait(60)
    assert session.status().state == "failed"
    assert "apenmon.log" in str(session.status().message)
    assert "ZeroDivisionError" in (log_folder() / "apenmon.log").read_text(encoding="utf-8")


def test_a_pipeline_that_hangs_blanks_the_number_and_loses_nothing(device, started):
    class Blocker:
        free = threading.Event()

        def write(self, outputs):
            if any(isinstance(output, Reading) for output in outputs):
                self.free.wait(90)

        def close(self):
            pass

    device(speed=5)
    session = live(until_s=20)
    session.add_sink(Blocker())
    collector = started(session)
    until(lambda: "cannot keep up" in problem(session))
    Blocker.free.set()
    finished(session)
    assert table(collector.outputs) == from_the_samples(20)
