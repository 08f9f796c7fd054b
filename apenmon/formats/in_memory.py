"""Makes a recording of an array, a DataFrame or an MNE Raw."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from apenmon.core.messages import InputError, Message
from apenmon.core.streams import Channel, Chunk, Hints, Marker, Recording, Role, Stream, Track
from apenmon.heart.rr_units import guess_unit, parse_rr_unit, to_milliseconds

_BLOCK_VALUES = 2**19
# MNE calls a channel EEG whenever its file is silent, so there the label decides.
_MNE_ROLES: dict[str, Role | None] = dict.fromkeys(("eeg", "ecog", "seeg", "dbs", "misc", "bio"))
_MNE_ROLES["ecg"] = "ecg"
_MNE_VOLTS = 107
_MNE_JOINS = ("new segment", "boundary", "bad boundary", "edge boundary")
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
    rate, bads = float(raw.info["sfreq"]), raw.info["bads"]
    types = raw.get_channel_types()
    channels = tuple(
        Channel(
            label,
            "µV" if header["unit"] == _MNE_VOLTS and kind != "stim" else None,
            "other"
            if label in bads or (kind == "misc" and "eeg" in types)
            else _MNE_ROLES.get(kind, "other"),
        )
        for label, kind, header in zip(raw.ch_names, types, raw.info["chs"], strict=True)
    )
    markers, gaps = [], []
    for annotation in raw.annotations:
        onset_s, text = float(annotation["onset"] - raw.first_time), str(annotation["description"])
        if text.lower() == "bad_acq_skip":
            gaps.append((onset_s, onset_s + max(annotation["duration"], _JOIN_GAP_S)))
        elif text.lower().partition("/")[0] not in _MNE_JOINS:
            markers.append(Marker(onset_s, text))
        elif onset_s > 0:
            gaps.append((onset_s, onset_s + _JOIN_GAP_S))

    def read(columns: Sequence[int]) -> Iterator[Chunk]:
        picks, order = np.unique(columns, return_inverse=True)
        scales = np.array([1e6 if channels[column].unit else 1.0 for column in columns])
        step = max(1, _BLOCK_VALUES // len(picks))
        for start in range(0, raw.n_times, step):
            values = raw.get_data(picks, start, min(start + step, raw.n_times), verbose="error")
            times = (start + np.arange(values.shape[1])) / rate
            kept = np.ones(len(times), bool)
            for first_s, last_s in gaps:
                kept &= (times < first_s - 0.75 / rate) | (times >= last_s - 0.75 / rate)
            yield Chunk(times[kept], values[order].T[kept] * scales)

    notes = []
    if bads:
        template = "Marked as bad, so used only if asked for: {labels}."
        notes.append(Message("bad_channels", template, labels=", ".join(bads)))
    if gaps:
        template = "At each skip or join in the Raw, {gap_s:g} s or more is left out."
        notes.append(Message("raw_gaps", template, gap_s=_JOIN_GAP_S))
    if any(marker.text.lower().startswith("bad") for marker in markers):
        template = "Stretches annotated as bad are analysed like the rest, by their own quality."
        notes.append(Message("bad_stretches", template))
    stream = Stream("raw", rate, channels, "EEG" if "eeg" in types else "", exact_times=True)
    measured = raw.info["meas_date"]
    started = measured and measured.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    tracks = (Track(stream, read),)
    return Recording("The Raw", tracks, raw.n_times / rate, tuple(markers), tuple(notes), started)
