"""Finds the recording in a BIDS folder, and applies its tables of channels and of events.

The data file's own unit stands where it has one, as converters often write "V" in the table
whatever the file holds.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from apenmon.core.decoding import read_text
from apenmon.core.messages import InputError, Notes, listed
from apenmon.core.streams import BadSpan, Channel, Marker, Recording, Track
from apenmon.core.units import microvolts_per
from apenmon.formats.marks import JOINS, find_label, role_of_type
from apenmon.formats.text.cells import join_broken_quotes, number_in, split

_DATA_FILE = re.compile(r"sub-.+_(eeg|ieeg|meg)\.(edf|bdf|vhdr|set|fif)", re.IGNORECASE)
# The first part of a split FIF file leads to the others.
_LATER_PART = re.compile(r"_split-(?!0*1_)")
_SIDECAR = re.compile(r"\w+\.json|(channels|events|electrodes|scans)\.tsv")
_LEVELS = re.compile(r"(sub|ses)-.+|i?eeg|meg")
_DESCRIPTION = "dataset_description.json"
_TEXT_COLUMNS = ("trial_type", "event_type", "value", "type", "description", "label", "annotation")
_CHANNEL_COLUMNS = ("channel", "channels", "ch_names")
_SAME_TIME_S = 0.02


def data_file_of(path: Path) -> Path | None:
    """Return the one recording that a file of BIDS describes. None for any other file."""
    *entities, ending = path.name.split("_")
    is_shared = path.name == _DESCRIPTION or path.stem == "participants"
    if not (is_shared or (entities and _SIDECAR.fullmatch(ending))):
        return None
    return data_file_in(path.parent, () if is_shared else entities)


def data_file_in(folder: Path, entities: Sequence[str] = ()) -> Path | None:
    """Return the one recording in a data set or a part of one. None if the folder is not BIDS."""
    found = sorted(path for path in _data_files(folder) if {*entities} <= {*path.name.split("_")})
    if not found and (folder / _DESCRIPTION).exists():
        raise InputError(
            f"{folder} is a BIDS data set with no EEG in EDF, BDF, BrainVision, EEGLAB or FIF."
        )
    return only_recording(folder, found)


def only_recording(folder: Path, found: Sequence[Path]) -> Path | None:
    """Return the recording that was found in a folder, if any. Of several, none is guessed."""
    if len(found) > 1:
        names = listed([path.relative_to(folder).as_posix() for path in found])
        raise InputError(f"{folder} holds {len(found)} recordings. Name one of them: {names}.")
    return found[0] if found else None


def _data_files(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if _DATA_FILE.fullmatch(path.name) and not _LATER_PART.search(path.name):
            yield path
        elif _LEVELS.fullmatch(path.name) and path.is_dir():
            yield from _data_files(path)


def with_sidecars(recording: Recording, path: Path) -> Recording:
    """Apply the tables that belong to a data file, if it is named as BIDS asks."""
    if not _DATA_FILE.fullmatch(path.name):
        return recording
    if table := _sidecar(path, "channels.tsv"):
        recording = _with_channels(recording, table, path)
    if table := _sidecar(path, "events.tsv"):
        recording = _with_events(recording, table, _delimiter(path))
    return recording


def _sidecar(path: Path, ending: str) -> Path | None:
    """Find the nearest file whose entities, such as task-rest, are all among the data file's."""
    entities = set(path.name.split("_")[:-1])
    # A link is not followed, as DataLad keeps the data itself in another folder.
    folder = path.parent.resolve()
    for level in (folder, *folder.parents):
        parts = {other: other.name.split("_") for other in level.glob(f"*{ending}")}
        fitting = [
            other for other, (*own, last) in parts.items() if last == ending and {*own} <= entities
        ]
        if fitting or not _LEVELS.fullmatch(level.name):
            return max(fitting, key=lambda other: len(parts[other]), default=None)
    return None


def _rows(table: Path, needed: str) -> list[dict[str, str]]:
    """Read a table's rows, without the cells that are empty or n/a."""
    # Not the csv module's reader: after a stray quote, it takes all later rows for one cell.
    joined = join_broken_quotes(read_text(table).rstrip("\n").split("\n"), "\t")
    header, *lines = (split(line, "\t") for line in joined)
    names = [name.strip().lower() for name in header]
    if lines and needed not in names:
        raise InputError(f"{table.name} has no column {needed!r}. Separate its columns by tabs.")
    rows = (zip(names, map(str.strip, cells), strict=False) for cells in lines)
    return [{name: cell for name, cell in row if cell.lower() not in ("", "n/a")} for row in rows]


def _with_channels(recording: Recording, table: Path, path: Path) -> Recording:
    labels = [channel.label for channel in recording.channels]
    rows: dict[str, dict[str, str]] = {}
    for row in _rows(table, "name"):
        if label := find_label(row.get("name", ""), labels):
            rows[label] = row
        elif _is_bad(row):
            raise InputError(
                f"{table.name} marks {row.get('name', '')!r} as bad, but {path.name} has no such "
                f"channel. Name it as the file does: {listed(labels, 64)}."
            )
    tracks, disputed = [], []
    for track in recording.tracks:
        channels = []
        for channel in track.stream.channels:
            row = rows.get(channel.label, {})
            channels.append(_described(channel, row))
            scales = microvolts_per(channel.unit), microvolts_per(row.get("units"))
            disputed += [channel.label] if all(scales) and scales[0] != scales[1] else []
        tracks.append(Track(replace(track.stream, channels=tuple(channels)), track.read))
    notes = Notes()
    # FIF's volts and EEGLAB's microvolts are fixed by their formats.
    if disputed and path.suffix.lower() not in (".fif", ".set"):
        template = "{table} gives another unit than the data file, whose own is used: {labels}."
        notes.add("bids_units", template, table=table.name, labels=listed(disputed))
    return replace(recording, tracks=tuple(tracks)).with_notes(notes)


def _is_bad(row: dict[str, str]) -> bool:
    return row.get("status", "").lower() == "bad"


def _described(channel: Channel, row: dict[str, str]) -> Channel:
    if "type" in row:
        channel = replace(channel, role=role_of_type(row["type"].lower(), channel.label))
    # Without limits, the header had no range, so the values are counts in no unit.
    if channel.unit is None and channel.limits:
        channel = replace(channel, unit=row.get("units"))
    return replace(channel, bad=channel.bad or _is_bad(row))


def _delimiter(path: Path) -> str:
    """Return the pattern that separates the channels of an event."""
    described = _sidecar(path, "events.json")
    try:
        return re.escape(
            json.loads(read_text(described) if described else "")["channel"]["Delimiter"]
        )
    except (ValueError, LookupError, TypeError):
        # If this splits a name, that fits no channel, and the span counts for all of them.
        return r"[|,;]"


def _with_events(recording: Recording, table: Path, delimiter: str) -> Recording:
    markers, spans = [], list(recording.bad_spans)
    for number, row in enumerate(_rows(table, "onset"), 2):
        onset_s, duration_s = (_seconds(row, name, table, number) for name in ("onset", "duration"))
        texts = [row[name] for name in _TEXT_COLUMNS if name in row] or ["event"]
        # In any other column, a mere "bad" may be a stimulus or a response.
        texts += [cell for cell in row.values() if cell.upper().startswith("BAD_")]
        if onset_s is None:
            if any(BadSpan.of_annotation(0.0, 1.0, text) for text in texts):
                raise InputError(f"{table.name}, row {number}: {texts[0]} has no onset. Give it.")
            continue
        time_s = _with_pauses(onset_s, recording.pauses)
        if texts[0].lower().partition("/")[0] in JOINS:
            # Its duration is that of what was cut out. The reader may have made its gap already.
            if onset_s > 0 and not recording.pauses:
                spans.append(BadSpan(time_s, time_s + _SAME_TIME_S, texts[0]))
            continue
        end_s = _with_pauses(onset_s + (duration_s or 0.0), recording.pauses)
        named = next((row[name] for name in _CHANNEL_COLUMNS if name in row), "")
        names = [name.strip() for name in re.split(delimiter, named) if name.strip()]
        found = (BadSpan.of_annotation(time_s, end_s, text, names) for text in texts)
        spans += [span for span in found if span][:1]
        if 0 <= time_s <= recording.duration_s:
            markers.append(Marker(time_s, texts[0]))
    # Converters copy the data file's own annotations into the table.
    own_times: dict[str, list[float]] = {}
    for marker in recording.markers:
        own_times.setdefault(marker.text.removeprefix("Comment/"), []).append(marker.time_s)
    new = [marker for marker in markers if not _is_near(marker, own_times)]
    merged = sorted([*recording.markers, *new], key=lambda marker: marker.time_s)
    return replace(recording, markers=tuple(merged), bad_spans=tuple(spans))


def _is_near(marker: Marker, times_by_text: dict[str, list[float]]) -> bool:
    times = times_by_text.get(marker.text.removeprefix("Comment/"), ())
    return any(abs(time_s - marker.time_s) <= _SAME_TIME_S for time_s in times)


def _seconds(row: dict[str, str], name: str, table: Path, number: int) -> float | None:
    if name not in row:
        return None
    seconds = number_in(row[name], "," if "," in row[name] else ".", "s")
    if not math.isfinite(seconds) or (name == "duration" and seconds < 0):
        raise InputError(
            f"{table.name}, row {number}: the {name} is {row[name][:40]!r}. Give it in seconds."
        )
    return seconds


def _with_pauses(stored_s: float, pauses: Sequence[tuple[float, float]]) -> float:
    """Turn seconds of stored samples, which BIDS counts, into the recording's time."""
    return stored_s + sum(length_s for at_s, length_s in pauses if at_s <= stored_s + 1e-6)
