"""Hours of senders, honest and not, played to the checks without waiting for them."""

from itertools import pairwise

import numpy as np
import pytest

from apenmon.core.streams import Chunk
from apenmon.formats.open_recording import open_recording
from apenmon.live.checks import Expectation, Inspector, WaveformCheck, copied_share
from tests.device import DEFAULTS, packets, samples

ALLOWED_S = 8.192 + 5
"""Of signal as the header counts it: the sixth reading would come then."""


def quiet(due, random):
    return due + random.exponential(0.002, len(due))


def loaded(due, random):
    """The sender or the listener is held up again and again, for up to two seconds."""
    held = random.uniform(0, 2, len(due)) * (random.random(len(due)) < np.diff(due, prepend=0) / 3)
    return due + held + random.exponential(0.02, len(due))


def clumps(period):
    return lambda due, random: np.ceil(due / period) * period + random.exponential(0.03, len(due))


def draining(due, random):
    """A stall of 20 s each minute, whose backlog drains at twice the speed."""
    return quiet(due + np.clip(20 - (due + 30) % 60 / 2, 0, None) * (due > 30), random)


def arriving(delivery=quiet, seed=0, **options):
    options = DEFAULTS | options
    sent = list(packets(options))
    due = np.array([one[0] for one in sent]) / options["speed"]
    arrivals = np.maximum.accumulate(delivery(due, np.random.default_rng(seed)))
    header = 0 if options["rr"] else options["header_rate"] or options["rate"]
    for (_, values, stamps), arrival in zip(sent, arrivals, strict=True):
        if options["stamps"] == "push":
            stamps = arrival - np.arange(len(values))[::-1] / (header or np.inf)
        yield Chunk((1000 + stamps) * options["stamps_per_second"], values), 1000 + arrival


def inspector_for(options, rate=None):
    header = 0 if options.get("rr") else options.get("header_rate") or options.get("rate", 250)
    expected = Expectation(rate or header, header, 0, None)
    return Inspector("amp", "amp", expected, is_replay=options.get("declare_speed", False))


def verdicts(**options):
    """Each with the number of samples that came before it."""
    inspector, count, found = inspector_for(options), 0, []
    for chunk, arrival in arriving(**options):
        count += len(chunk.times)
        found += [(count, one) for one in inspector.inspect(chunk, arrival) if hasattr(one, "key")]
    return found


POLAR = {"rate": 130.2, "header_rate": 130, "packet": 73}
HONEST = {
    "loaded": {"delivery": loaded, "packet": 25},
    "Polar H10": POLAR | {"delivery": clumps(0.72)},
    "Polar H10, near its packet's length": POLAR | {"delivery": clumps(0.6)},
    "Bluetooth": {"rate": 256, "packet": 24, "delivery": clumps(0.4)},
    "packets of two seconds": {"packet": 500, "delivery": loaded},
    "slow backlog": {"delivery": draining, "packet": 50},
    "2.4 % off": {"rate": 250, "header_rate": 256, "packet": 50},
    "dropouts": {"packet": 50, "lose": [[t, t + 0.4 + t % 4] for t in range(5, 600, 13)]},
    "RR": {"rr": "all", "delivery": loaded},
    "RR in batches": {"rr": "all", "delivery": clumps(5)},
    "RR with dropouts": {"rr": "all", "lose": [[t, t + 6] for t in range(40, 600, 70)]},
}


@pytest.mark.parametrize("stamps", ["true", "push", "counted"])
@pytest.mark.parametrize("sender", HONEST)
def test_an_honest_sender_is_never_blanked(sender, stamps):
    assert verdicts(**HONEST[sender], stamps=stamps, seconds=150) == []


@pytest.mark.parametrize(
    ("speed", "declared"),
    [(0.3, True), (1.1, True), (2, True), (500, True), (5, False), (50, False)],
)
@pytest.mark.parametrize("sender", [{"packet": 50}, {"rr": "all"}])
def test_a_replay_is_never_blanked(sender, speed, declared):
    assert verdicts(**sender, speed=speed, declare_speed=declared, seconds=60) == []


@pytest.mark.parametrize("seed", range(10))
def test_a_replay_that_does_not_say_so_is_not_blanked_for_a_halting_start(seed):
    def halting(due, random):
        return due + np.minimum(2 * due, 0.6) + random.exponential(0.01, len(due))

    assert verdicts(speed=10, delivery=halting, seed=seed, seconds=40) == []


@pytest.mark.parametrize("delivery", [quiet, clumps(0.1)])
@pytest.mark.parametrize("stamps", ["true", "push", "counted"])
@pytest.mark.parametrize(
    ("header", "true"), [(250, 125), (256, 200), (128, 256), (125, 500), (500, 128), (235, 250)]
)
def test_a_wrong_rate_is_measured_within_five_readings(header, true, stamps, delivery):
    found = verdicts(header_rate=header, rate=true, stamps=stamps, delivery=delivery, seconds=25)
    assert found[0][0] / header < ALLOWED_S
    assert all(verdict.problem for _, verdict in found)
    assert found[-1][1].rate_hz == true


@pytest.mark.parametrize("stamps", ["true", "push", "counted"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"repeat": "sample"}, "samples twice"),
        ({"repeat": "packet"}, "packets twice"),
        ({"drop": [3, 7]}, "lost"),
        ({"drop": [1, 4]}, "lost"),
    ],
)
def test_a_fault_in_mid_case_is_named_within_five_readings_and_then_cleared(fault, words, stamps):
    found = verdicts(**fault, stamps=stamps, faulty=[30, 45], seconds=75, packet=20)
    assert 30 < found[0][0] / 250 <= 35
    assert all(words in verdict.problem and not verdict.rate_hz for _, verdict in found[:-1])
    assert found[-1][1].problem == ""


@pytest.mark.parametrize("stamps", ["true", "push"])
@pytest.mark.parametrize("error", [-0.08, -0.05, 0.05, 0.08])
def test_a_small_error_of_rate_in_mid_case_is_found_within_five_seconds(error, stamps):
    inspector, found_s = inspector_for({}), []
    for chunk, arrival in arriving(stamps=stamps, seconds=40):
        times, arrival = (
            one - np.maximum(one - 1030, 0) * error / (1 + error) for one in (chunk.times, arrival)
        )
        if inspector.inspect(Chunk(times, chunk.samples), arrival):
            found_s.append(chunk.times[-1] - 1030)
    assert 0 < found_s[0] < 5
    assert inspector.fault.rate_hz == pytest.approx(250 * (1 + error), rel=0.015)


def test_packets_sent_twice_are_found_although_they_make_up_the_stated_rate():
    found = verdicts(rate=125, header_rate=250, repeat="packet", stamps="counted", seconds=20)
    assert found[0][0] / 250 < ALLOWED_S
    assert "packets twice" in found[0][1].problem


@pytest.mark.parametrize(
    "values",
    [
        np.zeros(1000),
        np.round(np.sin(np.arange(1000) * 2 * np.pi / 25), 3),
        np.sign(np.sin(np.arange(1000) * 2 * np.pi / 250 + 0.01)),
        np.round(samples(0, 1000, 250, 1)[:, 0] / 25),
        np.full(1000, np.nan),
    ],
    ids=["flat", "sine", "square", "coarse", "NaN"],
)
def test_a_signal_that_repeats_by_nature_has_no_copied_packets(values):
    assert copied_share(values)[0] < 0.2


@pytest.mark.parametrize(("rr", "words"), [("first", "70 % of the time"), ("repeated", "repeats")])
def test_intervals_that_do_not_add_up_are_found_before_the_smallest_epoch_is_full(rr, words):
    found = verdicts(rr=rr)
    assert found[0][0] < 20
    assert words in found[-1][1].problem


@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
@pytest.mark.parametrize(
    "sender", [{}, {"stamps": "push"}, {"rr": "all"}, POLAR, {"lose": [[0.1, 60]]}, {"speed": 999}]
)
def test_the_unit_of_the_stamps_is_found(sender, per_second):
    if "lose" in sender and per_second > 1:
        sender = {"lose": [[0.1, 1]]}
    inspector, chunks = inspector_for(sender), []
    for chunk, arrival in arriving(**sender, stamps_per_second=per_second):
        chunks.append(chunk)
        if unit := inspector.stamp_unit(chunks, arrival):
            break
    assert unit.per_second == per_second


@pytest.mark.parametrize("case", ["case05", "case09"])
def test_real_eeg_with_a_stretch_that_repeats_is_not_blanked(data, case):
    track = open_recording(data / "anaesthesia" / f"{case}.edf").tracks[0]
    values = np.concatenate([chunk.samples for chunk in track.read([0])])
    ends = range(500, len(values), 125)
    worst = max(ends, key=lambda end: copied_share(values[end - 500 : end, 0])[0])
    assert copied_share(values[worst - 500 : worst, 0])[0] > 0.2
    inspector = inspector_for({"rate": 125})
    for start in range(max(0, worst - 2500), min(worst + 2500, len(values) - 25), 25):
        times = np.arange(start, start + 25) / 125
        assert inspector.inspect(Chunk(times, values[start : start + 25]), times[-1]) == []


@pytest.mark.parametrize("packet", [12, 125])
@pytest.mark.parametrize(("true_rate", "offered"), [(250, None), (300, 300)])
def test_pulls_that_end_within_a_clump_of_stamps_are_no_fault(packet, true_rate, offered):
    for seed in range(5):
        rng, count = np.random.default_rng(seed), 200 * packet
        stamps = (np.arange(count) // packet * packet + packet - 1) / true_rate
        values, check = rng.normal(size=(count, 1)), WaveformCheck(250, 0, is_replay=False)
        cuts = np.arange(0, count, packet) + rng.integers(1, packet + 1, 200)
        for start, stop in pairwise([0, *cuts]):
            check.add(Chunk(stamps[start:stop], values[start:stop]), stamps[stop - 1])
            assert offered or not check.fault
        assert (check.fault and check.fault.rate_hz) == offered
