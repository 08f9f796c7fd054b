"""Applies what users have noted about a recording: its channels' types, and what is bad."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from apenmon.core.messages import Message
from apenmon.core.streams import BadSpan, Channel, Chunk, Floats, Recording, Role, Track
from apenmon.formats.labels import (
    is_end_tidal_n2o,
    pump_channel,
    recorded_name,
    role_of_label,
)

BRAIN_TYPES = ("eeg", "ecog", "seeg", "dbs")
"""As MNE and BIDS name them."""
JOINS = ("new segment", "boundary", "bad boundary", "edge boundary")
"""The annotations at which two pieces of a recording were put together."""
NO_SAMPLES, MISSING_VALUES = "BAD_no_samples", "BAD_missing_values"
"""The annotations over what our export has filled in: a gap, and values that were NaN."""
NUMBERS_HZ = 4
"""The rate at which our export writes a monitor's numbers."""

_SLACK_S = 4e-6
"""An annotation's times are rounded to a microsecond."""


def role_of_type(channel_type: str, label: str) -> Role | None:
    """Tell what a channel of an MNE or a BIDS type holds. With None, its label decides."""
    if channel_type in BRAIN_TYPES:
        return "eeg"
    if channel_type in ("ecg", "ekg"):
        return "ecg"
    is_loose = channel_type in ("misc", "bio", "other", "adc", "resp")
    return None if is_loose and role_of_label(label) in ("ecg", "rr", "gas") else "other"


def is_monitor_value(channel: Channel) -> bool:
    """Whether its label says that a channel holds a gas, a pump's value or a monitor's number."""
    is_gas = role_of_label(channel.label) == "gas" or is_end_tidal_n2o(channel)
    return is_gas or bool(pump_channel(channel) or recorded_name(channel.label))


def find_label(name: str, labels: Sequence[str]) -> str | None:
    """Find the label that a name means, though a converter may have tidied it."""

    def tidied(label: str) -> str:
        return re.sub(r"^(eeg|e[ck]g|e[om]g) +", "", label.casefold()).strip(". ")

    found = [label for label in labels if label == name]
    found = found or [label for label in labels if tidied(label) == tidied(name)]
    return found[0] if len(found) == 1 else None


def with_marks(recording: Recording) -> Recording:
    """Fit the bad spans to the recording's length and labels, and note its bad channels."""
    if bad := [channel.label for channel in recording.channels if channel.bad]:
        template = "Marked as bad, so used only if named with {--channel}: {labels}."
        recording = recording.with_notes([Message("bad_channels", template, labels=", ".join(bad))])
    if not recording.bad_spans:
        return recording
    inside = (span for span in recording.bad_spans if span.time_s < recording.duration_s)
    spans = _merged(inside, [channel.label for channel in recording.channels])
    return _without_filling(replace(recording, bad_spans=spans))


def _without_filling(recording: Recording) -> Recording:
    """Give an exported file its gaps and missing values back. A monitor's numbers have none."""
    kinds = (NO_SAMPLES, MISSING_VALUES)
    if not (filled := [span for span in recording.bad_spans if span.reason in kinds]):
        return recording

    def covered(times: Floats, reason: str, label: str) -> NDArray[np.bool_]:
        own = (span for span in filled if span.reason == reason)
        edges = [(span.time_s, span.end_s) for span in own if label in (span.channels or [label])]
        begun, ended = (np.sort(edge) for edge in np.reshape(edges, (-1, 2)).T)
        return np.searchsorted(begun, times + _SLACK_S) > np.searchsorted(ended, times + _SLACK_S)

    def read(track: Track, columns: Sequence[int]) -> Iterator[Chunk]:
        labels = [track.stream.channels[column].label for column in columns]
        for chunk in track.read(columns):
            in_gap, is_missing = (
                np.column_stack([covered(chunk.times, kind, label) for label in labels])
                for kind in kinds
            )
            if (kept := ~in_gap.all(axis=1)).any():
                samples = np.where(in_gap | is_missing, np.nan, chunk.samples)
                yield Chunk(chunk.times[kept], samples[kept])

    return replace(
        recording,
        tracks=tuple(
            Track(track.stream, partial(read, track)) if track.stream.rate > NUMBERS_HZ else track
            for track in recording.tracks
        ),
        markers=tuple(marker for marker in recording.markers if marker.text not in kinds),
        bad_spans=tuple(span for span in recording.bad_spans if span.reason not in kinds),
    )


def _merged(spans: Iterable[BadSpan], labels: Sequence[str]) -> tuple[BadSpan, ...]:
    """Make one span of those that differ only in their channels, as EDF stores them."""
    names_by_span: dict[BadSpan, list[str]] = {}
    for span in spans:
        names_by_span.setdefault(replace(span, channels=()), []).extend(span.channels or [""])
    names = {name for listed in names_by_span.values() for name in listed}
    meant = {name: name and find_label(name, labels) for name in names}
    merged = []
    for span, listed in names_by_span.items():
        found = dict.fromkeys(meant[name] or "" for name in listed)
        # A name that fits no channel may mean any of them.
        merged.append(span if "" in found else replace(span, channels=tuple(found)))
    return tuple(sorted(merged, key=lambda span: span.time_s))


def without_bad_values(recording: Recording) -> Recording:
    """Blank a gas, a pump or an index in the bad spans that name it. Leads lose theirs later."""

    def read(
        track: Track, spans: dict[int, list[BadSpan]], columns: Sequence[int]
    ) -> Iterator[Chunk]:
        for chunk in track.read(columns):
            samples = chunk.samples.astype(np.float64)
            for place, column in enumerate(columns):
                for span in spans.get(column, ()):
                    is_bad = (chunk.times >= span.time_s) & (chunk.times < span.end_s)
                    samples[is_bad, place] = np.nan
            yield Chunk(chunk.times, samples)

    named = {label for span in recording.bad_spans for label in span.channels}
    tracks = []
    for track in recording.tracks:
        spans = {
            column: [span for span in recording.bad_spans if channel.label in span.channels]
            for column, channel in enumerate(track.stream.channels)
            if channel.label in named and is_monitor_value(channel)
        }
        tracks.append(Track(track.stream, partial(read, track, spans)) if spans else track)
    return replace(recording, tracks=tuple(tracks)) if named else recording
