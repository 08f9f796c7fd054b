"""Validates what a plugin's reader returns, and turns its failures into `InputError`."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from apenmon.core.messages import InputError, Message, worded
from apenmon.core.streams import BadSpan, Channel, Chunk, Hints, Marker, Recording, Stream, Track
from apenmon.pipeline.settings import HIGHEST_RATE_HZ
from apenmon.plugin import Reader
from apenmon.registry import (
    BUNDLED_PLUGINS,
    PLUGIN_FAILURES,
    BrokenContractError,
    describe_failure,
    install_advice,
)


@dataclass(frozen=True)
class PluginReader:
    """Wraps a plugin's reader, so that it raises only an `InputError` that names the plugin."""

    name: str
    reader: Reader

    @property
    def suffixes(self) -> Collection[str]:
        return self.reader.suffixes

    def open(self, path: Path, hints: Hints) -> Recording:
        with self._as_input_error(path):
            recording = self.reader.open(path, hints)
            _check_recording(recording)
            tracks = tuple(
                Track(track.stream, partial(self._read, path, track)) for track in recording.tracks
            )
            return replace(recording, tracks=tracks)

    def _read(self, path: Path, track: Track, columns: Sequence[int]) -> Iterator[Chunk]:
        with self._as_input_error(path):
            for chunk in track.read(columns):
                yield _checked_chunk(chunk, len(columns))

    @contextmanager
    def _as_input_error(self, path: Path) -> Iterator[None]:
        try:
            yield
        except PLUGIN_FAILURES as error:
            template = "The {name} plugin cannot read {path}: {cause}"
            raise InputError.of(
                "plugin_cannot_read", template, name=self.name, path=path, cause=self._cause(error)
            ) from error

    def _cause(self, error: BaseException) -> InputError | str:
        if isinstance(error, InputError):
            try:
                worded(error)
            except PLUGIN_FAILURES as faulty_template:
                return describe_failure(faulty_template)
            return error
        if isinstance(error, ImportError) and self.name in BUNDLED_PLUGINS:
            return f"{describe_failure(error)} {install_advice(self.name)}"
        return describe_failure(error)


def _check_recording(recording: object) -> None:
    if not isinstance(recording, Recording):
        raise BrokenContractError(f"it returned a {type(recording).__name__}, not a Recording")
    if not 0 <= recording.duration_s < math.inf:
        raise BrokenContractError(f"it gives a duration of {recording.duration_s} s")
    _check_items(recording.tracks, Track)
    _check_items(recording.markers, Marker)
    if not all(math.isfinite(m.time_s) and isinstance(m.text, str) for m in recording.markers):
        raise BrokenContractError("it gave a marker without a finite time or a text")
    _check_items(recording.bad_spans, BadSpan)
    for span in recording.bad_spans:
        _check_items([span.reason, *span.channels], str)
        if not -math.inf < span.time_s < span.end_s < math.inf:
            raise BrokenContractError("it gave a bad span that does not end after it starts")
    if recording.started is not None and recording.started.tzinfo is not None:
        raise BrokenContractError("it gave a start with a time zone, in place of the local time")
    _check_items(recording.notes, str, Message)
    for note in recording.notes:
        worded(note)  # A faulty template must fail here, where the plugin is named.
    _check_items([track.stream for track in recording.tracks], Stream)
    for track in recording.tracks:
        _check_items(track.stream.channels, Channel)
        _check_items([channel.label for channel in track.stream.channels], str)
        if not 0 <= track.stream.rate <= HIGHEST_RATE_HZ:
            raise BrokenContractError(
                f"it gives a rate of {track.stream.rate:g} Hz, "
                f"and the limit is {HIGHEST_RATE_HZ} Hz"
            )


def _check_items(items: object, *expected: type) -> None:
    if not isinstance(items, tuple | list) or not all(isinstance(x, expected) for x in items):
        names = " or ".join(kind.__name__ for kind in expected)
        raise BrokenContractError(f"it gave something else for a tuple of {names}")


def _checked_chunk(chunk: object, width: int) -> Chunk:
    if not isinstance(chunk, Chunk):
        raise BrokenContractError(f"it yielded a {type(chunk).__name__}, not a Chunk")
    times = np.asarray(chunk.times, dtype=np.float64)
    samples = np.asarray(chunk.samples, dtype=np.float64)
    if times.ndim != 1 or samples.shape != (len(times), width):
        raise BrokenContractError(
            f"it yielded samples of shape {samples.shape} for {times.size} times "
            f"and {width} columns"
        )
    if not np.isfinite(times).all():
        raise BrokenContractError("it yielded a time that is not a finite number")
    return Chunk(times, samples)
