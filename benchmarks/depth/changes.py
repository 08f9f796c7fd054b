"""The same EEG as another monitor would have recorded it, with muscle added, or spliced."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from apenmon.core.streams import Floats
from apenmon.eeg.depth_index import Model
from benchmarks.depth.recordings import Recording, column

Change = Callable[[Recording], Recording]
AWAKE_S, ASLEEP_S = 90, 240
_AWAKE_INDEX, _ASLEEP_INDEX = 75, 60


def _with(recording: Recording, samples: Floats, rate: float | None = None) -> Recording:
    return replace(recording, samples=samples, rate=rate or recording.rate, limits=None)


def filtered(kind: str, hz: float, order: int = 2) -> Change:
    def change(one: Recording) -> Recording:
        sections = signal.butter(order, hz, kind, fs=one.rate, output="sos")
        return _with(one, signal.sosfilt(sections, one.samples - one.samples[0]))

    return change


def resampled(rate: int) -> Change:
    return lambda one: _with(
        one, signal.resample_poly(one.samples - one.samples[0], rate, round(one.rate)), rate
    )


def scaled(gain: float) -> Change:
    return lambda one: _with(one, gain * one.samples)


def rounded(step_uv: float) -> Change:
    return lambda one: _with(one, step_uv * np.round(one.samples / step_uv))


def with_muscle(rms_uv: float, from_s: float) -> Change:
    """Simulated muscle: noise that rises from 20 Hz."""

    def change(one: Recording) -> Recording:
        sections = signal.butter(2, 20, "highpass", fs=one.rate, output="sos")
        noise = signal.sosfilt(sections, np.random.default_rng(0).normal(size=len(one.samples)))
        noise[: round(from_s * one.rate)] = 0
        return _with(one, one.samples + rms_uv * noise / noise[noise != 0].std())

    return change


def with_tone(hz: float, peak_uv: float) -> Change:
    def change(recording: Recording) -> Recording:
        times = np.arange(len(recording.samples)) / recording.rate
        return _with(recording, recording.samples + peak_uv * np.sin(2 * np.pi * hz * times))

    return change


def with_noisy_suppression(
    rms_uv: float, from_s: float, seed: int = 0, exponent: float = 0
) -> Change:
    """Keep bursts of 1 to 3 s of the EEG, 3 to 10 s apart, and add noise throughout."""

    def change(recording: Recording) -> Recording:
        random, rate = np.random.default_rng(seed), recording.rate
        kept = np.ones(len(recording.samples))
        start_s = from_s
        while start_s < recording.seconds:
            end_s = start_s + random.uniform(3, 10)
            kept[round(start_s * rate) : round(end_s * rate)] = 0
            start_s = end_s + random.uniform(1, 3)
        fade = signal.windows.hann(round(0.2 * rate))
        kept = np.convolve(kept, fade / fade.sum(), "same")
        eeg = filtered("highpass", 0.3)(recording).samples
        noise = _coloured(random.normal(size=len(eeg)), exponent, rate)
        return _with(recording, kept * eeg + rms_uv * noise)

    return change


def low_passed_over_hiss(hz: float, order: int, seed: int) -> Change:
    """Filter as a high impedance does, and add the amplifier's own 0.5 µV."""

    def change(recording: Recording) -> Recording:
        slow = filtered("lowpass", hz, order)(recording).samples
        return _with(recording, slow + np.random.default_rng(seed).normal(0, 0.5, len(slow)))

    return change


def swelling(spread: float, every_s: float, seed: int) -> Change:
    """Let the size wander, as a poor contact does. `spread` is the SD of its logarithm."""

    def change(recording: Recording) -> Recording:
        knots = np.random.default_rng(seed).normal(0, spread, int(recording.seconds / every_s) + 2)
        places = np.arange(len(recording.samples)) / recording.rate / every_s
        gain = np.exp(np.interp(places, range(len(knots)), knots))
        return _with(recording, recording.samples * gain)

    return change


def with_pops(size_uv: float, every_s: float, decay_s: float, seed: int) -> Change:
    """Add an electrode's pops: steps at random times, which die away."""

    def change(recording: Recording) -> Recording:
        random, length = np.random.default_rng(seed), len(recording.samples)
        is_pop = random.random(length) < 1 / (every_s * recording.rate)
        steps = random.normal(0, size_uv, length) * is_pop
        pops = signal.lfilter([1], [1, -np.exp(-1 / (decay_s * recording.rate))], steps)
        return _with(recording, recording.samples + pops)

    return change


def _coloured(white: Floats, exponent: float, rate: float) -> Floats:
    """Let the power fall as 1/f to this exponent, from 0.3 Hz up. The RMS is 1."""
    hz = np.maximum(np.fft.rfftfreq(len(white), 1 / rate), 0.3)
    samples = np.fft.irfft(np.fft.rfft(white) * hz ** (-exponent / 2), len(white))
    return samples / samples.std()


def coloured_noise(
    exponent: float, rms_uv: float, seconds: float, seed: int, rate: int = 128
) -> Recording:
    """Gaussian noise whose power falls as 1/f to this exponent."""
    white = np.random.default_rng(seed).normal(size=round(seconds * rate))
    samples = rms_uv * _coloured(white, exponent, rate)
    return Recording(f"1/f^{exponent:g}", "noise", samples, rate, None, [], np.empty(0), "noise")


MONITORS: dict[str, Change] = {
    "Unchanged": lambda one: one,
    "Gain 0.7": scaled(0.7),
    "Gain 0.5": scaled(0.5),
    "Gain 2": scaled(2),
    "Steps of 1 µV": rounded(1),
    "Steps of 2 µV": rounded(2),
    "100 Hz": resampled(100),
    "256 Hz": resampled(256),
    "High-pass at 1 Hz": filtered("highpass", 1),
    "High-pass at 2 Hz": filtered("highpass", 2),
    "Low-pass at 40 Hz": filtered("lowpass", 40, 4),
    "Low-pass at 30 Hz": filtered("lowpass", 30, 4),
}


def stretch(recording: Recording, *, awake: bool, seconds: int) -> Recording | None:
    """The middle of the longest spell in that state, if it is long enough."""
    times = np.arange(len(recording.samples) // recording.rate)
    state = recording.awake_at(times) if awake else recording.asleep_at(times)
    spells = np.flatnonzero(np.diff(state, prepend=False, append=False)).reshape(-1, 2)
    start, end = max(spells.tolist(), key=lambda spell: spell[1] - spell[0], default=(0, 0))
    if end - start < seconds:
        return None
    return recording.part((start + end - seconds) / 2, seconds, "awake" if awake else "maintenance")


def spliced(before: Recording, after: Recording) -> Recording:
    """One after the other, each about its own median."""
    parts = [one.samples - np.median(one.samples) for one in (before, after)]
    return _with(before, np.concatenate(parts))


def delays(
    awake: Recording, asleep: Recording, hop: int, model: Model | None = None
) -> tuple[float, float]:
    """Seconds from a splice until the index is 75 on waking, and 60 on falling asleep."""

    def delay(before: Recording, after: Recording, reached: Callable[[Floats], NDArray]) -> float:
        readings = spliced(before, after).readings(hop, model)
        since_s = column(readings, "time_s") - len(before.samples) / before.rate
        found = since_s[(since_s > 0) & reached(column(readings, "depth_index"))]
        return float(found[0]) if len(found) else np.inf

    return (
        delay(asleep, awake, lambda index: index >= _AWAKE_INDEX),
        delay(awake, asleep, lambda index: index <= _ASLEEP_INDEX),
    )
