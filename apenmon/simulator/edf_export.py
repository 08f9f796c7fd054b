"""Writes a simulated case as EDF+, marked so that it cannot pass for a patient's."""

from pathlib import Path

import edfio
import numpy as np

from apenmon.core.errors import InputError
from apenmon.core.streams import Track
from apenmon.simulator.case import simulate_case

# The unit in ASCII and the physical range. That of the gas makes steps of exactly 0.001 vol%.
_SCALES = {
    "eeg": ("uV", (-500.0, 500.0)),
    "ecg": ("mV", (-5.0, 5.0)),
    "gas": ("vol%", (0.0, 65.535)),
}


def write_cohort(output: Path, first_seed: int, count: int) -> list[Path]:
    """One case to `output`, or several to numbered files beside it. Nothing is overwritten."""
    if output.suffix.lower() != ".edf":
        raise InputError(f"{output} must end in .edf, as the cases are written as EDF.")
    paths = [output]
    if count > 1:
        width = max(2, len(str(count)))
        paths = [output.with_stem(f"{output.stem}-{n + 1:0{width}}") for n in range(count)]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists, and is never overwritten. Choose another name.")
    output.parent.mkdir(parents=True, exist_ok=True)
    for seed, path in enumerate(paths, first_seed):
        content = _as_edf(seed).to_bytes()
        with path.open("xb") as file:
            file.write(content)
    return paths


def _as_edf(seed: int) -> edfio.Edf:
    recording = simulate_case(seed)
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
    unit, limits = _SCALES[str(channel.role)]
    samples = np.concatenate([chunk.samples[:, 0] for chunk in track.read([0])])
    return edfio.EdfSignal(
        samples.astype(np.float64),
        track.stream.rate,
        label=channel.label,
        transducer_type="SIMULATED",
        physical_dimension=unit,
        physical_range=limits,
    )
