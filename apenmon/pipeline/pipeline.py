"""Turns events into outputs. Live, replay and batch all run this."""

import copy
import math
from collections.abc import Iterable
from concurrent.futures import Executor

import numpy as np

from apenmon.core.messages import InputError
from apenmon.core.plan import GasPlan, SignalPlan
from apenmon.core.streams import Kind
from apenmon.drugs.gas import GasLevel, GasTracker
from apenmon.entropy.settings import WHOLE_EPOCH_REFUSAL
from apenmon.pipeline.concentrations import DrugStage, GasLog, revise
from apenmon.pipeline.events import (
    AttachStream,
    Event,
    Output,
    Samples,
    SettingsChange,
    SettingsMarker,
)
from apenmon.pipeline.patient_check import PatientCheck
from apenmon.pipeline.plugin_measures import PluginMeasures
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.recorded import RecordedValues
from apenmon.pipeline.route import BlankRunner, SignalRunner
from apenmon.pipeline.settings import Settings
from apenmon.pipeline.whole_heart import WholeHeart
from apenmon.record.case_record import CaseRecord, Facts
from apenmon.record.entries import GasEntry

# A number in a signal's own stream counts this much later, when its sample has surely arrived.
_SAME_STREAM_LAG_S = 0.25
_MAX_OVERRUN_S = 130.0


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        measures: PluginMeasures,
        *,
        details: bool = False,
        raw_traces: bool = False,
        executor: Executor | None = None,
        until_s: float = math.inf,
        facts: Facts | None = None,
        whole_heart: WholeHeart | None = None,
        revisable: bool = False,
    ) -> None:
        """`facts` default to those in the settings. Only if `revisable` can they change."""
        self.settings = settings
        self.facts = facts or Facts(patient_in_settings=settings.patient.as_patient())
        self.drugs = DrugStage(settings, self.facts)
        self.check = PatientCheck(self.facts.record, revisable=revisable)
        self._whole_heart = whole_heart
        self.position_s = 0.0
        """The latest time that any signal has reached."""
        self._until_s, self._has_ended = until_s, False
        self._measures = measures
        self._details, self._raw_traces = details, raw_traces
        self._executor = executor
        self._runners: list[SignalRunner | BlankRunner] = []
        self._gas_plan: GasPlan | None = None
        self.recorded = RecordedValues()
        self.gas_log = GasLog(settings.gas, self.facts, revisable=revisable)

    @property
    def record(self) -> CaseRecord:
        return self.facts.record

    @property
    def gas(self) -> GasTracker:
        return self.gas_log.tracker

    @property
    def plans(self) -> list[SignalPlan]:
        return [runner.plan for runner in self._runners]

    @property
    def done(self) -> bool:
        """Every signal has reached `until_s`, or one is so far past it that the rest are lost."""
        ends = [runner.end_s + 1e-6 - self._until_s for runner in self._runners]
        return bool(ends) and (min(ends) >= 0 or max(ends) >= _MAX_OVERRUN_S)

    def handle(self, event: Event) -> list[Output]:
        match event:
            case Samples():
                return self._push(event)
            case AttachStream():
                return self._enrich_all(self._attach(event))
            case GasEntry():
                return [*self.gas_log.enter_in_turn(event)]
            case CaseRecord():
                return self._change_record(event)
            case SettingsChange():
                return self._enrich_all(self._apply_settings(event))
            case _:
                return [event]

    def finish(self) -> list[Output]:
        outputs = self._enrich_all([last for runner in self._runners for last in runner.finish()])
        if (whole_heart := self._whole_heart) is not None:
            self._whole_heart = None
            outputs += self._enrich_all(whole_heart.finish())
        self._has_ended = True
        outputs += self.recorded.rows_until(min(self._until_s, self.recorded.end_s))
        return [*outputs, *self.check.update(self.drugs.course, ended=True)]

    def copy(self) -> "Pipeline":
        """Make an independent pipeline in the same state."""
        shared = (self._executor, self._measures, self.settings, self.facts)
        return copy.deepcopy(self, {id(thing): thing for thing in shared})

    def with_concentrations(self, reading: Reading) -> Reading:
        """Return a recent reading with its concentrations as they are known now."""
        return reading.replace(**self.drugs.columns_of(reading, self.gas.at(reading.time_s)))

    def gas_at(self, time_s: float) -> GasLevel:
        """Return the gas at a recent time, with N2O in its MAC."""
        return self.drugs.with_n2o(self.gas.at(time_s))

    def _change_record(self, record: CaseRecord) -> list[Output]:
        """Take an edited record. Left-out ranges and edited beats count only for later streams."""
        self.facts, before = self.facts.with_record(record), self.drugs.course
        self.drugs.set_facts(self.facts)
        revisions = revise(self.gas_log, self.facts, before, self.drugs.course, self.position_s)
        self.check.set_record(record)
        standing = self.check.update(self.drugs.course, ended=self._has_ended)
        return [record, *self.drugs.take_outputs(), *standing, *revisions]

    def _attach(self, event: AttachStream) -> list[Output]:
        if any(self.settings.section_for(plan.kind).whole_epoch for plan in event.signals):
            raise InputError(WHOLE_EPOCH_REFUSAL)
        if event.gas is not None:
            self._gas_plan = event.gas
            self.gas_log.attach(event.gas)
            self.drugs.attach_gas(event.gas)
        elif self._gas_plan is not None and self._gas_plan.key == event.key:
            self._gas_plan = None
        old = {runner.plan: runner for runner in self._runners if runner.plan.key == event.key}
        outputs = [output for runner in old.values() for output in runner.interrupt()]
        reached_s = max((runner.end_s for runner in old.values()), default=-math.inf)
        added = [self._runner_for(plan, reached_s) for plan in event.signals if plan not in old]
        kept = [one for one in self._runners if one.plan not in old or one.plan in event.signals]
        self._runners = added + kept
        self._runners.sort(key=lambda runner: (runner.plan.kind != "eeg", runner.plan.key))
        outputs += self.recorded.attach(event.key, event.recorded)
        return outputs + self._rule_warnings(runner.plan.kind for runner in added)

    def _runner_for(self, plan: SignalPlan, not_before_s: float) -> SignalRunner | BlankRunner:
        if plan.problem:
            return BlankRunner(plan, not_before_s)
        runner = SignalRunner(
            plan,
            self.settings,
            executor=self._executor,
            not_before_s=not_before_s,
            until_s=self._until_s,
            details=self._details,
            raw_traces=self._raw_traces,
        )
        runner.apply_edits(self.record)
        return runner

    def _push(self, event: Samples) -> list[Output]:
        outputs: list[Output] = []
        runners = [runner for runner in self._runners if runner.plan.key == event.key]
        self.recorded.forget_before(self.position_s)
        lag_s = _SAME_STREAM_LAG_S if runners else 0.0
        self.recorded.push(event.key, event.chunk, event.offset + lag_s)
        if self._gas_plan is not None and self._gas_plan.key == event.key:
            columns = [part.column for part in self._gas_plan.parts]
            values = np.asarray(event.chunk.samples[:, columns], dtype=np.float64)
            outputs += self.gas_log.measure(event.chunk.times + event.offset, values)
            self.drugs.measure_n2o(self._gas_plan, event.chunk, event.offset)
        for runner in runners:
            outputs += runner.push(event.chunk, event.offset)
            self.position_s = max(self.position_s, min(runner.end_s, self._until_s))
        outputs += self.gas_log.enter_until(self.position_s)
        outputs = [*self._enrich_all(outputs), *self.gas_log.advance(self.position_s)]
        return [*outputs, *self.recorded.rows_until(self.position_s - _SAME_STREAM_LAG_S)]

    def _apply_settings(self, event: SettingsChange) -> list[Output]:
        before, self.settings = self.settings, event.settings
        markers: dict[Kind, SettingsMarker] = {}
        for runner in self._runners:
            kind = runner.plan.kind
            old, new = (dict(settings.section_for(kind)) for settings in (before, self.settings))
            changed = {key: value for key, value in new.items() if value != old[key]}
            if changed:
                if isinstance(runner, SignalRunner):
                    runner.chain.apply_settings(self.settings)
                items = (f"{key} = {value}" for key, value in changed.items() if value is not None)
                note = f"{kind.upper()}: {', '.join(items) or 'tolerance off'}"
                markers[kind] = SettingsMarker(event.time_s, note, kind, frozenset(changed))
        return [*markers.values(), *self._rule_warnings(markers)]

    def _rule_warnings(self, kinds: Iterable[Kind]) -> list[Output]:
        warnings = dict.fromkeys(self.settings.section_for(kind).rule_warning for kind in kinds)
        return [warning for warning in warnings if warning]

    def _enrich_all(self, outputs: list[Output]) -> list[Output]:
        """Add the columns that no chain computes. Drop outputs after `until_s`."""
        if self._whole_heart is not None:
            outputs = self._whole_heart.take(outputs)
        outputs = [one for one in outputs if getattr(one, "time_s", 0.0) <= self._until_s]
        # In a pass of their own, as a plugin drives the rest out of the processor's caches.
        extras = [self._extras(one) for one in outputs if isinstance(one, Reading)][::-1]
        completed: list[Output] = []
        for output in outputs:
            if isinstance(output, Reading):
                completed += self.check.take(output, self.drugs.course)
                output = self._enrich(self.check.standing.apply(output), extras.pop())
                completed += self.recorded.rows_until(output.time_s, output.bsr)
            completed.append(output)
        return [*self.drugs.take_outputs(), *completed, *self._measures.take_notices()]

    def _extras(self, reading: Reading) -> dict[str, float]:
        if not self._measures.labels or reading.quality in ("flat", "gap") or reading.epoch is None:
            return {}
        section = self.settings.section_for(reading.kind)
        return self._measures.compute(reading.epoch, section.rate_hz if section.epoch_s else 0.0)

    def _enrich(self, reading: Reading, extras: dict[str, float]) -> Reading:
        added = self.drugs.columns_of(reading, self.gas_log.read(reading.time_s))
        if recorded := self.recorded.at(reading.time_s, reading.bsr):
            added["recorded"] = recorded
        if extras:
            added["extras"] = extras
        return reading.replace(**added) if added else reading
