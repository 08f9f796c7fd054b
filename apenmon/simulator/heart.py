"""Heartbeats whose variability shrinks with depth, and their ECG."""

import numpy as np

from apenmon.core.streams import Floats
from apenmon.simulator.course import Course
from apenmon.simulator.noise import band_noise, hum

ECG_RATE_HZ = 250.0
_CONTROL_RATE_HZ = 8.0
# The RMS of each component of RR variability in ms, at these depths in MAC.
_DEPTHS = (0.0, 0.5, 1.0, 1.6, 2.2)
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
    """The time of each R peak in seconds."""
    rate = _CONTROL_RATE_HZ
    count = round(course.duration_s * rate)
    times = np.arange(count) / rate
    components = (
        (_BREATHING, np.sqrt(2) * _breath(course, times)),
        (_MAYER, band_noise(count, rate, 0.1, 0.018, random)),
        (_WANDER, band_noise(count, rate, 0.0, 0.02, random)),
        (_JITTER, band_noise(count, rate, 0.3, 0.25, random)),
    )
    heart_rate = course.patient.heart_rate * course.at_depth(_DEPTHS, _RATE_FACTOR)
    rr_ms = course.upsample(60_000 / heart_rate, rate)
    for rms_ms, wave in components:
        rr_ms += course.upsample(course.at_depth(_DEPTHS, rms_ms), rate) * wave
    # Integral pulse frequency modulation: a beat each time that the rate integrates to one.
    phase = 0.4 + np.cumsum(1000 / rr_ms) / rate
    beats = np.interp(np.arange(1, int(phase[-1]) + 1), phase, times)
    return beats[beats < course.duration_s - 0.5]


def simulate_ecg(course: Course, beats: Floats, random: np.random.Generator) -> Floats:
    """Lead II in millivolts at `ECG_RATE_HZ`."""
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
