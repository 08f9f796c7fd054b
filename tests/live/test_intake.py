import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from apenmon.core.streams import Channel, Chunk, Marker, Stream
from apenmon.formats.xdf.arrivals import ClockOffset, Received
from apenmon.live import intake
from apenmon.live.clock import SessionClock
from apenmon.live.intake import ClockShift, Inbox


@pytest.mark.parametrize(("backlog_s", "restarts"), [(20, 0), (1, 1)], ids=["sent late", "lost"])
def test_after_a_stall_only_signal_that_never_comes_is_a_gap(monkeypatch, backlog_s, restarts):
    monkeypatch.setattr(intake, "_BACKLOG_STEP_S", 0.05)
    now, restarted = [0.0], []
    seconds = (Chunk(at + np.arange(100) / 100, np.zeros((100, 1))) for at in range(5 + backlog_s))

    def pull(timeout):
        time.sleep(timeout)
        return next(seconds, None)

    clock = SessionClock(0.0)
    clock.now = lambda: now[0]
    source = SimpleNamespace(stream=Stream("amp", 100.0, (Channel("Fp1"),)), pull=pull)
    receiver = intake.ChunkReceiver(
        "eeg", source, None, Inbox(), clock, lambda: restarted.append(1)
    )
    for now[0] in (1, 2, 3, 4, 5):
        receiver.enqueue(pull(0), after_stall=False)
    now[0] = 25
    receiver.enqueue(pull(0), after_stall=True)
    assert len(restarted) == restarts
    assert clock.newest[0] == pytest.approx(25, abs=0.1)


def packet(number):
    return Received("eeg", Chunk(number * 100 + np.arange(100.0), np.zeros((100, 8))))


def drain(inbox):
    taken = []
    while batch := inbox.take(0):
        taken += batch
    return taken


def test_a_full_inbox_records_everything_and_counts_what_it_drops():
    inbox, recorded = Inbox(max_bytes=100_000), []
    inbox.record = recorded.append
    for number in range(100):
        inbox.put(packet(number))
    inbox.put(Marker(0, "kept"))
    *chunks, marker = drain(inbox)
    kept = sum(len(one.chunk.times) for one in chunks)
    assert len(recorded) == 101
    assert marker == Marker(0, "kept")
    assert 0 < kept < 2000
    assert kept + inbox.dropped_samples == 10_000


def test_an_inbox_takes_samples_again_once_it_has_room():
    inbox = Inbox(max_bytes=100_000)
    for number in range(100):
        inbox.put(packet(number))
    drain(inbox)
    inbox.put(packet(100))
    assert drain(inbox)[0].chunk.times[0] == 10_000
    assert inbox.behind_s == 0


def resumed_inbox():
    """An inbox whose estimate of the shift is 20 s, and whose signal will settle it at 0."""
    inbox, recorded = Inbox(), []
    inbox.record, inbox.shift = recorded.append, ClockShift(20.0, lambda first: 0.0)
    return inbox, recorded


def test_gas_that_comes_first_after_a_resume_is_placed_by_the_signal(monkeypatch):
    monkeypatch.setattr(intake, "_LONGEST_HOLD_S", 60.0)
    inbox, recorded = resumed_inbox()
    gas = threading.Thread(target=inbox.put, args=[ClockOffset("gas", 100.0, 0.0)])
    gas.start()
    gas.join(0.1)
    inbox.put(ClockOffset("signal 1", 100.0, 0.0))
    gas.join()
    assert recorded == [ClockOffset("signal 1", 100.0, 0.0), ClockOffset("gas", 100.0, 0.0)]


def test_gas_is_still_recorded_after_a_resume_when_the_signal_stays_silent(monkeypatch):
    monkeypatch.setattr(intake, "_LONGEST_HOLD_S", 0.01)
    inbox, recorded = resumed_inbox()
    inbox.put(ClockOffset("gas", 100.0, 0.0))
    assert recorded == [ClockOffset("gas", 100.0, 20.0)]
    inbox.put(ClockOffset("signal 1", 101.0, 0.0))
    assert ClockOffset("gas", 100.0, 0.0) in recorded
