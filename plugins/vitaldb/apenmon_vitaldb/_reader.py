"""Opens a Vital Recorder file, and tells its tracks apart by their names."""

import re
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from apenmon.plugin import Channel, Hints, InputError, Marker, Recording, Stream, Track
from apenmon_vitaldb._gas import Gas, choose_gas, find_gases
from apenmon_vitaldb._load import load
from apenmon_vitaldb._waves import join_records, read_waves

_Role = Literal["eeg", "ecg", "other"]
_WAVE, _NUMBER, _TEXT = 1, 2, 5
_FARTHEST_S = 30 * 86_400
_LONGEST_LEAD_IN_S = 3600


class VitalReader:
    suffixes = (".vital",)

    def open(self, path: Path, hints: Hints) -> Recording:
        vital, notes = load(path)
        if outliers := _sort_and_drop_outliers(list(vital.trks.values())):
            notes.append(f"Records with an impossible time are left out: {outliers}.")
        waves, numbers, texts = (
            {name: track for name, track in vital.trks.items() if track.type == kind and track.recs}
            for kind in (_WAVE, _NUMBER, _TEXT)
        )
        waves = {name: track for name, track in waves.items() if track.srate > 0}
        measured = [*waves.values(), *numbers.values()]
        if not measured:
            raise InputError(" ".join(["It holds no samples.", *notes]))
        first = min(track.recs[0]["dt"] for track in measured)
        # VitalDB's clinical tables count from the file's own start, so keep it if it is plausible.
        origin = vital.dtstart if 0 <= first - vital.dtstart <= _LONGEST_LEAD_IN_S else first
        duration_s = max(map(_end_time, measured)) - origin

        gases = find_gases(numbers, texts)
        chosen, gas_notes = choose_gas(gases)
        tracks = _wave_tracks(waves, origin) + [
            _number_track(_number_channel(name, track, gases.get(name), chosen), track, origin)
            for name, track in numbers.items()
        ]
        events = texts["EVENT"].recs if "EVENT" in texts else []
        markers = (Marker(event["dt"] - origin, event["val"].strip()) for event in events)
        return Recording(
            name=path.name,
            tracks=tuple(tracks),
            duration_s=duration_s,
            markers=tuple(marker for marker in markers if 0 <= marker.time_s <= duration_s),
            notes=(*notes, *gas_notes),
            started=_started(origin, vital.dgmt),
        )


def _sort_and_drop_outliers(tracks: list[Any]) -> int:
    """Sort the records by time. Drop those that are weeks from the rest, and count them."""
    stamps = np.array([record["dt"] for track in tracks for record in track.recs], dtype=float)
    finite = np.sort(stamps[np.isfinite(stamps)])
    middle = finite[len(finite) // 2] if finite.size else 0.0
    for track in tracks:
        valid = (record for record in track.recs if abs(record["dt"] - middle) <= _FARTHEST_S)
        track.recs = sorted(valid, key=lambda record: record["dt"])
    return len(stamps) - sum(len(track.recs) for track in tracks)


def _end_time(track: Any) -> float:
    if track.type == _WAVE:
        return float(max(record["dt"] + len(record["val"]) / track.srate for record in track.recs))
    return float(track.recs[-1]["dt"])


def _wave_role(name: str) -> _Role:
    if re.match(r"eeg(?![a-z]{2})", name.lower()):
        return "eeg"
    return "ecg" if re.match(r"e[ck]g", name.lower()) else "other"


def _wave_tracks(waves: Mapping[str, Any], origin: float) -> list[Track]:
    """The EEG or ECG leads of one device share a stream, so that they can be paired."""
    groups: dict[tuple[str, _Role, float], dict[str, Any]] = defaultdict(dict)
    for name, track in waves.items():
        role = _wave_role(track.name)
        stream_name = name if role == "other" else f"{track.dname} {role.upper()}".strip()
        groups[stream_name, role, track.srate][name] = track
    tracks = []
    for (stream_name, role, rate), group in groups.items():
        channels = tuple(Channel(name, track.unit or None, role) for name, track in group.items())
        content = "" if role == "other" else role.upper()
        stream = Stream(stream_name, rate, channels, type=content, exact_times=True)
        start = min(track.recs[0]["dt"] for track in group.values())
        joined = [join_records(track, start) for track in group.values()]
        tracks.append(Track(stream, partial(read_waves, joined, rate, start - origin)))
    return tracks


def _number_channel(name: str, track: Any, gas: Gas | None, chosen: str | None) -> Channel:
    if gas is None:
        return Channel(name, track.unit or None, "other")
    return Channel(f"{name} ({gas.agent})", gas.unit, "gas" if name == chosen else "other")


def _number_track(channel: Channel, track: Any, origin: float) -> Track:
    times = np.array([record["dt"] - origin for record in track.recs])
    values = np.array([record["val"] for record in track.recs], dtype=np.float64)
    values[~(np.abs(values) < 4e9)] = np.nan
    return Track.from_arrays(Stream(track.dtname, 0.0, (channel,)), times, values[:, None])


def _started(origin: float, minutes_behind_utc: int) -> datetime | None:
    # Anonymised files start in 2100, and some tools count from 0.
    if not 1e9 < origin < 4e9:
        return None
    return datetime(1970, 1, 1) + timedelta(seconds=origin, minutes=-minutes_behind_utc)
