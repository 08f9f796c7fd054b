"""Monitors a recording at a chosen speed, with pause and seek."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apenmon.case.case import Case, open_case
from apenmon.core.messages import InputError, Message, Text
from apenmon.core.streams import Kind
from apenmon.drugs.course import DrugCourse
from apenmon.drugs.gas import GasLevel
from apenmon.heart.beats import Beat
from apenmon.pipeline.events import (
    ClockStart,
    Event,
    Output,
    Revision,
    Rewind,
    SettingsChange,
    Trace,
)
from apenmon.pipeline.patient_check import baseline_of
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord
from apenmon.session.base import Session
from apenmon.session.file_session import FileSession, changes_readings
from apenmon.session.status import RR_STALL_S, STALL_S, State, no_signal

_STEP_S = 1.0
# More than a step, so that every track has been computed up to the moment shown.
_AHEAD_S = 1.5
_MAX_CHECKPOINTS = 24
_MAX_LEADS_COPIED = 256
_SHORTEST_CHECKPOINT_S = 60.0
# A beat is reported up to 2 s after its time.
_OUTPUT_DELAY_S = 5.0


class _Checkpoint(NamedTuple):
    position_s: float
    steps_done: int
    pipeline: Pipeline


class SeekableReplay:
    """Seeks back by restoring a copy of the pipeline, so the readings come out the same."""

    def __init__(self, case: Case, pipeline: Pipeline) -> None:
        self._case = case
        self._run = case.run(pipeline, _STEP_S)
        self._actions: dict[int, list[Event]] = {}
        self._pending: list[Output] = []
        self._after_s = self._taken_s = -math.inf
        self._notices_sent: set[Message] = set()
        self._checkpoints = [_Checkpoint(-math.inf, 0, pipeline.copy())]
        leads = sum(len(plan.leads) for plan in case.signals)
        most = min(_MAX_CHECKPOINTS, max(2, _MAX_LEADS_COPIED // leads))
        self._spacing_s = max(_SHORTEST_CHECKPOINT_S, case.recording.duration_s / most)

    @property
    def pipeline(self) -> Pipeline:
        return self._run.pipeline

    @property
    def at_end(self) -> bool:
        return self._run.at_end

    def apply(self, action: Event) -> None:
        """Apply a user's action now, and again whenever the replay passes this point."""
        self._actions.setdefault(self._run.steps_done, []).append(action)
        self._checkpoints = [
            checkpoint
            for checkpoint in self._checkpoints
            if checkpoint.steps_done < self._run.steps_done or checkpoint.steps_done == 0
        ]
        self._queue(self.pipeline.handle(action))

    def apply_record(self, record: CaseRecord) -> list[Output]:
        """Take a changed record. Returns what must be sent at once, about the past."""
        outputs = self.pipeline.handle(record)
        self._pending = [
            self.pipeline.with_concentrations(output) if isinstance(output, Reading) else output
            for output in self._pending
            if not isinstance(output, DrugCourse)
        ]
        for index, output in enumerate(outputs):
            if isinstance(output, Revision) and output.levels is not None:
                shown = [level for level in output.levels if level.time_s <= self._taken_s]
                outputs[index] = replace(output, levels=shown)
                self._pending = [one for one in self._pending if not isinstance(one, GasLevel)]
                self._pending += [one for one in output.levels if one.time_s > self._taken_s]
        return [*outputs, self.pipeline.drugs.course]

    def restarted(self, case: Case, pipeline: Pipeline) -> "SeekableReplay":
        """Make a replay from the start, in which the user's actions recur."""
        replay = SeekableReplay(case, pipeline)
        replay._actions, replay._notices_sent = self._actions, self._notices_sent
        replay._repeat_actions()
        return replay

    def compute_towards(self, time_s: float) -> bool:
        """Compute one step more. False once everything up to `time_s` is ready."""
        if self.at_end or self.pipeline.position_s >= time_s + _AHEAD_S:
            return False
        self._queue(next(self._run))
        if self.at_end:
            return False
        self._repeat_actions()
        position_s = self.pipeline.position_s
        if position_s > max(0.0, self._checkpoints[-1].position_s) + self._spacing_s:
            copy = self.pipeline.copy()
            self._checkpoints.append(_Checkpoint(position_s, self._run.steps_done, copy))
        return True

    def take_until(self, time_s: float) -> list[Output]:
        due: list[Output] = []
        later: list[Output] = []
        for output in self._pending:
            if isinstance(output, Trace):
                before, after = _split(output, time_s)
                due += before
                later += after
            else:
                (due if getattr(output, "time_s", -math.inf) <= time_s else later).append(output)
        self._pending, self._taken_s = later, time_s
        return due

    def rewind(self, time_s: float) -> None:
        """Restore a checkpoint before `time_s`. Only outputs after `time_s` are then returned."""
        usable = [one for one in self._checkpoints if one.position_s <= time_s - _OUTPUT_DELAY_S]
        checkpoint, record = usable[-1], self.pipeline.record
        self._run = self._case.run(checkpoint.pipeline.copy(), _STEP_S, checkpoint.steps_done)
        # The sinks have had what this record changes up to here.
        self.pipeline.handle(record)
        self._taken_s = time_s
        self._pending, self._after_s = [], time_s
        if checkpoint.steps_done == 0:
            self._repeat_actions()

    def _repeat_actions(self) -> None:
        for action in self._actions.get(self._run.steps_done, ()):
            self._queue(self.pipeline.handle(action))

    def _queue(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Message):
                self._pending += [] if output in self._notices_sent else [output]
                self._notices_sent.add(output)
            elif isinstance(output, Trace):
                self._pending += _split(output, self._after_s)[1]
            elif getattr(output, "time_s", math.inf) > self._after_s:
                self._pending.append(output)


def _split(trace: Trace, time_s: float) -> tuple[list[Trace], list[Trace]]:
    index = int(np.searchsorted(trace.times, time_s, side="right"))
    if index in (0, len(trace.times)):
        return ([trace], []) if index else ([], [trace])
    return (
        [replace(trace, times=trace.times[:index], values=trace.values[:index])],
        [replace(trace, times=trace.times[index:], values=trace.values[index:])],
    )


_TICK_S = 0.025
_WORK_S = 0.05
_REDRAWN_S = 30.0


class ReplaySession(FileSession):
    def __init__(
        self,
        name: str,
        source: Path | Callable[[], Case],
        settings: Settings,
        *,
        speed: float,
        until_s: float = math.inf,
        hold_at_end: bool,
    ) -> None:
        super().__init__(name, source, settings, until_s)
        self._set_blinding(settings.blinding)
        self._update(speed=speed)
        self._hold_at_end = hold_at_end
        self._seeks: deque[float] = deque(maxlen=1)
        self._clock_s = 0.0
        self._target_s: float | None = None
        self._had_reading = False
        self._last_sample_s: dict[str, float] = {}

    def set_speed(self, speed: float) -> None:
        if not speed > 0:
            raise InputError(f"The speed must be above 0, not {speed:g}.")
        self._update(speed=speed)

    def now_s(self) -> float:
        """While it catches up after a seek or an edit, an entry belongs where it is heading."""
        target_s = self._target_s
        return super().now_s() if target_s is None else min(target_s, self._status.duration_s or 0)

    def seek(self, time_s: float) -> None:
        self._seeks.append(max(0.0, time_s))

    def _run(self) -> None:
        case = _long_enough(self._open())
        executor = self._warm_up(case.signals)
        self._open_sinks()
        self._emit([ClockStart(case.recording.started)] if case.recording.started else [])

        def new_pipeline(record: CaseRecord) -> Pipeline:
            pipeline = self._case.pipeline(
                details=self._details, until_s=self._until_s, executor=executor, record=record
            )
            return self._case.with_baseline_judged(pipeline)

        replay = SeekableReplay(case, new_pipeline(record=case.record))
        ticked = time.monotonic()
        while not self._stopping.is_set():
            replay = self._follow_record(replay, new_pipeline)
            self._apply_actions(replay)
            now = time.monotonic()
            state = self._tick(replay, now - ticked)
            ticked = now
            if self.record_editor.record is not replay.pipeline.record:
                continue  # A sink made an edit, which must be followed before the replay can end.
            if state == "ended" and not self._had_reading and self._until_s > self._clock_s:
                raise InputError(self._case.explain_no_readings())
            if state == "ended" and not self._hold_at_end:
                break
            self._update(state=state, message="")
            if state != "seeking":
                self._stopping.wait(max(0.0, _TICK_S - (time.monotonic() - now)))

    def _follow_record(
        self, replay: SeekableReplay, new_pipeline: Callable[..., Pipeline]
    ) -> SeekableReplay:
        is_planned_anew = self._follow_setup()
        self._store_when_due()
        record, before = self.record_editor.record, replay.pipeline.record
        if record is before:
            return replay
        self._update(annotations=record.markers)
        has_new_baseline = baseline_of(before) != baseline_of(record)
        if is_planned_anew or has_new_baseline or changes_readings(before, record):
            replay = replay.restarted(self._case, new_pipeline(record=record))
            self._target_s, self._clock_s = self._target_s or self._clock_s, 0.0
            self._emit([Rewind(-math.inf), Revision(-math.inf, np.empty(0), {}, None)])
        self._emit(replay.apply_record(record))
        return replay

    def _apply_actions(self, replay: SeekableReplay) -> None:
        while self._actions:
            action = self._actions.popleft()
            if isinstance(action, SettingsChange):
                action = replace(action, time_s=replay.pipeline.position_s)
            replay.apply(action)
        if self._seeks:
            self._target_s = self._seeks.pop()
            if self._target_s < self._clock_s:
                self._clock_s = self._target_s - _REDRAWN_S
                replay.rewind(self._clock_s)
                self._last_sample_s.clear()
                self._emit([Rewind(self._clock_s)])

    def _tick(self, replay: SeekableReplay, elapsed_s: float) -> State:
        goal_s = self._target_s
        if goal_s is None:
            # The clock of Windows may not have moved, and 0 times an infinite speed is NaN.
            stands = self._paused or not elapsed_s
            goal_s = self._clock_s + (0 if stands else elapsed_s * self._status.speed)
        deadline = time.monotonic() + _WORK_S
        while replay.compute_towards(goal_s):
            if time.monotonic() > deadline:
                goal_s = min(goal_s, max(self._clock_s, replay.pipeline.position_s - STALL_S))
                break
        ended = replay.at_end and goal_s >= replay.pipeline.position_s
        self._clock_s = replay.pipeline.position_s if ended else goal_s
        self._deliver(replay.take_until(math.inf if ended else self._clock_s))
        if ended or self._clock_s == self._target_s:
            self._target_s = None
        self._update_status(replay.pipeline, max(0.0, self._clock_s))
        if not self._actions:
            self._update(settings=replay.pipeline.settings)
        if ended:
            return "ended"
        return "seeking" if self._target_s is not None else "paused" if self._paused else "running"

    def _deliver(self, outputs: list[Output]) -> None:
        for output in outputs:
            self._had_reading |= isinstance(output, Reading)
            if isinstance(output, Trace):
                self._last_sample_s[output.channel] = float(output.times[-1])
            elif isinstance(output, Beat):
                last_s = self._last_sample_s.get(output.channel, 0.0)
                self._last_sample_s[output.channel] = max(last_s, output.time_s)
        self._emit(outputs)

    def _channel_problem(self, label: str, kind: Kind) -> Text:
        """Report a gap in the recording, so that the last number is not shown as current."""
        silent_s = self._clock_s - self._last_sample_s.get(label, math.inf)
        stalled = silent_s > (RR_STALL_S if kind == "rr" else STALL_S)
        return no_signal(silent_s) if stalled and self._details else ""


def open_for_replay(path: Path, settings: Settings) -> Case:
    return _long_enough(open_case(path, settings))


def _long_enough(case: Case) -> Case:
    """Refuse at once an EEG that is shorter than one epoch."""
    eeg = case.settings.eeg
    only_eeg = all(plan.kind == "eeg" for plan in case.signals)
    if only_eeg and case.recording.duration_s + 0.1 < eeg.epoch_s:
        raise InputError(case.explain_no_readings())
    return case


def replay_session(
    source: Path | Case,
    settings: Settings,
    *,
    speed: float = 1.0,
    duration_s: float | None = None,
    hold_at_end: bool = False,
) -> Session:
    """Make an unstarted replay. With `hold_at_end` it stays open, so that one can seek back."""
    opener = source if isinstance(source, Path) else lambda: source
    name = source.name if isinstance(source, Path) else source.recording.name
    until_s = duration_s or math.inf
    return ReplaySession(
        name, opener, settings, speed=speed, until_s=until_s, hold_at_end=hold_at_end
    )
