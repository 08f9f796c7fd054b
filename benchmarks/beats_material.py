"""What the beat benchmark and the tests share: annotated records, simulated ECG and scoring."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.streams import Floats
from apenmon.heart.beat_detector import BeatDetector, Heartbeat

MITDB_RATE = 360
WINDOW_S = 0.15
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")

Wave = tuple[float, float, float]
"""A Gaussian bump: seconds from the R peak, its SD in seconds, and its height."""
P_WAVE: Wave = (-0.17, 0.025, 0.15)
QRS: list[Wave] = [(-0.028, 0.009, -0.12), (0.0, 0.010, 1.0), (0.03, 0.010, -0.25)]
T_WAVE: Wave = (0.26, 0.05, 0.3)


class Record(NamedTuple):
    leads: Floats
    beats_s: Floats
    symbols: NDArray[np.str_]
    flutter_s: Floats
    """Waves of ventricular flutter, which are annotated but are not beats."""


class Score(NamedTuple):
    found: int
    missed: int
    false: int

    @property
    def f1(self) -> float:
        return 2 * self.found / (2 * self.found + self.missed + self.false)


def read_record(path: Path) -> Record:
    import wfdb

    # wfdb calls pandas in ways that are deprecated.
    with warnings.catch_warnings(action="ignore"):
        notes = wfdb.rdann(str(path), "atr")
        leads = wfdb.rdrecord(str(path)).p_signal
    times, symbols = notes.sample / MITDB_RATE, np.array(notes.symbol)
    beats = np.isin(symbols, BEAT_SYMBOLS)
    return Record(leads, times[beats], symbols[beats], times[symbols == "!"])


def simulate(
    beats_s: Floats, rate: float, duration_s: float, waves: Sequence[Wave] = (P_WAVE, *QRS, T_WAVE)
) -> Floats:
    """A noiseless ECG whose beats fall exactly at `beats_s`, between samples."""
    times = np.arange(round(duration_s * rate)) / rate
    ecg = np.zeros(len(times))
    for beat_s in beats_s:
        near = slice(*np.searchsorted(times, [beat_s - 0.5, beat_s + 0.7]))
        for offset_s, width_s, height in waves:
            ecg[near] += height * np.exp(-0.5 * ((times[near] - beat_s - offset_s) / width_s) ** 2)
    return ecg


def sinus_beats(duration_s: float, rr_s: float = 0.8, seed: int = 0) -> Floats:
    """Beat times with a breathing rhythm and some randomness."""
    count = round(1.2 * duration_s / rr_s)
    scatter = np.random.default_rng(seed).normal(0, 0.02, count)
    beats_s = np.cumsum(rr_s * (1 + 0.04 * np.sin(1.3 * np.arange(count)) + scatter))
    return beats_s[beats_s < duration_s - 0.4]


def detect(ecg: Floats, rate: float) -> Floats:
    detector = BeatDetector(rate)
    events = detector.push(np.asarray(ecg, dtype=np.float64)) + detector.finish()
    return np.array([event.time_s for event in events if isinstance(event, Heartbeat)])


def score(true_s: Floats, detected_s: Floats) -> Score:
    """Pair each beat with at most one detection within the window."""
    found = truth = detection = 0
    while truth < len(true_s) and detection < len(detected_s):
        late_s = detected_s[detection] - true_s[truth]
        found += bool(abs(late_s) <= WINDOW_S)
        truth += bool(late_s >= -WINDOW_S)
        detection += bool(late_s <= WINDOW_S)
    return Score(found, len(true_s) - found, len(detected_s) - found)
