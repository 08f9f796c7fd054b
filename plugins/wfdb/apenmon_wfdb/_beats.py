"""Makes RR intervals of a WFDB record's beat annotations."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from apenmon.plugin import Channel, InputError, Message, Recording, Stream, Track

ANNOTATORS = (".atr", ".ecg", ".qrsc", ".qrs", ".ari", ".gqrs", ".wqrs", ".xqrs")
"""Those that a person has checked come first."""

_LARGEST_BYTES = 2**24
_LONGEST_RECORD_S = 60 * 86_400
# N, and L, R and B: a beat with a bundle branch block still comes from the sinus node.
_NORMAL_CODES = (1, 2, 3, 25)


def annotation_files(header: Path) -> list[Path]:
    files = (header.with_suffix(suffix) for suffix in ANNOTATORS)
    return [file for file in files if file.is_file() and not _is_holter_ecg(file)]


def _is_holter_ecg(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(5) == b"ISHNE"


def read_beats(path: Path, header: Any, others: list[str]) -> Recording:
    """Read one file of annotations. `others` names the record's parts that are then not used."""
    samples, is_normal, rate = _annotated_beats(path)
    rate = rate or header.fs
    times = samples / rate
    if len(set(times)) < 2:
        raise InputError(f"{path.name} annotates no heartbeats.")
    if times[0] < 0 or times[-1] > _LONGEST_RECORD_S or np.any(np.diff(times) < 0):
        raise InputError(f"{path.name} is damaged: its beats are out of order, or months apart.")
    channel = Channel("RR", "ms", "rr", ectopic_s=tuple(times[~is_normal].tolist()))
    # One beat may be annotated in several leads.
    samples = np.unique(samples)
    intervals_ms = np.round(1000 * np.diff(samples) / rate, 3)
    stream = Stream(path.name, 0.0, (channel,), "RR", exact_times=True)
    track = Track.from_arrays(stream, samples[1:] / rate, intervals_ms[:, None])
    template = "The beats are from {name}, which classes {count} of them as not normal."
    notes = [Message("wfdb_beats", template, name=path.name, count=len(channel.ectopic_s))]
    if others:
        notes.append(Message("wfdb_unused", "Not used: {names}.", names=", ".join(others)))
    return Recording(
        path.stem, (track,), float(times[-1]), notes=tuple(notes), started=header.base_datetime
    )


def _annotated_beats(path: Path) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the beats' sample numbers, which are normal, and the file's own rate or 0."""
    # wfdb.rdann never returns from a note at sample 0 that starts with ## and is new to it.
    from wfdb.io.annotation import is_qrs, proc_ann_bytes

    damaged = InputError(f"{path.name} is cut short, or is no file of WFDB annotations.")
    content = path.read_bytes() if path.stat().st_size <= _LARGEST_BYTES else b""
    if len(content) % 2 or not content.endswith(b"\0\0"):
        raise damaged
    try:
        samples, codes, *_, notes = proc_ann_bytes(
            np.frombuffer(content, "u1").reshape(-1, 2), None
        )
    except IndexError:
        raise damaged from None
    stated = re.search(r"## time resolution: (\d+\.?\d*)", " ".join(notes[:10]))
    is_beat = np.isin(codes, np.flatnonzero(is_qrs))
    is_normal = np.isin(codes, _NORMAL_CODES)
    return np.array(samples)[is_beat], is_normal[is_beat], float(stated[1]) if stated else 0.0
