"""Monitors live streams.

The listeners put what arrives into an inbox, which also feeds the recorder. The session's thread
takes it from there through the pipeline to the sinks.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from apenmon.case.arrivals import ArrivalTranslator, plan_streams
from apenmon.case.facts import settle_live
from apenmon.core.liblsl import load_pylsl, local_clock
from apenmon.core.log import log_exception
from apenmon.core.messages import NO_REASON, InputError, Message, Text, as_message
from apenmon.core.plan import SignalPlan
from apenmon.core.streams import Marker
from apenmon.core.system import steady_time
from apenmon.core.version import describe_version
from apenmon.drugs.doses import Dose
from apenmon.formats.dose_table import read_doses
from apenmon.formats.edits_file import EditedRecording
from apenmon.formats.readings import NumericReadings
from apenmon.formats.xdf.arrivals import GAS_KEY, RECORDED_KEYS, SPARSE_KEYS, WallTime
from apenmon.formats.xdf.event_log import Started
from apenmon.live.clock import SessionClock
from apenmon.live.connect import Connector
from apenmon.live.intake import Inbox
from apenmon.live.listener import StreamListener, connected_streams
from apenmon.live.outlet import ReadingsOutlet
from apenmon.live.recorder import (
    Recorder,
    check_recordable,
    note_ended,
    note_running,
    start_recorder,
)
from apenmon.pipeline.events import ClockStart
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.settings import Settings, override_settings
from apenmon.record.case_record import CaseRecord, RecordEditor, entry_of_dose
from apenmon.record.entries import Edit, GasEntry
from apenmon.session.base import Action, Session
from apenmon.session.status import ConnectionStatus, Offer, Status

_BEHIND_S = 2.0
_DRAIN_TIMEOUT_S = 0.3
_RELEASE_TIMEOUT_S = 0.5
_TABLE_KEY = "table-"
_NOT_CONNECTED = Message("not_connected", "not connected")
_MAY_SLEEP = Message(
    "may_sleep", "This computer cannot be kept awake. Check that it is not set to sleep."
)


@dataclass(frozen=True)
class LiveOptions:
    """What to monitor and for how long. `record` is a file, a folder, or whether to record."""

    streams: Sequence[str] = ()
    gas_stream: str | None = None
    record: bool | Path = True
    publish: bool = False
    wait_s: float = 15.0
    until_s: float = math.inf
    names: Mapping[str, str] = field(default_factory=dict)
    """The name to show for each of the `streams` that is given by its id."""
    published_name: str = "apenmon"

    @property
    def title(self) -> str:
        return ", ".join(self.names.get(address, address) for address in self.streams)


class LiveSession(Session):
    """Connects to live sources, records them, and computes their readings."""

    def __init__(self, settings: Settings, options: LiveOptions) -> None:
        self._dose_table = Path(settings.drugs.doses).expanduser() if settings.drugs.doses else None
        if self._dose_table:
            # The recording holds the doses themselves, so it must not name the table too.
            settings = override_settings(settings, {"drugs": {"doses": None}})
        super().__init__(options.title or "Live", settings, live=True)
        self._set_blinding(settings.blinding)
        self._options = options
        self._inbox = Inbox()
        self._clock = SessionClock(unix_offset=local_clock() - steady_time())
        self._clock.origin = self._origin
        self._listeners: list[StreamListener] = []
        self._translator = ArrivalTranslator(settings)
        self._recorder: Recorder | None = None
        self._noted_path: Path | None = None
        self._finishing = self._gas_is_optional = False
        self._started: datetime | None = None
        self._keys: dict[str, str] = {}
        self._early_actions: list[Action] | None = []

    def status(self) -> Status:
        """Compute the status now, so that numbers go stale even if the session's thread hangs."""
        status = super().status()
        if (recorder := self._recorder) is not None:
            status = replace(status, recording=recorder.path, recording_problem=recorder.problem)
        if dropped := self._inbox.dropped_samples:
            template = "could not keep up: {count} samples were left out of the readings"
            warning = Message("samples_dropped", template, count=dropped)
            status = replace(status, warnings=(*status.warnings, warning))
        if status.state != "running" or self._finishing:
            return status
        behind, links = NO_REASON, self._links()
        if (behind_s := self._inbox.behind_s) > _BEHIND_S:
            behind = Message("behind", "cannot keep up: {behind_s:.0f} s behind", behind_s=behind_s)
            status = replace(status, warnings=(*status.warnings, behind))
        blanks = {key: behind if link.healthy else link.state for key, link in links.items()}
        fresh_s = self.now_s() - status.settings.gas.typed_stale_s
        typed_holds = any(gas.time_s > fresh_s for gas in self.record_editor.record.of(GasEntry))
        if gas_problem := behind if typed_holds else blanks.get(GAS_KEY, behind):
            status = replace(status, et=math.nan, ce=math.nan, gas_problem=gas_problem)
            status = replace(status, mac=math.nan, mac_problem=gas_problem)
        channels = tuple(
            replace(channel, problem=problem)
            if (problem := blanks.get(self._keys[channel.label], _NOT_CONNECTED))
            else channel
            for channel in status.channels
        )
        return replace(status, links=tuple(links.values()), channels=channels)

    def _links(self) -> dict[str, ConnectionStatus]:
        """Return the status of each connection that is shown, by key."""
        links = {listener.key: listener.link() for listener in self._listeners}
        links = {key: link for key, link in links.items() if key not in RECORDED_KEYS}
        if self._gas_is_optional and GAS_KEY not in self._translator.clock.offsets:
            links.pop(GAS_KEY, None)
        for key, problem in dict(self._translator.problems).items():
            if key in links:
                state = Message("unusable", "cannot be used: {problem}", problem=problem)
                links[key] = replace(links[key], healthy=False, state=state, cause="")
        return links

    def accept(self, offer: Offer) -> None:
        for listener in self._listeners:
            listener.accept(offer)

    def losses(self) -> list[Text]:
        loss = self._recorder.loss if self._recorder else ""
        return [*filter(None, [loss]), *super().losses()]

    def _unsaved_edits(self) -> tuple[Sequence[Edit], Message]:
        recorder = self._recorder
        return (recorder.unwritten_edits, recorder.problem) if recorder else ((), NO_REASON)

    def _edited_recording(self) -> EditedRecording | None:
        return EditedRecording(self._recorder.path, is_ours=True) if self._recorder else None

    def _submit(self, action: Action) -> None:
        with self._status_lock:
            if self._early_actions is not None:
                self._early_actions.append(action)
                return
        self._inbox.put(action)

    def _silent_s(self, position_s: float) -> float:
        signals = [listener for listener in self._listeners if listener.key not in SPARSE_KEYS]
        if self._finishing or any(listener.link().healthy for listener in signals):
            return 0.0
        return min((listener.silent_s for listener in signals), default=0.0)

    def _source_has_ended(self) -> bool:
        """True when the source will send no more. A device never says so."""
        return False

    def _run(self) -> None:
        if self._options.publish:
            load_pylsl()
        settings = self._prepare()
        if self._stopping.is_set():
            return
        options = self._options
        measures = PluginMeasures(settings.measures)
        self._report_waiting(options.title or "a stream")
        connector = Connector(self._inbox, self._clock, self._stopping)
        self._cleanup.callback(connector.close)
        listeners = connector.connect(options.streams, options.gas_stream, settings, options.wait_s)
        if self._stopping.is_set():
            return
        self._gas_is_optional = connector.gas_is_optional
        streams = connected_streams(listeners)
        settled, overruled = settle_live(streams, settings)
        if settled is not settings:
            settings, self._translator = settled, ArrivalTranslator(settled)
            self._update(settings=settings)
        plans = plan_streams(streams, settings).signals
        self._update(
            title=", ".join(dict.fromkeys(streams[plan.key].name for plan in plans)),
            simulated=any(stream.simulated for stream in streams.values()),
            measures=measures.labels,
        )
        executor = self._warm_up(plans)
        if self._stopping.is_set():
            return
        pipeline = Pipeline(
            settings,
            measures,
            details=self._details,
            executor=executor,
            until_s=options.until_s,
            revisable=True,
        )
        self._open_sinks()
        self._open_outputs(plans, settings)
        self._emit(overruled)
        if not self._status.simulated or self._recorder is not None:
            self._cleanup.enter_context(keep_awake(screen=self._details, report=self._inbox.put))
        self._cleanup.enter_context(connector.taking_markers(self._asked_streams))
        self._start_listeners(listeners, pipeline)
        self._process_until_done(pipeline)
        if self._noted_path is not None:
            note_ended(self._noted_path)

    def _prepare(self) -> Settings:
        """Check the recording's place, and return the settings that the case begins with."""
        check_recordable(self._options.record)
        if self._dose_table:
            # Read now for its errors, which can still be corrected before the case begins.
            record = self.record_editor.record
            _read_table(self._dose_table, self._status.settings, record, datetime.now())
        return self._status.settings

    @property
    def _asked_streams(self) -> Sequence[str]:
        """The names that the user gave, marker streams among them."""
        return self._options.streams

    def _start_recorder(self, layout: NumericReadings, settings: Settings) -> Recorder | None:
        recorder, problem = start_recorder(self._options.record, layout, settings)
        self._update(recording_problem=problem)
        return recorder

    def _restore(self, pipeline: Pipeline) -> None:
        """Feed the pipeline what came before this session."""

    def _close_sinks(self) -> None:
        # First, so that it does not wait for a sink that has stalled.
        if self._recorder is not None:
            self._recorder.begin_closing()
        super()._close_sinks()

    def _report_waiting(self, names: str) -> None:
        self._update(message=Message("waiting_for", "Waiting for {names}", names=names))

    def _open_outputs(self, plans: Sequence[SignalPlan], settings: Settings) -> None:
        status = self._status

        def layout() -> NumericReadings:
            labels = [lead.label for plan in plans for lead in plan.leads]
            return NumericReadings(labels, status.measures, settings, simulated=status.simulated)

        if self._options.publish:
            name = self._options.published_name
            source_id = f"{name} readings of {status.title}"
            outlet = ReadingsOutlet(layout(), name, source_id, self._local_origin)
            self._present_only.append(outlet)
            self._sinks.insert(0, outlet)
            template = "Publishing the readings as the LSL stream {name}."
            self._emit([Message("publishing", template, name=name)])
        self._recorder = self._start_recorder(layout(), settings)
        if self._recorder is not None:
            streams = tuple(map(_lasting_address, self._asked_streams))
            gas = self._options.gas_stream and _lasting_address(self._options.gas_stream)
            self._recorder.log(Started(streams=streams, gas_stream=gas, version=describe_version()))
            self._noted_path = self._recorder.path
            note_running(self._noted_path)
            self._inbox.record = self._recorder.record
            self.add_sink(self._recorder, past=False)
            self._recording_sink = self._recorder
            self._emit([Message("recording_to", "Recording to {path}", path=self._recorder.path)])

    def _local_origin(self) -> float:
        """Second 0 on this computer's LSL clock."""
        return (self._origin() or 0.0) - self._clock.ahead_s

    def _origin(self) -> float | None:
        """Second 0 on the session's clock, once a signal has arrived."""
        origin, shift = self._translator.clock.origin, self._inbox.shift
        return None if origin is None else origin - (shift.seconds if shift else 0.0)

    def _start_listeners(self, listeners: list[StreamListener], pipeline: Pipeline) -> None:
        self._listeners = listeners
        # All are announced before any sample flows, so that they are planned together.
        for listener in listeners:
            listener.announce()
        with self._status_lock:
            for action in self._early_actions or ():
                self._inbox.put(action)
            self._early_actions = None
        for listener in listeners:
            listener.start()
        self._restore(pipeline)
        self._process(pipeline, 0.0)
        self._update(state="running", message="")

    def _process_until_done(self, pipeline: Pipeline) -> None:
        while not (self._stopping.is_set() or pipeline.done):
            if not self._process(pipeline, 0.1) and self._source_has_ended():
                break
        self._finishing = True
        for listener in self._listeners:
            listener.stop()
        for listener in self._listeners:
            listener.join(0.15)
        deadline = time.monotonic() + _DRAIN_TIMEOUT_S
        while not pipeline.done and time.monotonic() < deadline and self._process(pipeline, 0.0):
            pass
        if pipeline.done and self._recorder is not None:
            self._recorder.until_s = self._options.until_s
        self._follow_record(pipeline)
        self._emit(pipeline.finish())

    def _follow_record(self, pipeline: Pipeline) -> None:
        if (record := self.record_editor.record) is not pipeline.record:
            self._emit(pipeline.handle(record))
        is_silent = self._silent_s(self._status.position_s)
        if is_silent and (levels := pipeline.gas_log.enter_until(self.now_s())):
            self._emit(levels)

    def _announce_clock(self) -> None:
        """Emit the time of day of second 0 as the recorder has it, so that `analyze` agrees."""
        clock = self._translator.clock
        if self._started is None and clock.origin is not None and clock.newest is not None:
            recorded = self._recorder.first_wall_time if self._recorder else None
            tie = recorded or WallTime(clock.newest, time.time())
            self._started = tie.local_time(clock.origin)
            self._emit([ClockStart(self._started)] if self._started else [])

    def _add_to_record(self, events: Sequence[object]) -> None:
        """Enter the streams' markers, and the table of doses once its clock times can be placed."""
        if markers := [event for event in events if isinstance(event, Marker)]:
            self.record_editor.take_in(markers)
        if self._dose_table and self._started:
            table, self._dose_table = self._dose_table, None
            self._emit(
                _enter_doses(table, self._status.settings, self._started, self.record_editor)
            )

    def _process(self, pipeline: Pipeline, timeout: float) -> bool:
        """Run the oldest arrivals through the pipeline. False if none came within `timeout`."""
        arrivals = self._inbox.take(timeout)
        events = [event for arrival in arrivals for event in self._translator.translate(arrival)]
        self._announce_clock()
        self._add_to_record(events)
        self._follow_record(pipeline)
        for event in events + self._translator.attach():
            if outputs := pipeline.handle(event):
                self._emit(outputs)
        if not arrivals:
            # The terminal prints what it was holding back.
            self._emit([])
        self._keys |= {lead.label: plan.key for plan in pipeline.plans for lead in plan.leads}
        self._update_status(pipeline, pipeline.position_s)
        return bool(arrivals)


@contextmanager
def keep_awake(*, screen: bool, report: Callable[[Message], None]) -> Iterator[None]:
    """Keep the computer awake, from a thread of its own, as a desktop may be slow to answer."""
    done = threading.Event()

    def hold() -> None:
        try:
            from wakepy import keep

            with (keep.presenting if screen else keep.running)(on_fail="pass") as mode:
                if not mode.active:
                    report(_MAY_SLEEP)
                done.wait()
        except Exception as error:
            log_exception(error)
            report(_MAY_SLEEP)

    thread = threading.Thread(target=hold, name="awake", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(_RELEASE_TIMEOUT_S)


def _read_table(
    path: Path, settings: Settings, record: CaseRecord, started: datetime
) -> tuple[list[Dose], list[Message]]:
    patient = record.patient.patient.filled_from(settings.patient.as_patient())
    model = record.setup.propofol_model or settings.drugs.propofol_model
    code = record.patient.code
    return read_doses(path, patient, started, math.inf, code=code, propofol_model=model)


def _enter_doses(
    path: Path, settings: Settings, started: datetime, editor: RecordEditor
) -> list[Message]:
    """Enter a table of doses into the record, where it is stored and can be corrected.

    In a resumed case, the table replaces its earlier self. Edits to its unchanged rows hold.
    """
    record = editor.record
    try:
        doses, lines = _read_table(path, settings, record, started)
        rows = CaseRecord.starting_with(map(entry_of_dose, doses)).originals
        wanted = {_TABLE_KEY + key: entry for key, entry in rows.items()}
        for key in record.entries:
            if key.startswith(_TABLE_KEY) and key not in wanted:
                editor.delete(key)
        known = {edit.key for edit in record.edits}
        for key, entry in wanted.items():
            if key not in known:
                editor.change(key, entry)
    except InputError as error:
        template = "The table of doses is not used. {error}"
        return [Message("doses_unused", template, severity="warning", error=as_message(error))]
    return list(map(as_message, lines))


def _lasting_address(address: str) -> str:
    """Name a plugin's file in full, as a case may be resumed from another folder."""
    scheme, _, rest = address.partition(":")
    return f"{scheme}:{Path(rest).absolute()}" if rest and Path(rest).exists() else address
