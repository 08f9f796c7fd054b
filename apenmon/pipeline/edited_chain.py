"""Applies the record to a chain: ranges that are left out become gaps, and beats are mended."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from apenmon.config.settings import Settings
from apenmon.core.streams import Floats
from apenmon.pipeline.heart.chain import HeartChain
from apenmon.pipeline.outputs import Output, Waiting
from apenmon.pipeline.plan import SignalPlan
from apenmon.pipeline.route import Chain
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import BeatEntry, LeftOut


def edited_chain(chain: Chain, plan: SignalPlan, record: CaseRecord) -> Chain:
    if isinstance(chain, HeartChain) and (beats := record.of(BeatEntry)):
        chain.edit_beats(beats)
    ranges = record.of(LeftOut)
    return _LeftOutChain(chain, plan, ranges) if ranges else chain


class _LeftOutChain:
    """A `Chain` that passes on only the samples outside the ranges."""

    def __init__(self, chain: Chain, plan: SignalPlan, ranges: Sequence[LeftOut]) -> None:
        self.bridge_s = chain.bridge_s
        self._chain, self._plan, self._ranges = chain, plan, ranges
        self._is_inside, self._is_rr = False, plan.kind == "rr"
        self._last_s = np.inf

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        # A sample stands for the time since the last, so a range inside an RR interval cuts it.
        starts = np.append(min([self._last_s, *times[:1]]), times[:-1]) if self._is_rr else times
        self._last_s = float(times[-1]) if len(times) else self._last_s
        numbers = np.zeros(len(times), dtype=int)
        for number, one in enumerate(self._ranges, 1):
            numbers[(times >= one.time_s - 1e-6) & (starts < one.end_s - 1e-6)] = number
        changes = np.flatnonzero(np.diff(numbers)) + 1
        outputs: list[Output] = []
        for start, stop in pairwise([0, *changes.tolist(), len(times)] if len(times) else []):
            if not numbers[start]:
                outputs += self._chain.push(times[start:stop], samples[start:stop])
            elif not self._is_inside:
                one = self._ranges[numbers[start] - 1]
                outputs += self._chain.interrupt(one.time_s)
                outputs += [Waiting(one.time_s, lead.label, str(one)) for lead in self._plan.leads]
            self._is_inside = bool(numbers[start])
        return outputs

    def interrupt(self, time_s: float) -> list[Output]:
        return [] if self._is_inside else self._chain.interrupt(time_s)

    def finish(self) -> list[Output]:
        return self._chain.finish()

    def apply_settings(self, settings: Settings) -> list[Output]:
        return self._chain.apply_settings(settings)
