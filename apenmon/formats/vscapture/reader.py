"""Opens the last case in VSCapture's folder as a recording."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np

from apenmon.core.messages import InputError, Notes, SourceLostError, about, as_message, joined
from apenmon.core.streams import Channel, Chunk, Recording, Stream, Track
from apenmon.core.time_format import DAY_S, UNDATED, local_time, round_midnight
from apenmon.formats.labels import agent_named_in
from apenmon.formats.vscapture.files import Moment, Tail
from apenmon.formats.vscapture.numbers import NumberFile, NumberRow, Values, find_number_files
from apenmon.formats.vscapture.waves import (
    Span,
    WaveFile,
    WaveRows,
    describe_waves,
    find_waves,
    left_out_waves,
)

_SAME_RUN_S = 60.0
_LEAD_IN_S = 300.0
_PROBES = 8


def open_folder(folder: Path) -> Recording:
    """Open the last case's waves, with the gas and other numbers of the same time."""
    spans = {file: span for file in find_waves(folder) if (span := file.last_case())}
    left_out = left_out_waves(folder, list(spans))
    if not spans:
        problem = (
            f"{folder} is a folder, with no EEG or ECG from VSCapture (…WaveExport.csv), and not "
            "just one recording of another format. Name a recording in it."
        )
        raise InputError(joined([problem, left_out]))
    lead = _newest(spans)
    numbers = {path: _read_numbers(path) for path in find_number_files(folder)}
    anchor, length_s, notes = spans[lead].first, spans[lead].length_s, Notes()
    if not anchor.days:
        anchor = _dated(anchor, length_s, [row for rows in numbers.values() for row in rows])
    waves: dict[WaveFile, tuple[Stream, float]] = {}
    for file, span in spans.items():
        start_s = _seconds_from(anchor, span.first, length_s)
        is_recent = span.first.days or _written(lead) - _written(file) < length_s + _SAME_RUN_S
        if not (is_recent and -span.length_s <= start_s <= length_s):
            notes.add(
                "other_time", "{name} is of another time, and is left out.", name=file.path.name
            )
            continue
        try:
            waves[file] = _stream(file, span), start_s
        except InputError as error:
            notes.append(as_message(error))
    if not waves:
        raise InputError(joined(notes))
    zero_s = min(start_s for _, start_s in waves.values())
    end_s = max(start_s + spans[file].length_s for file, (_, start_s) in waves.items())
    tracks = [
        Track(stream, partial(_read_wave, file, spans[file], stream.rate, start_s - zero_s))
        for file, (stream, start_s) in waves.items()
    ]
    for path, rows in numbers.items():
        # BIS is stamped by the computer, and the others' waves by the monitor.
        timed = _timed(rows, anchor, zero_s, end_s, by_computer=lead.wave.monitor == "BIS")
        _add_numbers(tracks, path, timed, notes)
        if not timed and any(row.gas or row.recorded for row in rows):
            template = "{name} has no row at the time of the waves. Check the clocks."
            notes.add("other_time", template, name=path.name)
    day = anchor.days[0] if len(anchor.days) == 1 else UNDATED
    started = local_time(day, anchor.clock_s + zero_s)
    if any(spans[file].follows_another for file in waves):
        notes.add(
            "earlier_case",
            "The files hold an earlier case too. This is the last, from {started:%H:%M:%S}. "
            "For all of them, open a wave's own file, and give the numbers with {--gas}.",
            started=started,
        )
    duration_s = max(
        start_s - zero_s + spans[file].length_s + file.last_packet_s(stream.rate)
        for file, (stream, start_s) in waves.items()
    )
    notes[:0] = filter(None, (describe_waves(list(waves)), left_out))
    return Recording(folder.resolve().name, tuple(tracks), duration_s, (), tuple(notes), started)


def _add_numbers(
    tracks: list[Track], path: Path, timed: list[tuple[float, NumberRow]], notes: Notes
) -> None:
    """Add a file's tracks, but for an agent that another file has given."""
    measured, count = {agent for track in tracks for agent in _agents(track)}, len(tracks)
    for track in _number_tracks(path, timed):
        if twice := _agents(track) & measured:
            template = "{name} has {agent} too, which is left out: see {--gas}."
            notes.add("agent_twice", template, name=path.name, agent=" and ".join(sorted(twice)))
        else:
            tracks.append(track)
    if shifted := sum(not row.fits for _, row in timed):
        template = "{name}: {count} rows do not fit the header, and give no value."
        notes.add("shifted_rows", template, name=path.name, count=shifted)
    notes += (
        about(path.name, remark) for remark in {row.remark: None for _, row in timed} if remark
    )
    if len(tracks) > count:
        notes.add("placed", "{name} is placed by its own clock times.", name=path.name)


def _agents(track: Track) -> set[str]:
    """Name the agents that a track has measured."""
    return {
        agent
        for column, channel in enumerate(track.stream.channels)
        if channel.role == "gas" and (agent := agent_named_in(channel.label))
        if any(np.greater(chunk.samples, 0).any() for chunk in track.read([column]))
    }


def _written(file: WaveFile) -> float:
    return file.path.stat().st_mtime


def _newest(spans: dict[WaveFile, Span]) -> WaveFile:
    """Find the wave that ended last, by the files' dates or else by when they were written."""
    newest, *others = spans
    for file in others:
        own, other = spans[file].last, spans[newest].last
        later_s = own.since(other) if own.days and other.days else _written(file) - _written(newest)
        newest = file if later_s > _SAME_RUN_S else newest
    return newest


def _seconds_from(anchor: Moment, moment: Moment, length_s: float) -> float:
    """Count seconds from `anchor`. Without dates, take the day nearest to the case's middle."""
    if anchor.days and moment.days:
        return moment.since(anchor)
    return round_midnight(moment.clock_s - anchor.clock_s - length_s / 2) + length_s / 2


def _dated(anchor: Moment, length_s: float, rows: Sequence[NumberRow]) -> Moment:
    """Date a GE wave, which has no date, by the latest numbers at its time of day."""
    days = []
    for moment in filter(None, (row.moment for row in rows)):
        if moment.days and 0 <= (time_s := _seconds_from(anchor, moment, length_s)) <= length_s:
            midnights = timedelta((anchor.clock_s + time_s) // DAY_S)
            days.append(tuple(day - midnights for day in moment.days))
    return replace(anchor, days=max(days, key=sorted, default=()))


def _stream(file: WaveFile, span: Span) -> Stream:
    offsets = np.linspace(span.offset, file.path.stat().st_size, _PROBES, endpoint=False)
    values = np.concatenate([file.values_at(int(offset)) for offset in offsets])
    if stream := file.stream(is_calibrated=file.is_calibrated(values) is not False):
        return stream
    raise InputError(f"{file.path.name} is too short to show its rate.")


def _blocks(tail: Tail) -> Iterator[list[str]]:
    try:
        yield from tail.blocks()
    except SourceLostError as error:
        raise InputError(f"{error} while it was read. Open it again.") from None


def _read_wave(
    file: WaveFile, span: Span, rate: float, start_s: float, columns: Sequence[int]
) -> Iterator[Chunk]:
    rows = WaveRows(file.wave, rate)
    for chunk in map(rows.parse, _blocks(Tail(file.path, span.offset))):
        if len(chunk.times):
            yield Chunk(chunk.times + start_s, chunk.samples[:, list(columns)])


def _read_numbers(path: Path) -> list[NumberRow]:
    tail, file = Tail(path), NumberFile()
    rows = [row for lines in _blocks(tail) for row in file.parse(lines)]
    # Some versions end no line at all. A row that was cut short does not fit.
    return rows + list(file.parse([tail.unfinished], is_torn=True))


def _timed(
    rows: Sequence[NumberRow], anchor: Moment, zero_s: float, end_s: float, *, by_computer: bool
) -> list[tuple[float, NumberRow]]:
    """Pick the rows of the case, each with its seconds from the start."""
    timed: list[tuple[float, NumberRow]] = []
    for row in rows:
        if moment := (row.computer_moment if by_computer else None) or row.moment:
            time_s = round(_seconds_from(anchor, moment, end_s) - zero_s, 3)
            if -_LEAD_IN_S <= time_s <= end_s - zero_s + 1:
                # Without dates, an earlier case may have been at the same time of day.
                while timed and timed[-1][0] > time_s:
                    timed.pop()
                timed.append((time_s, row))
    before = sum(time_s <= 0 for time_s, _ in timed)
    return timed[max(0, before - 1) :]


def _number_tracks(path: Path, timed: list[tuple[float, NumberRow]]) -> list[Track]:
    """Make a track for each set of gases or other numbers, without their empty channels."""
    series: defaultdict[tuple[Channel, ...], list[tuple[float, Values]]] = defaultdict(list)
    for time_s, row in timed:
        for values in filter(None, (row.gas, *row.recorded.values())):
            series[values.channels].append((time_s, values))
    gases = [channels for channels in series if channels[0].role == "gas"]
    if len(gases) > 1 and not any(values.values[0] > 0 for _, values in series[gases[0]]):
        # Before the monitor knew the agent.
        unknown = [row for row in series.pop(gases[0]) if len(row[1].values) == len(gases[1])]
        series[gases[1]][:0] = unknown
    tracks = []
    for channels, rows in series.items():
        samples = np.array([values.values for _, values in rows])
        if len(kept := np.flatnonzero(np.isfinite(samples).any(axis=0))):
            stream = Stream(path.stem, 0.0, tuple(channels[column] for column in kept))
            times = np.array([time_s for time_s, _ in rows])
            tracks.append(Track.from_arrays(stream, times, samples[:, kept]))
    return tracks
