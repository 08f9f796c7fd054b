"""Makes simulated cases, and writes them as EDF+. They prove the plumbing, and nothing more."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

import edfio
import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.output_file import OutputFile
from apenmon.core.streams import Channel, Floats, Recording, Role, Stream, Track
from apenmon.simulator.anaesthetic import Course, Physiology, plan_course, simulated_propofol
from apenmon.simulator.signals import (
    ECG_RATE_HZ,
    EEG_RATE_HZ,
    simulate_beats,
    simulate_ecg,
    simulate_eeg,
)

GAS_LABEL = "EtDES"
_RANGES = {"eeg": (-500.0, 500.0), "ecg": (-5.0, 5.0)}
# It makes steps of exactly 0.001.
_CONCENTRATION_RANGE = (0.0, 65.535)
# The fewest with which a signed-rank test can reach p < 0.05.
PATIENTS = 6
# The ends of the first steps to 0.5 and 1.6 MAC, which are each up to 20 s early or late.
_CONDITIONS = {"light": ("0:10:30", "0:12:30"), "deep": ("0:16:30", "0:18:30")}


def simulate_case(seed: int = 0, drug: str = "desflurane") -> Recording:
    """Simulate 48 minutes of EEG, ECG, RR intervals, and desflurane or a pump's channels."""
    if drug == "propofol":
        truth = simulated_propofol(seed)
        course, levels = truth.course, truth.levels
        drug_tracks = [
            _track("Propofol Cp", "µg/ml", "other", 1.0, levels["propofol"].cp),
            _track("Propofol Ce", "µg/ml", "other", 1.0, levels["propofol"].ce),
            _track("Remifentanil Ce", "ng/ml", "other", 1.0, levels["remifentanil"].ce),
        ]
    else:
        course = simulated_course(seed)
        drug_tracks = [_track(GAS_LABEL, "vol%", "gas", 1.0, course.end_tidal)]
    eeg_random, beat_random, ecg_random = np.random.default_rng([seed, 1]).spawn(3)
    eeg = simulate_eeg(course, eeg_random)
    beats = simulate_beats(course, beat_random)
    ecg = simulate_ecg(course, beats, ecg_random)
    return Recording(
        name=f"Simulated {drug} case {seed}",
        tracks=(
            _track("EEG", "µV", "eeg", EEG_RATE_HZ, eeg),
            _track("ECG", "mV", "ecg", ECG_RATE_HZ, ecg),
            _track("RR", "ms", "rr", 0.0, 1000 * np.diff(beats), times=beats[1:]),
            *drug_tracks,
        ),
        duration_s=course.duration_s,
        markers=course.markers,
    )


def simulated_course(seed: int) -> Course:
    """The ground truth of `simulate_case(seed)`: the patient, and the effect-site concentration."""
    random = np.random.default_rng([seed, 0])
    return plan_course(Physiology.draw(random), random)


def _track(
    label: str, unit: str, role: Role, rate: float, values: Floats, times: Floats | None = None
) -> Track:
    stream = Stream(
        name=label,
        rate=rate,
        channels=(Channel(label, unit, role),),
        type="Gas" if role == "gas" else label,
        exact_times=True,
        simulated=True,
    )
    if times is None:
        times = np.arange(len(values), dtype=np.float64) / rate
    return Track.from_arrays(stream, times, values[:, None])


def write_cohort(
    output: Path,
    first_seed: int,
    count: int,
    drug: str = "desflurane",
    *,
    force: bool | None = None,
) -> list[Path]:
    """Write one case to `output`, or several to numbered files beside it.

    Propofol cases come with a table of doses each, and a table of cases for `study`.
    """
    if output.suffix.lower() != ".edf":
        raise InputError(f"{output} must end in .edf, as the cases are written as EDF.")
    paths = [output]
    if count > 1:
        width = max(2, len(str(count)))
        paths = [output.with_stem(f"{output.stem}-{n + 1:0{width}}") for n in range(count)]
    tables = _tables(output, paths, first_seed) if drug == "propofol" else {}
    output.parent.mkdir(parents=True, exist_ok=True)
    first = OutputFile(output, force=force, is_simulated_case=True)
    files = {path: first.beside(path.name).check() for path in (*paths, *tables)}
    for seed, path in enumerate(paths, first_seed):
        files[path].write(_as_edf(seed, drug).to_bytes())
    for path, text in tables.items():
        files[path].write(text.encode("utf-8-sig"))
    return [*paths, *tables]


def _tables(output: Path, paths: list[Path], first_seed: int) -> dict[Path, str]:
    tables = {}
    cases: list[Iterable[object]] = [("file", "doses", "age", "weight", "height", "sex")]
    for seed, path in enumerate(paths, first_seed):
        truth, doses = simulated_propofol(seed), path.with_name(f"{path.stem}-doses.csv")
        rows = [(f"{dose.time_s:g}", dose.drug, dose.amount, dose.unit) for dose in truth.doses]
        tables[doses] = "# SIMULATED\n" + _as_csv([("time_s", "drug", "amount", "unit"), *rows])
        cases.append((path.name, doses.name, *vars(truth.patient).values()))
    return tables | {output.with_name(f"{output.stem}-patients.csv"): _as_csv(cases)}


def _as_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _as_edf(seed: int, drug: str) -> edfio.Edf:
    """Make a case into EDF+, marked so that it cannot pass for a patient's."""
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


def write_practice_cases(folder: Path) -> None:
    """Write the cases that the guides use. Those that exist stay, as they may have been edited."""
    rows = ["subject,condition,file,start_s,end_s"]
    for seed in range(PATIENTS):
        case = folder / f"simulated-{seed + 1:02}.edf"
        if not case.exists():
            write_cohort(case, seed, 1)
        for condition, (start, end) in _CONDITIONS.items():
            rows.append(f"s{seed + 1:02},{condition},{case.name},{start},{end}")
    if not (table := folder / "conditions.csv").exists():
        table.write_text("\n".join(rows) + "\n", "utf-8")
