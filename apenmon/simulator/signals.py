"""The simulated EEG and ECG, which are mixed from random rhythms and follow the depth.

The frontal EEG has blinks when awake, slows with depth, and ends in burst suppression. The
variability of the heartbeats shrinks with depth.
"""

from collections.abc import Callable

import numpy as np
import scipy

from apenmon.core.streams import Floats
from apenmon.simulator.anaesthetic import Course


def shaped_noise(
    count: int, rate: float, gain: Callable[[Floats], Floats], random: np.random.Generator
) -> Floats:
    """Make Gaussian noise of unit variance, whose spectrum follows `gain` of the frequency."""
    gains = gain(scipy.fft.rfftfreq(count, 1 / rate))
    gains[0] = 0
    spectrum = random.standard_normal(2 * len(gains)).view(np.complex128) * gains
    noise = scipy.fft.irfft(spectrum, count)
    return noise / noise.std()


def band_noise(
    count: int, rate: float, centre_hz: float, width_hz: float, random: np.random.Generator
) -> Floats:
    """Noise in a Lorentzian band. The narrower it is, the longer its spindles."""
    return shaped_noise(
        count, rate, lambda hz: 1 / (1 + ((hz - centre_hz) / width_hz) ** 2), random
    )


def hum(count: int, rate: float) -> Floats:
    """Mains at 50 Hz."""
    return np.sin(2 * np.pi * 50.0 / rate * np.arange(count))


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
    """Simulate the EEG, in microvolts at `EEG_RATE_HZ`."""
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


ECG_RATE_HZ = 250.0
_CONTROL_RATE_HZ = 8.0
# The RMS of each component of RR variability in ms, at these depths in MAC.
_HEART_DEPTHS = (0.0, 0.5, 1.0, 1.6, 2.2)
_BREATHING = (24.0, 17.0, 12.0, 9.0, 7.0)
_MAYER = (24.0, 13.0, 6.0, 2.5, 1.2)
_WANDER = (18.0, 11.0, 6.0, 3.0, 2.0)
_JITTER = (13.0, 6.5, 2.8, 1.0, 0.5)
_RATE_FACTOR = (1.0, 0.96, 1.0, 1.08, 1.14)
# The centre and width in seconds, and the height in mV, of P, Q, R, S and the two halves of T.
_WAVES = (
    (-0.165, 0.024, 0.13),
    (-0.028, 0.008, -0.11),
    (0.0, 0.0105, 1.15),
    (0.029, 0.010, -0.24),
    (0.215, 0.055, 0.15),
    (0.265, 0.034, 0.19),
)


def simulate_beats(course: Course, random: np.random.Generator) -> Floats:
    """Simulate the time of each R peak, in seconds."""
    rate = _CONTROL_RATE_HZ
    count = round(course.duration_s * rate)
    times = np.arange(count) / rate
    components = (
        (_BREATHING, np.sqrt(2) * _breath(course, times)),
        (_MAYER, band_noise(count, rate, 0.1, 0.018, random)),
        (_WANDER, band_noise(count, rate, 0.0, 0.02, random)),
        (_JITTER, band_noise(count, rate, 0.3, 0.25, random)),
    )
    heart_rate = course.patient.heart_rate * course.at_depth(_HEART_DEPTHS, _RATE_FACTOR)
    rr_ms = course.upsample(60_000 / heart_rate, rate)
    for rms_ms, wave in components:
        rr_ms += course.upsample(course.at_depth(_HEART_DEPTHS, rms_ms), rate) * wave
    # Integral pulse frequency modulation: a beat each time that the rate integrates to one.
    phase = 0.4 + np.cumsum(1000 / rr_ms) / rate
    beats = np.interp(np.arange(1, int(phase[-1]) + 1), phase, times)
    return beats[beats < course.duration_s - 0.5]


def simulate_ecg(course: Course, beats: Floats, random: np.random.Generator) -> Floats:
    """Simulate lead II, in millivolts at `ECG_RATE_HZ`."""
    rate = ECG_RATE_HZ
    count = round(course.duration_s * rate)
    reach = np.arange(round(-0.3 * rate), round(0.5 * rate))
    samples = np.round(beats * rate).astype(int)[:, None] + reach
    offsets = samples / rate - beats[:, None]
    shapes = sum(
        height * np.exp(-0.5 * np.minimum(((offsets - centre) / width) ** 2, 200))
        for centre, width, height in _WAVES
    )
    shapes = shapes * (1 + 0.05 * _breath(course, beats))[:, None]
    inside = (samples >= 0) & (samples < count)
    ecg = np.bincount(samples[inside], shapes[inside], count)
    wander = course.upsample(band_noise(len(course.end_tidal), 1.0, 0.0, 0.05, random), rate)
    baseline = 0.04 * _breath(course, np.arange(count) / rate) + 0.03 * wander
    noise = 0.006 * random.standard_normal(count) + 0.008 * hum(count, rate)
    return ecg + baseline + noise


def _breath(course: Course, times: Floats) -> Floats:
    return np.sin(2 * np.pi * course.patient.breath_hz * times + 0.8 * np.sin(times / 17))
