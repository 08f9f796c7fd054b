"""Channels that travel with EEG but are none."""

import numpy as np
import pytest
from scipy import signal

from apenmon.eeg.quality import COUNTER, FEW_LEVELS
from tests.eeg.tools import column, made_up_eeg, noise, qualities, read, tone

RATES = pytest.mark.parametrize("rate", [100.0, 125.0, 256.0, 1000.0])
COUNTERS = {
    "a byte": lambda numbers, rate: numbers % 256,
    "two bits": lambda numbers, rate: numbers % 4,
    "counting down": lambda numbers, rate: -(numbers % 200),
    "packets of twelve": lambda numbers, rate: numbers // 12 % 256,
    "a ramp": lambda numbers, rate: 0.37 * numbers,
    "single precision": lambda numbers, rate: (5000 + numbers / rate).astype(np.float32),
    "jitter": lambda numbers, rate: 1.7e9 + (numbers + noise(len(numbers), 0.3)) / rate,
}


def reasons(readings):
    for name in ("apen", "trend", "sef95", "bsr"):
        assert np.isnan(column(readings, name)).all()
    assert qualities(readings) == {"flat"}
    return {reading.reason for reading in readings}


@RATES
@pytest.mark.parametrize("unit", ["uV", None])
@pytest.mark.parametrize("name", COUNTERS)
def test_a_counter_is_no_eeg(name, rate, unit):
    samples = COUNTERS[name](np.arange(round(12 * rate)), rate).astype(float)
    assert reasons(read(samples, rate, unit=unit)) == {COUNTER}


@RATES
@pytest.mark.parametrize("levels", [(0, 8), (0, 0, 0, 255), (0, 1, 0, 2)])
def test_a_trigger_is_no_eeg(levels, rate):
    samples = np.resize(np.repeat(levels, round(rate / 5)), round(12 * rate)).astype(float)
    assert reasons(read(samples, rate)) == {FEW_LEVELS}


@RATES
@pytest.mark.parametrize("hz", [0.5, 1, 10, 23])
def test_test_tones_keep_their_apen(hz, rate):
    sine = tone(12, hz, 50, rate)
    triangle = 50 * signal.sawtooth(2 * np.pi * hz * np.arange(len(sine)) / rate, 0.5)
    for samples in (sine, sine.round(), triangle):
        assert np.isfinite(column(read(samples, rate), "apen")).all()


@RATES
def test_eeg_on_a_steep_drift_is_still_eeg(rate):
    samples = made_up_eeg(20, rate) + 200 * np.arange(20 * rate) / rate
    assert qualities(read(samples, rate), 15) == {"ok"}
