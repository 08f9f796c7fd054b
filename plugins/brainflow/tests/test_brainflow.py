"""Only the synthetic and playback boards are opened, so nothing is scanned for."""

from contextlib import closing

import numpy as np
import pytest

from apenmon.plugin import InputError

pytest.importorskip("brainflow")
source = pytest.importorskip("apenmon_brainflow._source")
counter = pytest.importorskip("apenmon_brainflow._counter")


def test_the_synthetic_board_is_described_by_brainflow_and_marked_as_simulated():
    with closing(source.BrainFlowSource().connect("synthetic")) as connection:
        stream, chunk = connection.stream, connection.pull(60)
    assert (stream.rate, len(stream.channels), stream.simulated) == (250, 16, True)
    assert (stream.channels[0].label, stream.channels[0].unit) == ("Fz", "uV")
    assert chunk.samples.shape == (len(chunk.times), 16)
    np.testing.assert_allclose(np.diff(chunk.times), 1 / 250, atol=1e-6)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("", "no board"),
        ("synthetic,colour=red", "no parameter colour"),
        ("synthetic,timeout=soon", "whole number"),
        ("playback_file,file=x.csv", "master_board"),
        ("playback_file,master_board=synthetic,file=missing.csv", "no file"),
    ],
)
def test_a_wrong_address_is_explained(address, message):
    with pytest.raises(InputError, match=message):
        source.BrainFlowSource().connect(address)


@pytest.mark.parametrize(("step", "size", "turn"), [(1, 1, 256), (2, 1, 256), (1, 12, 65536)])
def test_a_loss_that_bursts_hide_is_found_by_the_counter(step, size, turn):
    kept = np.delete(np.arange(2400), np.s_[1200:1224])
    counts = (turn - 100 + kept // size * step) % turn * 1.0
    stamps = 1000 + kept // 120 * 0.48
    times = counter.SampleTimes(counter.Counter.learn(counts[:125]), 250).of(counts, stamps)
    np.testing.assert_allclose(times, 1000 + kept / 250)


def test_a_swapped_packet_moves_no_other_sample():
    order = np.array([0, 1, 2, 4, 3, 5, 6.0])
    times = counter.SampleTimes(counter.Counter(1, 1), 250).of(order, np.arange(7) / 250)
    np.testing.assert_allclose(times * 250, [0, 1, 2, 4, np.nan, 5, 6])


def test_a_muse_that_spreads_its_stamps_over_a_loss_has_a_gap():
    packets = np.delete(np.arange(80), np.s_[40:57])
    ends = 1000 + (packets + 1) * 12 / 256
    stamps = np.interp(
        np.arange(12 * len(packets)), np.arange(-1, 12 * len(packets), 12), [1000, *ends]
    )
    times = counter.SampleTimes(counter.Counter(1, 12), 256).of(np.repeat(packets, 12), stamps)
    assert np.diff(times).max() == pytest.approx((17 * 12 + 1) / 256)


@pytest.mark.parametrize(("board", "unit"), [("ANT_NEURO_EE_411", "V"), ("CYTON", "uV")])
def test_a_board_has_the_unit_that_brainflow_gives_it_in(board, unit):
    from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams

    number = BoardIds[f"{board}_BOARD"]
    unopened = BoardShim(number, BrainFlowInputParams())
    stream = source._Connection(unopened, BoardShim.get_board_descr(number), 500).stream
    assert {channel.unit for channel in stream.channels} == {unit}
