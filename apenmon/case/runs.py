"""The stretches of a recording in which a signal is present, without analysing it."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from apenmon.core.plan import SignalPlan
from apenmon.core.streams import Chunk, Floats, Track
from apenmon.heart.rr_units import MILLISECONDS_PER
from apenmon.timing.timeline import Segment, Timeline

_ROUNDING_S = 0.05


class Run(NamedTuple):
    start_s: float
    end_s: float
    samples: int
    """Or intervals."""

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


def find_runs(track: Track, plan: SignalPlan, until_s: float = math.inf) -> list[Run]:
    """Find the first lead's runs. Empty for RR intervals whose times do not show their gaps."""
    runs: list[Run] = []
    is_open = False
    for starts, ends, is_present, after_gap in _pieces(track, plan):
        is_present = is_present & (starts < until_s)
        follows = np.concatenate(([is_open], is_present[:-1])) & ~after_gap
        continues = np.concatenate((is_present[1:] & follows[1:], [False]))
        firsts = np.flatnonzero(is_present & (~follows | (np.arange(len(follows)) == 0)))
        for first, last in zip(firsts, np.flatnonzero(is_present & ~continues), strict=True):
            run = Run(float(starts[first]), float(ends[last]), int(last - first + 1))
            if follows[first]:
                before = runs.pop()
                run = Run(before.start_s, run.end_s, before.samples + run.samples)
            runs.append(run)
        is_open = bool(is_present[-1])
        if starts[-1] >= until_s:
            break
    return runs


def describe_runs(runs: list[Run], kind: str) -> str:
    """Describe runs, as in "12 s of signal in 3 runs, the longest being 4 s"."""
    total, longest = sum(run.length_s for run in runs), max(run.length_s for run in runs)
    whole, part = f"{round(total, 1):g} s of signal", f"{round(longest, 1):g} s"
    if kind == "rr":
        counts = [run.samples for run in runs]
        whole, part = f"{sum(counts)} intervals", f"{max(counts)} intervals"
    if len(runs) == 1:
        return f"{whole} with no gap"
    return f"{whole} in {len(runs)} runs, the longest being {part}"


def _segments(chunks: Iterable[Chunk], plan: SignalPlan) -> Iterator[Segment]:
    timeline = Timeline(plan.rate, exact=plan.exact_times)
    for chunk in chunks:
        yield from timeline.push(chunk.times, 0.0, chunk.samples.astype(np.float64))
    yield from timeline.flush()


def _pieces(
    track: Track, plan: SignalPlan
) -> Iterator[tuple[Floats, Floats, np.ndarray, np.ndarray]]:
    """Yield each sample's start, its end, whether it has a value, and whether a gap precedes."""
    lead = plan.leads[0]
    chunks = (one for one in track.read([plan.columns[lead.column]]) if len(one.times))
    if plan.kind != "rr":
        for one in _segments(chunks, plan):
            after_gap = (np.arange(len(one.times)) == 0) & one.after_gap
            yield one.times, one.times + 1 / plan.rate, np.isfinite(one.samples[:, 0]), after_gap
    elif plan.exact_times and (ms_per := MILLISECONDS_PER.get(plan.unit_of(lead) or "")):
        last_s = -math.inf
        for chunk in chunks:
            starts = chunk.times - chunk.samples[:, 0].astype(np.float64) * ms_per / 1000
            after_gap = starts > np.concatenate(([last_s], chunk.times[:-1])) + _ROUNDING_S
            last_s = chunk.times[-1]
            yield starts, chunk.times, np.isfinite(starts), after_gap
