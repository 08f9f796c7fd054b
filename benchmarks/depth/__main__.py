"""Scores the depth index on real recordings, each with a model that never saw its source."""

import argparse

import numpy as np

from apenmon.eeg.depth_index import MODEL_FILE
from benchmarks import holes
from benchmarks._common import data_folder, table
from benchmarks.depth import changes, scores, sources
from benchmarks.depth.fit import HeldOut, Measured, as_json, fit
from benchmarks.depth.recordings import HOP, Recording, Scored, load_all
from benchmarks.depth.scores import Row


def print_targets(rows: list[Row]) -> None:
    print(table(("measure", "result", "target"), [row.cells() for row in rows]), end="\n\n")


def report_sources(cases: list[Scored], held_out: HeldOut) -> None:
    targets = []
    for score in (sources.awake, sources.anaesthetised):
        by_source, rows = score(cases, held_out)
        print(by_source, end="\n\n")
        targets += rows
    print("Each row below gives the worst source, unless it says otherwise.\n")
    print_targets(targets + sources.noise(held_out))


def report_references(cases: list[Scored]) -> None:
    cost = holes.cost_of(holes.TARGET_LOSS, holes.recordings())
    print_targets(
        [
            *scores.against_labels(cases),
            *scores.against_bis(cases),
            *scores.in_suppression(cases),
            Row("0.18 s missing every 6 s: `trend` still shown", 100 * cost.shown, "{:.1f} %", 90),
            Row("0.18 s missing every 6 s: its mean error", cost.error, "{:.3f}", most=0.02),
        ]
    )
    print(sources.emergences(cases), end=".\n\n")


def report_gains(recordings: list[Recording], held_out: HeldOut) -> None:
    labelled = [one for one in recordings if any("suppression" in span for span in one.spans)]
    rows = []
    for gain in (0.5, 0.7, 1.4, 2):
        cases = [held_out.score(changes.scaled(gain)(one)) for one in labelled]
        rows.append((gain, f"{scores.bsr_error(cases):.1f}"))
    print(table(("gain", "`bsr`: mean error"), rows), end="\n\n")


def report_delays(recordings: list[Recording], held_out: HeldOut) -> None:
    pairs = []
    for recording in recordings:
        if recording.folder in ("anaesthesia", "theatre"):
            awake = changes.stretch(recording, awake=True, seconds=changes.AWAKE_S)
            asleep = changes.stretch(recording, awake=False, seconds=changes.ASLEEP_S)
            pairs += [(awake, asleep)] if awake and asleep else []
    rows = []
    for hop in (125, HOP):
        delays = [changes.delays(*pair, hop, held_out.model_for(pair[0])) for pair in pairs]
        cells = [
            f"{np.median(way):.0f} s ({min(way):.0f} to {max(way):.0f})"
            for way in zip(*delays, strict=True)
        ]
        rows.append((hop, *cells))
    header = (f"hop, in {len(pairs)} patients", "waking, to 75", "falling asleep, to 60")
    print(table(header, rows))


def report(recordings: list[Recording], held_out: HeldOut) -> None:
    cases = [held_out.score(recording) for recording in recordings]
    report_sources(cases, held_out)
    report_references(cases)
    report_gains(recordings, held_out)
    report_delays(recordings, held_out)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.depth", description=__doc__)
    parser.add_argument("--fit", action="store_true", help="fit the model, and write its file")
    options = parser.parse_args()
    recordings = load_all(data_folder())
    measured = Measured.of(recordings)
    if not options.fit:
        report(recordings, HeldOut(measured))
        return
    text = as_json(fit(measured))
    outcome = "is unchanged" if text == MODEL_FILE.read_text("utf-8") else "has changed"
    MODEL_FILE.write_text(text, "utf-8", newline="\n")
    print(f"{MODEL_FILE.name} {outcome}.")


if __name__ == "__main__":
    main()
