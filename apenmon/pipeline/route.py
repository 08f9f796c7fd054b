"""One plan's way from stamped chunks, through the timeline, into its chain."""

import math
from concurrent.futures import Executor

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.streams import Chunk
from apenmon.pipeline.chain import Chain
from apenmon.pipeline.eeg.chain import EegChain
from apenmon.pipeline.heart.chain import HeartChain
from apenmon.pipeline.outputs import Beat, Notice, Output
from apenmon.pipeline.plan import SignalPlan
from apenmon.signals.timeline import Run, Timeline


def make_chain(
    plan: SignalPlan, settings: Settings, *, details: bool = False, executor: Executor | None = None
) -> Chain:
    if plan.kind == "eeg":
        return EegChain(plan, settings, details=details, executor=executor)
    return HeartChain(plan, settings, details=details)


class Route:
    def __init__(
        self,
        plan: SignalPlan,
        settings: Settings,
        *,
        details: bool,
        executor: Executor | None,
        not_before_s: float = -math.inf,
        until_s: float = math.inf,
    ) -> None:
        self.plan = plan
        self.chain = make_chain(plan, settings, details=details, executor=executor)
        self._timeline = (
            None
            if plan.kind == "rr"
            else Timeline(plan.rate, exact=plan.exact_times, not_before_s=not_before_s)
        )
        self._until_s = until_s
        self._doubted = False
        self.end_s = not_before_s
        """How far the signal has come."""

    def push(self, chunk: Chunk, offset: float) -> list[Output]:
        with np.errstate(invalid="ignore"):
            samples = np.asarray(chunk.samples[:, list(self.plan.columns)], dtype=np.float64)
        if self._timeline is not None:
            runs = self._timeline.push(chunk.times, offset, samples)
            return self._follow(runs) + self._doubt_rate(self._timeline)
        outputs = self.chain.push(chunk.times + offset, samples)
        beat_times = (output.time_s for output in outputs if isinstance(output, Beat))
        self.end_s = max(beat_times, default=self.end_s)
        return outputs

    def interrupt(self) -> list[Output]:
        outputs = self._flush()
        return outputs + self.chain.interrupt(self.end_s) if math.isfinite(self.end_s) else outputs

    def finish(self) -> list[Output]:
        return self._flush() + self.chain.finish()

    def _doubt_rate(self, timeline: Timeline) -> list[Output]:
        if self._doubted or (stamped := timeline.stamped_rate) is None:
            return []
        self._doubted = True
        text = (
            f"The stamps of {self.plan.leads[0].label} imply {stamped:.4g} Hz, not "
            f"{self.plan.rate:g} Hz. If they are right, pass that rate with --rate."
        )
        return [Notice(text, warning=True)]

    def _flush(self) -> list[Output]:
        return [] if self._timeline is None else self._follow(self._timeline.flush())

    def _follow(self, runs: list[Run]) -> list[Output]:
        outputs: list[Output] = []
        for run in runs:
            if wanted := int(np.searchsorted(run.times, self._until_s - 1e-6)):
                if run.after_hole:
                    outputs += self.chain.interrupt(self.end_s)
                outputs += self.chain.push(run.times[:wanted], run.samples[:wanted])
            self.end_s = float(run.times[-1]) + 1 / self.plan.rate
        return outputs
