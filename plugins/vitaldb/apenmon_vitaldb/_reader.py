"""Opens a Vital Recorder file, and tells its tracks apart by their names."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from apenmon.plugin import Channel, Hints, InputError, Marker, Message, Recording, Stream, Track
from apenmon_vitaldb._gas import Gas, choose_gases, find_gases
from apenmon_vitaldb._load import load
from apenmon_vitaldb._waves import join_records, read_numbers, read_waves

_Role = Literal["eeg", "ecg", "other"]
_WAVE, _NUMBER, _TEXT = 1, 2, 5
_SIMULATOR = "Demo"
_PUMP_DRUGS = {"PROPOFOL": "PPF", "REMIFENTANIL": "RFTN"}
_FARTHEST_S = 30 * 86_400
_LONGEST_LEAD_IN_S = 3600


class VitalReader:
    suffixes = (".vital",)

    def open(self, path: Path, hints: Hints) -> Recording:
        vital, notes = load(path)
        if outliers := _sort_and_drop_outliers(list(vital.trks.values())):
            template = "Records with an impossible time are left out: {count}."
            notes.append(Message("vital_impossible_times", template, count=outliers))
        waves, numbers, texts = (
            {name: track for name, track in vital.trks.items() if track.type == kind and track.recs}
            for kind in (_WAVE, _NUMBER, _TEXT)
        )
        waves = {name: track for name, track in waves.items() if track.srate > 0}
        measured = [*waves.values(), *numbers.values()]
        if not measured:
            if notes:
                raise InputError.of("no_samples", "It holds no samples. {why}", why=notes[0])
            raise InputError("It holds no samples.")
        first = min(track.recs[0]["dt"] for track in measured)
        # VitalDB's clinical tables count from the file's own start, so keep it if it is plausible.
        origin = vital.dtstart if 0 <= first - vital.dtstart <= _LONGEST_LEAD_IN_S else first
        duration_s = max(map(_end_time, measured)) - origin

        tracks, track_notes = _tracks(vital, waves, numbers, texts, origin)
        events = texts["EVENT"].recs if "EVENT" in texts else []
        markers = (Marker(event["dt"] - origin, event["val"].strip()) for event in events)
        return Recording(
            name=path.name,
            tracks=tuple(tracks),
            duration_s=duration_s,
            markers=tuple(marker for marker in markers if 0 <= marker.time_s <= duration_s),
            notes=(*notes, *track_notes),
            started=_started(origin, vital.dgmt),
        )


def _tracks(
    vital: Any,
    waves: Mapping[str, Any],
    numbers: Mapping[str, Any],
    texts: Mapping[str, Any],
    origin: float,
) -> tuple[list[Track], list[Message]]:
    simulators = {name for name, device in vital.devs.items() if _SIMULATOR in (name, device.type)}
    real = [track for track in waves.values() if track.dname not in simulators]
    # The simulator is taken only where no patient's signal could be meant.
    unused = simulators if any(_wave_role(track.name) != "other" for track in real) else set()
    gases = {name: find_gases(name, track, texts) for name, track in numbers.items()}
    offered = [gas for name in gases if numbers[name].dname not in unused for gas in gases[name]]
    chosen, notes = choose_gases(offered)
    found = _wave_tracks(waves, origin, unused) + [
        (track.dname, number_track)
        for name, track in numbers.items()
        for number_track in _pump_tracks(name, track, numbers, texts, origin)
        or _number_tracks(name, track, gases[name], chosen, origin)
    ]
    if skipped := sorted(unused & {device for device, _ in found}):
        template = "{devices} is Vital Recorder's simulator, so it is not used."
        notes.append(Message("vital_simulator", template, devices=", ".join(skipped)))
    tracks = [
        Track(replace(track.stream, simulated=device in simulators), track.read)
        for device, track in found
    ]
    return tracks, notes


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


def _wave_tracks(
    waves: Mapping[str, Any], origin: float, unused: set[str]
) -> list[tuple[str, Track]]:
    """Return each track with its device. A device's leads share a stream, so they can be paired."""
    groups: dict[tuple[str, _Role, float], dict[str, Any]] = defaultdict(dict)
    for name, track in waves.items():
        role = "other" if track.dname in unused else _wave_role(track.name)
        stream_name = name if role == "other" else f"{track.dname} {role.upper()}".strip()
        groups[stream_name, role, track.srate][name] = track
    tracks = []
    for (stream_name, role, rate), group in groups.items():
        channels = tuple(Channel(name, track.unit or None, role) for name, track in group.items())
        content = "" if role == "other" else role.upper()
        stream = Stream(stream_name, rate, channels, type=content, exact_times=True)
        start = min(track.recs[0]["dt"] for track in group.values())
        joined = [join_records(track, start) for track in group.values()]
        device = next(iter(group.values())).dname
        tracks.append((device, Track(stream, partial(read_waves, joined, rate, start - origin))))
    return tracks


def _number_tracks(
    name: str, track: Any, gases: list[Gas], chosen: list[Gas], origin: float
) -> list[Track]:
    def as_track(channel: Channel, times: Any, values: Any) -> Track:
        return Track.from_arrays(Stream(name, 0.0, (channel,)), times - origin, values[:, None])

    tracks = []
    for gas in gases:
        label = f"{name} ({gas.agent})" if gas.agent else name
        channel = Channel(label, gas.unit, "gas" if gas in chosen else "other")
        tracks.append(as_track(channel, gas.times, gas.values))
    return tracks or [as_track(Channel(name, track.unit or None, "other"), *read_numbers(track))]


def _pump_tracks(
    name: str, track: Any, numbers: Mapping[str, Any], texts: Mapping[str, Any], origin: float
) -> list[Track]:
    """Split a numbered pump's track by its drug, and name each part as VitalDB now does."""
    pump, _, quantity = name.rpartition("_")
    if f"{pump}_DRUG" not in texts or quantity not in ("CE", "CP", "RATE", "VOL"):
        return []
    times, values = read_numbers(track)
    drugs = [
        _PUMP_DRUGS.get(text.strip().upper(), "") for text in _at(texts[f"{pump}_DRUG"], times)
    ]
    # A concentration in the patient is the same whatever the syringe's strength.
    if quantity in ("RATE", "VOL") and f"{pump}_CONC" in numbers:
        strengths = _at(numbers[f"{pump}_CONC"], times)
        drugs = [
            drug + f"{strength:g}" if drug and strength > 0 and strength % 1 == 0 else drug
            for drug, strength in zip(drugs, strengths, strict=True)
        ]
    tracks = []
    for drug in dict.fromkeys(drugs):
        label, rows = "_".join(filter(None, (pump, drug, quantity))), np.array(drugs) == drug
        stream = Stream(label, 0.0, (Channel(label, track.unit or None, "other"),))
        tracks.append(Track.from_arrays(stream, times[rows] - origin, values[rows, None]))
    return tracks


def _at(track: Any, times: Any) -> list[Any]:
    """Look up a track's latest value at each time, or its first before that."""
    latest = np.searchsorted([record["dt"] for record in track.recs], times, side="right") - 1
    return [track.recs[max(0, row)]["val"] for row in latest.tolist()]


def _started(origin: float, minutes_behind_utc: int) -> datetime | None:
    # Anonymised files start in 2100, and some tools count from 0.
    if not 1e9 < origin < 4e9:
        return None
    return datetime(1970, 1, 1) + timedelta(seconds=origin, minutes=-minutes_behind_utc)
