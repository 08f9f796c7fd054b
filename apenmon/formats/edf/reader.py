"""Reads EDF, EDF+, BDF and BDF+ in blocks, so that memory does not grow with the file.

edfio parses only the header. The data records are decoded here, because edfio loads all of a BDF
file, and maps an EDF file so that every page read stays in memory. So are the annotations, because
it keeps the start of each record to itself, and refuses a file for one that is not UTF-8.
"""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.decoding import read_binary_rows
from apenmon.core.messages import InputError, Notes
from apenmon.core.streams import BadSpan, Chunk, Floats, Hints, Marker, Recording, Stream, Track
from apenmon.formats.edf.header import (
    LONGEST_DAYS,
    LONGEST_S,
    CalibratedChannel,
    Header,
    decode_text,
    describe_channels,
    read_header,
)

MOST_MARKERS = 100_000

# An onset, and then perhaps a duration. One that is no number is passed over.
_TIME = re.compile(
    rb"([+-]\d{1,12}(?:[.,]\d{0,30})?)"
    rb"(?:\x15(?:(\d{1,12}[.,]?\d{0,30}|[.,]\d{1,30})|[\d.,]{0,40}))?\x14"
)
# Onsets that are rounded to milliseconds differ by this much without any gap.
_ROUNDING_S = 0.00101
_BLOCK_BYTES = 2**22
_CHUNK_VALUES = 2**18


class Run(NamedTuple):
    """Data records that follow one another without a gap."""

    first: int
    stop: int
    time_s: float


class _Annotation(NamedTuple):
    time_s: float
    duration_s: float
    text: str


class EdfReader:
    """Opens a file as one track for each sampling rate."""

    suffixes = (".edf", ".bdf")

    def open(self, path: Path, hints: Hints) -> Recording:
        header = read_header(path)
        notes = Notes(header.notes)
        onsets, annotations, dropped = _read_annotations(header)
        runs = _find_runs(header, onsets, notes)
        # Seconds from the start time in the header to the first sample.
        offset_s = runs[0].time_s
        runs = [run._replace(time_s=round(run.time_s - offset_s, 9)) for run in runs]
        duration_s = _duration_s(header, runs, notes)
        markers = _markers_inside(annotations, offset_s, duration_s, notes)
        if dropped:
            template = "Annotations beyond the first {most} are left out: {count}."
            notes.add("edf_many_annotations", template, most=MOST_MARKERS, count=dropped)
        by_rate: dict[float, list[CalibratedChannel]] = {}
        for column in describe_channels(header, notes):
            by_rate.setdefault(column.signal.rate, []).append(column)
        tracks = []
        for rate, group in by_rate.items():
            stream = Stream(
                name=path.stem if len(by_rate) == 1 else f"{path.stem} {rate:.10g} Hz",
                rate=rate,
                channels=tuple(column.channel for column in group),
                exact_times=True,
                simulated=header.simulated,
            )
            tracks.append(Track(stream, partial(_read, header, runs, group)))
        started = _add_seconds(header.started, offset_s)
        spans = tuple(filter(None, (_bad_span(found, offset_s) for found in annotations)))
        if len(runs) == 1 and (pauses := _biosemi_pauses(header)):
            template = (
                "The recording was paused {count} time(s), first at {first_s:g} s. No epoch spans "
                "a pause. Their lengths are not stored, so later times are too early."
            )
            notes.add("bdf_paused", template, count=len(pauses), first_s=pauses[0])
            spans += tuple(BadSpan(time_s, time_s + _ROUNDING_S, "paused") for time_s in pauses)
        return Recording(
            path.name, tuple(tracks), duration_s, markers, tuple(notes), started, spans
        )


def _biosemi_pauses(header: Header) -> list[float]:
    """Find the seconds at which bit 16 of Status rises: a recording goes on there after a pause."""
    status = next((one for one in header.signals if one.fields.label.strip() == "Status"), None)
    if status is None or header.sample_bytes != 3:
        return []
    pauses, was_set = [], 1
    with header.path.open("rb", buffering=0) as file:
        for record in range(header.records):
            file.seek(header.header_bytes + record * header.record_bytes + status.start)
            is_set = np.frombuffer(file.read(status.stop - status.start), np.uint8)[2::3] & 1
            for sample in np.flatnonzero(np.diff(is_set, prepend=was_set) == 1).tolist():
                pauses.append(round(record * header.record_s + sample / status.rate, 6))
            was_set = int(is_set[-1])
            if 2 * len(pauses) > header.records:
                return []  # A bit that rises so often is another maker's trigger.
    return pauses


def _bad_span(annotation: _Annotation, offset_s: float = 0.0) -> BadSpan | None:
    # MNE writes an annotation once for each channel that it names, as in "BAD_blink@@Fp1".
    text, *channels = annotation.text.split("@@", 1)
    time_s = annotation.time_s - offset_s
    return BadSpan.of_annotation(time_s, time_s + annotation.duration_s, text, channels)


def _add_seconds(moment: datetime | None, seconds: float) -> datetime | None:
    try:
        return moment and moment + timedelta(seconds=seconds)
    except OverflowError:
        return None


def _duration_s(header: Header, runs: Sequence[Run], notes: Notes) -> float:
    duration_s = _end_s(header, runs[-1])
    if duration_s > LONGEST_S:
        raise InputError(
            f"The records of {header.path} claim to span {duration_s / 86_400:.0f} days, "
            f"and the limit is {LONGEST_DAYS}. Export a shorter stretch."
        )
    if len(runs) > 1:
        missing = duration_s - header.record_s * sum(run.stop - run.first for run in runs)
        gaps = "1 gap" if len(runs) == 2 else f"{len(runs) - 1} gaps"
        template = "The recording has {gaps}, of {missing_s:.10g} s in all."
        notes.add("edf_gaps", template, gaps=gaps, missing_s=round(missing, 3))
    return duration_s


def _markers_inside(
    found: Sequence[_Annotation], offset_s: float, duration_s: float, notes: Notes
) -> tuple[Marker, ...]:
    shifted = (Marker(round(marker.time_s - offset_s, 9), marker.text) for marker in found)
    markers = [marker for marker in shifted if 0 <= marker.time_s <= duration_s + _ROUNDING_S]
    markers.sort(key=lambda marker: marker.time_s)
    if outside := len(found) - len(markers):
        template = "Annotations outside the recording are left out: {count}."
        notes.add("edf_annotations_outside", template, count=outside)
    return tuple(markers)


def _read_annotations(header: Header) -> tuple[Floats, list[_Annotation], int]:
    """Return each record's onset in seconds or NaN, the annotations, and the number dropped."""
    onsets = array("d")
    kept: list[_Annotation] = []
    dropped = 0
    if not header.annotations:
        return np.empty(0), kept, dropped
    with header.path.open("rb", buffering=1024) as file:
        for record in range(header.records):
            onset = math.nan
            for signal in header.annotations:
                file.seek(header.header_bytes + record * header.record_bytes + signal.start)
                for position, found in _parse_tals(file.read(signal.stop - signal.start)):
                    if position == 0 and signal is header.annotations[0]:
                        onset = found.time_s
                    if found.text and (len(kept) < MOST_MARKERS or _bad_span(found)):
                        kept.append(found)
                    elif found.text:
                        dropped += 1
            onsets.append(onset)
    return np.frombuffer(onsets), kept, dropped


def _parse_tals(raw: bytes) -> Iterator[tuple[int, _Annotation]]:
    """Yield each annotation, after the index of its time-stamped list (TAL)."""
    for position, entry in enumerate(raw.rstrip(b"\0").split(b"\0")):
        if match := _TIME.match(entry):
            time_s, duration_s = (float(part.replace(b",", b".")) for part in match.groups(b"0"))
            for text in entry[match.end() :].removesuffix(b"\x14").split(b"\x14"):
                yield position, _Annotation(time_s, duration_s, decode_text(text) if text else "")


def _find_runs(header: Header, onsets: Floats, notes: Notes) -> list[Run]:
    """Split the records at each gap in their onsets. What is assumed is added to `notes`."""
    timed = np.flatnonzero(np.isfinite(onsets))
    if not timed.size:
        if header.discontinuous:
            template = "The file says it may have gaps, but not where. It is read as having none."
            notes.add("edf_gaps_unknown", template)
        return [Run(0, header.records, 0.0)]

    steps = np.diff(onsets[timed])
    steps -= np.diff(timed) * header.record_s
    # Records cannot overlap, so the small overlaps show how far the stamps jitter.
    backward = steps < -header.record_s / 2
    jitter = -steps[~backward].min(initial=0.0)
    half_sample = 0.5 / max(signal.rate for signal in header.signals)
    tolerance = max(_ROUNDING_S, half_sample, min(2 * jitter, header.record_s / 2))
    breaks = steps > tolerance

    if header.discontinuous:
        if backward.any():
            record = timed[np.argmax(backward) + 1]
            raise InputError(
                f"Record {record + 1} of {header.path} starts at {onsets[record]:g} s, before the "
                "previous one ends, so the order of the signal is unknown. Export it again."
            )
        if untimed := header.records - len(timed):
            template = "Records that have no start time are left out: {count}."
            notes.add("edf_untimed_records", template, count=untimed)
        breaks |= np.diff(timed) > 1
    elif backward.any() or 2 * breaks.sum() > len(breaks) + 1:
        template = "The start times of the records make no sense. They are read as continuous."
        notes.add("edf_times_ignored", template)
        breaks[:] = False

    firsts = timed[np.concatenate([[True], breaks])].tolist()
    stops = (timed[np.concatenate([breaks, [True]])] + 1).tolist()
    times = onsets[firsts].tolist()
    if not header.discontinuous:
        # The file says that it is continuous, so a record without a stamp follows the last.
        times[0] -= firsts[0] * header.record_s
        firsts[0], stops = 0, [*firsts[1:], header.records]
    runs = [Run(firsts[0], stops[0], times[0])]
    for first, stop, time_s in zip(firsts[1:], stops[1:], times[1:], strict=True):
        # A sample clock that runs ahead of the stamps must not swallow the gap.
        runs.append(Run(first, stop, max(time_s, _end_s(header, runs[-1]) + tolerance)))
    return runs


def _end_s(header: Header, run: Run) -> float:
    return round(run.time_s + (run.stop - run.first) * header.record_s, 9)


def _read(
    header: Header, runs: Sequence[Run], group: Sequence[CalibratedChannel], columns: Sequence[int]
) -> Iterator[Chunk]:
    wanted = [group[index] for index in columns]
    length, rate = group[0].signal.samples, group[0].signal.rate
    rows = max(1, _CHUNK_VALUES // max(1, len(wanted)))
    step = max(1, min(_BLOCK_BYTES // header.record_bytes, rows // length))
    read_records = partial(
        read_binary_rows, header.path, header.header_bytes, "u1", header.record_bytes
    )
    for run in runs:
        for first, records in read_records(range(run.first, run.stop, step)):
            # This loops more than once only for a single record that is larger than a chunk.
            for start in range(0, length, rows):
                stop = min(start + rows, length)
                samples = np.empty((len(wanted), len(records) * (stop - start)))
                for values, column in zip(samples, wanted, strict=True):
                    values[:] = _digital(records, column, start, stop, header.sample_bytes)
                    values += column.offset
                    values *= column.gain
                index = (first - run.first) * length + start + np.arange(samples.shape[1])
                yield Chunk(run.time_s + index / rate, np.ascontiguousarray(samples.T))


def _digital(
    records: NDArray[np.uint8], column: CalibratedChannel, start: int, stop: int, width: int
) -> NDArray[np.integer]:
    """Decode a channel's samples `start` to `stop` of each record, at `width` bytes each."""
    origin = column.signal.start
    raw = np.ascontiguousarray(records[:, origin + start * width : origin + stop * width])
    kind = "u" if column.unsigned else "i"
    if width == 2:
        return raw.reshape(-1).view(f"<{kind}2")
    parts = raw.reshape(-1).view([("low", "<u2"), ("high", f"{kind}1")])
    return parts["high"].astype(np.int32) << 16 | parts["low"]
