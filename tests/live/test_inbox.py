import numpy as np

from apenmon.core.streams import Chunk, Marker
from apenmon.formats.xdf.arrivals import Received
from apenmon.live.intake import Inbox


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
