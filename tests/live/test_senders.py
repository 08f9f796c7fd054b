"""Real outlets that lie, vanish, sleep or send more than a signal."""

import math
import subprocess
import time

import pytest

from apenmon.case.case import open_case
from apenmon.core import system
from apenmon.core.messages import Message
from apenmon.core.streams import Marker
from apenmon.live.discovery import StreamWatcher
from apenmon.live.inlet import LslConnection
from apenmon.pipeline.reading import Reading
from tests.live.sessions import GAS, finished, from_the_samples, link, live, problem
from tests.support import APENMON, settings, table, until

USUAL = {"epoch": 1024, "hop": 125}
RR = {"name": "RR strap", "type": "Markers", "labels": [""]}
MARKERS = {"name": "theatre", "type": "Markers", "format": "string", "labels": [""]}


def numbers(outputs):
    return [one for one in outputs if isinstance(one, Reading) and not math.isnan(one.apen)]


def blanks(collector, words):
    return [one for one in collector.of(Reading) if words in str(one.reason)]


def stop_and_compare_with_replay(session, collector):
    session.stop()
    finished(session)
    replayed = list(open_case(session.status().recording, settings(eeg={})).outputs())
    assert table(replayed) == table(collector.outputs)
    reasons = [one.reason for one in replayed if isinstance(one, Reading)]
    assert reasons == [one.reason for one in collector.of(Reading)]
    return replayed


@pytest.mark.parametrize(
    ("sender", "words"),
    [
        ({"header_rate": 256, "rate": 200, "speed": 8}, "200 Hz, not 256 Hz"),
        ({"header_rate": 128, "rate": 256, "stamps": "push"}, "not 128 Hz"),
        ({"repeat": "sample", "speed": 8}, "samples twice"),
        ({"repeat": "packet", "stamps": "counted"}, "packets twice"),
        ({"drop": [3, 7], "stamps": "push"}, "are lost"),
    ],
    ids=["slower", "faster", "samples twice", "packets twice", "steady loss"],
)
def test_a_lying_sender_is_blanked_live_and_in_the_replay(device, started, tmp_path, sender, words):
    device(**sender)
    session = live(settings(eeg=USUAL), record=tmp_path / "case.xdf")
    collector = started(session)
    until(lambda: words in problem(session) and len(blanks(collector, words)) > 1)
    assert (session.status().offer is not None) == ("Hz" in words)
    assert len(numbers(stop_and_compare_with_replay(session, collector))) <= 5


def test_an_accepted_rate_gives_the_true_readings_in_step_with_the_gas(device, started, tmp_path):
    device(header_rate=250, rate=125, stamps="counted")
    device(**GAS, ramp=True)
    session = live(gas_stream="machine", record=tmp_path / "case.xdf")
    collector = started(session)
    until(lambda: (offer := session.status().offer) and offer.rate_hz == 125)
    session.accept(session.status().offer)
    (note,) = until(lambda: collector.of(Marker))
    assert note.text == "amp is taken at 125 Hz"
    last = until(lambda: collector.good(note.time_s + 5))[-1]
    assert (problem(session), session.status().offer) == ("", None)
    assert last.median_hz == pytest.approx(9.7, abs=1)
    assert last.et * 10 == pytest.approx(last.time_s, abs=1.5)
    stop_and_compare_with_replay(session, collector)


def test_the_rate_may_be_given_at_the_start_or_to_the_recording(device, started, tmp_path):
    device(header_rate=125, rate=250, stamps="counted")
    told = live(settings(input={"rate_hz": 250}), until_s=6)
    misled = live(record=tmp_path / "case.xdf", until_s=7)
    collector, blanked = started(told), started(misled)
    finished(told), finished(misled)
    assert "250 Hz, not 125 Hz" in str(blanked.of(Reading)[-1].reason)
    mended = open_case(tmp_path / "case.xdf", settings(input={"rate_hz": 250})).outputs()
    for outputs in (collector.outputs, list(mended)):
        assert numbers(outputs)[-1].time_s > 5
        assert numbers(outputs)[-1].median_hz == pytest.approx(9.7, abs=1)


def test_the_terminal_takes_the_measured_rate_when_told_to(device, spawn):
    device(header_rate=250, rate=125, speed=6, seconds=900)
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    monitor = spawn(*APENMON, "live", "--headless", "--no-record", "--wait", 90, **pipes)
    assert any("type accept" in line and "--rate 125" in line for line in monitor.stderr)
    print("accept", file=monitor.stdin, flush=True)
    assert any("is taken at 125 Hz" in line for line in monitor.stderr)
    assert any("ApEn" in line and " ok" in line for line in monitor.stderr)


@pytest.mark.parametrize(
    "sender",
    [
        {"stamps_per_second": 1000, "clock": "unix", "speed": 10},
        {"stall": [[4, 15]], "speed": 6},
        {"speed": 4, "declare_speed": True},
    ],
    ids=["stamps in milliseconds", "a burst after a stall", "a slow replay"],
)
def test_an_honest_sender_gives_the_readings_of_its_samples(device, started, sender):
    device(**sender)
    session = live(until_s=20)
    collector = started(session)
    finished(session)
    assert table(collector.outputs) == from_the_samples(20)


def test_a_replay_slower_than_real_time_is_not_taken_for_silent(device, started):
    slow = {"speed": 0.1, "declare_speed": True}
    device(**slow, packet=50), device(**GAS, **slow, ramp=True)
    session, texts = live(gas_stream="machine"), set()
    started(session)
    until(lambda: session.status().links)
    for _ in range(60):
        texts.update(str(one.text) for one in session.status().links)
        time.sleep(0.1)
    assert texts == {"connected"}


def test_readings_go_on_when_one_packet_in_fifty_is_nan(device, started):
    device(rate=256, packet=12, nan_every=50, speed=10)
    session = live(settings(eeg=USUAL), until_s=30)
    collector = started(session)
    finished(session)
    # The first epoch lacks the samples that were lost.
    assert [one.quality for one in collector.of(Reading)[1:]] == ["ok"] * 21


@pytest.mark.parametrize(("rr", "words"), [("first", "beats are missing"), ("repeated", "repeats")])
def test_intervals_that_do_not_add_up_give_no_number(device, started, tmp_path, rr, words):
    device(**RR, rr=rr, speed=10)
    session = live(settings(heart={"epoch": 100}), record=tmp_path / "case.xdf")
    collector = started(session)
    until(lambda: words in problem(session) and session.status().position_s > 35)
    assert blanks(collector, words)
    assert not numbers(stop_and_compare_with_replay(session, collector))


def test_a_twin_that_ran_beside_the_sender_needs_the_users_word(device, started):
    first = device()
    session = live(settings(eeg={"epoch": 128, "hop": 64, "trend_s": 600}))
    collector = started(session)
    until(collector.good)
    device(rate=500)
    watcher = StreamWatcher()
    until(lambda: len(watcher.entries()) == 2)
    seen_s = session.status().position_s
    until(lambda: collector.good(seen_s + 1))
    first.kill()
    offer = until(lambda: "different device" in link(session) and session.status().offer)
    ended_s = session.status().position_s
    assert problem(session)
    session.accept(offer)
    taken = until(lambda: collector.good(ended_s + 0.1))[0]
    assert taken.trend == pytest.approx(taken.apen)
    assert "Another sender" in collector.of(Marker)[0].text


@pytest.mark.parametrize("sender", [{"clock": "unix", "jump": [[3, 600]]}, {"clock": "lsl"}])
def test_sleep_is_a_gap_of_its_true_length(device, started, tmp_path, monkeypatch, sender):
    device(**sender)
    session = live(record=tmp_path / "case.xdf")
    collector = started(session)
    until(lambda: collector.good(2.2))
    awake, elapsed_s = time.time, system._elapsed_s
    monkeypatch.setattr(system, "_elapsed_s", lambda: elapsed_s() + 600)
    monkeypatch.setattr(time, "time", lambda: awake() + 600)
    after = until(lambda: collector.good(300))[0]
    assert 603 < after.time_s < 660
    assert any("slept" in str(one) and "10:00" in str(one) for one in collector.of(Message))
    stop_and_compare_with_replay(session, collector)


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_step_of_the_computer_s_clock_is_no_gap(device, started, tmp_path, monkeypatch, step_s):
    device(clock="lsl")
    session = live(record=tmp_path / "case.xdf")
    collector = started(session)
    until(lambda: collector.good(1.2))
    before_s, unset = session.now_s(), time.time
    monkeypatch.setattr(time, "time", lambda: unset() + step_s)
    assert until(lambda: collector.good(before_s + 1))[-1].time_s < 100
    assert before_s < session.now_s() < 100
    assert not any(one.code == "slept" for one in collector.of(Message))
    stop_and_compare_with_replay(session, collector)


def test_an_inlet_that_went_deaf_unawares_is_replaced(device, started, monkeypatch):
    """So it is after the sender's TCP gave up, which loopback cannot be made to do."""
    deaf, pull, has_samples = [], LslConnection.pull, LslConnection.has_samples

    def pull_until_deaf(connection, timeout):
        if not deaf and collector.good():
            deaf.append(connection)
        return time.sleep(timeout) if connection in deaf else pull(connection, timeout)

    monkeypatch.setattr(LslConnection, "pull", pull_until_deaf)
    monkeypatch.setattr(
        LslConnection, "has_samples", lambda one: one not in deaf and has_samples(one)
    )
    device()
    session = live()
    collector = started(session)
    until(lambda: collector.good(after_s=6))
    assert problem(session) == ""
    assert "Connected again to amp." in map(str, collector.of(Message))


@pytest.mark.parametrize("streams", [[], ["amp", "theatre"]])
def test_markers_reach_the_trend_and_their_silence_is_no_fault(device, started, tmp_path, streams):
    device()
    device(**MARKERS, markers=[[0.5, "incision é"], [1.5, "suture"]], clock="unix")
    session = live(streams=streams, record=tmp_path / "case.xdf")
    collector = started(session)
    first, second = until(lambda: len(collector.of(Marker)) == 2 and collector.of(Marker))
    assert (first.text, second.text) == ("incision é", "suture")
    assert second.time_s - first.time_s == pytest.approx(1, abs=0.01)
    assert [one.name for one in session.status().links] == ["amp"]
    replayed = stop_and_compare_with_replay(session, collector)
    assert [one for one in replayed if isinstance(one, Marker)] == [first, second]


def test_a_marker_stream_that_was_not_asked_for_is_only_mentioned(device, started):
    device(), device(**MARKERS, markers=[[0, "another room"]])
    collector = started(live(streams=["amp"]))
    until(lambda: any("markers of theatre" in str(one) for one in collector.of(Message)))
    until(collector.good)
    assert not collector.of(Marker)


def test_a_stream_with_no_type_is_known_by_its_channels(device, started):
    labels, types = ["001", "002", "003", "004"], ["eeg", "eeg", "eog", "stim"]
    device(name="MNE-LSL-Player", type="", labels=labels, channel_types=types, unit="-6", speed=10)
    session = live(until_s=5)
    collector = started(session)
    finished(session)
    assert {reading.channel for reading in collector.good()} == {"001", "002"}
