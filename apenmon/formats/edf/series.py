"""Joins consecutive EDF files, such as those of one case on a SedLine, by their clocks.

Which files are one patient's is our own rule: the same patient field and channels, no overlap, and
less time between them than it takes to change patients. Anonymised files all have one patient
field, so it shows nothing, and their names decide how long a gap may be.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from functools import lru_cache, partial
from itertools import filterfalse, groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use, so a start does not wait for them.

from apenmon.core.messages import InputError, Notes, about, listed
from apenmon.core.streams import Channel, Chunk, Hints, Recording, Track
from apenmon.core.time_format import seconds_between
from apenmon.core.units import microvolts_per
from apenmon.formats.edf.header import read_header
from apenmon.formats.edf.reader import EdfReader
from apenmon.formats.edits_file import SUFFIX as EDITS_SUFFIX

LONGEST_GAP_S = 300.0

# A header gives its start only to the second.
_SEAMLESS_S = 1.0
# Volunteers may follow one another within minutes, but nobody's electrodes are changed in one.
_LONGEST_UNNAMED_GAP_S = 60.0
_LONGEST_OVERLAP_S = 5.0
_WORTH_TELLING_S = 1800.0
_SEDLINE_NAME = re.compile(r"(?i)EEG_(\d{6}_\d{6})\.edf")
_NUMBERED = re.compile(
    r"(?:(?<![a-z])(?:pat|patient|participant|proband|volunteer|subj?|subject|case)"
    r"|(?<![a-z\d])(?:p|s|id|vp))[ _-]?(\d+)"
)
_PART_NUMBER = re.compile(r"(?<![a-z])(?:part|teil|seg|segment|split|run)[ _-]?\d+")
# What is left of a patient field once it is anonymised. A birth date may be cut to its year.
_NAMES_NOBODY = re.compile(
    r"(?i)(01-jan-\d{4}|[\W_x0]|([mf]|anon[a-z]*|unknown|none|no|name|patient|subject)(?![a-z]))*+"
)


@dataclass(frozen=True, eq=False)
class Part:
    """One file, with what tells whose it is."""

    path: Path
    recording: Recording
    started: datetime | None
    patient: str
    """The header's patient field."""

    @property
    def identity(self) -> tuple[object, ...]:
        """What all the files of one case share."""
        streams = (track.stream for track in self.recording.tracks)
        return self.patient, *(tuple(one.label for one in stream.channels) for stream in streams)

    @property
    def names_patient(self) -> bool:
        return not _NAMES_NOBODY.fullmatch(self.patient)

    @property
    def case_in_name(self) -> str:
        """What the file's name shares with the others of its case. Empty if it shows no case."""
        name = self.path.stem.lower()
        if numbered := _NUMBERED.search(name):
            return f"patient {int(numbered[1])}"
        if _PART_NUMBER.search(name):
            return _PART_NUMBER.sub("part", name)
        # A recorder that names its files by their start, as a SedLine does, may pause for longer.
        is_by_start = self.started and f"{self.started:%H%M}" in re.sub(r"\D", "", name)
        return re.sub(r"\d", "0", name) if is_by_start or is_sedline_file(self.path) else ""

    def gap_after(self, earlier: "Part") -> float:
        """Count the seconds from another file's end. NaN if they cannot be one patient's."""
        if not (self.started and earlier.started and self.identity == earlier.identity):
            return np.nan
        gap_s = seconds_between(earlier.started, self.started) - earlier.recording.duration_s
        own, other = self.case_in_name, earlier.case_in_name
        if self.names_patient or (own and own == other):
            return gap_s
        longest_s = _SEAMLESS_S if own and other else _LONGEST_UNNAMED_GAP_S
        return gap_s if gap_s <= longest_s else np.nan


def is_sedline_file(path: Path) -> bool:
    return _SEDLINE_NAME.fullmatch(path.name) is not None


def edf_files_in(folder: Path) -> list[Path]:
    files = sorted(folder.glob("[!.]*"))
    return [file for file in files if file.suffix.lower() in EdfReader.suffixes and file.is_file()]


@lru_cache(maxsize=4096)
def _part(path: Path, size: int, written_ns: int) -> Part:
    recording = EdfReader().open(path, Hints())
    started = recording.started
    if named := _SEDLINE_NAME.fullmatch(path.name):
        with suppress(ValueError):
            started = started or datetime.strptime(named[1], "%y%m%d_%H%M%S")
    return Part(path, recording, started, read_header(path).patient)


def find_cases(files: Iterable[Path]) -> list[list[Part]]:
    """Sort the files that can be read into cases, each in order of time."""
    parts = []
    for path in files:
        with suppress(InputError, OSError):
            status = path.stat()
            parts.append(_part(path.absolute(), status.st_size, status.st_mtime_ns))
    parts.sort(key=lambda part: part.started or datetime.min)
    # Files that overlap come from two monitors, so a short gap shows nothing.
    is_mixed = any(later.gap_after(part) < -_LONGEST_OVERLAP_S for part, later in pairwise(parts))
    least_s, most_s = (
        (-_SEAMLESS_S, _SEAMLESS_S) if is_mixed else (-_LONGEST_OVERLAP_S, LONGEST_GAP_S)
    )
    cases: list[list[Part]] = []
    for part in parts:
        # Another patient's file in between ends a case, unless two monitors were at work.
        open_cases = cases if is_mixed else cases[-1:]
        fitting = [case for case in open_cases if least_s <= part.gap_after(case[-1]) <= most_s]
        if len(fitting) == 1:
            fitting[0].append(part)
        else:
            cases.append([part])
    return cases


def _is_plainly_one_case(parts: Sequence[Part]) -> bool:
    """Whether there are several files, which name their patient or leave no gap."""
    gaps_s = [later.gap_after(part) for part, later in pairwise(parts)]
    return bool(gaps_s) and (parts[0].names_patient or max(gaps_s) <= _SEAMLESS_S)


def with_neighbours_named(recording: Recording, path: Path) -> Recording:
    """Tell of the files just before and after an EDF file by name, if they go on with its case."""
    files = edf_files_in(path.parent) if recording.started else []
    if path not in files or len(files) < 2:
        return recording
    at, notes = files.index(path), Notes()
    for parts in filter(_is_plainly_one_case, find_cases(files[max(0, at - 1) : at + 2])):
        others = [part.path.name for part in parts if part.path.name != path.name]
        if len(others) < len(parts):
            template = "The case goes on in {names}. Open a folder of its files to join them."
            notes.add("edf_not_joined", template, names=" and ".join(others))
    return recording.with_notes(notes)


def consecutive_files(files: Iterable[Path]) -> Iterator[list[Path]]:
    """Yield each run of EDF files that are plainly one case, and that only a folder can join."""
    by_folder = defaultdict(list)
    for file in files:
        if file.suffix.lower() in EdfReader.suffixes and not is_sedline_file(file):
            by_folder[file.parent].append(file)
    for own in (own for own in by_folder.values() if len(own) > 1):
        for parts in filter(_is_plainly_one_case, find_cases(own)):
            yield [own[0].with_name(part.path.name) for part in parts]


def fills_its_folder(run: Sequence[Path]) -> bool:
    return len(run) == len(edf_files_in(run[0].parent))


def parts_of_folders(files: Iterable[Path]) -> set[Path]:
    """Find the files that are plainly one case, which their folder opens."""
    runs = list(consecutive_files(files))
    for run in filterfalse(fills_its_folder, runs):
        raise InputError(
            f"{run[0].name} to {run[-1].name} are consecutive files of one patient, who would "
            f"count {len(run)} times. Give them a folder of their own, and name that."
        )
    return {path for run in runs for path in run}


def files_of_case(path: Path) -> list[Path]:
    """List the files of a folder's one case, or of the case that a SedLine's file is part of."""
    if path.is_dir():
        files = edf_files_in(path)
        if len(cases := find_cases(files)) > 1:
            raise _several_cases(path, cases)
        return [path / part.path.name for part in cases[0]] if cases else files[:1]
    for case in find_cases(filter(is_sedline_file, edf_files_in(path.parent))):
        files = [path.with_name(part.path.name) for part in case]
        # Edits that were made to a later file count from its own start.
        if path in files and (path == files[0] or not _has_edits(path)):
            return files
    return [path]


def _has_edits(path: Path) -> bool:
    return path.with_name(path.name + EDITS_SUFFIX).exists()


def _several_cases(folder: Path, cases: Sequence[Sequence[Part]]) -> InputError:
    names = [case[0].path.name + f" with {len(case) - 1} more" * (len(case) > 1) for case in cases]
    return InputError(
        f"{folder} is a folder with {len(cases)} recordings: {listed(names)}. Name a file, or give "
        "each case a folder. "
        "Files are one case only if they have the same patient and channels, and each starts "
        f"within {LONGEST_GAP_S / 60:g} minutes of the end of the one before. If they are "
        "anonymised and are one patient's, name them like case1_part1.edf and case1_part2.edf."
    )


class _Placed(NamedTuple):
    part: Part
    start_s: float
    from_s: float
    """Its samples before this second overlap the file before, and are left out."""


def open_series(path: Path) -> Recording:
    """Open a folder of EDF files, or a SedLine's file, as the whole case."""
    files, notes = files_of_case(path), Notes()
    if not (cases := find_cases(files)):
        return EdfReader().open(files[0], Hints())  # It says what is wrong.
    parts = cases[0]
    placed = _place(parts, notes)
    _tell_of_other_files(parts, path, notes)
    first = parts[0].recording
    if len(parts) == 1:
        return first.with_notes(notes)
    markers, spans = [], []
    for part, start_s, _ in placed:
        markers += [replace(one, time_s=one.time_s + start_s) for one in part.recording.markers]
        spans += [
            replace(span, time_s=span.time_s + start_s, end_s=span.end_s + start_s)
            for span in part.recording.bad_spans
        ]
        notes += [about(part.path.name, note) for note in part.recording.notes]
    tracks = tuple(_joined_track(placed, number, notes) for number in range(len(first.tracks)))
    duration_s = max(start_s + part.recording.duration_s for part, start_s, _ in placed)
    name = path.resolve().name
    return Recording(
        name, tracks, duration_s, tuple(markers), tuple(notes), parts[0].started, tuple(spans)
    )


def _place(parts: Sequence[Part], notes: Notes) -> list[_Placed]:
    """Put each file at its clock time, or right after the one before if that is as likely."""
    placed, gaps_s, origin = [_Placed(parts[0], 0.0, 0.0)], [], parts[0].started
    for part in parts[1:]:
        assert origin and part.started
        end_s = placed[-1].start_s + placed[-1].part.recording.duration_s
        start_s = seconds_between(origin, part.started)
        if abs(start_s - end_s) <= _SEAMLESS_S:
            placed.append(_Placed(part, end_s, end_s))
        else:
            # Where two files overlap, a short gap keeps an epoch from spanning the splice.
            placed.append(_Placed(part, start_s, max(start_s, end_s + _SEAMLESS_S)))
            gaps_s.append(placed[-1].from_s - end_s)
    if len(parts) > 1:
        gaps = "{gaps} gap(s) of {missing_s:g} s in all" if gaps_s else "no gap"
        notes.add(
            "edf_joined",
            "{count} consecutive files are one case, {first} to {last}, with " + gaps + ".",
            count=len(parts),
            first=parts[0].path.name,
            last=parts[-1].path.name,
            gaps=len(gaps_s),
            missing_s=round(sum(gaps_s), 3),
        )
    return placed


def _tell_of_other_files(parts: Sequence[Part], path: Path, notes: Notes) -> None:
    """Name the files that might have been wanted: damaged ones, near ones, and edits."""
    files = edf_files_in(parts[0].path.parent)
    files = files if path.is_dir() else [*filter(is_sedline_file, files)]
    readable = [part for case in find_cases(files) for part in case]
    if damaged := sorted({*files} - {part.path for part in readable}):
        names = listed([file.name for file in damaged])
        notes.add("edf_part_damaged", "Left out, as they cannot be read: {names}.", names=names)
    for other in (part for part in readable if part not in parts):
        gaps_s = (other.gap_after(parts[-1]), parts[0].gap_after(other))
        if any(-_LONGEST_OVERLAP_S <= gap_s <= _WORTH_TELLING_S for gap_s in gaps_s):
            template = "{name} is close in time, but is not joined: it may be another patient's."
            notes.add("edf_not_joined", template, name=other.path.name)
    for part in parts[not path.is_dir() :]:
        if _has_edits(part.path):
            template = "The edits of {name} apply only when that file is opened by itself."
            notes.add("edf_part_edits", template, severity="warning", name=part.path.name)


def _joined_track(placed: Sequence[_Placed], number: int, notes: Notes) -> Track:
    """Join the files' tracks. At a change of rate, each stretch is kept as a piece of its own."""
    streams = [one.part.recording.tracks[number].stream for one in placed]
    channels = tuple(map(_joined_channel, zip(*(one.channels for one in streams), strict=True)))
    is_simulated = any(stream.simulated for stream in streams)

    def track(files: Sequence[_Placed], rate: float) -> Track:
        stream = replace(streams[0], rate=rate, channels=channels, simulated=is_simulated)
        return Track(stream, partial(_read, files, number, rate, channels))

    runs = groupby(placed, lambda one: one.part.recording.tracks[number].stream.rate)
    pieces = tuple(track(list(files), rate) for rate, files in runs)
    if len(pieces) == 1:
        return pieces[0]
    rates = [piece.stream.rate for piece in pieces]
    template = "The rate changes between the files: {rates} Hz. Each change starts the epochs anew."
    notes.add("edf_rate_changes", template, rates=", ".join(f"{rate:g}" for rate in rates))
    return replace(track(placed, max(rates)), pieces=pieces)


def _joined_channel(versions: Sequence[Channel]) -> Channel:
    """Describe a channel in its first file's unit, with limits that hold every file's."""
    first = versions[0]
    limits = [end * _scale(one, first) for one in versions for end in one.limits or ()]
    return replace(first, limits=(min(limits), max(limits)) if limits else None)


def _scale(channel: Channel, wanted: Channel) -> float:
    own, other = microvolts_per(channel.unit), microvolts_per(wanted.unit)
    if own and other:
        return own / other
    if channel.unit != wanted.unit:
        raise InputError(
            f"{channel.label} is in {wanted.unit or 'no unit'} in one file and in "
            f"{channel.unit or 'no unit'} in a later one. Give the later files another folder."
        )
    return 1.0


def _read(
    placed: Sequence[_Placed],
    number: int,
    rate: float,
    channels: Sequence[Channel],
    columns: Sequence[int],
) -> Iterator[Chunk]:
    for part, start_s, from_s in placed:
        track = part.recording.tracks[number]
        scales = [_scale(track.stream.channels[column], channels[column]) for column in columns]
        for chunk in track.read(columns):
            if track.stream.rate != rate:
                chunk = _resampled(chunk, track.stream.rate, rate)
            if (kept := chunk.times + start_s >= from_s).any():
                yield Chunk(chunk.times[kept] + start_s, chunk.samples[kept] * np.array(scales))


def _resampled(chunk: Chunk, own_rate: float, rate: float) -> Chunk:
    """Bring a chunk to a higher rate, for whatever needs the whole track at one."""
    up, down = Fraction(rate / own_rate).limit_denominator(1000).as_integer_ratio()
    samples = scipy.signal.resample_poly(chunk.samples, up, down, padtype="edge")
    count = int(len(chunk.times) * rate / own_rate + 1e-6)
    return Chunk(chunk.times[0] + np.arange(len(samples))[:count] / rate, samples[:count])
