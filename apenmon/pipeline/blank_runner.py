"""Stands in for a signal that cannot be trusted."""

import math

import numpy as np

from apenmon.core.streams import Chunk
from apenmon.pipeline.outputs import Output
from apenmon.pipeline.plan import SignalPlan
from apenmon.pipeline.reading import Reading


class BlankRunner:
    """Gives a blank with the plan's problem each second. Time follows the stamps, not the count."""

    def __init__(self, plan: SignalPlan, not_before_s: float) -> None:
        self.plan = plan
        self.end_s = max(not_before_s, 0.0)
        self._last_stamp_s = -math.inf

    def push(self, chunk: Chunk, offset: float) -> list[Output]:
        stamps = np.append(self._last_stamp_s, chunk.times[np.isfinite(chunk.times)] + offset)
        self._last_stamp_s = float(stamps[-1])
        # A stamp counts once the next bears it out, so that one of garbage moves nothing.
        reached = np.maximum.accumulate(np.append(self.end_s, np.minimum(stamps[:-1], stamps[1:])))
        self.end_s = float(reached[-1])
        plan = self.plan
        return [
            Reading(second, lead.label, plan.kind, "gap", reason=plan.problem)
            for second in np.unique(np.floor(reached))[1:].tolist()
            for lead in plan.leads
        ]

    def interrupt(self) -> list[Output]:
        return []

    def finish(self) -> list[Output]:
        return []
