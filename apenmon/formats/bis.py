"""Reads what a BIS Vista or BIS Advance monitor exports over USB: files that share one stem.

The layout is that of other public readers. Where the trend (.spa) has a pause and the raw EEG has
just one second for each of its rows, we put the same pause into the EEG, which is our own rule.
"""

import math
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from apenmon.core.decoding import read_binary_rows
from apenmon.core.messages import InputError, Notes, listed
from apenmon.core.numbers import parse_cell
from apenmon.core.streams import Channel, Chunk, Floats, Hints, Marker, Recording, Stream, Track
from apenmon.core.time_format import is_dated, round_midnight, seconds_between
from apenmon.formats.labels import recorded_name

RAW_SUFFIXES = {".r2a": 2, ".r4a": 4, ".r1a": 1}
"""Each with its number of channels."""
TREND_SUFFIX = ".spa"
SUFFIXES = (*RAW_SUFFIXES, TREND_SUFFIX, ".h_a", ".t_a", ".m_a", ".e_a", ".f_a", ".o_a", ".ara")
TREND_TYPE = "BIS trend"
"""The `type` of a stream that comes from a .spa."""

_USUAL_RATE_HZ, _USUAL_GAIN = 128, 0.0511
_RATES_HZ = (128, 256)
_RATE_AT, _GAINS_AT, _OFFSETS_AT = 186, 702, 766
_LARGEST_TEXT_BYTES = 2**29
_CHUNK_ROWS = 2**16
# Stamps repeat or skip a second, as the monitor's two clocks drift apart.
_SHORTEST_PAUSE_S = 3.0
_LONGEST_PAUSE_S = 86_400
_STAMP = re.compile(r"\s*(\d\d?)/(\d\d?)/(\d{4}) +(\d\d?):(\d\d):(\d\d)")
_HEADINGS = {"BIS": r"DB13U\d*|BIS", "SQI": r"SQI\d*", "SR": r"SR\d*"}
_COMBINED = "Ch12"


@dataclass(frozen=True, eq=False)
class _Trend:
    """The rows of a .spa. `times` are seconds from `started`."""

    started: datetime
    times: Floats
    channels: tuple[Channel, ...]
    samples: Floats

    def track(self, start_s: float) -> Track:
        stream = Stream("BIS trend", 0.0, self.channels, TREND_TYPE)
        return Track.from_arrays(stream, self.times + start_s, self.samples)


class BisReader:
    """Opens the raw EEG with its trend, or a trend that has no EEG."""

    suffixes = (*RAW_SUFFIXES, TREND_SUFFIX)

    def open(self, path: Path, hints: Hints) -> Recording:
        notes = Notes()
        if path.suffix.lower() in RAW_SUFFIXES:
            return _open_raw(path, notes)
        trend = _read_trend(path, notes)
        duration_s = float(trend.times[-1]) + 1
        return Recording(path.name, (trend.track(0),), duration_s, (), tuple(notes), trend.started)


def main_part(path: Path) -> Path:
    """Given any file of an export, return its raw EEG, or else its trend."""
    if path.suffix.lower() in RAW_SUFFIXES:
        return path
    for suffix in (*RAW_SUFFIXES, TREND_SUFFIX):
        if (found := _part(path, suffix)) and found.stat().st_size:
            return found
    raise InputError(
        f"{path} is part of a BIS monitor's export, and holds no EEG or BIS itself. Put "
        f"{path.stem}.r2a or {path.stem}{TREND_SUFFIX} beside it."
    )


def exports_in(folder: Path) -> list[Path]:
    """List the main files of the exports in a folder, or in the monitor's own folders below it."""
    files = (
        file for pattern in ("", "DH*/", "M-*/DH*/") for file in folder.glob(pattern + "[!.]*")
    )
    parts = (file for file in files if file.suffix.lower() in BisReader.suffixes)
    found = sorted({main_part(file) for file in parts if file.is_file() and file.stat().st_size})
    return [file for file in found if file.suffix.lower() in RAW_SUFFIXES] or found


def _part(path: Path, suffix: str) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)


def _lines(path: Path | None) -> Iterator[str]:
    if path is None or not path.stat().st_size:
        return
    if path.stat().st_size > _LARGEST_TEXT_BYTES:
        raise InputError(f"{path.name} is too large to be a BIS monitor's. Export it again.")
    with path.open(encoding="latin-1") as file:
        yield from file


def _stamp(line: str) -> datetime | None:
    """Read the time that begins a line. The monitor writes the month first in every country."""
    if not (match := _STAMP.match(line)):
        return None
    month, day, year, hour, minute, second = map(int, match.groups())
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None


# The raw EEG


def _open_raw(path: Path, notes: Notes) -> Recording:
    count = RAW_SUFFIXES[path.suffix.lower()]
    rate, gains, offsets = _calibration(path, count, notes)
    if not (rows := path.stat().st_size // (2 * count)):
        raise InputError(f"{path} ends before its first sample. Copy or export it again.")
    trend = started = None
    try:
        started = _stamp(next(_lines(_part(path, ".t_a")), ""))
        if spa := _part(path, TREND_SUFFIX):
            trend = _read_trend(spa, notes)
        else:
            notes.add("bis_no_trend", "{stem}.spa is missing, so there is no BIS.", stem=path.stem)
    except InputError as error:
        notes.add("bis_no_trend", "There is no BIS. {error}", error=error)
    started = started or (trend.started if trend else None)
    starts, tracks = [(0, 0.0)], []
    if trend and started:
        trend_s = seconds_between(started, trend.started)
        starts += _starts_after_pauses(trend.times, trend_s, rows, rate, notes)
        tracks.append(trend.track(trend_s))
    limits = np.outer((-32768, 32767), gains) - offsets * gains
    channels = tuple(
        Channel(f"EEG{at + 1}", "µV", "eeg", (low, high))
        for at, (low, high) in enumerate(limits.T.tolist())
    )
    stream = Stream("BIS EEG", float(rate), channels, "EEG", exact_times=True)
    tracks.insert(0, Track(stream, partial(_read_raw, path, rate, gains, offsets, starts, rows)))
    duration_s = starts[-1][1] + (rows - starts[-1][0]) / rate
    markers = _read_messages(path, started, duration_s, notes)
    return Recording(path.name, tuple(tracks), duration_s, markers, tuple(notes), started)


def _calibration(path: Path, count: int, notes: Notes) -> tuple[int, Floats, Floats]:
    """Read the rate in Hz, and each channel's µV a count and offset in counts, from the .h_a."""
    name, header = f"{path.stem}.h_a", b""
    if file := _part(path, ".h_a"):
        with file.open("rb") as opened:
            header = opened.read(_OFFSETS_AT + 16)
    if len(header) == _OFFSETS_AT + 16:
        (rate,) = struct.unpack_from("<h", header, _RATE_AT)
        gains, offsets = (
            np.array(struct.unpack_from(f"<{count}f", header, at))
            for at in (_GAINS_AT, _OFFSETS_AT)
        )
        is_usual = (abs(gains - _USUAL_GAIN) < _USUAL_GAIN / 2) & (abs(offsets) <= 2**15)
        if rate in _RATES_HZ and is_usual.all():
            return rate, gains, offsets
    notes.add(
        "bis_usual_scale",
        "{name} is {fault}, so the usual {rate} Hz and {gain} µV a count are assumed.",
        name=name,
        fault="not as a BIS monitor writes it" if file else "missing",
        rate=_USUAL_RATE_HZ,
        gain=_USUAL_GAIN,
    )
    return _USUAL_RATE_HZ, np.full(count, _USUAL_GAIN), np.zeros(count)


def _starts_after_pauses(
    times: Floats, trend_s: float, rows: int, rate: int, notes: Notes
) -> list[tuple[int, float]]:
    """Find the sample and the second at which the EEG goes on after each of the trend's pauses."""
    steps = np.diff(times)
    pauses = np.flatnonzero(steps > _SHORTEST_PAUSE_S)
    stored_s, paused_s = rows / rate, float(np.sum(steps[pauses] - 1))
    # The EEG may have run on where the trend paused, or been cut short.
    if not len(pauses) or stored_s > trend_s + times[-1] + 1 - paused_s / 2:
        return []
    skipped_s = np.cumsum(steps[pauses] - 1)
    resumed_s = trend_s + times[pauses + 1]
    starts = [
        (round((time_s - skipped) * rate), time_s)
        for time_s, skipped in zip(resumed_s.tolist(), skipped_s.tolist(), strict=True)
        if 0 < time_s - skipped < stored_s
    ]
    if starts:
        template = "The export paused {count} time(s), as its trend shows. Each pause is a gap."
        notes.add("bis_paused", template, count=len(starts))
    return starts


def _read_raw(
    path: Path,
    rate: int,
    gains: Floats,
    offsets: Floats,
    starts: Sequence[tuple[int, float]],
    rows: int,
    columns: Sequence[int],
) -> Iterator[Chunk]:
    for (first, time_s), (stop, _) in pairwise([*starts, (rows, math.nan)]):
        blocks = read_binary_rows(path, 0, "<i2", len(gains), range(first, stop, _CHUNK_ROWS))
        for start, counts in blocks:
            times = time_s + (start - first + np.arange(len(counts))) / rate
            yield Chunk(times, ((counts - offsets) * gains)[:, list(columns)])


def _read_messages(
    path: Path, started: datetime | None, duration_s: float, notes: Notes
) -> tuple[Marker, ...]:
    """Take the events that were marked on the monitor, and tell if it went on to another case."""
    markers, case_ids = [], set()
    for line in _lines(_part(path, ".m_a")):
        stamp, text = _stamp(line), " ".join(line.partition(">")[2].partition("|")[0].split())
        if stamp and started and text.upper().startswith("EVENT"):
            markers.append(Marker(seconds_between(started, stamp), text[:200]))
        case_ids |= set(re.findall(r"Case ID: *(\S+)", text))
    if len(case_ids) > 1:
        template = "The monitor names {count} cases in this export. Check that it is one patient's."
        notes.add("bis_several_cases", template, severity="warning", count=len(case_ids))
    return tuple(marker for marker in markers if 0 <= marker.time_s <= duration_s)


# The trend


def _read_trend(path: Path, notes: Notes) -> _Trend:
    lines = _lines(path)
    places = _find_columns(next(lines, "").split("|"), next(lines, "").split("|"))
    stamps, rows, last = [], [], max(places.values(), default=0)
    for line in lines if places else ():
        # A row that was cut short may end within a number.
        cells = line.split("|")
        if len(cells) + line.endswith("\n") > last + 1 and (stamp := _stamp(line)):
            stamps.append(stamp)
            rows.append([parse_cell(cells[at].strip(), ".") for at in places.values()])
    if not rows:
        raise InputError(
            f"{path.name} has no rows of BIS under the heading DB13U01, as the trend of a BIS "
            "monitor has. Export it again."
        )
    samples = np.array(rows)
    samples[~((samples >= 0) & (samples <= 100))] = np.nan
    columns = dict(zip(places, samples.T, strict=True))
    blocks = sorted((block for block, name in places if name == "BIS"), key=_COMBINED.__ne__)
    shown, *others = [one for one in blocks if np.isfinite(columns[one, "BIS"]).any()] or blocks[:1]
    chosen = {name: values for (block, name), values in columns.items() if block == shown}
    # Only a bilateral sensor has a second index, and then no combined one.
    if shown != _COMBINED and others:
        chosen |= {f"BIS {block}": columns[block, "BIS"] for block in others}
        template = "The BIS is that of {shown}. That of {others} is not in the readings."
        notes.add("bis_side", template, shown=shown, others=", ".join(others))
    channels = tuple(Channel(name, None if "BIS" in name else "%", "other") for name in chosen)
    return _Trend(stamps[0], _seconds(stamps, notes), channels, np.column_stack([*chosen.values()]))


def _find_columns(blocks: list[str], headings: list[str]) -> dict[tuple[str, str], int]:
    """Find the place of each block's BIS, SQI and SR. The upper line names a block at its start."""
    places: dict[tuple[str, str], int] = {}
    block = "Ch1"
    for at, heading in enumerate(headings):
        if at < len(blocks) and re.fullmatch(r"\s*Ch\.? ?\d+\s*", blocks[at]):
            block = re.sub(r"\W", "", blocks[at])
        for name, pattern in _HEADINGS.items():
            if re.fullmatch(pattern, heading.strip()):
                places.setdefault((block, name), at)
    return places if any(name == "BIS" for _, name in places) else {}


def _seconds(stamps: Sequence[datetime], notes: Notes) -> Floats:
    """Count from the first row. Where the monitor's clock was set back, the rows go on unbroken."""
    steps = np.array([(later - earlier).total_seconds() for earlier, later in pairwise(stamps)])
    if (is_set := (steps < -_SHORTEST_PAUSE_S) | (steps > _LONGEST_PAUSE_S)).any():
        template = "The monitor's clock jumps at {clock:%H:%M:%S}. The rows are taken to go on."
        notes.add("bis_clock_set", template, clock=stamps[int(np.argmax(is_set))])
    return np.maximum.accumulate(np.cumsum([0.0, *np.where(is_set, 1.0, steps)]))


def with_trend_beside(recording: Recording, path: Path, is_alone: Callable[[], bool]) -> Recording:
    """Add the BIS of a .spa that has the recording's name, or that lies beside it and no other.

    `is_alone` tells whether the folder holds no other recording, and so no other patient.
    """
    folder = path if path.is_dir() else path.parent
    trends = [file for file in folder.glob("[!.]*.[sS][pP][aA]") if file.stat().st_size]
    if not trends or "bis" in (recorded_name(channel.label) for channel in recording.channels):
        return recording
    named = [file for file in trends if file.stem.casefold() == path.stem.casefold()]
    if named or (recording.started and len(trends) == 1 and is_alone()):
        return with_trend(recording, (named or trends)[0])
    notes, stems = Notes(), {file.stem for file in folder.iterdir() if file not in trends}
    if loose := sorted(file.name for file in trends if file.stem not in stems):
        template = "Not used: {names}. If one holds this patient's BIS, rename it to {stem}.spa."
        notes.add("bis_trend_unused", template, names=listed(loose, 5), stem=path.stem)
    return recording.with_notes(notes)


def with_trend(recording: Recording, path: Path) -> Recording:
    """Add the BIS of a .spa to a recording, by the two clocks, in place of any other .spa's."""
    notes, started = Notes(), recording.started
    tracks = tuple(track for track in recording.tracks if track.stream.type != TREND_TYPE)
    try:
        trend = _read_trend(path, notes)
    except InputError as error:
        notes.add("bis_no_trend", "There is no BIS. {error}", error=error)
        return recording.with_notes(notes)
    start_s = seconds_between(started, trend.started) if started else 0.0
    if started and not is_dated(started):
        start_s = round_midnight(start_s)
    if started is None:
        template = "The recording has no start time, so {name} is taken to start with it."
    else:
        template = "The BIS is from {name}. By the clock, it starts at second {start_s:g}."
    if -trend.times[-1] <= start_s < recording.duration_s:
        tracks += (trend.track(start_s),)
    else:
        template = "{name} starts at {clock}, and is not used: it does not overlap the recording."
    notes.add("bis_trend", template, name=path.name, start_s=start_s, clock=str(trend.started))
    return replace(recording, tracks=tracks).with_notes(notes)
