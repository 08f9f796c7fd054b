"""The concentration that goes with a recording: one of its channels, or another file."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from apenmon.config.settings import GasSettings
from apenmon.core.errors import InputError
from apenmon.core.streams import Chunk, Hints, Recording, Track
from apenmon.formats.open_recording import open_recording
from apenmon.formats.xdf.recorded_session import RecordedSession
from apenmon.pipeline.events import AttachStream
from apenmon.pipeline.plan import GasPlan
from apenmon.planning.channel_lookup import (
    SourceChannel,
    list_source_channels,
    match_channel,
    streams_of,
)
from apenmon.planning.gas.alignment import align
from apenmon.planning.gas.channel import plan_gas
from apenmon.planning.schedule import TimedEvent, slice_into_steps

_LIKE_A_FILE = re.compile(r"\.[a-z][a-z\d]{1,4}$|\\|^[.~]*/", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class GasSource:
    recording: Recording
    """The one that holds `track`."""
    track: Track
    plan: GasPlan
    is_separate_file: bool = False
    shift_s: float = 0.0

    def chunks(self) -> Iterator[Chunk]:
        """The concentration channel alone, with times on the recording's clock."""
        for chunk in self.track.read([self.plan.column]):
            yield Chunk(chunk.times + self.shift_s, chunk.samples)

    def events(self, step_s: float) -> Iterator[TimedEvent]:
        key = "concentration"
        attach = AttachStream(key, gas=replace(self.plan, key=key, column=0, n2o=None))
        # A step early, so that a reading at the very end of a step finds its value too.
        steps = slice_into_steps(key, self.chunks(), step_s)
        return chain([(-math.inf, attach)], ((due - step_s, event) for due, event in steps))


def find_gas(recording: Recording, settings: GasSettings) -> tuple[GasSource | None, list[str]]:
    """The source, if any, and what to tell the user about it."""
    wanted = settings.source
    if wanted == "none":
        return None, []
    if wanted is not None and Path(wanted).expanduser().is_file():
        return _from_file(Path(wanted).expanduser(), recording, settings)
    is_stored = isinstance(recording, RecordedSession) and wanted == recording.settings.gas.source
    if is_stored and not _LIKE_A_FILE.search(wanted or ""):
        # The gas stream that it names may never have connected.
        wanted = None
    if wanted is not None:
        _refuse_missing_file(wanted, recording)
    source, text = _from_tracks(recording, settings, label=wanted, required=False)
    return source, [text] if text else []


def _refuse_missing_file(wanted: str, recording: Recording) -> None:
    """Raise for a path that is no file, unless it is a label: those have dots and slashes too."""
    try:
        match_channel(list_source_channels(streams_of(recording)), wanted)
    except InputError:
        if Path(wanted).expanduser().is_dir():
            raise InputError(f"{wanted} is a folder. Name a gas file in it.") from None
        if _LIKE_A_FILE.search(wanted):
            raise InputError(
                f"The gas file {wanted} does not exist. Check its name and folder."
            ) from None


def _from_tracks(
    recording: Recording, settings: GasSettings, *, label: str | None, required: bool
) -> tuple[GasSource | None, str]:
    def is_in_use(channel: SourceChannel) -> bool:
        chunks = recording.tracks[int(channel.key)].read([channel.index])
        return any(np.any(np.greater(chunk.samples, 0)) for chunk in chunks)

    # A session is repeated as it was planned live, when no values were known yet.
    in_use = None if isinstance(recording, RecordedSession) else is_in_use
    plan, text = plan_gas(
        streams_of(recording), settings, label=label, required=required, is_in_use=in_use
    )
    if plan is None:
        return None, text
    track = recording.tracks[int(plan.key)]
    if plan.rate == 0 and not isinstance(recording, RecordedSession):
        # The usual spacing of the values says when one has become stale.
        first = next(track.read([plan.column]), None)
        spacing = np.diff(first.times) if first is not None else np.empty(0)
        if np.any(spacing > 0):
            plan = replace(plan, rate=1 / float(np.median(spacing[spacing > 0])))
    return GasSource(recording, track, plan), text


def _from_file(
    path: Path, recording: Recording, settings: GasSettings
) -> tuple[GasSource, list[str]]:
    table = open_recording(path, Hints("gas", unit=settings.unit, agent=settings.agent))
    try:
        source, text = _from_tracks(table, settings, label=None, required=True)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    assert source is not None
    lines = [f"{text}, from {path.name}", *table.notes]
    first = next(source.chunks(), None)
    shift_s, remarks = align(table, float(first.times[0]) if first else 0.0, recording)
    return replace(source, is_separate_file=True, shift_s=shift_s), lines + remarks
