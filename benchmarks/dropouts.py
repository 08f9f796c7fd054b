"""What a chest strap's dropouts do to ApEn of real RR intervals: python -m benchmarks.dropouts

The intervals are the cardiologists' of the MIT-BIH records in sinus rhythm. Those hearts are
irregular, so a join hardly shows, and a SIMULATED heart that follows slow breathing is tried too.
Each reading is compared with the mean of the intact record's epochs that cover the same time.

The second table tries other cures than joining the intervals across a dropout, with no limit on
what is lost: to leave out the templates that span it, and also to reach back for as many others.
The third cuts holes in the ECG of resting adults, whose three minutes allow only short epochs.
"""

from itertools import product

import edfio
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from apenmon.case.config import load_settings
from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Channel, Floats
from apenmon.heart.beats import Beat
from apenmon.pipeline.heart import HeartChain
from apenmon.pipeline.reading import Reading
from benchmarks._common import data_folder, table
from benchmarks.beats_material import read_record

Indices = NDArray[np.intp]
HOP, EPOCH = 20, 300
SERIES = {"RR": {}, "rate at 4 Hz": {"series": "rate", "epoch": 1000, "hop": 4 * HOP}}
LOSSES = ((1, 240), (1, 20), (1, 4), (3, 60), (3, 12), (9, 240), (9, 60), (9, 36))
"""The seconds that are lost, and the mean seconds from one dropout to the next."""
ECG_HOLES = ((0.02, 3), (0.18, 12), (0.18, 6), (0.18, 3), (0.5, 10))


def sinus_records() -> list[Floats]:
    """The beat times of the records with over 97 % of sinus beats."""
    paths = sorted((data_folder() / "mitdb").glob("*.hea"))
    records = (read_record(path.with_suffix("")) for path in paths)
    random = np.random.default_rng(0)
    # Their step of 1/360 s, which no strap has, would make most epochs coarse.
    return [
        beats_s + random.uniform(0, 1 / 360, len(beats_s))
        for _, beats_s, symbols, _ in records
        if np.isin(symbols, list("NLR")).mean() > 0.97
    ]


def breathing_records() -> list[Floats]:
    """The beat times of simulated hearts, with a breath about every 5, 8 and 11 beats."""
    random = np.random.default_rng(0)
    phases = 2 * np.pi * random.normal(1, 0.05, (3, 2000)).cumsum(axis=1) / [[5], [8], [11]]
    return list((0.9 + 0.05 * np.sin(phases) + random.normal(0, 0.01, phases.shape)).cumsum(axis=1))


def readings_of(times: Floats, rr_ms: Floats, heart: dict) -> Floats:
    """A row for each usable reading: its epoch's start and end, and ApEn at the best r and 0.2."""
    plan = SignalPlan("", "rr", 0, (0,), (Channel("RR", "ms"),), (Lead("RR", 0),), exact_times=True)
    settings = load_settings(None, {"heart": {"hop": HOP, **heart}})
    rows = []
    for reading in HeartChain(plan, settings).push(times, rr_ms[:, None]):
        if isinstance(reading, Reading) and reading.quality == "ok" and reading.epoch is not None:
            length_s = settings.heart.epoch_s or reading.epoch.sum() / 1000
            length_s /= 1 - np.nan_to_num(reading.missing_percent) / 100
            rows.append(
                [reading.time_s - length_s, reading.time_s, reading.apen, reading.apen_fixed]
            )
    return np.reshape(rows, (-1, 4))


def received(times: Floats, lost_s: float, every_s: float, random: np.random.Generator) -> Indices:
    """The places in `times[1:]` that lie outside dropouts at random moments."""
    starts = random.uniform(0.5, 1.5, int(times[-1] / every_s)).cumsum() * every_s
    since_s = times[1:, None] - starts
    return np.flatnonzero(~((since_s >= 0) & (since_s < lost_s)).any(axis=1))


def apen_of(templates: Floats) -> float:
    """ApEn at m = 2 and r = 0.2, over these rows of three intervals."""
    near = np.abs(templates.T[:, None] - templates.T[..., None]) <= 0.2 * templates.std()
    pairs = near[0] & near[1]
    return float(np.log(pairs.sum(axis=1) / (pairs & near[2]).sum(axis=1)).mean())


def errors_of_cures(rr_s: Floats, kept: Indices) -> list[Floats]:
    """For some epochs, each cure's ApEn less that of the intact epochs over the same time."""
    count, intact = EPOCH - 2, sliding_window_view(rr_s, 3)
    starts = range(0, len(intact) - count, 2 * HOP)
    truths = np.array([apen_of(intact[start : start + count]) for start in starts])
    templates = sliding_window_view(kept, 3)
    whole = templates[np.ptp(templates, axis=1) == 2]
    errors = []
    for end in range(count, len(whole), 5 * HOP):
        reaching = whole[end - count : end]
        joined = templates[templates[:, 0] <= reaching[-1, 0]][-count:]
        own = []
        for cure in (joined, reaching[reaching[:, 0] >= joined[0, 0]], reaching):
            first, last = np.round((cure[[0, -1], 0] - [0, count - 1]) / starts.step).astype(int)
            own.append(apen_of(rr_s[cure]) - truths[min(first, len(truths) - 1) : last + 1].mean())
        errors.append(np.array(own))
    return errors


def compare_cures(hearts: dict[str, list[Floats]]) -> str:
    random, rows = np.random.default_rng(1), []
    for (source, records), (lost_s, every_s) in product(hearts.items(), LOSSES):
        errors = []
        for times in records:
            errors += errors_of_cures(np.diff(times), received(times, lost_s, every_s, random))
        biases = (f"{bias:.3f}" for bias in np.mean(errors, axis=0))
        rows.append([source, f"{lost_s} s every {every_s} s", *biases])
    return table(["RR", "lost", "bias, joined", "templates left out", "and reaching back"], rows)


def compare_readings(hearts: dict[str, list[Floats]]) -> str:
    random, rows = np.random.default_rng(1), []
    for (source, records), (name, heart) in product(hearts.items(), SERIES.items()):
        intact = [readings_of(times[1:], 1000 * np.diff(times), heart) for times in records]
        for lost_s, every_s in LOSSES:
            errors = []
            for times, whole in zip(records, intact, strict=True):
                kept = received(times, lost_s, every_s, random)
                found = readings_of(times[1:][kept], 1000 * np.diff(times)[kept], heart)
                for start_s, end_s, *entropies in found:
                    inside = (whole[:, 0] > start_s - HOP / 2) & (whole[:, 1] < end_s + HOP / 2)
                    if inside.any():
                        errors.append(entropies - whole[inside, 2:].mean(axis=0))
            shown = len(errors) / sum(map(len, intact))
            errors = errors or [[np.nan, np.nan]]
            figures = (*np.mean(errors, axis=0), *np.std(errors, axis=0))
            loss = f"{lost_s} s every {every_s} s"
            cells = (f"{figure:.3f}" for figure in figures)
            rows.append([f"{source}, {name}", loss, f"{shown:.0%}", *cells])
    return table(["series", "lost", "shown", "bias, best r", "r = 0.2", "SD, best r", "0.2"], rows)


def read_ecg(times: Floats, ecg: Floats) -> tuple[Floats, list[float]]:
    """Each beat's time, interval and analysed interval, and ApEn of each usable epoch."""
    rate = round(1 / (times[1] - times[0]))
    plan = SignalPlan("", "ecg", rate, (0,), (Channel("ECG", None),), (Lead("ECG", 0),))
    settings = load_settings(None, {"heart": {"epoch": 120, "hop": 10}})
    outputs = HeartChain(plan, settings).push(times, ecg[:, None])
    beats = [beat for beat in outputs if isinstance(beat, Beat)]
    readings = [reading for reading in outputs if isinstance(reading, Reading)]
    return (
        np.reshape([(beat.time_s, beat.rr_ms, beat.nn_ms) for beat in beats], (-1, 3)),
        [reading.apen for reading in readings if reading.quality == "ok"],
    )


def compare_ecg_holes() -> str:
    random = np.random.default_rng(1)
    found: dict[tuple[float, float], list[list[float]]] = {holes: [] for holes in ECG_HOLES}
    for path in sorted((data_folder() / "paired").glob("*rest.edf")):
        ecg = next(signal for signal in edfio.read_edf(path).signals if "ECG" in signal.label)
        times = np.arange(len(ecg.data)) / ecg.sampling_frequency
        true_beats, intact = read_ecg(times, ecg.data)
        for holes in ECG_HOLES * 3 if intact else ():
            kept, broken = received(times, *holes, random) + 1, np.full_like(times, np.nan)
            broken[kept] = ecg.data[kept]
            beats, entropies = read_ecg(times, broken)
            nearest = np.abs(beats[:, :1] - true_beats[:, 0]).argmin(axis=1)
            wrong = np.mean(np.abs(beats[:, 2] - true_beats[nearest, 1]) > 5)
            bias = float(np.mean(entropies or [np.nan]) - np.mean(intact))
            found[holes].append([bool(entropies), 100 * wrong, bias])
    rows = []
    for (lost_s, every_s), trials in found.items():
        shown, wrong, bias = np.ma.masked_invalid(trials).mean(axis=0).filled(np.nan)
        rows.append(
            [f"{lost_s} s every {every_s} s", f"{shown:.0%}", f"{wrong:.2f}", f"{bias:.3f}"]
        )
    return table(["ECG lost", "trials with a number", "% of intervals wrong", "bias"], rows)


def main() -> None:
    hearts = {"MIT-BIH": sinus_records(), "SIMULATED": breathing_records()}
    print(f"{len(hearts['MIT-BIH'])} real records.")
    print(compare_readings(hearts), compare_cures(hearts), compare_ecg_holes(), sep="\n\n")


if __name__ == "__main__":
    main()
