"""Reads the headers of a WFDB record, as segments that each hold some of its signals."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apenmon.plugin import InputError

# The FLAC formats are missing: their size on disk says nothing of their length.
_BYTES_IN_12_SAMPLES = {
    "8": 12,
    "80": 12,
    "310": 16,
    "311": 16,
    "212": 18,
    "16": 24,
    "61": 24,
    "160": 24,
    "24": 36,
    "32": 48,
}


@dataclass(frozen=True)
class Signal:
    index: int
    name: str
    unit: str
    samples_per_frame: int
    limits: tuple[float, float] | None


@dataclass(frozen=True)
class Segment:
    """A single-segment record: the one that was opened, or a part of it."""

    record: str
    """Its absolute path without the suffix, as wfdb wants it."""
    first_frame: int
    frames: int
    missing_frames: int
    signals: tuple[Signal, ...]
    seekable: bool
    """False when wfdb can read it only from its start and in one piece."""


def read_header(path: Path) -> Any:
    import wfdb

    if not path.is_file():
        raise InputError(f"{path.name} is missing. Put all the files of the record in one folder.")
    try:
        return wfdb.rdheader(str(path.with_suffix("")))
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(f"{path.name} is not a WFDB header ({error}).") from error


def find_segments(path: Path, header: Any) -> tuple[list[Segment], int]:
    """Return the segments that hold signal, and the frame at which the record ends."""
    if not hasattr(header, "seg_name"):
        segment = _segment(path, header, 0)
        return [segment], segment.frames
    segments, frame = [], 0
    for name, length in zip(header.seg_name, header.seg_len, strict=True):
        # "~" is a gap, and a segment of no length only lists the signals.
        if name != "~" and length:
            part = path.with_name(f"{name}.hea")
            part_header = read_header(part)
            if part_header.fs != header.fs or part_header.sig_len != length:
                raise InputError(f"{part.name} and {path.name} disagree on its rate or length.")
            segments.append(_segment(part, part_header, frame))
        frame += length
    return segments, frame


def _segment(path: Path, header: Any, first_frame: int) -> Segment:
    if not header.n_sig:
        raise InputError(f"{path.name} lists no signals, and no annotations are beside it.")
    if len(header.file_name or ()) != header.n_sig:
        raise InputError(f"{path.name} announces {header.n_sig} signals but does not list them.")
    if header.sig_len == 0:
        raise InputError(f"{path.name} gives a length of 0. Write the number of samples there.")
    lengths = [_frames_in(path.with_name(name), header) for name in set(header.file_name)]
    known = [length for length in (header.sig_len, *lengths) if length is not None]
    if not known or min(known) <= 0:
        raise InputError(f"The signal file of {path.name} has no samples, or an unknown number.")
    frames = min(known)
    signals = tuple(
        Signal(
            index,
            (header.sig_name[index] or "").strip() or f"Signal {index + 1}",
            "uV" if micro else header.units[index],
            header.samps_per_frame[index] or 1,
            _limits(header, index),
        )
        for index, micro in enumerate(_in_microvolts(path))
    )
    # Format 8 stores differences, and wfdb sums them from wherever it starts to read.
    seekable = header.sig_len is not None and "8" not in header.fmt
    missing = (header.sig_len or frames) - frames
    return Segment(str(path.with_suffix("")), first_frame, frames, missing, signals, seekable)


def _frames_in(path: Path, header: Any) -> int | None:
    if not path.is_file():
        raise InputError(f"The signal file {path.name} is missing. Put it beside the header.")
    held = [index for index, name in enumerate(header.file_name) if name == path.name]
    if header.fmt[held[0]] not in _BYTES_IN_12_SAMPLES:
        return None
    size = path.stat().st_size - (header.byte_offset[held[0]] or 0)
    samples = 12 * size // _BYTES_IN_12_SAMPLES[header.fmt[held[0]]]
    frames = samples // sum(header.samps_per_frame[index] or 1 for index in held)
    if frames < (header.sig_len or 0):
        # A skewed signal would be looked for beyond the cut.
        frames -= max(header.skew[index] or 0 for index in held)
    return int(frames)


def _in_microvolts(path: Path) -> list[bool]:
    """Tell for each signal whether its unit is µV. wfdb drops the µ, and so reads volts."""
    lines = (line.strip() for line in path.read_bytes().splitlines())
    _, *signals = (line for line in lines if re.match(rb"[\x80-\xff]*[^#\x80-\xff]", line))
    micro = re.compile(rb"\S+\s+\S+\s+\S*/(\xb5|\xc2\xb5|\xce\xbc)V")
    return [bool(micro.match(line)) for line in signals]


def _limits(header: Any, index: int) -> tuple[float, float] | None:
    bits = header.adc_res[index]
    if not bits or bits > 32:
        return None
    middle = (header.adc_zero[index] or 0) - header.baseline[index]
    half, gain = 2 ** (bits - 1), header.adc_gain[index]
    low, high = sorted(((middle - half) / gain, (middle + half - 1) / gain))
    return low, high
