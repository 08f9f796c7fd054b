"""Scores the depth index on real recordings, each with constants that were fitted without it."""

import argparse

import numpy as np

from apenmon.core.streams import Floats
from apenmon.eeg.depth_index import FITTED, Constants
from benchmarks import holes
from benchmarks._common import data_folder, table
from benchmarks.depth import changes, scores
from benchmarks.depth.fit import Scored, fit, without_each
from benchmarks.depth.recordings import HOP, Recording, column, load_all
from benchmarks.depth.scores import Row, percent

_MUSCLE_FROM_S = 120
_SETTLED_S = 30


def report_targets(cases: list[Scored]) -> None:
    constants = without_each(cases)
    indices = {id(case): case.index(constants[case.recording.name]) for case in cases}

    def index(case: Scored) -> Floats:
        return indices[id(case)]

    cost = holes.cost_of(holes.TARGET_LOSS, holes.recordings())
    rows = [
        *scores.against_labels(cases, index),
        *scores.against_bis(cases, index),
        *scores.in_suppression(cases, index),
        Row("0.18 s missing every 6 s: `trend` still shown", 100 * cost.shown, "{:.1f} %", 90),
        Row("0.18 s missing every 6 s: its mean error", cost.error, "{:.3f}", most=0.02),
    ]
    print(table(("measure", "result", "target"), [row.cells() for row in rows]))


def report_fit(cases: list[Scored]) -> None:
    fitted, others = fit(cases), np.array(list(without_each(cases).values()))
    rows = [
        (f"`{name}`", f"{used:g}", f"{value:.4g}", f"{values.min():.4g} to {values.max():.4g}")
        for name, used, value, values in zip(
            Constants._fields, FITTED, fitted, others.T, strict=True
        )
    ]
    print(table(("constant", "in use", "fitted now", "with one person left out"), rows))
    print("\nTo adopt them, set FITTED in apenmon/eeg/depth_index.py.")


def report_delays(pairs: list[tuple[Recording, Recording]]) -> None:
    rows = []
    for hop in (125, HOP):
        both = np.array([changes.delays(awake, asleep, hop) for awake, asleep in pairs]).T
        cells = [f"{np.median(one):.0f} s ({one.min():.0f} to {one.max():.0f})" for one in both]
        rows.append((hop, *cells))
    header = (f"hop, in {len(pairs)} patients", "waking, to 75", "falling asleep, to 60")
    print(table(header, rows))


def report_monitors(awake: list[Recording], asleep: list[Recording]) -> None:
    def index(stretches: list[Recording], change: changes.Change, from_s: float) -> Floats:
        readings = [row for one in stretches for row in change(one).readings()]
        return column([row for row in readings if row.time_s > from_s], "depth_index")

    rows = []
    for name, change in changes.MONITORS.items():
        waking, sleeping = index(awake, change, _SETTLED_S), index(asleep, change, _SETTLED_S)
        shares = (percent(waking <= 60), percent(sleeping >= 80))
        medians = (f"{np.nanmedian(values):.0f}" for values in (waking, sleeping))
        rows.append((name, *medians, *(f"{share:.0f} %" for share in shares)))
    for rms_uv in (3, 6, 12):
        for from_s, when in ((_MUSCLE_FROM_S, "after 2 min"), (0, "throughout")):
            values = index(asleep, changes.with_muscle(rms_uv, from_s), from_s + _SETTLED_S)
            name = f"Simulated muscle of {rms_uv} µV, {when}"
            rows.append(
                (name, "", f"{np.nanmedian(values):.0f}", "", f"{percent(values >= 80):.0f} %")
            )
    header = ("the same EEG", "awake", "asleep", "awake, 60 or less", "asleep, 80 or more")
    print(table(header, rows))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.depth", description=__doc__)
    parser.add_argument("--fit", action="store_true", help="fit the constants again")
    parser.add_argument("--changes", action="store_true", help="splice and alter the EEG")
    options = parser.parse_args()
    recordings = load_all(data_folder())
    if not options.changes:
        cases = [Scored.of(one, one.readings()) for one in recordings]
        (report_fit if options.fit else report_targets)(cases)
        return
    patients = [one for one in recordings if one.folder != "paired"]
    awake = [changes.stretch(one, awake=True, seconds=changes.AWAKE_S) for one in patients]
    asleep = [changes.stretch(one, awake=False, seconds=changes.ASLEEP_S) for one in patients]
    report_delays([(one, other) for one, other in zip(awake, asleep, strict=True) if one and other])
    print()
    report_monitors([one for one in awake if one], [one for one in asleep if one])


if __name__ == "__main__":
    main()
