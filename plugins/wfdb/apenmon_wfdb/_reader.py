"""Opens a local WFDB record, and reads it in blocks."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from apenmon.plugin import Channel, Chunk, Hints, InputError, Message, Recording, Stream, Track
from apenmon_wfdb._beats import ANNOTATORS, annotation_files, read_beats
from apenmon_wfdb._segments import Segment, Signal, find_segments, read_header

_BLOCK_VALUES = 2**18
_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0}
_ECG = re.compile(
    r"e[ck]g(?![a-z]).*|(lead )?(ml)?i{1,3}\+?|av[rlf]|m?v[1-9]?r?|v[xyz]|(mcl|cm|cc|cs|d)[1-6]"
)


class _SignalKey(NamedTuple):
    """Identifies a signal across the segments of a record."""

    name: str
    samples_per_frame: int
    copy: int


_SegmentSignals = list[tuple[Segment, dict[_SignalKey, Signal]]]


class WfdbReader:
    suffixes = (".hea", ".dat")

    def open(self, path: Path, hints: Hints) -> Recording:
        named, path = path, _header_of(path)
        header = read_header(path)
        if not header.fs > 0:
            raise InputError(f"{path.name} gives a rate of {header.fs} Hz.")
        annotations = annotation_files(path)
        chosen = [file for file in annotations if file.suffix == named.suffix]
        is_implied = not hints.role and (chosen or not _has_signal(path, header))
        if annotations and (is_implied or hints.role == "rr" or "RR" in hints.channels):
            file = [*chosen, *annotations][0]
            others = [other.name for other in annotations if other != file]
            signal = "the signal" if _has_signal(path, header) else "the signal (it is missing)"
            return read_beats(file, header, [signal] * bool(header.n_sig) + others)
        frame_rate = float(header.fs)
        segments, frames = find_segments(path, header)
        by_segment = [(segment, _by_key(segment)) for segment in segments]
        keys = list(dict.fromkeys(key for _, signals in by_segment for key in signals))
        multiples = dict.fromkeys(key.samples_per_frame for key in keys)
        tracks = []
        for multiple in multiples:
            group = [key for key in keys if key.samples_per_frame == multiple]
            rate = frame_rate * multiple
            name = path.stem if len(multiples) == 1 else f"{path.stem} {rate:g} Hz"
            channels = tuple(_channel(key, by_segment) for key in group)
            stream = Stream(name, rate, channels, exact_times=True)
            tracks.append(Track(stream, partial(_read, stream, group, by_segment)))
        notes = []
        if missing := sum(segment.missing_frames for segment in segments):
            template = "The record is cut short: {missing_s:.1f} s are missing."
            notes.append(Message("wfdb_cut_short", template, missing_s=missing / frame_rate))
        if annotations:
            template = "The beats in {names} are not used. To use them, choose {--kind:rr}."
            names = " and ".join(file.name for file in annotations)
            notes.append(Message("wfdb_annotations", template, names=names))
        return Recording(
            path.stem,
            tuple(tracks),
            frames / frame_rate,
            notes=tuple(notes),
            started=header.base_datetime,
        )


def _has_signal(path: Path, header: Any) -> bool:
    """Whether there are samples. People often download a record's annotations without them."""
    names = getattr(header, "file_name", None) or ()
    return hasattr(header, "seg_name") or any(path.with_name(name).is_file() for name in names)


def _header_of(path: Path) -> Path:
    # wfdb would take some relative names, and anything around "::", for an address to fetch.
    path = path.absolute()
    if "::" in str(path):
        raise InputError("wfdb cannot open a path with '::' in it. Move or rename the record.")
    name = path.stem if path.suffix.lower() in (*WfdbReader.suffixes, *ANNOTATORS) else path.name
    header = path.with_name(f"{name}.hea")
    if not header.exists() and header.with_suffix(".HEA").exists():
        raise InputError(f"wfdb needs the suffix in lower case. Rename the header to {name}.hea.")
    return header


def _by_key(segment: Segment) -> dict[_SignalKey, Signal]:
    seen: Counter[str] = Counter()
    signals = {}
    for signal in segment.signals:
        signals[_SignalKey(signal.name, signal.samples_per_frame, seen[signal.name])] = signal
        seen[signal.name] += 1
    return signals


def _channel(key: _SignalKey, by_segment: _SegmentSignals) -> Channel:
    versions = [signals[key] for _, signals in by_segment if key in signals]
    unit, limits = versions[0].unit, versions[0].limits
    if any((other.unit, other.limits) != (unit, limits) for other in versions):
        limits = None
    return Channel(key.name, unit, _role(key.name.lower(), unit), limits)


def _role(name: str, unit: str) -> Literal["eeg", "ecg", "other"] | None:
    if unit.lower() in ("mmhg", "bpm", "degc"):
        return "other"
    if _ECG.fullmatch(name):
        return "ecg"
    return "eeg" if re.match(r"eeg(?![a-z])", name) else None


def _read(
    stream: Stream, group: Sequence[_SignalKey], by_segment: _SegmentSignals, columns: Sequence[int]
) -> Iterator[Chunk]:
    multiple = group[0].samples_per_frame
    for segment, signals in by_segment:
        held = {
            position: signals[group[column]]
            for position, column in enumerate(columns)
            if group[column] in signals
        }
        if not held:
            continue
        for frame, values in _blocks(segment, sorted({signal.index for signal in held.values()})):
            length = len(next(iter(values.values())))
            samples = np.full((length, len(columns)), np.nan)
            for position, signal in held.items():
                scale = _scale(signal.unit, stream.channels[columns[position]].unit)
                samples[:, position] = values[signal.index] * scale
            first = (segment.first_frame + frame) * multiple
            times = (first + np.arange(length)) / stream.rate
            yield from Track.from_arrays(stream, times, samples).read(range(len(columns)))


def _blocks(segment: Segment, indices: list[int]) -> Iterator[tuple[int, dict[int, np.ndarray]]]:
    """Yield the first frame of each block, and its values by the index of their signal."""
    import wfdb

    frame_size = sum(signal.samples_per_frame for signal in segment.signals)
    step = max(1, _BLOCK_VALUES // frame_size) if segment.seekable else segment.frames
    for start in range(0, segment.frames, step):
        stop = min(start + step, segment.frames)
        record = wfdb.rdrecord(
            segment.record,
            sampfrom=start,
            sampto=stop if segment.seekable or segment.missing_frames else None,
            channels=indices,
            smooth_frames=False,
        )
        yield start, dict(zip(indices, record.e_p_signal, strict=True))


def _scale(unit: str, target: str | None) -> float:
    """Return the factor from a segment's unit to the channel's, or NaN if there is none."""
    if unit == target:
        return 1.0
    return _MICROVOLTS.get(unit, np.nan) / _MICROVOLTS.get(target or "", np.nan)
