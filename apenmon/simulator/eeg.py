"""A frontal EEG that blinks when awake, slows with depth, and ends in burst suppression."""

import numpy as np
import scipy

from apenmon.core.streams import Floats
from apenmon.simulator.course import Course
from apenmon.simulator.noise import band_noise, hum, shaped_noise

EEG_RATE_HZ = 250.0
# The RMS of each rhythm in µV, at these depths in MAC.
_DEPTHS = (0.0, 0.25, 0.5, 1.0, 1.6, 2.2)
_SLOW = (3.5, 5.0, 8.0, 16.0, 28.0, 36.0)
_THETA = (2.5, 3.0, 4.0, 6.5, 8.0, 8.0)
_ALPHA = (3.0, 4.5, 6.5, 8.0, 6.0, 4.5)
_BETA = (4.5, 4.5, 3.8, 2.2, 1.0, 0.7)
_MUSCLE = (3.5, 2.4, 1.5, 0.6, 0.2, 0.1)
_BACKGROUND = (4.0, 4.0, 4.0, 3.6, 2.8, 2.2)
_SUPPRESSION_DEPTHS = (1.75, 2.2)
_SUPPRESSED_SHARE = (0.0, 0.8)
_AMPLIFIER_NOISE = 0.5
_HUM = 1.2
# Under this depth the eyes are open for part of every minute.
_AWAKE_DEPTH = 0.1
_EYES_OPEN_S = (10.0, 32.0)


def simulate_eeg(course: Course, random: np.random.Generator) -> Floats:
    """Microvolts at `EEG_RATE_HZ`."""
    rate = EEG_RATE_HZ
    count = round(course.duration_s * rate)
    alpha_hz = course.patient.alpha_hz
    rhythms = (
        (_SLOW, band_noise(count, rate, 1.1, 0.8, random)),
        (_THETA, band_noise(count, rate, 5.0, 1.6, random)),
        (_ALPHA, band_noise(count, rate, alpha_hz, 0.9, random)),
        (_BETA, band_noise(count, rate, 1.9 * alpha_hz, 5.5, random)),
        (_MUSCLE, band_noise(count, rate, 45.0, 22.0, random)),
        (_BACKGROUND, shaped_noise(count, rate, lambda hz: (1 + hz) ** -0.9, random)),
    )
    cortex = np.zeros(count)
    for rms_uv, wave in rhythms:
        # Real EEG is not stationary: each rhythm drifts by a few per cent over a minute.
        drift = np.exp(0.05 * band_noise(len(course.end_tidal), 1.0, 0.0, 0.02, random))
        cortex += course.upsample(course.at_depth(_DEPTHS, rms_uv) * drift, rate) * wave
    cortex *= course.patient.voltage * _suppression_gain(course, count, random)
    noise = _AMPLIFIER_NOISE * random.standard_normal(count)
    return cortex + noise + _HUM * hum(count, rate) + _blinks(course, count, random)


def _blinks(course: Course, count: int, random: np.random.Generator) -> Floats:
    """Bumps of 90 to 170 µV that rise in 0.1 s and fall more slowly, 1 to 4 s apart."""
    since = np.arange(round(0.6 * EEG_RATE_HZ)) / EEG_RATE_HZ / 0.12
    shape = (since * np.exp(1 - since)) ** 4
    blinks = np.zeros(count)
    time_s = 0.0
    while (time_s := time_s + random.uniform(1, 4)) < course.duration_s - 1:
        eyes_open = _EYES_OPEN_S[0] < time_s % 60 < _EYES_OPEN_S[1]
        if eyes_open and course.depth[int(time_s)] < _AWAKE_DEPTH:
            start = round(time_s * EEG_RATE_HZ)
            blinks[start : start + len(shape)] += random.uniform(90, 170) * shape
    return blinks


def _suppression_gain(course: Course, count: int, random: np.random.Generator) -> Floats:
    """The gain of the cortex: 1 when active and almost 0 when suppressed, with soft edges."""
    shares = course.at_depth(_SUPPRESSION_DEPTHS, _SUPPRESSED_SHARE)
    gain = np.ones(count)
    time_s = 0.0
    while time_s < course.duration_s:
        share = shares[int(time_s)]
        burst_s = random.uniform(1.0, 2.6) / (0.4 + share)
        quiet_s = burst_s * share / (1 - share) * random.uniform(0.7, 1.3)
        if quiet_s > 0.5:
            gain[round(time_s * EEG_RATE_HZ) : round((time_s + quiet_s) * EEG_RATE_HZ)] = 0.015
        time_s += quiet_s + burst_s
    edge = round(0.12 * EEG_RATE_HZ)
    smooth = scipy.ndimage.uniform_filter1d
    return smooth(smooth(gain, edge), edge)
