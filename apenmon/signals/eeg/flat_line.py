"""Detects flat lines: a lead that is off, stuck at a rail, or being tested. Our own method."""

from math import ceil

import numpy as np

from apenmon.core.jit import kernel
from apenmon.core.streams import Floats

# An A/D converter with no input flickers by one step either way.
_FLICKER_LEVELS = 3
# Real EEG on a coarse converter can do the same, but seldom for this many times the shortest.
_FLICKER_FACTOR = 3


class FlatLineDetector:
    """Takes raw samples of any unit and offset. A flat line lasts `shortest` samples or more."""

    def __init__(self, leads: int, shortest: float) -> None:
        self._shortest = max(2, ceil(shortest))
        self._levels = np.full((leads, _FLICKER_LEVELS), np.nan)
        self._spans = np.zeros((leads, _FLICKER_LEVELS))

    def process(self, raw: Floats) -> Floats:
        """For each sample, the length in samples of the flat line that ends there, or 0."""
        lengths = np.empty(raw.shape)
        _detect(np.ascontiguousarray(raw), self._shortest, self._levels, self._spans, lengths)
        return lengths


@kernel
def _detect(raw: Floats, shortest: int, levels: Floats, spans: Floats, lengths: Floats) -> None:
    # `levels` are the latest distinct values, newest first, and `spans[k]` is how far back
    # the samples hold no others than the first k + 1 of them.
    last = _FLICKER_LEVELS - 1
    for lead in range(raw.shape[0]):
        for index in range(raw.shape[1]):
            value = raw[lead, index]
            place = 0
            while place <= last and levels[lead, place] != value:
                place += 1
            for rank in range(last, -1, -1):
                if rank >= place:
                    spans[lead, rank] += 1
                else:
                    spans[lead, rank] = spans[lead, rank - 1] + 1 if rank else 1
                if 0 < rank <= place:
                    levels[lead, rank] = levels[lead, rank - 1]
            levels[lead, 0] = value
            length = 0.0
            if spans[lead, last] >= _FLICKER_FACTOR * shortest:
                length = spans[lead, last]
            elif spans[lead, 0] >= shortest:
                length = spans[lead, 0]
            lengths[lead, index] = length
