"""A recording, with the plan for analysing it."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path

from apenmon.config.load import chosen, revise
from apenmon.config.settings import Settings
from apenmon.core.errors import InputError
from apenmon.core.streams import Chunk, Hints, Kind, Recording, Track
from apenmon.formats.open_recording import open_recording
from apenmon.formats.xdf.recorded_session import Journal
from apenmon.pipeline.events import Attach
from apenmon.pipeline.outputs import Output
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.plan import GasPlan, SignalPlan
from apenmon.pipeline.plugin_measures import Measures
from apenmon.planning.channel_lookup import columns_of, find_column, streams_of
from apenmon.planning.gas.source import GasSource, find_gas
from apenmon.planning.rate_check import at_planned_rate, check_stamped_rate
from apenmon.planning.recorded_session import repeat_journal
from apenmon.planning.schedule import Timed, interleaved, sliced
from apenmon.planning.streams import plan_streams

_BATCH_STEP_S = 120.0


@dataclass(frozen=True, eq=False)
class Case:
    recording: Recording
    settings: Settings
    signals: tuple[SignalPlan, ...]
    description: list[str]
    """What was inferred, a line each."""
    events: Callable[[float], Iterator[Timed]]
    """Takes the seconds in one step."""
    gas_source: GasSource | None
    _measures: Measures

    @property
    def gas(self) -> GasPlan | None:
        return self.gas_source.plan if self.gas_source else None

    @property
    def measures(self) -> dict[str, str]:
        return self._measures.labels

    @property
    def simulated(self) -> bool:
        return any(track.stream.simulated for track in self.recording.tracks)

    def chunks_of(self, plan: SignalPlan) -> Iterator[Chunk]:
        return self.recording.tracks[int(plan.key)].read(plan.columns)

    def pipeline(
        self, *, details: bool = False, until_s: float = math.inf, executor: Executor | None = None
    ) -> Pipeline:
        if isinstance(self.recording, Journal):
            until_s = min(until_s, self.recording.until_s)
        return Pipeline(
            self.settings, self._measures, details=details, executor=executor, until_s=until_s
        )

    def outputs(
        self, details: bool = False, until_s: float = math.inf, executor: Executor | None = None
    ) -> Iterator[Output]:
        """Run the whole pipeline as fast as it goes."""
        pipeline = self.pipeline(details=details, until_s=until_s, executor=executor)
        # Readings carry their epochs, so a step must not make too many at once.
        leads = sum(len(plan.leads) for plan in self.signals)
        eeg = self.settings.eeg
        step_s = min(_BATCH_STEP_S, max(0.1, 4e6 / eeg.epoch / leads * eeg.hop / eeg.rate_hz))
        for _, event in self.events(step_s):
            yield from pipeline.handle(event)
            if pipeline.done:
                break
        yield from pipeline.finish()

    def explain_no_readings(self, until_s: float = math.inf) -> str:
        length_s = min(self.recording.duration_s, until_s)
        if self.signals[0].kind == "eeg":
            eeg = self.settings.eeg
            needed = f"{eeg.epoch_s:.3g} s ({eeg.epoch} samples at {eeg.rate_hz:g} Hz)"
        elif epoch_s := self.settings.heart.epoch_s:
            needed = f"{epoch_s:.3g} s of beats"
        else:
            needed = f"{self.settings.heart.epoch} beats"
        return (
            f"{self.recording.name} gives no reading: it has {length_s:.4g} s of signal, and one "
            f"epoch needs {needed} in a row. It is too short, or has too many gaps: use another "
            "stretch, or a smaller --epoch."
        )


def open_case(path: Path, settings: Settings, default_kind: Kind | None = None) -> Case:
    """`default_kind` is what to take the file for when neither it nor the settings say."""
    wanted = settings.input
    role = wanted.kind[0] if len(wanted.kind) == 1 else None
    recording = open_recording(path, Hints(role, wanted.rate_hz, wanted.unit))
    if default_kind is not None and not wanted.kind:
        roles = {column.role for column in columns_of(streams_of(recording))}
        family = {"eeg"} if default_kind == "eeg" else {"ecg", "rr"}
        preference = {"prefer": "eeg" if default_kind == "eeg" else "heart"}
        known = roles & family and not isinstance(recording, Journal)
        kind = min(filter(None, roles & family), default=default_kind)
        settings = revise(settings, {"input": preference if known else {"kind": kind}})
    try:
        return plan_case(recording, settings)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def plan_case(recording: Recording, settings: Settings) -> Case:
    overrides = chosen(settings)
    if isinstance(recording, Journal):
        settings = _over_stored(recording.settings, overrides)
    planned = plan_streams(streams_of(recording), settings, gas=False)
    signals = planned.signals
    if not isinstance(recording, Journal):
        recording = at_planned_rate(recording, signals)
        for plan in signals if settings.input.rate_hz is None else ():
            check_stamped_rate(recording.tracks[int(plan.key)], plan)
    gas, gas_lines = find_gas(recording, settings.gas)

    def events(step_s: float) -> Iterator[Timed]:
        if isinstance(recording, Journal):
            outside = gas is not None and gas.is_outside
            main = [repeat_journal(recording, settings, overrides, use_gas=not outside)]
            gas_events = [gas.events(step_s)] if gas and outside else []
            return interleaved(*gas_events, *main)
        tracks = [
            _signal_events(recording, plan, f"{number}", step_s)
            for number, plan in enumerate(signals)
        ]
        markers = sorted(recording.markers, key=lambda marker: marker.time_s)
        return interleaved(
            gas.events(step_s) if gas else (),
            *tracks,
            ((marker.time_s, marker) for marker in markers),
        )

    lines = [*planned.description, *gas_lines, *recording.notes]
    case = Case(recording, settings, signals, lines, events, gas, Measures(settings.measures))
    if case.simulated:
        lines.insert(0, "SIMULATED data: it shows that the software runs, and nothing more.")
    return case


def find_channel(recording: Recording, label: str) -> tuple[Track, int]:
    column = find_column(columns_of(streams_of(recording)), label)
    return recording.tracks[int(column.key)], column.index


def _over_stored(stored: Settings, overrides: dict[str, dict[str, object]]) -> Settings:
    """A recording's own settings stand, except where the user chose otherwise."""
    if {"kind", "channels"} & overrides.get("input", {}).keys():
        stored = revise(stored, {"input": {"kind": (), "channels": (), "prefer": None}})
    # Plugins that were there at the time may be missing now.
    return revise(revise(stored, {"measures": None}), overrides)


def _signal_events(
    recording: Recording, plan: SignalPlan, key: str, step_s: float
) -> Iterator[Timed]:
    narrowed = replace(plan, key=key, columns=tuple(range(len(plan.columns))))
    yield -math.inf, Attach(key, (narrowed,))
    yield from sliced(key, recording.tracks[int(plan.key)].read(plan.columns), step_s)
