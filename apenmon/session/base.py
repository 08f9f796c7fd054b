"""What live monitoring and replay share: a thread, sinks, a status and the user's actions."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from apenmon.case.facts import entries_for
from apenmon.core.cores import spare_cores
from apenmon.core.log import report_unexpected
from apenmon.core.messages import NO_REASON, InputError, Message, Text, as_message
from apenmon.core.plan import SignalPlan
from apenmon.core.progress import Progress, compilation
from apenmon.core.streams import Kind, Marker
from apenmon.formats.edits_file import EditedRecording
from apenmon.pipeline.events import Output, Rewind, SettingsChange
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.settings import BlindingSettings, Settings, override_settings
from apenmon.pipeline.warm_up import warm_up
from apenmon.record.case_record import CaseRecord, RecordEditor
from apenmon.record.entries import UNBLINDED_KEY, Edit, GasEntry, SetupEntry, unblinding_event
from apenmon.session.blinding import BLINDED_CASE, Blind
from apenmon.session.sinks import BackgroundSink, Sink, write_failure
from apenmon.session.status import SAVE_TIMEOUT_S, ChannelStatus, Offer, Status

Action = Marker | Edit | SettingsChange
_STOP_TIMEOUT_S = 1.2
_FIXED_WHILE_LIVE = SetupEntry.model_fields.keys() - {"agent", "propofol_model"}
_INCOMPLETE = Message("table_incomplete", "The table of readings is incomplete.")


class Session(ABC):
    """Runs a case on its own thread. Any thread may call the public methods; only `stop` waits."""

    def __init__(self, title: str, settings: Settings, *, live: bool) -> None:
        self.error: Exception | None = None
        """Why the session failed."""
        self._status = Status(title=title, live=live, settings=settings)
        self.record_editor = RecordEditor(CaseRecord(), self._store_edit)
        self.path: Path | None = None
        """Of the recording that is replayed or reviewed, if it is a file."""
        self._saved_elsewhere: set[str] = set()
        self._status_lock = threading.Lock()
        self._sinks: list[Sink] = []
        self._present_only: list[Sink] = []
        self._displays: list[Sink] = []
        self._recording_sink: Sink | None = None
        self._blind: Blind | None = None
        self._unblinding = threading.Event()
        self._sink_makers: list[Callable[[Status], Sink]] = []
        self._sink_problems: tuple[Text, ...] = ()
        self._has_opened_sinks = False
        self._stopping = threading.Event()
        self._cleanup = ExitStack()
        self._thread = threading.Thread(target=self._run_guarded, name="session", daemon=True)

    def add_sink(self, sink: Sink, details: bool = False, *, past: bool = True) -> None:
        """Add a sink before `start`.

        `details` makes it a display, which gets traces. `past` asks for what came before a resume.
        While a case is blinded, a display or a sink without `past` gets masked outputs. Any other
        is a table, which gets its outputs when the case ends or is unblinded.
        """
        self._present_only += [] if past else [sink]
        self._sinks.append(sink)
        self._displays += [sink] if details else []

    def add_sink_when_ready(self, make: Callable[[Status], Sink]) -> None:
        """Create the sink once the source is open, so that a failed start touches no file."""
        self._sink_makers.append(make)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self.wait(_STOP_TIMEOUT_S)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the end. Returns True once the session is over and its files are closed."""
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join(timeout)
        return not self._thread.is_alive()

    def status(self) -> Status:
        status = self._status
        if (code := self.record_editor.record.patient.code) not in status.title:
            status = replace(status, title=f"{code} · {status.title}")
        stalled = filter(None, (sink.problem for sink in self._background_sinks()))
        return replace(status, warnings=(*status.warnings, *self._sink_problems, *stalled))

    def losses(self) -> list[Text]:
        """Say what the files lack, once the session has been stopped."""
        failed = [_INCOMPLETE] if self._sink_problems else []
        return [*failed, *filter(None, (sink.loss for sink in self._background_sinks()))]

    def is_saving(self) -> bool:
        """True while a session that has been stopped waits for its files."""
        return self._has_opened_sinks and self._thread.is_alive()

    def now_s(self) -> float:
        """Return the time that an entry made now gets."""
        position_s = self._status.position_s
        return round(position_s + self._silent_s(position_s), 3)

    def change_settings(self, kind: str, **changes: Any) -> None:
        settings = override_settings(
            self._status.settings, {"eeg" if kind == "eeg" else "heart": changes}
        )
        self._submit(SettingsChange(self._status.position_s, settings))
        self._update(settings=settings)

    def set_facts(self, **facts: Any) -> None:
        """Store or correct facts, named as the fields of `SetupEntry` and `PatientEntry`.

        An empty value clears one. A value that is not allowed raises `InputError`.
        """
        entries = entries_for(self.record_editor.record, facts, self.path)
        if self._status.live and facts.keys() & _FIXED_WHILE_LIVE:
            raise InputError("A live case keeps its sources. Correct them in its review.")
        record, status = self.record_editor.record, self._status
        agent = record.setup.agent or status.settings.gas.agent
        named = {gas.agent for gas in record.of(GasEntry)}
        if not (agent or status.needs_agent) and len(named) == 1:
            agent = named.pop()  # All of its gas names one agent, which is thus the case's.
        for entry in entries:
            self.record_editor.correct(entry, agent)

    def unsaved(self) -> Message:
        """Try once more to store the edits, and say what is not stored. False if all is."""
        return self._describe_unsaved()

    def save_elsewhere(self, folder: Path) -> Message:
        """Write the edits to a file in another folder, and say how to use it."""
        if (recording := self._edited_recording()) is None:
            raise InputError("This case has no recording that its edits could go with.")
        edits = self.record_editor.record.edits
        path = recording.save_copy(folder, edits)
        self._saved_elsewhere = {edit.id for edit in edits}
        template = "The edits are in {path}. To use them, put it beside {name} or a copy of that."
        return Message("edits_elsewhere", template, path=path, name=recording.path.name)

    def unblind(self, reason: str) -> None:
        """Show all that was hidden. Before the case's end, that is recorded and needs a reason."""
        if not self._status.blinded:
            return
        if self._has_ended():
            self.wait(SAVE_TIMEOUT_S)
            self._lift_blind()
            return
        if self.path is None:
            event = unblinding_event(self.now_s(), reason)
            self.record_editor.change(UNBLINDED_KEY, event, is_implied=True)
        else:
            # The case itself may have stayed blinded, and its study must not say otherwise.
            event = unblinding_event(self.now_s(), reason, "replay unblinded")
            self.record_editor.add(event, is_implied=True)
        self._unblinding.set()

    def accept(self, offer: Offer) -> None:
        """Agree to the offer of a connection in the status."""
        raise InputError("Only a live stream can be accepted.")

    def pause(self, paused: bool) -> None:
        raise InputError("A live signal cannot be paused.")

    def set_speed(self, speed: float) -> None:
        raise InputError("A live signal has its own speed.")

    def seek(self, time_s: float) -> None:
        raise InputError("Cannot seek in a live signal. Open its recording instead.")

    @abstractmethod
    def _run(self) -> None:
        """Open the source, and work until it ends or `_stopping` is set."""

    @abstractmethod
    def _submit(self, action: Action) -> None:
        """Hand the user's action to the session's thread."""

    @property
    def _details(self) -> bool:
        return bool(self._displays)

    def _has_ended(self) -> bool:
        return self._thread.ident is not None and (self._stopping.is_set() or self.wait(0))

    def _set_blinding(self, settings: BlindingSettings) -> None:
        self._blind = Blind(settings) if settings.blind else None
        self._update(blinded=settings.blind)

    def _store_edit(self, edit: Edit) -> None:
        if self._has_ended():
            raise InputError("The case has ended. Open its recording to change its entries.")
        self._submit(edit.model_copy(update={"during_case": self._status.live}))

    def _unsaved_edits(self) -> tuple[Sequence[Edit], Message]:
        """Return the edits that wait to be stored, and what holds them up."""
        return (), NO_REASON

    def _edited_recording(self) -> EditedRecording | None:
        return None

    def _describe_unsaved(self) -> Message:
        waiting, cause = self._unsaved_edits()
        count = sum(edit.id not in self._saved_elsewhere for edit in waiting)
        if not (count and cause):
            return NO_REASON
        template = "Edits that are not stored: {count}. The cause: {cause}"
        return Message("edit_not_stored", template, severity="warning", count=count, cause=cause)

    def _silent_s(self, position_s: float) -> float:
        """Return seconds for which no signal has arrived, so that `position_s` has stood still."""
        return 0.0

    def _channel_problem(self, label: str, kind: Kind) -> Text:
        return ""

    def _update(self, **changes: Any) -> None:
        with self._status_lock:
            self._status = replace(self._status, **changes)

    def _warm_up(self, plans: Sequence[SignalPlan]) -> Executor | None:
        """Compile the kernels before samples arrive. Returns a thread pool to look ahead on."""
        status = self._status
        with compilation.reported_to(Progress(lambda message: self._update(message=message))):
            warm_up(plans, status.settings, in_full=status.live and not status.simulated)
        return self._cleanup.enter_context(spare_cores())

    def _open_sinks(self) -> None:
        self._sinks += [make(self._status) for make in self._sink_makers]
        self._has_opened_sinks = True
        self._emit([BLINDED_CASE] if self._blind else [])

    def _background_sinks(self) -> list[BackgroundSink]:
        return [sink for sink in self._sinks if isinstance(sink, BackgroundSink)]

    def _update_status(self, pipeline: Pipeline, position_s: float) -> None:
        now_s = position_s + self._silent_s(position_s)
        level = pipeline.gas_at(now_s)
        # The pipeline's time stands still while the signal is lost, but other monitors go on.
        if now_s > position_s and (rows := pipeline.recorded.rows_until(now_s)):
            self._emit(rows)
        self._update(
            position_s=position_s,
            channels=tuple(
                ChannelStatus(lead.label, plan.kind, self._channel_problem(lead.label, plan.kind))
                for plan in pipeline.plans
                for lead in plan.leads
            )
            or self._status.channels,
            agent=level.agent or pipeline.gas.agent,
            needs_agent=pipeline.gas.needs_agent,
            et=level.et,
            ce=level.ce,
            gas_problem=level.problem,
            mac=level.mac,
            mac_problem=level.mac_problem,
        )

    def _emit(self, outputs: Sequence[Output]) -> None:
        if self._blind is not None and self._unblinding.is_set():
            self._fill_tables()
            self._lift_blind()
        if self._blind is None:
            return self._send(self._sinks, outputs)
        try:
            self._blind.keep(outputs)
        except OSError as error:
            self._sink_failed(error)
        masked = self._blind.masked(outputs)
        for sink in list(self._sinks):
            is_shown = sink in self._displays or sink in self._present_only
            shown = masked if is_shown else []
            self._send([sink], outputs if sink is self._recording_sink else shown)

    def _lift_blind(self) -> None:
        """Draw the displays again from the start, with all that was hidden."""
        blind, self._blind = self._blind, None
        if blind is not None:
            self._send(self._displays, [Rewind(-math.inf)])
            for batch in blind.kept():
                self._send(self._displays, [one for one in batch if not isinstance(one, Message)])
        self._update(blinded=False)

    def _fill_tables(self) -> None:
        others = (*self._displays, *self._present_only)
        for batch in self._blind.kept() if self._blind else ():
            self._send([sink for sink in self._sinks if sink not in others], batch)
            for sink in self._background_sinks():
                sink.catch_up()

    def _send(self, sinks: Sequence[Sink], outputs: Sequence[Output]) -> None:
        for sink in list(sinks):
            try:
                sink.write(outputs)
            except BrokenPipeError:
                self._stopping.set()
            except OSError as error:
                self._sinks.remove(sink)
                self._close(sink)
                self._sink_failed(error)

    def _sink_failed(self, error: OSError) -> None:
        if (problem := write_failure(error)) not in self._sink_problems:
            self._sink_problems += (problem,)

    def _close(self, sink: Sink) -> None:
        try:
            sink.close()
        except OSError as error:
            self._sink_failed(error)

    def _close_sinks(self) -> None:
        for background in self._background_sinks():
            background.begin_closing()
        for sink in self._sinks:
            self._close(sink)

    def _run_guarded(self) -> None:
        try:
            with self._cleanup:
                self._cleanup.callback(self._close_sinks)
                self._cleanup.callback(self._fill_tables)
                self._run()
        except Exception as error:
            self.error = error
            message = (
                as_message(error) if isinstance(error, InputError) else report_unexpected(error)
            )
            self._update(state="failed", message=message)
        else:
            self._update(state="ended", message="")
