"""The concentration that goes with a recording: one of its channels, or another file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain
from pathlib import Path

import numpy as np

from apenmon._errors import InputError
from apenmon._streams import Chunk, Hints, Recording, Track
from apenmon.config._settings import GasSettings
from apenmon.monitor._gas_planner import plan_gas
from apenmon.monitor._labels import streams_of
from apenmon.monitor._schedule import Timed, sliced
from apenmon.pipeline._events import Attach
from apenmon.pipeline._plan import GasPlan
from apenmon.sources._files import open_recording
from apenmon.sources._journal import Journal

_DAY_S = 86_400
_UNDATED_YEAR = 1900


@dataclass(frozen=True, eq=False)
class GasSource:
    track: Track
    plan: GasPlan
    is_outside: bool = False
    shift_s: float = 0.0

    def chunks(self) -> Iterator[Chunk]:
        """The one column, on the clock of the recording."""
        for chunk in self.track.read([self.plan.column]):
            yield Chunk(chunk.times + self.shift_s, chunk.samples)

    def events(self, step_s: float) -> Iterator[Timed]:
        key = "concentration"
        attach = Attach(key, gas=replace(self.plan, key=key, column=0))
        # A step early, so that a reading at the very end of a step finds its value too.
        steps = sliced(key, self.chunks(), step_s)
        return chain([(-math.inf, attach)], ((due - step_s, event) for due, event in steps))


def find_gas(recording: Recording, settings: GasSettings) -> tuple[GasSource | None, list[str]]:
    """The source, if any, and what to tell the user about it."""
    wanted = settings.source
    if wanted == "none":
        return None, []
    if wanted is not None and Path(wanted).expanduser().is_file():
        return _from_file(Path(wanted).expanduser(), recording, settings)
    if wanted is not None and Path(wanted).suffix.lower() in (".csv", ".tsv", ".txt"):
        raise InputError(f"The gas file {wanted} does not exist. Check its name and folder.")
    if isinstance(recording, Journal) and wanted == recording.settings.gas.source:
        # The gas stream that it names may never have connected.
        wanted = None
    source, text = _from_tracks(recording, settings, label=wanted, required=False)
    return source, [text] if text else []


def _from_tracks(
    recording: Recording, settings: GasSettings, *, label: str | None, required: bool
) -> tuple[GasSource | None, str]:
    plan, text = plan_gas(streams_of(recording), settings, label=label, required=required)
    if plan is None:
        return None, text
    track = recording.tracks[int(plan.key)]
    if plan.rate == 0 and not isinstance(recording, Journal):
        # The usual spacing of the values says when one has become stale.
        first = next(track.read([plan.column]), None)
        spacing = np.diff(first.times) if first is not None else np.empty(0)
        if np.any(spacing > 0):
            plan = replace(plan, rate=1 / float(np.median(spacing[spacing > 0])))
    return GasSource(track, plan), text


def _from_file(
    path: Path, recording: Recording, settings: GasSettings
) -> tuple[GasSource, list[str]]:
    table = open_recording(path, Hints("gas", unit=settings.unit))
    try:
        source, text = _from_tracks(table, settings, label=None, required=True)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    assert source is not None
    lines = [f"{text}, from {path.name}", *table.notes]
    shift_s = 0.0
    if table.started is not None and recording.started is None:
        lines.append(
            f"{recording.name} has no start time, so the first row of {path.name} is taken as "
            "its second 0."
        )
    elif table.started is not None and recording.started is not None:
        shift_s = _seconds_between(recording.started, table.started)
        if shift_s > recording.duration_s or shift_s + table.duration_s < 0:
            raise InputError(
                f"{path.name} starts at {table.started}, and does not overlap the recording, which "
                f"starts at {recording.started}. Give its times as seconds from the start of the "
                "recording."
            )
        lines.append(f"By the clock, {path.name} starts at second {shift_s:g} of the recording.")
    return replace(source, is_outside=True, shift_s=shift_s), lines


def _seconds_between(start: datetime, other: datetime) -> float:
    seconds = (other - start).total_seconds()
    if _UNDATED_YEAR in (start.year, other.year):
        return (seconds + _DAY_S / 2) % _DAY_S - _DAY_S / 2
    return seconds
