"""Monitors a recording at a chosen speed."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.errors import InputError
from apenmon.core.streams import Kind
from apenmon.pipeline.events import SettingsChange
from apenmon.pipeline.outputs import Beat, ClockStart, Output, Revision, Rewind, Trace
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.reading import Reading
from apenmon.planning.case import Case, open_case
from apenmon.record.edits import Edit
from apenmon.session.file_session import FileSession, changes_readings
from apenmon.session.replay.seekable import SeekableReplay
from apenmon.session.status import RR_STALL_S, STALL_S, State

_TICK_S = 0.025
_WORK_S = 0.05
_REDRAWN_S = 30.0


class ReplaySession(FileSession):
    def __init__(
        self,
        name: str,
        opener: Callable[[], Case],
        settings: Settings,
        *,
        speed: float,
        until_s: float = math.inf,
        hold_at_end: bool,
    ) -> None:
        super().__init__(name, settings, until_s)
        self._update(speed=speed)
        self._opener = opener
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

    def seek(self, time_s: float) -> None:
        self._seeks.append(max(0.0, time_s))

    def _run(self) -> None:
        case = self._opener()
        self._open(case)
        executor = self._warm_up(case.signals)
        self._open_sinks()
        self._emit([ClockStart(case.recording.started)] if case.recording.started else [])
        new_pipeline = partial(
            case.pipeline, details=self._details, until_s=self._until_s, executor=executor
        )
        replay = SeekableReplay(case, new_pipeline(record=case.record))
        ticked = time.monotonic()
        while not self._stopping.is_set():
            replay = self._follow_record(replay, new_pipeline)
            self._apply_actions(replay)
            now = time.monotonic()
            state = self._tick(replay, now - ticked)
            ticked = now
            if state == "ended" and not self._had_reading and self._until_s > self._clock_s:
                raise InputError(case.explain_no_readings())
            if state == "ended" and not self._hold_at_end:
                break
            self._update(state=state, message="")
            if state != "seeking":
                self._stopping.wait(max(0.0, _TICK_S - (time.monotonic() - now)))

    def _follow_record(
        self, replay: SeekableReplay, new_pipeline: Callable[..., Pipeline]
    ) -> SeekableReplay:
        record, before = self.record_editor.record, replay.pipeline.record
        if record is before:
            return replay
        self._update(annotations=record.markers)
        if changes_readings(before, record):
            replay = replay.restarted(new_pipeline(record=record))
            self._target_s, self._clock_s = self._target_s or self._clock_s, 0.0
            self._emit([Rewind(-math.inf), Revision(-math.inf, np.empty(0), {}, None)])
        self._emit(replay.apply_record(record))
        return replay

    def _apply_actions(self, replay: SeekableReplay) -> None:
        while self._actions:
            action = self._actions.popleft()
            if isinstance(action, SettingsChange):
                action = replace(action, time_s=replay.pipeline.position_s)
            if isinstance(action, Edit):
                self._store(action)
            else:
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

    def _channel_problem(self, label: str, kind: Kind) -> str:
        """Report a gap in the recording, so that the last number is not shown as current."""
        silent_s = self._clock_s - self._last_sample_s.get(label, math.inf)
        stalled = silent_s > (RR_STALL_S if kind == "rr" else STALL_S)
        return f"no signal for {silent_s:.0f} s" if stalled and self._details else ""


def open_for_replay(path: Path, settings: Settings) -> Case:
    """Open a recording, and refuse at once an EEG that is shorter than one epoch."""
    case = open_case(path, settings)
    eeg = case.settings.eeg
    only_eeg = all(plan.kind == "eeg" for plan in case.signals)
    if only_eeg and case.recording.duration_s + 0.1 < eeg.epoch_s:
        raise InputError(case.explain_no_readings())
    return case
