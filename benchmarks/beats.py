"""Accuracy of the beat detector on MIT-BIH, beside sleepecg and NeuroKit2.

Run with `python -m benchmarks.beats`. Needs the `bench` extra.
"""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
from scipy.signal import resample_poly

from apenmon import apen
from apenmon.core.streams import Floats
from apenmon.heart.beats import LabelledRr, RrCleaner
from apenmon.heart.settings import HeartSettings
from benchmarks._common import data_folder, machine, table
from benchmarks.beats_material import (
    MITDB_RATE,
    WINDOW_S,
    Record,
    Score,
    detect,
    read_record,
    score,
    simulate,
    sinus_beats,
)

PACED = ("102", "107")
EPOCH = 300
# A record is clean when nearly all of its beats are annotated as normal.
CLEAN_SHARE = 0.995

Detector = Callable[[Floats, float], Floats]
Records = dict[str, Record]
Detections = dict[str, Floats]


def by_sleepecg(ecg: Floats, rate: float) -> Floats:
    import sleepecg

    return sleepecg.detect_heartbeats(ecg, rate) / rate


def by_neurokit(ecg: Floats, rate: float) -> Floats:
    import neurokit2

    with warnings.catch_warnings(action="ignore"):
        cleaned = neurokit2.ecg_clean(ecg, sampling_rate=rate)
        return neurokit2.ecg_findpeaks(cleaned, sampling_rate=rate)["ECG_R_Peaks"] / rate


DETECTORS: dict[str, Detector] = {
    "apenmon": detect,
    "sleepecg": by_sleepecg,
    "NeuroKit2": by_neurokit,
}


def first_lead(record: Record) -> tuple[Floats, float]:
    return np.ascontiguousarray(record.leads[:, 0]), MITDB_RATE


def second_lead(record: Record) -> tuple[Floats, float]:
    return np.ascontiguousarray(record.leads[:, 1]), MITDB_RATE


def slow_and_inverted(record: Record) -> tuple[Floats, float]:
    return -resample_poly(record.leads[:, 0], 130, MITDB_RATE, padtype="line"), 130


def total(scores: Iterable[Score]) -> Score:
    return Score(*map(sum, zip(*scores, strict=True)))


def compare_detectors(records: Records) -> dict[str, Detections]:
    """Print the comparison, and return our own detections in each condition."""
    ds1 = [name for name in records if name not in PACED]
    conditions = {
        "DS1, first lead": (ds1, first_lead),
        "DS1, 130 Hz, inverted": (ds1, slow_and_inverted),
        "DS1, second lead": (ds1, second_lead),
        "102 and 107, paced": (list(PACED), first_lead),
    }
    rows, ours = [], {}
    for condition, (names, prepare) in conditions.items():
        signals = {name: prepare(records[name]) for name in names}
        for label, detector in DETECTORS.items():
            ecg, rate = signals[names[0]]
            detector(ecg[:20_000], rate)
            started = time.process_time()
            found = {name: detector(*signal) for name, signal in signals.items()}
            seconds = (time.process_time() - started) / len(names)
            result = total(score(records[name].beats_s, found[name]) for name in names)
            beats = result.found + result.missed
            errors = (result.missed, result.false)
            rows.append([condition, label, beats, *errors, f"{result.f1:.4f}", f"{seconds:.2f}"])
            if detector is detect:
                ours[condition] = found
    header = ["data", "detector", "beats", "missed", "false", "F1", "CPU s per record"]
    print(table(header, rows), end="\n\n")
    first = ours["DS1, first lead"]
    scores = {name: score(records[name].beats_s, first[name]) for name in ds1}
    worst = sorted(scores, key=lambda name: scores[name].f1)[:3]
    print("Lowest F1:", ", ".join(f"{name} ({scores[name].f1:.4f})" for name in worst))
    with_flutter = total(
        score(np.union1d(records[name].beats_s, records[name].flutter_s), first[name])
        for name in ds1
    )
    print(f"With flutter waves counted as beats: F1 {with_flutter.f1:.4f}\n")
    return ours


def timing() -> None:
    beats_s = sinus_beats(300)
    rows = []
    for rate in (100, 130, 250, 2000):
        ecg = simulate(beats_s, rate, 300)
        noise = np.random.default_rng(0).normal(size=len(ecg))
        intervals = [np.diff(detect(ecg + size * noise, rate)) for size in (0, 0.02, 0.05)]
        intervals.append(np.diff(np.round(beats_s * rate)) / rate)
        errors = [1000 * np.sqrt(np.mean((each - np.diff(beats_s)) ** 2)) for each in intervals]
        rows.append([f"{rate} Hz", *(f"{error:.2f}" for error in errors)])
    print("RR error in ms RMS, on simulated ECG:\n")
    print(table(["rate", "no noise", "2 % noise", "5 % noise", "nearest sample"], rows), end="\n\n")


def judge_all(beats_s: Floats) -> list[LabelledRr]:
    defaults = HeartSettings()
    cleaner = RrCleaner(defaults)
    intervals = [*(1000 * np.diff(beats_s)).tolist(), np.nan]
    return [cleaner.classify(rr_ms, next_ms) for rr_ms, next_ms in pairwise(intervals)]


def normal_intervals(beats_s: Floats) -> Floats:
    return np.array([rr_ms for label, rr_ms in judge_all(beats_s) if label == "normal"])


def apen_differences(record: Record, detected_s: Floats, r: float | str) -> list[float]:
    """For each epoch of annotated beats, against those detected in it. Both are cleaned."""
    differences = []
    for start in range(0, len(record.beats_s) - EPOCH, EPOCH):
        annotated = record.beats_s[start : start + EPOCH + 1]
        inside = (detected_s > annotated[0] - WINDOW_S) & (detected_s < annotated[-1] + WINDOW_S)
        series = [normal_intervals(times) for times in (detected_s[inside], annotated)]
        differences.append(apen(series[0], r=r) - apen(series[1], r=r))
    return differences


def compare_entropy(records: Records, ours: dict[str, Detections]) -> None:
    clean = [name for name in records if np.mean(records[name].symbols == "N") >= CLEAN_SHARE]
    rows = []
    for condition in ("DS1, first lead", "DS1, 130 Hz, inverted"):
        for r in ("max", 0.2):
            differences = np.concatenate(
                [apen_differences(records[name], ours[condition][name], r) for name in clean]
            )
            sizes = np.abs(differences)
            figures = [f"{differences.mean():+.3f}", f"{sizes.mean():.3f}", f"{sizes.max():.3f}"]
            rows.append([condition, r, len(differences), *figures])
    print(f"ApEn from detected less ApEn from annotated beats, records {', '.join(clean)}:\n")
    print(table(["data", "r", "epochs", "mean", "mean size", "largest"], rows), end="\n\n")


def cleaning(records: Records) -> None:
    groups = {
        "between two normal beats": lambda before, after: {before, after} <= set("NLR"),
        "ending in a ventricular ectopic beat": lambda before, after: after == "V",
        "ending in an atrial premature beat": lambda before, after: after in "Aa",
    }
    seen: Counter[str] = Counter()
    removed: Counter[str] = Counter()
    for record in (record for name, record in records.items() if name not in PACED):
        for index, (label, _) in enumerate(judge_all(record.beats_s)):
            for group, holds in groups.items():
                if holds(*record.symbols[index : index + 2]):
                    seen[group] += 1
                    removed[group] += label != "normal"
    rows = [[group, seen[group], f"{100 * removed[group] / seen[group]:.1f} %"] for group in groups]
    print(table(["annotated interval", "count", "left out"], rows))


def main() -> None:
    paths = sorted((data_folder() / "mitdb").glob("*.hea"))
    records = {path.stem: read_record(path.with_suffix("")) for path in paths}
    print(machine(), end="\n\n")
    ours = compare_detectors(records)
    timing()
    compare_entropy(records, ours)
    cleaning(records)


if __name__ == "__main__":
    main()
