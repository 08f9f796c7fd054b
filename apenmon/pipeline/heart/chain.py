"""The stages for ECG and RR intervals: beats, labels, epochs and readings."""

from collections.abc import Sequence

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.streams import Floats
from apenmon.pipeline.heart.beat_edits import BeatEditor
from apenmon.pipeline.heart.beat_events import BeatGap, BeatInput
from apenmon.pipeline.heart.ecg_input import EcgInput
from apenmon.pipeline.heart.readings import HeartReadings
from apenmon.pipeline.heart.rr_input import RrInput
from apenmon.pipeline.outputs import Output, Trace
from apenmon.pipeline.plan import SignalPlan
from apenmon.record.entries import BeatEntry
from apenmon.signals.heart.ecg_holes import LONGEST_HOLE_S


class HeartChain:
    """A `Chain` for the kinds "ecg" and "rr". Each lead is followed on its own."""

    def __init__(self, plan: SignalPlan, settings: Settings, *, details: bool = False) -> None:
        self._plan = plan
        self.bridge_s = LONGEST_HOLE_S if plan.kind == "ecg" else 0.0
        self._traced = details and plan.kind == "ecg"
        self._leads: list[tuple[BeatInput, HeartReadings]] = []
        for lead in plan.leads:
            source: BeatInput
            if plan.kind == "ecg":
                source = EcgInput(plan.rate, settings.heart, lead.label)
            else:
                source = RrInput(
                    plan.unit_of(lead), settings.heart, lead.label, exact_times=plan.exact_times
                )
            readings = HeartReadings(lead.label, plan.kind, settings.heart, source)
            self._leads.append((source, readings))

    def edit_beats(self, edits: Sequence[BeatEntry]) -> None:
        """Before the first sample."""
        for lead, (source, _) in zip(self._plan.leads, self._leads, strict=True):
            if isinstance(source, EcgInput):
                source.editor = BeatEditor([edit for edit in edits if edit.channel == lead.label])

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        if not len(times):
            return []
        derived = self._plan.derive_leads(np.asarray(samples, dtype=np.float64))
        outputs: list[Output] = []
        for lead, values, (source, readings) in zip(
            self._plan.leads, derived.T, self._leads, strict=True
        ):
            if self._traced:
                drawn = np.where(np.isfinite(values), values, np.nan)
                outputs.append(Trace(lead.label, "ecg", times, drawn, self._plan.unit_of(lead)))
            for event in source.push(times, values):
                outputs += readings.take(event)
        return outputs

    def interrupt(self, time_s: float) -> list[Output]:
        return self._stop(time_s, BeatGap(round(time_s, 6), "the signal broke off"))

    def finish(self) -> list[Output]:
        return self._stop(0.0)

    def apply_settings(self, settings: Settings) -> list[Output]:
        for _, readings in self._leads:
            readings.apply_settings(settings.heart)
        return []

    def _stop(self, time_s: float, *then: BeatGap) -> list[Output]:
        outputs: list[Output] = []
        for source, readings in self._leads:
            for event in [*source.stop(time_s), *then]:
                outputs += readings.take(event)
        return outputs
