"""Checks a recording's sampling rate against --rate, its header and its time stamps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from apenmon.core.errors import InputError
from apenmon.core.streams import Chunk, Recording, Track
from apenmon.pipeline.plan import SignalPlan

_LARGEST_ERROR = 0.1
_BLOCK_S = 4.0
_FEWEST_BLOCKS = 3


def apply_rate_override(recording: Recording, plans: Sequence[SignalPlan]) -> Recording:
    """If --rate overrules the header, rescale all times that were computed from its rate."""
    for plan in plans:
        stream = recording.tracks[int(plan.key)].stream
        if plan.rate and stream.rate and plan.rate != stream.rate:
            note = f"The file says {stream.rate:g} Hz, and --rate overrules it."
            recording = replace(recording, notes=(*recording.notes, note))
            return _rescaled(recording, stream.rate / plan.rate) if plan.exact_times else recording
    return recording


def check_stamped_rate(track: Track, plan: SignalPlan) -> None:
    """Refuse a rate that the stamps contradict: it would give plausible but wrong readings."""
    if plan.exact_times or not plan.rate:
        return
    first = next(track.read(plan.columns[:1]), None)
    block = max(2, round(_BLOCK_S * plan.rate))
    with np.errstate(all="ignore"):
        spans = np.diff(first.times[::block]) if first else np.empty(0)
        spans = spans[spans > 0]
        if len(spans) < _FEWEST_BLOCKS:
            return
        # Gaps and bursts distort some blocks, so most must agree that the rate is off.
        slow, usual, fast = block / np.percentile(spans, (90, 50, 10))
    if slow > plan.rate * (1 + _LARGEST_ERROR) or fast < plan.rate * (1 - _LARGEST_ERROR):
        raise InputError(
            f"{plan.leads[0].label} claims {plan.rate:g} Hz, but its stamps imply {usual:.4g} Hz. "
            "Pass the true rate with --rate."
        )


def _rescaled(recording: Recording, factor: float) -> Recording:
    def read(track: Track, columns: Sequence[int]) -> Iterator[Chunk]:
        return (Chunk(chunk.times * factor, chunk.samples) for chunk in track.read(columns))

    return replace(
        recording,
        tracks=tuple(
            Track(replace(track.stream, rate=track.stream.rate / factor), partial(read, track))
            for track in recording.tracks
        ),
        markers=tuple(replace(one, time_s=one.time_s * factor) for one in recording.markers),
        duration_s=recording.duration_s * factor,
    )
