"""Writes a simulated case as EDF+, marked so that it cannot pass for a patient's."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

import edfio
import numpy as np

from apenmon.core.errors import InputError
from apenmon.core.streams import Track
from apenmon.simulator.case import simulate_case
from apenmon.simulator.intravenous import simulated_propofol

_RANGES = {"eeg": (-500.0, 500.0), "ecg": (-5.0, 5.0)}
# It makes steps of exactly 0.001.
_CONCENTRATION_RANGE = (0.0, 65.535)


def write_cohort(output: Path, first_seed: int, count: int, drug: str = "desflurane") -> list[Path]:
    """One case to `output`, or several to numbered files beside it. Nothing is overwritten.

    Propofol cases come with a table of doses each, and a table of cases for `study`.
    """
    if output.suffix.lower() != ".edf":
        raise InputError(f"{output} must end in .edf, as the cases are written as EDF.")
    paths = [output]
    if count > 1:
        width = max(2, len(str(count)))
        paths = [output.with_stem(f"{output.stem}-{n + 1:0{width}}") for n in range(count)]
    tables = _tables(output, paths, first_seed) if drug == "propofol" else {}
    if taken := [path for path in (*paths, *tables) if path.exists()]:
        raise InputError(f"{taken[0]} exists, and is never overwritten. Choose another name.")
    output.parent.mkdir(parents=True, exist_ok=True)
    for seed, path in enumerate(paths, first_seed):
        content = _as_edf(seed, drug).to_bytes()
        with path.open("xb") as file:
            file.write(content)
    for path, text in tables.items():
        with path.open("x", encoding="utf-8-sig", newline="") as table:
            table.write(text)
    return [*paths, *tables]


def _tables(output: Path, paths: list[Path], first_seed: int) -> dict[Path, str]:
    tables = {}
    cases: list[Iterable[object]] = [("file", "doses", "age", "weight", "height", "sex")]
    for seed, path in enumerate(paths, first_seed):
        truth, doses = simulated_propofol(seed), path.with_name(f"{path.stem}-doses.csv")
        rows = [(f"{one.time_s:g}", one.drug, one.amount, one.unit) for one in truth.doses]
        tables[doses] = "# SIMULATED\n" + _as_csv([("time_s", "drug", "amount", "unit"), *rows])
        cases.append((path.name, doses.name, *vars(truth.patient).values()))
    return tables | {output.with_name(f"{output.stem}-patients.csv"): _as_csv(cases)}


def _as_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _as_edf(seed: int, drug: str) -> edfio.Edf:
    recording = simulate_case(seed, drug)
    return edfio.Edf(
        [_signal(track) for track in recording.tracks if track.stream.rate],
        patient=edfio.Patient(code="SIMULATED"),
        recording=edfio.Recording(
            equipment_code="apenmon", additional=("SIMULATED", f"seed={seed}")
        ),
        annotations=[
            edfio.EdfAnnotation(marker.time_s, None, marker.text) for marker in recording.markers
        ],
    )


def _signal(track: Track) -> edfio.EdfSignal:
    (channel,) = track.stream.channels
    samples = np.concatenate([chunk.samples[:, 0] for chunk in track.read([0])])
    return edfio.EdfSignal(
        samples.astype(np.float64),
        track.stream.rate,
        label=channel.label,
        transducer_type="SIMULATED",
        physical_dimension=str(channel.unit).replace("µ", "u"),
        physical_range=_RANGES.get(str(channel.role), _CONCENTRATION_RANGE),
    )
