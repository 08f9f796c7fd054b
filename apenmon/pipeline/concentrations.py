"""Keeps the drugs up to date in the pipeline, and computes their past again after an edit."""

import copy
import math
from array import array
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from apenmon.core.messages import Message
from apenmon.core.plan import GasPlan
from apenmon.core.streams import Chunk, Floats
from apenmon.drugs.agents import AGENTS, DEFAULT_AGENT, N2O
from apenmon.drugs.course import DrugCourse, HeldSeries
from apenmon.drugs.gas import GasLevel, GasTracker
from apenmon.drugs.settings import GasSettings
from apenmon.pipeline.events import Output, Revision
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord, Facts, original_key
from apenmon.record.entries import GasEntry

N2O_HOLD_S = 60.0
# Gas may arrive this much after the signal of the same moment and still be drawn in its place.
_GAS_DELAY_S = 2.0


class DrugStage:
    def __init__(self, settings: Settings, facts: Facts) -> None:
        self.course = DrugCourse(
            facts.drugs,
            tuple(facts.record.doses),
            facts.patient,
            propofol_model=settings.drugs.propofol_model,
            agent=settings.gas.agent or DEFAULT_AGENT,
        )
        self._announced: DrugCourse | None = None
        self._said: set[Message] = set()

    def set_facts(self, facts: Facts) -> None:
        self._change(entered=tuple(facts.record.doses), patient=facts.patient)

    def attach_gas(self, plan: GasPlan) -> None:
        sources = self.course.sources
        if plan.n2o is not None and sources.n2o is None:
            sources = replace(sources, n2o=HeldSeries(N2O_HOLD_S))
        self._change(agent=plan.agent, is_gas_in_mac=plan.unit == "MAC", sources=sources)

    def measure_n2o(self, plan: GasPlan, chunk: Chunk, offset: float) -> None:
        if plan.n2o is not None and (series := self.course.sources.n2o) is not None:
            column, scale = plan.n2o
            percent = np.asarray(chunk.samples[:, column], dtype=np.float64) * scale
            series.extend(chunk.times + offset, N2O.possible(percent))

    def fill(self, reading: Reading) -> Reading:
        """Return the reading with the columns that follow from the course computed again."""
        course = self.course
        gives_mac = not (math.isnan(reading.et) or course.mac_problem())
        before = (reading.mac, reading.propofol_ce, reading.remifentanil_ce)
        if not (course.drugs or gives_mac) and all(map(math.isnan, before)):
            return reading
        columns = course.columns(np.array([reading.time_s]), np.array([reading.et]))
        numbers: dict[str, Any] = {name: values.item() for name, values in columns.items()}
        return replace(reading, **numbers)

    def take_outputs(self) -> list[Output]:
        """Return the course if it has changed, with what the user has not yet been told of it."""
        course = self.course
        if course is self._announced:
            return []
        self._announced = course
        notices = course.describe()
        template = "The {drug} that was entered is not in the pump's concentration."
        for drug in course.sources.pumps:
            if any(dose.drug == drug for dose in course.entered):
                notices.append(Message("dose_not_in_pump", template, severity="warning", drug=drug))
        new = [notice for notice in notices if notice not in self._said]
        self._said = set(notices)
        return [course, *new]

    def _change(self, **changes: Any) -> None:
        if any(getattr(self.course, name) != value for name, value in changes.items()):
            self.course = replace(self.course, **changes)


class _Measured(NamedTuple):
    end: int
    """How many values had been measured by then."""


class _Reached(NamedTuple):
    position_s: float
    end: int
    """How many readings had been made by then."""


class _Log:
    """What the tracker was given, in order. A reading knew only of the gas that came before it."""

    def __init__(self) -> None:
        self.steps: list[GasPlan | GasEntry | _Measured | _Reached] = []
        self.gas_times, self.gas_values = array("d"), array("d")
        self.times, self.et, self.ce = array("d"), array("d"), array("d")

    def add(self, step: GasPlan | GasEntry | _Measured | _Reached) -> None:
        if isinstance(step, tuple) and self.steps and type(self.steps[-1]) is type(step):
            self.steps.pop()
        self.steps.append(step)

    def __deepcopy__(self, memo: object) -> Self:
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin


class GasLog:
    """Joins typed values to the measured gas in order of time.

    If it is `revisable`, it keeps a log from which to compute the past again.
    """

    def __init__(
        self, settings: GasSettings, record: CaseRecord, age: float, *, revisable: bool
    ) -> None:
        """`age` turns MAC into vol%."""
        self._log = _Log() if revisable else None
        self._settings = settings
        self._start(record, age)

    def attach(self, plan: GasPlan) -> None:
        self._note(plan)
        self.tracker.attach(plan)

    def measure(self, times: Floats, values: Floats) -> list[GasLevel]:
        if log := self._log:
            log.gas_times.extend(times.tolist())
            log.gas_values.extend(values.tolist())
            log.add(_Measured(len(log.gas_times)))
        levels = []
        while self._waiting and len(later := np.flatnonzero(times >= self._waiting[0].time_s)):
            levels += self.tracker.measure(times[: later[0]], values[: later[0]])
            levels += self.enter_until(self._waiting[0].time_s)
            times, values = times[later[0] :], values[later[0] :]
        return levels + self.tracker.measure(times, values)

    def enter_in_turn(self, entry: GasEntry) -> list[GasLevel]:
        """Enter a version 1 recording's typed value as it arrives, unless it was edited."""
        self._note(entry)
        if original_key(entry) in self._edited_keys:
            return []
        return self.tracker.enter(entry.time_s, entry.percent)

    def enter_until(self, time_s: float) -> list[GasLevel]:
        levels = []
        while self._waiting and self._waiting[0].time_s <= time_s:
            entry = self._waiting.popleft()
            one_mac = AGENTS[self.tracker.agent].mac(self.tracker.age)
            percent = entry.percent if entry.mac is None else entry.mac * one_mac
            levels += self.tracker.enter(entry.time_s, percent)
        return levels

    def read(self, time_s: float) -> GasLevel:
        """Return the level for a reading. Call `enter_until` first, and `advance` afterwards."""
        level, log = self.tracker.at(time_s), self._log
        if log and (time_s not in log.times[-1:] or not isinstance(log.steps[-1], _Reached)):
            log.times.append(time_s)
            log.et.append(level.et)
            log.ce.append(level.ce)
            log.add(_Reached(self._position_s, len(log.times)))
        return level

    def advance(self, position_s: float) -> list[GasLevel]:
        self._position_s = position_s
        if log := self._log:
            log.add(_Reached(position_s, len(log.times)))
        self.tracker.forget_before(position_s)
        return self.tracker.advance(position_s - _GAS_DELAY_S)

    def columns(self, course: DrugCourse) -> tuple[Floats, dict[str, Floats]]:
        """Return the times of the readings so far, and their concentrations under this course."""
        log = self._log or _Log()
        times, et = np.array(log.times), np.array(log.et)
        return times, {"et": et, "ce": np.array(log.ce), **course.columns(times, et)}

    def revise(self, record: CaseRecord, age: float) -> list[GasLevel] | None:
        """Compute every level again, as if this record had been known. None if none changes."""
        if (self._edits, self.tracker.age) == (_gas_edits(record), age):
            return None
        assert self._log is not None
        old, self._log = self._log, _Log()
        self._start(record, age)
        levels: list[GasLevel] = []
        measured = read = 0
        for step in old.steps:
            match step:
                case GasPlan():
                    self.attach(step)
                case GasEntry():
                    levels += self.enter_in_turn(step)
                case _Measured(end):
                    columns = old.gas_times[measured:end], old.gas_values[measured:end]
                    levels += self.measure(*map(np.array, columns))
                    measured = end
                case _Reached(position_s, end):
                    levels += self.enter_until(max([position_s, *old.times[read:end]]))
                    for time_s in old.times[read:end]:
                        self.read(time_s)
                    levels += self.advance(position_s)
                    read = end
        return levels

    def _start(self, record: CaseRecord, age: float) -> None:
        self.tracker = GasTracker(self._settings, age)
        self._edits = _gas_edits(record)
        typed, self._edited_keys = self._edits
        self._waiting = deque(typed)
        self._position_s = 0.0

    def _note(self, step: GasPlan | GasEntry) -> None:
        if self._log:
            self._log.add(step)


def _gas_edits(record: CaseRecord) -> tuple[list[GasEntry], set[str]]:
    """List the typed values that edits gave, and the file's own that edits replaced."""
    edited = record.edited_keys
    typed = [
        entry
        for key, entry in record.entries.items()
        if isinstance(entry, GasEntry) and key in edited
    ]
    return typed, {key for key in edited if isinstance(record.originals.get(key), GasEntry)}


def revise(
    gas: GasLog, record: CaseRecord, before: DrugCourse, after: DrugCourse, position_s: float
) -> list[Revision]:
    """Bring `gas` up to the record. Empty if the edit has no bearing on a concentration."""
    old_gas = copy.copy(gas)  # Revising starts a new log, so this keeps the old one.
    levels = gas.revise(record, after.mac_age)
    if levels is None and before is after:
        return []
    (_, old), (times, new) = old_gas.columns(before), gas.columns(after)
    differs = np.zeros(len(times), dtype=bool)
    for name, values in new.items():
        differs |= (values != old[name]) & ~(np.isnan(values) & np.isnan(old[name]))
    # With nothing changed so far, it starts just after the last reading.
    unchanged_s = times.max(initial=position_s) + 1e-6
    from_s = float(times[differs].min(initial=unchanged_s)) - 1e-7
    rows = np.flatnonzero(times >= from_s)
    rows = rows[np.argsort(times[rows], kind="stable")]
    return [Revision(from_s, times[rows], {name: new[name][rows] for name in new}, levels)]
