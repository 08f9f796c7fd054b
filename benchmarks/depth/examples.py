"""The examples that the index is fitted on: pieces of real EEG altered at random, and noise."""

from collections.abc import Iterator
from dataclasses import replace
from zlib import crc32

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import signal

from apenmon.core.streams import Floats
from apenmon.simulator.case import simulate_case, simulated_course
from benchmarks.depth import changes
from benchmarks.depth.recordings import Recording

PIECE_S = 36.0
_AWAKE_PIECES, _ASLEEP_PIECES, _MUSCLE_PIECES, _CAUTERY_PIECES = 650, 1500, 1300, 40
_NOISE_PIECES, _LOOSE_PIECES, _BURST_PIECES, _SIMULATED_PIECES = 2000, 1500, 400, 250
# Drift under more hiss than an amplifier's own cannot be told from quiet waking EEG.
_MOST_HISS_ON_NOISE_UV = 0.5
# A source with few people would be learnt by heart.
_MOST_PIECES_A_PERSON = 250


def examples(recordings: list[Recording]) -> Iterator[Recording]:
    """Yield the pieces, each with its state. Those of a source depend on no other source."""
    for source in sorted({recording.source for recording in recordings}):
        random = np.random.default_rng(crc32(source.encode()))
        own = [recording for recording in recordings if recording.source == source]
        for piece in _pieces(own, "awake", _AWAKE_PIECES, random):
            altered = _with_alpha(_as_another_person(piece, random), random)
            yield as_a_monitor(_with_blinks(altered, random), random)
        for piece in _pieces(own, "maintenance", _ASLEEP_PIECES, random):
            yield as_a_monitor(_as_another_patient(piece, random), random)
        for piece in _pieces(own, "maintenance", _MUSCLE_PIECES, random):
            yield as_a_monitor(_with_muscle(_as_another_patient(piece, random), random), random)
        for piece in _pieces(own, "maintenance", _BURST_PIECES, random):
            yield as_a_monitor(_in_bursts(_as_another_patient(piece, random), random), random)
    yield from made_up()
    yield from with_cautery(recordings)


def with_cautery(recordings: list[Recording]) -> Iterator[Recording]:
    """Yield EEG with a spell of loud noise, which is no sign of suppression."""
    for source in sorted({recording.source for recording in recordings}):
        random = np.random.default_rng(crc32(f"{source} cautery".encode()))
        own = [recording for recording in recordings if recording.source == source]
        for state in ("awake", "maintenance"):
            for piece in _pieces(own, state, _CAUTERY_PIECES, random):
                times = np.arange(len(piece.samples)) / piece.rate
                is_on = abs(times - random.uniform(0, PIECE_S)) < _log_uniform(random, 0.5, 10)
                noise = random.normal(0, _log_uniform(random, 15, 80), len(times)) * is_on
                piece = replace(piece, samples=piece.samples + noise, state="cautery")
                yield as_a_monitor(piece, random)


def made_up() -> Iterator[Recording]:
    """Yield noise, and the simulator's anaesthesia, whose alpha is as narrow as that of waking."""
    random = np.random.default_rng(0)
    for piece in _pieces([*map(_simulated, range(1, 6))], "maintenance", _SIMULATED_PIECES, random):
        yield as_a_monitor(piece, random)
    for _ in range(_NOISE_PIECES):
        yield as_a_monitor(
            _noise(random.uniform(-0.2, 3.3), random), random, _MOST_HISS_ON_NOISE_UV
        )
    for _ in range(_LOOSE_PIECES):
        piece = replace(_loose_lead(random), folder="loose lead")
        yield as_a_monitor(piece, random, _MOST_HISS_ON_NOISE_UV)


def _noise(exponent: float, random: Generator) -> Recording:
    rms_uv, rate = _log_uniform(random, 4, 100), int(random.choice([125, 128, 250]))
    return changes.coloured_noise(exponent, rms_uv, PIECE_S, _seed(random), rate)


def _loose_lead(random: Generator) -> Recording:
    """Noise that is low-passed, swells or pops. Now and then it does more than one of these."""
    is_filtered, swells, pops = random.multinomial(1, [0.3, 0.5, 0.2]) | (random.random(3) < 0.1)
    noise = _noise(random.uniform(-0.2, 1.6 if is_filtered else 3.3), random)
    if is_filtered:
        hz, order = _log_uniform(random, 3, 30), int(random.choice([1, 2, 4]))
        noise = changes.low_passed_over_hiss(hz, order, _seed(random))(noise)
    if swells:
        spread, every_s = random.uniform(0.1, 0.6), _log_uniform(random, 0.5, 4)
        noise = changes.swelling(spread, every_s, _seed(random))(noise)
    if pops:
        size_uv, every_s = noise.samples.std() * random.uniform(1, 5), random.uniform(2, 10)
        decay_s = _log_uniform(random, 0.05, 1)
        noise = changes.with_pops(size_uv, every_s, decay_s, _seed(random))(noise)
    return noise


def _simulated(seed: int) -> Recording:
    eeg, depth = simulate_case(seed).tracks[0], simulated_course(seed).depth
    samples = np.concatenate([chunk.samples for chunk in eeg.read([0])], dtype=float)[:, 0]
    seconds = np.flatnonzero(depth > 0.45).tolist()
    spans = [(float(second), second + 1.0, "maintenance") for second in seconds]
    return Recording(str(seed), "simulator", samples, eeg.stream.rate, None, spans, np.empty(0))


def as_a_monitor(piece: Recording, random: Generator, most_hiss_uv: float = 2.0) -> Recording:
    """Alter the gain, and by chance the noise, filters, rate and converter, or add a tone."""
    piece = changes.scaled(_log_uniform(random, 0.55, 1.8))(piece)
    if random.random() < 0.3:
        noise = random.normal(0, random.uniform(0.3, most_hiss_uv), len(piece.samples))
        piece = replace(piece, samples=piece.samples + noise)
    if random.random() < 0.35:
        order = int(random.integers(1, 4))
        piece = changes.filtered("highpass", random.uniform(0.5, 2.5), order)(piece)
    # Filtered muscle cannot be told from waking, and would teach that quiet waking is muscle.
    if random.random() < 0.3 and piece.state != "muscle":
        order = int(random.choice([2, 4, 8]))
        piece = changes.filtered("lowpass", random.uniform(28, 44), order)(piece)
    if random.random() < 0.2:
        piece = changes.resampled(int(random.choice([80, 89, 100])))(piece)
    if random.random() < 0.1:
        piece = changes.with_tone(random.uniform(15, 45), random.uniform(0.2, 3))(piece)
    if random.random() < 0.2:
        piece = changes.rounded(random.uniform(0.3, 2))(piece)
    return piece


def _as_another_person(piece: Recording, random: Generator) -> Recording:
    """Make the rhythms up to a tenth faster or slower, and by chance tilt the spectrum."""
    samples = signal.resample_poly(piece.samples - piece.samples[0], random.integers(18, 23), 20)
    piece = replace(piece, samples=samples, limits=None)
    if random.random() < 0.5:
        slow = changes.filtered("lowpass", _log_uniform(random, 2, 20), 1)(piece).samples
        ratio = _log_uniform(random, 0.45, 2.2)
        piece = replace(piece, samples=slow * ratio**0.5 + (samples - slow) / ratio**0.5)
    return piece


def _as_another_patient(piece: Recording, random: Generator) -> Recording:
    """By chance also give it the slow waves of deep anaesthesia, or the small spindles of light."""
    piece, chance = _as_another_person(piece, random), random.random()
    samples = piece.samples
    if chance < 0.2:
        hz = np.fft.rfftfreq(len(samples), 1 / piece.rate)
        slow = (_log_uniform(random, 1.5, 5) - 1) / (1 + (hz / _log_uniform(random, 2, 6)) ** 4)
        alpha = random.uniform(0, 0.65) * np.exp(-(((hz - 10.5) / 3) ** 2) / 2)
        transform = np.fft.rfft(samples - samples.mean()) * (1 + slow) * (1 - alpha)
        samples = np.fft.irfft(transform, len(samples))
    elif chance < 0.33:
        faster = signal.resample_poly(samples, random.integers(16, 20), 20)
        samples = _log_uniform(random, 0.45, 1) * faster
    return replace(piece, samples=samples)


def _with_blinks(piece: Recording, random: Generator) -> Recording:
    """By chance add blinks, often with muscle too: a patient who blinks is awake, however tense."""
    if random.random() >= 0.1:
        return piece
    times = np.arange(len(piece.samples)) / piece.rate
    starts = random.uniform(0, times[-1], random.integers(4, 25))
    since = np.maximum(times - starts[:, None], 0) / random.uniform(0.04, 0.09)
    blinks = random.uniform(0.5, 1.2, len(starts)) @ ((since / 2) ** 2 * np.exp(2 - since))
    size_uv = _log_uniform(random, 40, 250) * random.choice([-1, 1])
    piece = replace(piece, samples=piece.samples + size_uv * blinks)
    return replace(_with_muscle(piece, random), state="awake") if random.random() < 0.6 else piece


def _with_alpha(piece: Recording, random: Generator) -> Recording:
    """By chance add the alpha of closed eyes: narrow, coming and going, and 8.5 to 12 Hz."""
    if random.random() >= 0.3:
        return piece
    resonance = signal.iirpeak(random.uniform(8.5, 12), random.uniform(6, 20), piece.rate)
    alpha = _waxing(signal.lfilter(*resonance, random.normal(size=len(piece.samples))), random)
    return replace(piece, samples=piece.samples + _log_uniform(random, 2, 13) * alpha)


def _waxing(samples: Floats, random: Generator) -> Floats:
    """Let the size wax and wane from second to second, about an RMS of 1."""
    knots = random.normal(0, random.uniform(0, 0.5), int(PIECE_S))
    places = np.linspace(0, len(knots), len(samples))
    samples = samples * np.exp(np.interp(places, range(len(knots)), knots))
    return samples / samples.std()


def _pieces(
    recordings: list[Recording], state: str, count: int, random: Generator
) -> Iterator[Recording]:
    """Draw pieces that are wholly in that state, equally often from each person."""
    people: dict[str, list[tuple[Recording, NDArray[np.intp]]]] = {}
    for recording in recordings:
        times = np.arange(int(recording.seconds), dtype=float)
        holds = recording.awake_at(times) if state == "awake" else recording.asleep_at(times)
        length = min(int(PIECE_S), len(times))
        starts = np.flatnonzero(np.convolve(holds, np.ones(length), "valid") == length)
        if len(starts):
            people.setdefault(recording.name, []).append((recording, starts))
    spells = list(people.values())
    for number in range(min(count, _MOST_PIECES_A_PERSON * len(spells))):
        own = spells[number % len(spells)]
        recording, starts = own[random.integers(len(own))]
        yield recording.part(random.choice(starts), PIECE_S, state)


def _with_muscle(piece: Recording, random: Generator) -> Recording:
    """Add noise that rises from 15 to 35 Hz, waxes and wanes, and by chance sets in late."""
    length, order = len(piece.samples), int(random.integers(2, 4))
    sections = signal.butter(order, random.uniform(15, 35), "highpass", fs=piece.rate, output="sos")
    muscle = _waxing(signal.sosfilt(sections, random.normal(size=length)), random)
    muscle *= _log_uniform(random, 2, 16)
    if random.random() < 0.2:
        muscle[: random.integers(3 * length // 4)] = 0
    return replace(piece, samples=piece.samples + muscle, state="muscle")


def _in_bursts(piece: Recording, random: Generator) -> Recording:
    """Cut the EEG into bursts, amid white or pink noise that hides the suppression."""
    rms_uv, exponent = _log_uniform(random, 2.5, 10), max(0, random.uniform(-1, 1))
    bursts = changes.with_noisy_suppression(rms_uv, 0, _seed(random), exponent)(piece)
    return replace(bursts, state="bursts")


def _log_uniform(random: Generator, least: float, most: float) -> float:
    return float(np.exp(random.uniform(np.log(least), np.log(most))))


def _seed(random: Generator) -> int:
    """A seed that is none of the small ones which the scores use."""
    return int(random.integers(10**6, 10**9))
