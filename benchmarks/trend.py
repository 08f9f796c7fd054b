"""How well the trend follows BIS in real anaesthesia: python -m benchmarks.trend [--limits]."""

import argparse
from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import edfio
import numpy as np

from apenmon.case.case import open_case
from apenmon.case.config import load_settings
from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel, Floats
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.reading import Reading
from apenmon.stats.prediction_probability import prediction_probability
from apenmon.stats.trailing import TrailingMean
from benchmarks._common import data_folder, table

HOP = 625
TARGET_PK, TARGET_SHOWN = 0.735, 0.85
OTHERS = ("apen", "apen_fixed", "sef95", "median_hz")
LIMITS = {"clipped_percent": (0.2, 1), "movement_ratio": (3, 6), "cautery_ratio": (5, 12)}
SUPPRESSED_SHARES = (0, 0.25, 0.5, 0.75, 0.9, 1)


@dataclass(frozen=True)
class Score:
    pk: dict[str, float]
    shown: float
    qualities: Counter[str]


def score(path: Path, limits: dict[str, float]) -> Score:
    """Each reading is paired with the BIS value that holds at the end of its epoch."""
    settings = load_settings(None, {"eeg": {"hop": HOP, **limits}, "measures": []})
    readings = [row for row in open_case(path, settings).outputs() if isinstance(row, Reading)]
    times = np.array([row.time_s for row in readings])
    signal = edfio.read_edf(path).get_signal("BIS")
    rows = np.minimum(times * signal.sampling_frequency, len(signal.data) - 1).astype(int)
    bis = np.round(signal.data[rows], 1)
    columns = {"trend": np.array([row.trend for row in readings])}
    columns |= {name: smoothed(readings, name, settings.eeg.trend_s) for name in OTHERS}
    shown = np.isfinite(columns["trend"])
    paired = shown & (bis >= 0)
    pk = {
        name: prediction_probability(values[paired], bis[paired]).pk
        for name, values in columns.items()
    }
    return Score(pk, float(shown.mean()), Counter(row.quality for row in readings))


def smoothed(readings: list[Reading], name: str, window_s: float) -> Floats:
    """The trailing mean of the usable epochs, without compensation."""
    mean = TrailingMean(window_s, least_usable=0)
    values = [
        getattr(row, name) if row.quality in ("ok", "suppressed") else np.nan for row in readings
    ]
    return np.array(list(map(mean.update, [row.time_s for row in readings], values)))


def report_defaults(paths: list[Path]) -> None:
    scores = [score(path, {}) for path in paths]
    names = ["trend", *OTHERS]
    numbers = np.array([[one.shown, *(one.pk[name] for name in names)] for one in scores])
    means = numbers.mean(axis=0)
    labels = [*(path.stem for path in paths), "**mean**"]
    rows = [
        [label, f"{100 * shown:.1f} %", *(f"{pk:.3f}" for pk in pks)]
        for label, (shown, *pks) in zip(labels, [*numbers, means], strict=True)
    ]
    print(table(["case", "trend shown", *(f"`{name}`" for name in names)], rows))
    qualities = sum((one.qualities for one in scores), Counter[str]())
    shares = (
        f"`{name}` {100 * n / qualities.total():.1f} %" for name, n in qualities.most_common()
    )
    print(f"\nOf {qualities.total():,} epochs: {', '.join(shares)}.")
    met = means[1] >= TARGET_PK and means[0] >= TARGET_SHOWN
    print(f"Target: PK {TARGET_PK}, shown {TARGET_SHOWN:.0%}: {'met' if met else 'MISSED'}.")


def report_suppression(path: Path) -> None:
    """Replace part of every 8.192 s of anaesthetised EEG by noise, and take the last reading."""
    eeg = edfio.read_edf(path).get_signal("EEG").get_data_slice(2720, 2820)
    numbers = np.arange(len(eeg))
    noise = np.random.default_rng(0).normal(0, 1.5, len(eeg))
    plan = SignalPlan("", "eeg", 125.0, (0,), (Channel("EEG", "uV"),), (Lead("EEG", 0),))
    last = []
    for share in SUPPRESSED_SHARES:
        samples = np.where(numbers % 1024 < share * 1024, noise, eeg)
        outputs = EegChain(plan, load_settings(None)).push(numbers / plan.rate, samples[:, None])
        last.append(outputs[-1])
    rows = [
        [f"`{name}`", *(f"{getattr(reading, name):.{digits}f}" for reading in last)]
        for name, digits in (("bsr", 0), ("apen", 2), ("trend", 2))
    ]
    print(table(["replaced", *(f"{100 * share:g} %" for share in SUPPRESSED_SHARES)], rows))


def report_limits(paths: list[Path]) -> None:
    """Try other limits, and score each patient with those that suit the other patients best."""
    grid = [dict(zip(LIMITS, values, strict=True)) for values in product(*LIMITS.values())]
    grid.append({})
    scores = [[score(path, limits) for path in paths] for limits in grid]
    pk = np.array([[one.pk["trend"] for one in row] for row in scores])
    shown = np.array([[one.shown for one in row] for row in scores])
    patients = np.arange(len(paths))
    chosen = []
    for patient in patients:
        others = patients != patient
        allowed = shown[:, others].mean(axis=1) >= TARGET_SHOWN
        chosen.append(np.argmax(pk[:, others].mean(axis=1) * allowed))
    pks, shares = pk.mean(axis=1), 100 * shown.mean(axis=1)
    rows = [
        [
            f"Each of {len(grid)} sets",
            f"{pks.min():.3f} to {pks.max():.3f}",
            f"{shares.min():.1f} to {shares.max():.1f} %",
        ],
        [
            "For each patient, the set that is best for the others",
            f"{pk[chosen, patients].mean():.3f}",
            f"{100 * shown[chosen, patients].mean():.1f} %",
        ],
    ]
    print(table(["limits", "mean PK of `trend`", "trend shown"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", action="store_true", help="vary the limits on quality")
    vary_limits = parser.parse_args().limits
    paths = sorted((data_folder() / "anaesthesia").glob("*.edf"))
    if vary_limits:
        report_limits(paths)
    else:
        report_defaults(paths)
        print()
        report_suppression(data_folder() / "anaesthesia" / "case01.edf")


if __name__ == "__main__":
    main()
