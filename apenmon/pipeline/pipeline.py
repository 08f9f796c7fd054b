"""Events in, outputs out. Live, replay and batch all run this."""

import copy
import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.streams import Marker
from apenmon.pipeline.drugs.gas import GasTracker
from apenmon.pipeline.events import Attach, Event, Retune, Samples, TypedGas
from apenmon.pipeline.outputs import Output
from apenmon.pipeline.plan import GasPlan, SignalPlan
from apenmon.pipeline.plugin_measures import Measures
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.route import Route

# Gas may arrive this much after the signal of the same moment and still be drawn in its place.
_GAS_PATIENCE_S = 2.0
_STRAGGLER_S = 130.0


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        measures: Measures,
        *,
        details: bool = False,
        executor: Executor | None = None,
        until_s: float = math.inf,
    ) -> None:
        self.settings = settings
        self.gas = GasTracker(settings.gas)
        self.position_s = 0.0
        """The furthest that any signal has come."""
        self._until_s = until_s
        self._measures = measures
        self._details = details
        self._executor = executor
        self._routes: list[Route] = []
        self._gas_plan: GasPlan | None = None

    @property
    def plans(self) -> list[SignalPlan]:
        return [route.plan for route in self._routes]

    @property
    def done(self) -> bool:
        """Every signal has reached `until_s`, or one is so far past it that the rest are lost."""
        ends = [route.end_s + 1e-6 - self._until_s for route in self._routes]
        return bool(ends) and (min(ends) >= 0 or max(ends) >= _STRAGGLER_S)

    def handle(self, event: Event) -> list[Output]:
        match event:
            case Samples():
                return self._push(event)
            case Attach():
                return self._complete(self._attach(event))
            case TypedGas():
                return [*self.gas.enter(event.time_s, event.percent)]
            case Retune():
                return self._complete(self._retune(event))
            case _:
                return [event]

    def finish(self) -> list[Output]:
        return self._complete([output for route in self._routes for output in route.finish()])

    def copy(self) -> "Pipeline":
        """An independent pipeline in the same state."""
        shared = (self._executor, self._measures, self.settings)
        return copy.deepcopy(self, {id(thing): thing for thing in shared})

    def _attach(self, event: Attach) -> list[Output]:
        if event.gas is not None:
            self._gas_plan = event.gas
            self.gas.attach(event.gas)
        elif self._gas_plan is not None and self._gas_plan.key == event.key:
            self._gas_plan = None
        old = {route.plan: route for route in self._routes if route.plan.key == event.key}
        outputs = [output for route in old.values() for output in route.interrupt()]
        reached_s = max((route.end_s for route in old.values()), default=-math.inf)
        fresh = [
            Route(
                plan,
                self.settings,
                details=self._details,
                executor=self._executor,
                not_before_s=reached_s,
                until_s=self._until_s,
            )
            for plan in event.signals
            if plan not in old
        ]
        self._routes = fresh + [
            route
            for route in self._routes
            if route.plan.key != event.key or route.plan in event.signals
        ]
        self._routes.sort(key=lambda route: (route.plan.kind != "eeg", route.plan.key))
        return outputs

    def _push(self, event: Samples) -> list[Output]:
        outputs: list[Output] = []
        if self._gas_plan is not None and self._gas_plan.key == event.key:
            values = np.asarray(event.chunk.samples[:, self._gas_plan.column], dtype=np.float64)
            outputs += self.gas.measure(event.chunk.times + event.offset, values)
        for route in self._routes:
            if route.plan.key == event.key:
                outputs += route.push(event.chunk, event.offset)
                self.position_s = max(self.position_s, min(route.end_s, self._until_s))
        outputs = self._complete(outputs)
        self.gas.forget_before(self.position_s)
        return [*outputs, *self.gas.advance(self.position_s - _GAS_PATIENCE_S)]

    def _retune(self, event: Retune) -> list[Output]:
        before, self.settings = self.settings, event.settings
        outputs: list[Output] = []
        notes: dict[str, None] = {}
        for route in self._routes:
            kind = route.plan.kind
            old, new = (dict(settings.entropy_for(kind)) for settings in (before, self.settings))
            changed = {key: value for key, value in new.items() if value != old[key]}
            if changed:
                outputs += route.chain.retune(self.settings)
                told = (f"{key} = {value}" for key, value in changed.items() if value is not None)
                notes[f"{kind.upper()}: {', '.join(told) or 'tolerance off'}"] = None
        return outputs + [Marker(event.time_s, note) for note in notes]

    def _complete(self, outputs: list[Output]) -> list[Output]:
        """Add what the chains do not know: concentration, and the plugins' measures."""
        completed = [
            self._complete_reading(output) if isinstance(output, Reading) else output
            for output in outputs
            if getattr(output, "time_s", 0.0) <= self._until_s
        ]
        return [*completed, *self._measures.take_notices()]

    def _complete_reading(self, reading: Reading) -> Reading:
        level = self.gas.at(reading.time_s)
        if not math.isnan(level.et):
            reading = replace(reading, et=level.et, ce=level.ce)
        measurable = reading.quality not in ("flat", "gap")
        if self._measures.labels and measurable and reading.epoch is not None:
            extras = self._measures.compute(reading.epoch, self._epoch_rate(reading))
            reading = replace(reading, extras=extras)
        return reading

    def _epoch_rate(self, reading: Reading) -> float:
        if reading.kind == "eeg":
            return self.settings.eeg.rate_hz
        return self.settings.heart.rate_hz if self.settings.heart.series == "rate" else 0.0
