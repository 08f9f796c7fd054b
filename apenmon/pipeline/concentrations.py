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
from apenmon.drugs.agents import AGENT_CODES, N2O
from apenmon.drugs.course import DrugCourse, HeldSeries
from apenmon.drugs.gas import N2O_LOST, GasLevel, GasTracker, age_for_mac, n2o_in_mac
from apenmon.drugs.patient import Patient
from apenmon.drugs.settings import GasSettings
from apenmon.pipeline.events import Output, Revision
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import Facts, original_key
from apenmon.record.entries import GasEntry

N2O_HOLD_S = 60.0
# Gas may arrive this much after the signal of the same moment and still be drawn in its place.
_GAS_DELAY_S = 2.0


class DrugStage:
    def __init__(self, settings: Settings, facts: Facts) -> None:
        self._settings = settings.drugs
        self.course = DrugCourse(facts.drugs)
        self.set_facts(facts)
        self._announced: DrugCourse | None = None
        self._said: set[Message] = set()

    def set_facts(self, facts: Facts) -> None:
        self._change(
            entered=tuple(facts.record.doses),
            patient=facts.patient,
            propofol_model=facts.setup.propofol_model or self._settings.propofol_model,
            tci=facts.setup.tci or self._settings.tci,
            pump_model=facts.record.setup.propofol_model,
        )

    def attach_gas(self, plan: GasPlan) -> None:
        sources = self.course.sources
        if plan.n2o is not None and sources.n2o is None:
            self._change(sources=replace(sources, n2o=HeldSeries(N2O_HOLD_S)))

    def measure_n2o(self, plan: GasPlan, chunk: Chunk, offset: float) -> None:
        if plan.n2o is not None and (series := self.course.sources.n2o) is not None:
            column, scale = plan.n2o
            percent = np.asarray(chunk.samples[:, column], dtype=np.float64) * scale
            series.extend(chunk.times + offset, N2O.possible(percent))

    def with_n2o(self, level: GasLevel) -> GasLevel:
        """Add N2O's share to a level's MAC."""
        if math.isnan(level.mac) or level.has_n2o:
            return level
        if not (percent := self.course.n2o(np.array([level.time_s]))).any():
            return level
        mac = level.mac + n2o_in_mac(percent, self.course.patient).item()
        problem = N2O_LOST if math.isnan(percent[0]) else age_for_mac(self.course.patient)[1]
        return replace(level, mac=mac, has_n2o=True, mac_problem=problem)

    def columns_of(self, reading: Reading, level: GasLevel) -> dict[str, Any]:
        """Return what this gas, and the intravenous drugs as they are now, change in a reading."""
        now = (level.et, level.mac)
        before = (reading.et, reading.mac, reading.propofol_ce, reading.remifentanil_ce)
        if not self.course.drugs and all(map(math.isnan, now + before)):
            return {}
        numbers: dict[str, Any] = {"propofol_ce": math.nan, "remifentanil_ce": math.nan}
        if self.course.drugs:
            columns = self.course.columns(np.array([reading.time_s]))
            numbers = {name: values.item() for name, values in columns.items()}
        numbers |= {"et": level.et, "ce": level.ce, "mac": self.with_n2o(level).mac}
        return numbers | {"agent": _agent_of_row(level)}

    def take_outputs(self) -> list[Output]:
        """Return the course if it has changed, with what the user has not yet been told of it."""
        course = self.course
        if course is self._announced:
            return []
        self._announced = course
        notices = course.describe()
        new = [notice for notice in notices if notice not in self._said]
        self._said = set(notices)
        return [course, *new]

    def _change(self, **changes: Any) -> None:
        if any(getattr(self.course, name) != value for name, value in changes.items()):
            self.course = replace(self.course, **changes)


def _agent_of_row(level: GasLevel) -> str:
    return "" if math.isnan(level.et) and math.isnan(level.mac) else level.agent


class _GasFacts(NamedTuple):
    """All in a case's facts that bears on the gas."""

    typed: list[GasEntry]
    """The typed values that edits gave."""
    replaced_keys: set[str]
    """The file's own typed values that edits replaced."""
    agent: str | None
    patient: Patient

    @classmethod
    def of(cls, facts: Facts, settings: GasSettings) -> Self:
        record = facts.record
        now, in_file = record.by_key(GasEntry), record.in_file
        edited = {edit.key for edit in record.edits if now.get(edit.key) != in_file.get(edit.key)}
        return cls(
            [entry for key, entry in now.items() if key in edited],
            {key for key in edited if isinstance(in_file.get(key), GasEntry)},
            facts.setup.agent or settings.agent,
            Patient(age=facts.patient.age),
        )


class _Measured(NamedTuple):
    end: int
    """How many rows had been measured by then."""


class _Reached(NamedTuple):
    position_s: float
    end: int
    """How many readings had been made by then."""


class _Log:
    """What the tracker was given, in order. A reading knew only of the gas that came before it."""

    def __init__(self) -> None:
        self.steps: list[GasPlan | GasEntry | _Measured | _Reached] = []
        self.gas_times, self.gas_values = array("d"), array("d")
        """The values are those of each row in turn, which has one for each agent."""
        self.times, self.levels = array("d"), array("d")
        """For each reading in turn: et, ce, mac, the agent's code, and whether mac has N2O."""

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

    def __init__(self, settings: GasSettings, facts: Facts, *, revisable: bool) -> None:
        self._log = _Log() if revisable else None
        self._settings = settings
        self._start(_GasFacts.of(facts, settings))

    def attach(self, plan: GasPlan) -> None:
        self._note(plan)
        self.tracker.attach(plan)

    def measure(self, times: Floats, values: Floats) -> list[GasLevel]:
        """`values` has a column for each part of the attached plan."""
        if log := self._log:
            log.gas_times.extend(times.tolist())
            log.gas_values.extend(values.ravel().tolist())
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
        return [] if original_key(entry) in self._facts.replaced_keys else self._enter(entry)

    def enter_until(self, time_s: float) -> list[GasLevel]:
        levels = []
        while self._waiting and self._waiting[0].time_s <= time_s:
            levels += self._enter(self._waiting.popleft())
        return levels

    def read(self, time_s: float) -> GasLevel:
        """Return the level for a reading. Call `enter_until` first, and `advance` afterwards."""
        level, log = self.tracker.at(time_s), self._log
        if log and (time_s not in log.times[-1:] or not isinstance(log.steps[-1], _Reached)):
            log.times.append(time_s)
            code = AGENT_CODES.index(_agent_of_row(level)) or math.nan
            log.levels.extend((level.et, level.ce, level.mac, code, level.has_n2o))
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
        times = np.array(log.times)
        et, ce, mac, agent, has_n2o = np.array(log.levels).reshape(-1, 5).T
        mac = mac + np.where(has_n2o, 0.0, n2o_in_mac(course.n2o(times), course.patient))
        return times, {"et": et, "ce": ce, "mac": mac, "agent": agent, **course.columns(times)}

    def revise(self, facts: Facts) -> list[GasLevel] | None:
        """Compute every level again, as if these facts had been known. None if none changes."""
        if (gas_facts := _GasFacts.of(facts, self._settings)) == self._facts:
            return None
        assert self._log is not None
        old, self._log = self._log, _Log()
        self._start(gas_facts)
        levels: list[GasLevel] = []
        measured = taken = width = read = 0
        for step in old.steps:
            match step:
                case GasPlan():
                    self.attach(step)
                    width = len(step.parts)
                case GasEntry():
                    levels += self.enter_in_turn(step)
                case _Measured(end):
                    times = np.array(old.gas_times[measured:end])
                    values = np.array(old.gas_values[taken : taken + width * len(times)])
                    levels += self.measure(times, values.reshape(len(times), width))
                    measured, taken = end, taken + len(values)
                case _Reached(position_s, end):
                    levels += self.enter_until(max([position_s, *old.times[read:end]]))
                    for time_s in old.times[read:end]:
                        self.read(time_s)
                    levels += self.advance(position_s)
                    read = end
        return levels

    def _start(self, facts: _GasFacts) -> None:
        self.tracker = GasTracker(self._settings, facts.agent, facts.patient)
        self._facts = facts
        self._waiting = deque(facts.typed)
        self._position_s = 0.0

    def _enter(self, entry: GasEntry) -> list[GasLevel]:
        steady = bool(entry.steady)
        return self.tracker.enter(entry.time_s, *entry.as_typed, entry.agent, steady=steady)

    def _note(self, step: GasPlan | GasEntry) -> None:
        if self._log:
            self._log.add(step)


def revise(
    gas: GasLog, facts: Facts, before: DrugCourse, after: DrugCourse, position_s: float
) -> list[Revision]:
    """Bring `gas` up to the facts. Empty if the edit has no bearing on a concentration."""
    old_gas = copy.copy(gas)  # Revising starts a new log, so this keeps the old one.
    levels = gas.revise(facts)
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
