"""Computes a recording a little ahead of its replay, and can go back."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from apenmon.pipeline.drugs.course import DrugCourse
from apenmon.pipeline.events import Event
from apenmon.pipeline.outputs import GasLevel, Notice, Output, Revision, Trace
from apenmon.pipeline.pipeline import Pipeline
from apenmon.pipeline.reading import Reading
from apenmon.planning.case import Case
from apenmon.planning.schedule import TimedEvent
from apenmon.record.case_record import CaseRecord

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
    events_done: int
    pipeline: Pipeline


class SeekableReplay:
    """Seeks back by restoring a copy of the pipeline, so the readings come out the same."""

    def __init__(self, case: Case, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.at_end = False
        self._case = case
        self._events: Iterator[TimedEvent] = case.events(_STEP_S)
        self._events_done = 0
        self._actions: dict[int, list[Event]] = {}
        self._pending: list[Output] = []
        self._after_s = self._taken_s = -math.inf
        self._notices_sent: set[Notice] = set()
        self._checkpoints = [_Checkpoint(-math.inf, 0, pipeline.copy())]
        leads = sum(len(plan.leads) for plan in case.signals)
        most = min(_MAX_CHECKPOINTS, max(2, _MAX_LEADS_COPIED // leads))
        self._spacing_s = max(_SHORTEST_CHECKPOINT_S, case.recording.duration_s / most)

    def apply(self, action: Event) -> None:
        """Apply a user's action now, and again whenever the replay passes this point."""
        self._actions.setdefault(self._events_done, []).append(action)
        self._checkpoints = [
            checkpoint
            for checkpoint in self._checkpoints
            if checkpoint.events_done < self._events_done or checkpoint.events_done == 0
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

    def restarted(self, pipeline: Pipeline) -> "SeekableReplay":
        """A replay from the start, in which the user's actions recur."""
        replay = SeekableReplay(self._case, pipeline)
        replay._actions, replay._notices_sent = self._actions, self._notices_sent
        replay._repeat_actions()
        return replay

    def compute_towards(self, time_s: float) -> bool:
        """Compute one step more. False once everything up to `time_s` is ready."""
        if self.at_end or self.pipeline.position_s >= time_s + _AHEAD_S:
            return False
        timed = None if self.pipeline.done else next(self._events, None)
        if timed is None:
            self._queue(self.pipeline.finish())
            self.at_end = True
            return False
        self._queue(self.pipeline.handle(timed[1]))
        self._events_done += 1
        self._repeat_actions()
        position_s = self.pipeline.position_s
        if position_s > max(0.0, self._checkpoints[-1].position_s) + self._spacing_s:
            copy = self.pipeline.copy()
            self._checkpoints.append(_Checkpoint(position_s, self._events_done, copy))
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
        self.pipeline, self._events_done = checkpoint.pipeline.copy(), checkpoint.events_done
        # The sinks have had what this record changes up to here.
        self.pipeline.handle(record)
        self._taken_s = time_s
        self._events = islice(self._case.events(_STEP_S), checkpoint.events_done, None)
        self._pending, self._after_s, self.at_end = [], time_s, False
        if checkpoint.events_done == 0:
            self._repeat_actions()

    def _repeat_actions(self) -> None:
        for action in self._actions.get(self._events_done, ()):
            self._queue(self.pipeline.handle(action))

    def _queue(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Notice):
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
