"""Hours of arrivals, played to the clocks without waiting for them."""

import numpy as np
import pytest

from apenmon.live.clock import SessionClock, StreamClock
from apenmon.timing.timeline import Timeline

UNIX = 1.8e9
RATE = 128.0
PACKET = 64


def misalignment(signal_stamp, gas_stamp, true_rate=RATE, seconds=7200, speed=1.0, lost=(0, 0)):
    """The largest difference between the times given to signal and gas of the same moment."""
    session = SessionClock(unix_offset=-UNIX)
    signal = StreamClock(session, RATE, is_signal=True)
    gas = StreamClock(session, 0.0, is_signal=False)
    timeline = Timeline(RATE, exact=False)
    random = np.random.default_rng(1)
    runs, gas_moments, gas_times = [], [], []
    for packet in range(int(seconds * true_rate / PACKET)):
        index = packet * PACKET + np.arange(PACKET)
        moments = index / true_rate
        arrival = 1000 + moments[-1] / speed + random.uniform(0, 0.1) / speed
        if not lost[0] <= moments[0] < lost[1]:
            stamps = signal_stamp(moments, index)
            runs += timeline.push(stamps, signal.offset(stamps, arrival, 0), moments[:, None])
        if packet % 10 == 0:
            stamps = gas_stamp(moments[-1:])
            gas_moments.append(moments[-1])
            gas_times.append(stamps[0] + gas.offset(stamps, arrival, 0))
    runs += timeline.flush()
    moments = np.concatenate([run.samples[:, 0] for run in runs])
    times = np.concatenate([run.times for run in runs])
    assert np.all(np.diff(times) > 0)
    error = np.abs(np.interp(gas_moments, moments, times) - gas_times)
    return error.max(), sum(run.after_gap for run in runs)


def lsl(moments, _index=None):
    return 1000 + moments


def unix(moments, _index=None):
    return 1000 + UNIX + moments


def jumping(step):
    return lambda moments, _index=None: 1000 + moments + step * (moments > 100.3)


@pytest.mark.parametrize(
    ("signal", "gas"),
    [
        (unix, lsl),
        (lsl, unix),
        (lambda moments, _: moments + 77_000, lsl),
        (jumping(-5), lsl),
        (jumping(-3600), lsl),
        (lsl, jumping(8)),
        (lsl, jumping(-8)),
    ],
)
def test_other_clocks_and_backward_jumps_stay_aligned_without_a_gap(signal, gas):
    error, holes = misalignment(signal, gas, seconds=600)
    assert error < 0.5
    assert holes == 0


@pytest.mark.parametrize("step", [2, 40, 86_400])
def test_a_forward_jump_stays_aligned_and_breaks_the_epoch_to_be_safe(step):
    error, holes = misalignment(jumping(step), lsl, seconds=600)
    assert error < 0.6
    assert holes == 1


@pytest.mark.parametrize("factor", [0.995, 1.005])
@pytest.mark.parametrize("stamp", [lsl, lambda _, index: 1000 + index / RATE])
def test_a_rate_half_a_percent_off_stays_aligned_for_hours(factor, stamp):
    error, holes = misalignment(stamp, lsl, true_rate=RATE * factor)
    assert error < 0.8
    assert holes == 0


def test_a_real_hole_keeps_its_length():
    error, holes = misalignment(lsl, lsl, seconds=600, lost=(100, 130))
    assert error < 0.1
    assert holes == 1


@pytest.mark.parametrize("speed", [1.5, 20, 500])
def test_a_fast_replay_keeps_its_own_stamps(speed):
    error, holes = misalignment(unix, lsl, seconds=1200, speed=speed, lost=(700, 730))
    assert error < 0.01
    assert holes == 1
