"""Opens a recording as a case: its signals, its facts, and the run that gives its results."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from apenmon.case.arrivals import Plan, plan_streams, replay_arrivals
from apenmon.case.channels import list_source_channels, match_channel, read_column, streams_of
from apenmon.case.drugs import find_drugs
from apenmon.case.facts import hints_from, settle
from apenmon.case.gas import GasSource, find_gas
from apenmon.case.readings import Readings
from apenmon.case.results import Results
from apenmon.case.runs import describe_runs, find_runs
from apenmon.case.schedule import (
    Run,
    TimedEvent,
    merge_by_time,
    recorded_events,
    recorded_names,
    signal_events,
)
from apenmon.case.signals import apply_rate_override, check_stamped_rate, choice_notes
from apenmon.case.study_case import is_still_blinded
from apenmon.case.whole_epoch import whole_epochs
from apenmon.core.messages import InputError, Message, Text, as_message
from apenmon.core.plan import GasPlan, Lead, SignalPlan
from apenmon.core.progress import Progress
from apenmon.core.streams import Channel, Hints, Kind, Marker, Recording, Stream, Track
from apenmon.formats.bis import TREND_TYPE
from apenmon.formats.labels import recorded_channels, role_of_label
from apenmon.formats.marks import without_bad_values
from apenmon.formats.open_recording import main_file, open_recording
from apenmon.formats.record import edits_beside, with_record
from apenmon.formats.xdf.arrivals import RecordedSession
from apenmon.pipeline.events import Output
from apenmon.pipeline.patient_check import baseline_of
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.recorded import RECORDED_INDICES
from apenmon.pipeline.settings import Settings, explicit_settings, override_settings
from apenmon.pipeline.whole_heart import Stretch
from apenmon.record.case_record import CaseRecord, Facts, RecordingWithRecord, carrying, record_of
from apenmon.record.entries import GasEntry

_BATCH_STEP_S = 240.0
_LONGEST_WAVEFORM_STEP_S = 0.05
SIMULATED = Message(
    "simulated", "SIMULATED data: it shows that the software runs, and nothing more."
)
NO_SIGNAL = Message("no_signal", "It has no raw EEG, so only the recorded index is used.")
_STILL_BLINDED = (
    "{name} is blinded, and its recording has not ended. If the anaesthetic is still going on, "
    "resume the case. Otherwise unblind it with a reason, which is saved with the case: open its "
    "review, or run `apenmon unblind`."
)


@dataclass(frozen=True, eq=False)
class Case:
    """A case's signal, its facts and its results, for every command and page."""

    recording: Recording
    asked: Settings
    """The user's flags and config."""
    settings: Settings
    """Those in force, with the case's own facts."""
    signals: tuple[SignalPlan, ...]
    """EEG comes first."""
    facts: Facts
    gas_source: GasSource | None
    notes: list[Message]
    """What was chosen, assumed or passed over."""
    events: Callable[[float], Iterator[TimedEvent]]
    """Gives the pipeline's input in steps of the given number of seconds."""
    _measures: PluginMeasures

    @property
    def gas(self) -> GasPlan | None:
        return self.gas_source.plan if self.gas_source else None

    @property
    def has_signal(self) -> bool:
        """False for a case that has only another monitor's index."""
        return self.signals[0].problem != NO_SIGNAL

    @property
    def record(self) -> CaseRecord:
        return self.facts.record

    @property
    def drug_model(self) -> str:
        """The label of the intravenous concentrations; empty if there are none."""
        return self.pipeline().drugs.course.models

    @property
    def measures(self) -> dict[str, str]:
        return self._measures.labels

    @property
    def recorded(self) -> tuple[str, ...]:
        """The columns of other monitors' numbers that its readings have."""
        return recorded_names(self.all_tracks)

    @property
    def all_tracks(self) -> tuple[Track, ...]:
        """The recording's tracks, and those of a separate file of gas."""
        return self.recording.tracks + (self.gas_source.separate_tracks if self.gas_source else ())

    @property
    def simulated(self) -> bool:
        tracks = self.recording.tracks
        if not isinstance(self.recording, RecordedSession):
            # A recorder's simulator may run beside the patient, unused.
            tracks = tuple(tracks[int(plan.key)] for plan in self.signals)
            tracks += (self.gas_source.track,) if self.gas_source else ()
        return any(track.stream.simulated for track in tracks)

    @property
    def batch_step_s(self) -> float:
        # Readings carry their epochs, so a step must not make too many at once.
        leads = sum(len(plan.leads) for plan in self.signals)
        eeg = self.settings.eeg
        # Signals take turns, and the pipeline ends once one is over two minutes past `until_s`.
        longest_s = _BATCH_STEP_S / len(self.signals)
        return min(longest_s, max(0.1, 4e6 / eeg.epoch / leads * eeg.hop / eeg.rate_hz))

    def with_settings(self, changes: Mapping[str, Any]) -> "Case":
        """Plan the same recording again, with some keys changed, given as nested tables."""
        return plan_case(self.recording, override_settings(self.asked, changes))

    def with_sliding_epochs(self) -> "Case":
        """Return the case with epochs of the default length wherever whole ones were asked for."""
        names = [name for name in ("eeg", "heart") if getattr(self.settings, name).whole_epoch]
        return (
            self.with_settings({name: {"whole_epoch": False} for name in names}) if names else self
        )

    def pipeline(
        self, *, until_s: float = math.inf, record: CaseRecord | None = None, **options: Any
    ) -> Pipeline:
        """Make a pipeline. Given a `record` in place of the case's own, it can take later ones."""
        if isinstance(self.recording, RecordedSession):
            until_s = min(until_s, self.recording.until_s)
        facts = self.facts.with_record(record or self.record)
        options |= {"facts": facts, "until_s": until_s, "revisable": record is not None}
        return Pipeline(self.settings, self._measures, **options)

    def run(self, pipeline: Pipeline, step_s: float | None = None, steps_done: int = 0) -> Run:
        return Run(pipeline, self.events(step_s or self.batch_step_s), steps_done)

    def outputs(
        self,
        details: bool = False,
        until_s: float = math.inf,
        executor: Executor | None = None,
        *,
        whole: Stretch | None = None,
    ) -> Iterator[Output]:
        """Run the case as fast as it goes.

        Settings that ask for whole epochs are refused, unless `whole` says of which stretch.
        """
        if whole is not None:
            until_s = min(until_s, whole.end_s)
            if any(self.settings.section_for(plan.kind).whole_epoch for plan in self.signals):
                return whole_epochs(self, whole._replace(end_s=until_s), executor)
        pipeline = self.pipeline(details=details, until_s=until_s, executor=executor)
        return chain.from_iterable(self.run(self.with_baseline_judged(pipeline)))

    def with_baseline_judged(self, pipeline: Pipeline) -> Pipeline:
        """Tell a new pipeline the awake baseline's outcome, which holds from the first reading."""
        if baseline := baseline_of(pipeline.record):
            plain = replace(self, _measures=PluginMeasures(()))
            trial = plain.pipeline(until_s=baseline.end_s, record=pipeline.record)
            deque(self.run(trial), maxlen=0)
            pipeline.check.foresee(trial.check.standing)
        return pipeline

    def results(
        self,
        progress: Progress | None = None,
        measure: Callable[[Reading], Mapping[str, float]] | None = None,
        **options: Any,
    ) -> Results:
        """Run the case into its table of results. `options` are those of `outputs`.

        `measure` is given every reading with its epoch, and returns more columns for it.
        """
        results = Results(exact=True)
        results.started, results.record = self.recording.started, self.record
        for output in self._reported(progress or Progress(), options):
            if measure and isinstance(output, Reading):
                output = output.replace(extras={**output.extras, **measure(output)})
            results.write([output])
        return results

    def each_reading(self, progress: Progress, **options: Any) -> Iterator[Reading]:
        """Yield the readings with their epochs as they are made, and keep none."""
        outputs = self._reported(progress, options)
        return (output for output in outputs if isinstance(output, Reading))

    def _reported(self, progress: Progress, options: Mapping[str, Any]) -> Iterator[Output]:
        """Yield the outputs, while `progress` gets the notices and the seconds that are done."""
        total_s = math.ceil(min(self.recording.duration_s, options.get("until_s", math.inf)))
        progress.advance(done_s := 0, total_s)
        for output in self.outputs(**options):
            if isinstance(output, Message):
                progress.notify(output)
            elif isinstance(output, Reading) and done_s < min(int(output.time_s), total_s):
                progress.advance(done_s := min(int(output.time_s), total_s), total_s)
            yield output

    def readings_in(self, results: Results) -> Readings:
        """Take the readings of the case's first lead from its results."""
        plan = self.signals[0]
        return replace(results.readings(plan.leads[0].label, self.settings), kind=plan.kind)

    def explain_no_readings(self, until_s: float = math.inf) -> Message:
        plan = self.signals[0]
        runs = find_runs(self.recording.tracks[int(plan.key)], plan, until_s)
        length_s = min(self.recording.duration_s, until_s)
        found = describe_runs(runs, plan.kind) if len(runs) > 1 else f"{length_s:.4g} s of signal"
        if plan.kind == "eeg":
            eeg = self.settings.eeg
            needed = f"{eeg.epoch_s:.3g} s ({eeg.epoch} samples at {eeg.rate_hz:g} Hz)"
        elif epoch_s := self.settings.heart.epoch_s:
            needed = f"{epoch_s:.3g} s of beats"
        else:
            needed = f"{self.settings.heart.epoch} beats"
        template = (
            "{name} gives no reading: it has {found}, and one epoch needs {needed} in a row. "
            "It is too short, or has too many gaps: use another stretch, or a smaller "
            "{--epoch}."
        )
        return Message("no_reading", template, name=self.recording.name, found=found, needed=needed)


def open_with_record(
    path: Path, settings: Settings, revise: Callable[[CaseRecord], CaseRecord] | None = None
) -> RecordingWithRecord:
    """Open a file as its record says. `revise` adds edits that are not stored yet."""
    file, ignore_edits = main_file(path), settings.record.ignore_edits

    def opened(hints: Hints) -> RecordingWithRecord:
        source = _as_marked(open_recording(path, hints), settings)
        recording = with_record(source, file, ignore_edits=ignore_edits)
        if revise is None:
            return recording
        record, outdated = revise(recording.record), recording.record.describe()
        notes = [note for note in recording.notes if note not in outdated]
        return replace(carrying(recording, record), notes=(*notes, *record.describe()))

    beside = CaseRecord() if ignore_edits else edits_beside(file)
    recording = opened(hints := hints_from(settings, revise(beside) if revise else beside))
    # Which edits are a folder's is known only once it is open.
    final = hints_from(settings, recording.record)
    return recording if final == hints or isinstance(recording, RecordedSession) else opened(final)


def open_case(
    path: Path,
    settings: Settings,
    default_kind: Kind | None = None,
    revise: Callable[[CaseRecord], CaseRecord] | None = None,
    *,
    even_if_blinded: bool = False,
) -> Case:
    """Open a file. It is taken for `default_kind` when neither it nor the settings say.

    A blinded case that has not ended is refused, unless the caller will show none of its results.
    """
    if not even_if_blinded and is_still_blinded(main_file(path)):
        raise InputError.of("still_blinded", _STILL_BLINDED, name=path.name)
    recording = open_with_record(path, settings, revise)
    family = {"eeg"} if default_kind == "eeg" else {"ecg", "rr"}
    setup = recording.record.setup
    if default_kind is not None and not (settings.input.kind or family & set(setup.kinds)):
        roles = {channel.role for channel in list_source_channels(streams_of(recording))}
        preference = {"prefer": "eeg" if default_kind == "eeg" else "heart"}
        known = roles & family and not (isinstance(recording, RecordedSession) or setup.kinds)
        kind = min(filter(None, roles & family), default=default_kind)
        settings = override_settings(settings, {"input": preference if known else {"kind": kind}})
    try:
        return plan_case(recording, settings)
    except InputError as error:
        raise error.about(path.name) from None


def open_without_signal(path: Path, settings: Settings) -> Case | None:
    """Open a recording of a monitor's index, such as BIS. None if it lacks one, or has a signal.

    Its readings come with the index's values, and hold only those and the drugs.
    """
    try:
        source = _as_marked(open_recording(path, Hints("other")), settings)
    except InputError:
        return None
    indices = [
        (track, channel)
        for track in source.tracks
        for channel in recorded_channels(track.stream)
        if channel.name in RECORDED_INDICES
    ]
    kinds = settings.input.kind or ("eeg", "ecg", "rr")
    has_signal = any(_may_hold(kinds, track) for track in source.tracks)
    if has_signal or not indices or "eeg" not in kinds or isinstance(source, RecordedSession):
        return None
    track, index = indices[0]
    seconds = np.unique(np.ceil(read_column(track, index.column)[0] - 1e-6))
    # A blank reading is made at each stamp that the next one bears out.
    seconds = np.append(seconds, seconds[-1:])
    clock = Stream("", 0.0, (Channel(index.label, role="other"),), simulated=track.stream.simulated)
    ticks = Track.from_arrays(clock, seconds, np.zeros((len(seconds), 1)))
    lead, key = Lead(index.label, 0), str(len(source.tracks))
    plan = SignalPlan(key, "eeg", 0.0, (0,), clock.channels, (lead,), problem=NO_SIGNAL)
    recording = with_record(source, main_file(path), ignore_edits=settings.record.ignore_edits)
    recording = replace(recording, tracks=(*recording.tracks, ticks))
    return plan_case(recording, settings, Plan((plan,), None, [NO_SIGNAL]))


def _may_hold(kinds: Collection[Kind], track: Track) -> bool:
    """Tell whether a track may hold a signal of these kinds, by its labels and its pace."""
    first = next(track.read([0]), None) if track.stream.channels else None
    steps = np.diff(first.times) if first else np.empty(0)
    is_waveform = len(steps) > 0 and np.median(steps) <= _LONGEST_WAVEFORM_STEP_S
    stated = {channel.role for channel in track.stream.channels} - {None}
    roles = stated | {role_of_label(channel.label) for channel in track.stream.channels}
    return bool(roles & {None, *kinds} if is_waveform else roles & {"rr"} & {*kinds})


def plan_case(recording: Recording, asked: Settings, planned: Plan | None = None) -> Case:
    """Make a case of an open recording. Its signals are chosen, unless they are `planned`."""
    recording = without_bad_values(_as_marked(recording, asked))
    settings, facts, overruled = settle(recording, asked)
    overrides = explicit_settings(asked)
    planned = planned or plan_streams(streams_of(recording), settings, gas=False)
    signals = planned.signals
    asked.check_kinds(plan.kind for plan in signals)
    if not isinstance(recording, RecordedSession):
        recording = apply_rate_override(recording, signals)
        for plan in signals if settings.input.rate_hz is None else ():
            check_stamped_rate(recording.tracks[int(plan.key)], plan)
    gas, gas_lines = find_gas(recording, settings.gas)
    if isinstance(recording, RecordedSession):
        is_turned_off = settings.gas.source == "none" != recording.settings.gas.source
        if is_turned_off or (gas and gas.is_separate_file):
            recording = replace(recording, record=recording.record.without(GasEntry))
    drugs = find_drugs(recording, settings, gas)
    recording = drugs.recording

    def events(step_s: float) -> Iterator[TimedEvent]:
        separate = gas.separate_tracks if gas else ()
        if isinstance(recording, RecordedSession):
            # Its own gas is among its arrivals.
            gas_track = gas if gas and gas.is_separate_file else None
            beside = [track for track in recording.tracks if track.stream.type == TREND_TYPE]
            arrivals = replay_arrivals(recording, settings, overrides, use_gas=not gas_track)
            tracks = [recorded_events([*beside, *separate], step_s), arrivals]
        else:
            gas_track, tracks = gas, [recorded_events(recording.tracks + separate, step_s)]
            tracks += (
                signal_events(recording.tracks[int(plan.key)], plan, str(number), step_s)
                for number, plan in enumerate(signals)
            )
        gas_events = gas_track.events(step_s) if gas_track else ()
        return merge_by_time(gas_events, *tracks, _timed(recording.markers), _timed(drugs.markers))

    lines: list[Text] = [*planned.notes, *overruled, *gas_lines, *drugs.notes, *recording.notes]
    if not isinstance(recording, RecordedSession):
        lines += choice_notes(streams_of(recording), signals, settings.input)
    notes = list(map(as_message, lines))
    facts = replace(facts, record=record_of(recording), drugs=drugs.sources)
    measures = PluginMeasures(settings.measures)
    eeg_first = tuple(sorted(signals, key=lambda plan: plan.kind != "eeg"))
    case = Case(recording, asked, settings, eeg_first, facts, gas, notes, events, measures)
    if case.simulated:
        notes.insert(0, SIMULATED)
    return case


def find_channel(recording: Recording, label: str) -> tuple[Track, int]:
    channel = match_channel(list_source_channels(streams_of(recording)), label)
    return recording.tracks[int(channel.key)], channel.index


def _as_marked(recording: Recording, settings: Settings) -> Recording:
    return replace(recording, bad_spans=()) if settings.record.keep_bad else recording


def _timed(markers: Iterable[Marker]) -> list[TimedEvent]:
    return [(marker.time_s, marker) for marker in sorted(markers, key=lambda marker: marker.time_s)]
