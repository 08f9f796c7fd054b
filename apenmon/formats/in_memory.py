"""Makes a recording of an array, a DataFrame or an MNE Raw."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from apenmon.core.messages import InputError, Notes
from apenmon.core.streams import BadSpan, Channel, Chunk, Hints, Marker, Recording, Stream, Track
from apenmon.core.units import is_non_voltage_unit, microvolts_per
from apenmon.formats.edf.header import describe_channels, read_header
from apenmon.formats.marks import BRAIN_TYPES, JOINS, is_monitor_value, role_of_type, with_marks
from apenmon.heart.rr_units import guess_unit, parse_rr_unit, to_milliseconds

_BLOCK_VALUES = 2**19
_MNE_VOLTS = 107
_JOIN_GAP_S = 1.0


def is_mne_raw(source: object) -> bool:
    return all(hasattr(source, name) for name in ("get_data", "info", "annotations", "n_times"))


def array_recording(source: Any, labels: Sequence[str], hints: Hints) -> Recording:
    """Make a recording of samples, or of samples by channels. NaN and masked values are missing."""
    try:
        if np.iscomplexobj(source):
            raise TypeError("it is complex")
        samples = np.ma.asarray(source, dtype=np.float64).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The source must be a path, an MNE Raw or an array of real numbers: {error}."
        ) from None
    if samples.ndim not in (1, 2) or not samples.size or len(samples) < samples.shape[-1]:
        raise InputError(
            f"The array has shape {samples.shape}, but must be samples, or samples by channels. "
            "If it is channels by samples, pass its transpose."
        )
    samples = samples.reshape(len(samples), -1)
    count = samples.shape[1]
    if labels and len(labels) != count:
        raise InputError(f"The array has {count} channels, and {len(labels)} names were given.")
    names = labels or [f"ch{number + 1}" for number in range(count)]
    rate = 0.0 if hints.role == "rr" else hints.rate or 0.0
    if hints.role == "rr":
        # A recording's intervals are stamped at their ends.
        intervals = samples[:, 0]
        known = intervals[np.isfinite(intervals) & (intervals > 0)]
        if count > 1 or not len(known):
            raise InputError("RR intervals must be one column of positive numbers.")
        unit = parse_rr_unit(hints.unit) if hints.unit else guess_unit(known.tolist())
        lengths = np.where(np.isfinite(intervals), intervals.clip(0), np.median(known))
        lengths_s = lengths * to_milliseconds(1.0, unit) / 1000
        times = np.cumsum(lengths_s, dtype=np.float64).round(6)
        duration_s = float(times[-1])
    elif rate:
        times, duration_s = np.arange(len(samples)) / rate, len(samples) / rate
    else:
        template = "An array states no sampling rate. Pass {--rate}, or {--kind:rr}."
        raise InputError.of("array_without_rate", template)
    stream = Stream("array", rate, tuple(map(Channel, names)), exact_times=True)
    return Recording("The array", (Track.from_arrays(stream, times, samples),), duration_s)


def raw_recording(raw: Any) -> Recording:
    """Make a recording of an MNE Raw, on the Raw's own times.

    Its skips and joins become gaps, so that no epoch spans one.
    """
    rate, types = float(raw.info["sfreq"]), raw.get_channel_types()
    file_units = _file_units(raw)
    channels = tuple(
        _raw_channel(raw, index, types, file_units.get(label))
        for index, label in enumerate(raw.ch_names)
    )
    markers, spans, gaps = [], [], []
    for annotation in raw.annotations:
        onset_s, text = float(annotation["onset"] - raw.first_time), str(annotation["description"])
        if text.lower() == "bad_acq_skip":
            gaps.append((onset_s, onset_s + max(annotation["duration"], _JOIN_GAP_S)))
        elif text.lower().partition("/")[0] not in JOINS:
            markers.append(Marker(onset_s, text))
            end_s, names = onset_s + float(annotation["duration"]), annotation.get("ch_names", ())
            spans.append(BadSpan.of_annotation(onset_s, end_s, text, map(str, names)))
        elif onset_s > 0:
            gaps.append((onset_s, onset_s + _JOIN_GAP_S))

    def read(columns: Sequence[int]) -> Iterator[Chunk]:
        picks, order = np.unique(columns, return_inverse=True)
        scales = np.array([1e6 if channels[column].unit == "µV" else 1.0 for column in columns])
        step = max(1, _BLOCK_VALUES // len(picks))
        for start in range(0, raw.n_times, step):
            values = raw.get_data(picks, start, min(start + step, raw.n_times), verbose="error")
            times = (start + np.arange(values.shape[1])) / rate
            kept = np.ones(len(times), bool)
            for first_s, last_s in gaps:
                kept &= (times < first_s - 0.75 / rate) | (times >= last_s - 0.75 / rate)
            yield Chunk(times[kept], values[order].T[kept] * scales)

    notes = Notes()
    if gaps:
        template = "At each skip or join in the Raw, {gap_s:g} s or more is left out."
        notes.add("raw_gaps", template, gap_s=_JOIN_GAP_S)
    stream = Stream("raw", rate, channels, "EEG" if "eeg" in types else "", exact_times=True)
    measured = raw.info["meas_date"]
    started = measured and measured.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    tracks, duration_s = (Track(stream, read),), raw.n_times / rate
    recording = Recording("The Raw", tracks, duration_s, tuple(markers), tuple(notes), started)
    return with_marks(replace(recording, bad_spans=tuple(filter(None, spans))))


def _file_units(raw: Any) -> dict[str, str]:
    """Find the units that the Raw's file states, by label."""
    units = {
        label: unit for label, unit in getattr(raw, "_orig_units", {}).items() if unit != "n/a"
    }
    # MNE forgets those that are not SI, such as % and mL/h, but the header still has them.
    path = Path(next(iter(raw.filenames), None) or "")
    if path.suffix.lower() in (".edf", ".bdf"):
        with suppress(OSError, InputError):
            channels = (column.channel for column in describe_channels(read_header(path), Notes()))
            units |= {channel.label: channel.unit for channel in channels if channel.unit}
    return units


def _raw_channel(raw: Any, index: int, types: Sequence[str], file_unit: str | None) -> Channel:
    """Describe a channel. MNE calls it EEG in volts whenever it knows no better."""
    label, channel_type = raw.ch_names[index], types[index]
    channel = Channel(label, file_unit)
    is_in_volts = raw.info["chs"][index]["unit"] == _MNE_VOLTS and channel_type != "stim"
    if microvolts_per(file_unit) or not (
        is_monitor_value(channel) or is_non_voltage_unit(file_unit)
    ):
        channel = Channel(label, "µV" if is_in_volts else None)
    is_guessed = channel_type in (*BRAIN_TYPES, "bio") or (
        channel_type == "misc" and "eeg" not in types
    )
    role = None if is_guessed else role_of_type(channel_type, label)
    return replace(channel, role=role, bad=label in raw.info["bads"])
