"""Gives a planned signal's samples even times, splits them at gaps, and feeds its chain."""

import heapq
import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from apenmon.core.messages import Message, as_message
from apenmon.core.plan import Lead, SignalPlan
from apenmon.core.streams import Chunk, Floats
from apenmon.heart.beats import Beat
from apenmon.pipeline.eeg import EegChain
from apenmon.pipeline.events import Output, Trace, Waiting
from apenmon.pipeline.heart import HeartChain
from apenmon.pipeline.reading import Reading
from apenmon.pipeline.settings import Settings
from apenmon.record.case_record import CaseRecord
from apenmon.record.entries import BeatEntry, LeftOut
from apenmon.timing.timeline import Segment, Timeline


class Chain(Protocol):
    """Turns the samples of one `SignalPlan` into readings.

    How the samples are cut into calls never changes the readings or the beats.
    A chain can be copied with `copy.deepcopy`, which is how a replay seeks.
    """

    bridge_s: float
    """A gap up to this long is pushed as NaN instead of being reported by `interrupt`."""

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        """Process samples that follow the last without a gap. They may be NaN or infinite.

        `samples` has a column for each channel of the plan. In a regular stream
        `times` rise evenly; for RR intervals they are the source's own stamps.
        """

    def interrupt(self, time_s: float) -> list[Output]:
        """Report a gap in the signal from `time_s`. No epoch may span it."""

    def finish(self) -> list[Output]:
        """End the signal, and return any outputs that are still buffered."""

    def apply_settings(self, settings: Settings) -> None:
        """Change the epoch, hop, m, r, tolerance or definition, and restart the trend."""


def make_chain(
    plan: SignalPlan, settings: Settings, *, details: bool = False, executor: Executor | None = None
) -> Chain:
    if plan.kind == "eeg":
        return EegChain(plan, settings, details=details, executor=executor)
    return HeartChain(plan, settings, details=details)


def split_by_ranges(plan: SignalPlan, record: CaseRecord) -> dict[tuple[LeftOut, ...], SignalPlan]:
    """Group a plan's leads by the ranges that are left out of them."""
    ranges = record.of(LeftOut)
    groups: dict[tuple[LeftOut, ...], list[Lead]] = {}
    for lead in plan.leads:
        columns = (column for column in (lead.column, lead.reference) if column is not None)
        labels = {plan.channels[column].label for column in columns}
        own = tuple(span for span in ranges if not span.channels or labels & {*span.channels})
        groups.setdefault(own, []).append(lead)
    return {own: replace(plan, leads=tuple(leads)) for own, leads in groups.items()}


class SignalRunner:
    def __init__(
        self,
        plan: SignalPlan,
        settings: Settings,
        *,
        details: bool,
        executor: Executor | None,
        not_before_s: float = -math.inf,
        until_s: float = math.inf,
        raw_traces: bool = False,
    ) -> None:
        self.plan = plan
        self._raw_traces = raw_traces
        self._make_chain = partial(
            make_chain, settings=settings, details=details, executor=executor
        )
        self.chain: Chain = self._make_chain(plan)
        self._timeline: Timeline | None = None
        if plan.kind != "rr":
            self._timeline = Timeline(plan.rate, exact=plan.exact_times, not_before_s=not_before_s)
        self._until_s = until_s
        self._warned_of_rate = False
        self._running = False
        self.end_s = not_before_s
        """The time up to which the signal has been processed."""

    def apply_edits(self, record: CaseRecord) -> None:
        """Take the record's corrected beats and left-out ranges, before the first sample."""
        plans = split_by_ranges(self.plan, record)
        chains: list[Chain] = []
        for ranges, plan in plans.items():
            chain = self.chain if len(plans) == 1 else self._make_chain(plan)
            if isinstance(chain, HeartChain) and (beats := record.of(BeatEntry)):
                chain.edit_beats(beats)
            chains.append(_LeftOutChain(chain, plan, ranges) if ranges else chain)
        self.chain = chains[0] if len(chains) == 1 else _ChainsByLead(chains, self.plan)

    def push(self, chunk: Chunk, offset: float) -> list[Output]:
        with np.errstate(invalid="ignore"):
            samples = np.asarray(chunk.samples[:, list(self.plan.columns)], dtype=np.float64)
        if self._timeline is not None:
            segments = self._timeline.push(chunk.times, offset, samples)
            return self._feed_chain(segments) + self._warn_of_wrong_rate(self._timeline)
        outputs = self.chain.push(chunk.times + offset, samples)
        beat_times = (output.time_s for output in outputs if isinstance(output, Beat))
        self.end_s = max(beat_times, default=self.end_s)
        return outputs

    def interrupt(self) -> list[Output]:
        outputs = self._flush()
        self._running = False
        return outputs + self.chain.interrupt(self.end_s) if math.isfinite(self.end_s) else outputs

    def finish(self) -> list[Output]:
        return self._flush() + self.chain.finish()

    def _warn_of_wrong_rate(self, timeline: Timeline) -> list[Output]:
        if self._warned_of_rate or (stamped := timeline.stamped_rate) is None:
            return []
        self._warned_of_rate = True
        template = (
            "The stamps of {label} imply {stamped:.4g} Hz, not {rate:g} Hz. If they are "
            "right, give that rate with {--rate}."
        )
        facts = {"label": self.plan.leads[0].label, "stamped": stamped, "rate": self.plan.rate}
        return [Message("stamps_differ", template, severity="warning", **facts)]

    def _flush(self) -> list[Output]:
        return [] if self._timeline is None else self._feed_chain(self._timeline.flush())

    def _feed_chain(self, segments: list[Segment]) -> list[Output]:
        outputs: list[Output] = []
        for segment in map(self._bridge, segments):
            self._running = True
            if count := int(np.searchsorted(segment.times, self._until_s - 1e-6)):
                if segment.after_gap:
                    outputs += self.chain.interrupt(self.end_s)
                times, samples = segment.times[:count], segment.samples[:count]
                outputs += self._trace(times, samples) if self._raw_traces else []
                outputs += self.chain.push(times, samples)
            self.end_s = float(segment.times[-1]) + 1 / self.plan.rate
        return outputs

    def _trace(self, times: Floats, samples: Floats) -> list[Trace]:
        plan = self.plan
        return [
            Trace(lead.label, plan.kind, times, values, plan.unit_of(lead), is_raw=True)
            for lead, values in zip(plan.leads, plan.derive_leads(samples).T, strict=True)
        ]

    def _bridge(self, segment: Segment) -> Segment:
        """Turn a short gap before the segment into NaN samples at its start."""
        count, start_s = round(segment.missing_s * self.plan.rate), float(segment.times[0])
        is_short = 0 < count <= round(self.chain.bridge_s * self.plan.rate)
        if not (self._running and is_short and start_s - self.end_s < 2 * self.chain.bridge_s):
            return segment
        times = np.linspace(self.end_s, start_s, count, endpoint=False)
        hole = np.full((count, segment.samples.shape[1]), np.nan)
        return Segment(np.append(times, segment.times), np.vstack((hole, segment.samples)), False)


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
            Reading(second, lead.label, plan.kind, "gap", reason=as_message(plan.problem))
            for second in np.unique(np.floor(reached))[1:].tolist()
            for lead in plan.leads
        ]

    def interrupt(self) -> list[Output]:
        return []

    def finish(self) -> list[Output]:
        return []


class _LeftOutChain:
    """A `Chain` that passes on only the samples outside the ranges."""

    def __init__(self, chain: Chain, plan: SignalPlan, ranges: Sequence[LeftOut]) -> None:
        self.bridge_s = chain.bridge_s
        self._chain, self._plan, self._ranges = chain, plan, ranges
        self._is_inside, self._is_rr = False, plan.kind == "rr"
        self._last_s = np.inf
        self._firsts_s = np.array([one.time_s for one in ranges]) - 1e-6
        # A range that lies between two samples still parts them.
        shortest_s = 1 / plan.rate if plan.rate else 0.0
        self._ends_s = np.array([max(one.end_s, one.time_s + shortest_s) for one in ranges]) - 1e-6

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        if not len(times):
            return []
        # A sample stands for the time since the last, so a range inside an RR interval cuts it.
        starts = np.append(min(self._last_s, times[0]), times[:-1]) if self._is_rr else times
        self._last_s = float(times[-1])
        numbers = np.zeros(len(times), dtype=int)
        is_passed = (self._firsts_s > times.max()) | (self._ends_s <= starts.min())
        for index in np.flatnonzero(~is_passed):
            numbers[(times >= self._firsts_s[index]) & (starts < self._ends_s[index])] = index + 1
        changes = np.flatnonzero(np.diff(numbers)) + 1
        outputs: list[Output] = []
        for start, stop in pairwise([0, *changes.tolist(), len(times)]):
            if not numbers[start]:
                outputs += self._chain.push(times[start:stop], samples[start:stop])
            elif not self._is_inside:
                one = self._ranges[numbers[start] - 1]
                reason = Message("left_out", "{range}", range=one)
                outputs += self._chain.interrupt(one.time_s)
                outputs += [Waiting(one.time_s, lead.label, reason) for lead in self._plan.leads]
            self._is_inside = bool(numbers[start])
        return outputs

    def interrupt(self, time_s: float) -> list[Output]:
        return [] if self._is_inside else self._chain.interrupt(time_s)

    def finish(self) -> list[Output]:
        return self._chain.finish()

    def apply_settings(self, settings: Settings) -> None:
        self._chain.apply_settings(settings)


class _ChainsByLead:
    """Joins the chains of leads whose ranges differ, and keeps their outputs in order of time."""

    def __init__(self, chains: Sequence[Chain], plan: SignalPlan) -> None:
        self.bridge_s, self._chains = chains[0].bridge_s, chains
        self._places = {lead.label: place for place, lead in enumerate(plan.leads)}

    def push(self, times: Floats, samples: Floats) -> list[Output]:
        return self._merged(chain.push(times, samples) for chain in self._chains)

    def interrupt(self, time_s: float) -> list[Output]:
        return self._merged(chain.interrupt(time_s) for chain in self._chains)

    def finish(self) -> list[Output]:
        return self._merged(chain.finish() for chain in self._chains)

    def apply_settings(self, settings: Settings) -> None:
        for chain in self._chains:
            chain.apply_settings(settings)

    def _merged(self, outputs: Iterable[list[Output]]) -> list[Output]:
        def order(output: Output) -> tuple[float, int]:
            if not isinstance(output, Reading | Waiting | Beat):
                return -math.inf, 0
            return round(output.time_s, 6), self._places[output.channel]

        return list(heapq.merge(*outputs, key=order))
