"""Made-up EEG, and short ways to run it through a chain."""

from itertools import pairwise

import edfio
import numpy as np
from scipy import signal

from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel
from apenmon.eeg.settings import EegSettings
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.reading import COLUMNS, Reading
from apenmon.pipeline.settings import Settings


def made_up_eeg(seconds, rate=125.0, *, size=15.0, seed=0):
    """A sum of sines from 1 to 35 Hz, so that it is the same signal at any rate."""
    random = np.random.default_rng(seed)
    frequencies = random.uniform(1, 35, 120)
    weights = 1 / (3 + frequencies)
    times = np.arange(round(seconds * rate)) / rate
    total = np.zeros(len(times))
    for hz, weight in zip(frequencies, weights, strict=True):
        total += weight * np.sin(2 * np.pi * (hz * times + random.uniform()))
    return size * total / np.sqrt(np.sum(weights**2) / 2)


def real_eeg(data, case, start_s, seconds):
    eeg = edfio.read_edf(data / "anaesthesia" / f"case{case:02}.edf").get_signal("EEG")
    return eeg.get_data_slice(start_s, start_s + seconds).copy()


def noise(length, size, seed=1):
    return np.random.default_rng(seed).normal(0, size, length)


def tone(seconds, hz, size, rate=125.0):
    return size * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate + 1)


def swell(seconds, size):
    """A slow swing that starts and ends at rest, as when a cable is moved."""
    wave = tone(seconds, 1.5, size)
    return wave * signal.windows.tukey(len(wave))


def settings_with(**eeg):
    return Settings(eeg=EegSettings(**eeg))


def plan_for(count=1, rate=125.0, unit="uV", limits=None, leads=None):
    channels = tuple(Channel(f"C{number}", unit, limits=limits) for number in range(count))
    leads = leads or [Lead(channel.label, number) for number, channel in enumerate(channels)]
    return SignalPlan("eeg", "eeg", rate, tuple(range(count)), channels, tuple(leads))


def feed(chain, samples, rate=125.0, *, start_s=0.0, cuts=()):
    samples = samples.reshape(len(samples), -1)
    times = start_s + np.arange(len(samples)) / rate
    edges = [0, *sorted(cuts), len(samples)]
    return [out for a, b in pairwise(edges) for out in chain.push(times[a:b], samples[a:b])]


def only(kind, outputs):
    return [output for output in outputs if isinstance(output, kind)]


def read(samples, rate=125.0, *, unit="uV", limits=None, leads=None, **eeg):
    plan = plan_for(samples.size // len(samples), rate, unit, limits, leads)
    return only(Reading, feed(EegChain(plan, settings_with(**eeg)), samples, rate))


def column(readings, name):
    return np.array([getattr(reading, name) for reading in readings])


def qualities(readings, after_s=0.0, until_s=np.inf):
    return {reading.quality for reading in readings if after_s < reading.time_s <= until_s}


def exactly(outputs):
    """The readings, in a form that is equal only if every bit is."""
    return [
        (
            (reading.time_s, reading.channel, reading.quality, reading.reason, reading.m),
            np.array([getattr(reading, name) for name in COLUMNS]).tobytes(),
            None if reading.epoch is None else reading.epoch.tobytes(),
        )
        for reading in only(Reading, outputs)
    ]


def blinks(seconds, size=150.0, every_s=1.3, rate=125.0):
    since_s = np.arange(round(seconds * rate)) / rate % every_s
    return size * np.exp(-(((since_s - 0.4) / 0.07) ** 2) / 2)


def heartbeat(seconds, size, per_minute=75, rate=125.0):
    """An R wave of that size, and a T wave a quarter as tall."""
    since_s = np.arange(round(seconds * rate)) / rate % (60 / per_minute)
    r_wave = np.exp(-(((since_s - 0.05) / 0.012) ** 2) / 2)
    return size * (r_wave + np.exp(-(((since_s - 0.3) / 0.04) ** 2) / 2) / 4)


def after_eeg(samples, rate=125.0):
    """With ten seconds of EEG before them, so that a small signal is believed."""
    return np.concatenate([made_up_eeg(10, rate), samples])
