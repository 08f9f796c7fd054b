"""Regroups chunks so that none ends within a clump of samples that share one stamp."""

import numpy as np

from apenmon.core.streams import Chunk

_LONGEST_CLUMP_S = 2.0


class WholeClumps:
    """Such a stamp dates the clump's last sample, so half a clump would look like a loss.

    The latest clump waits for the next stamp. A stream without clumps passes at once.
    """

    def __init__(self, rate: float) -> None:
        self._longest = _LONGEST_CLUMP_S * rate
        self._has_clumps = False
        self._held: list[tuple[Chunk, float]] = []

    def regroup(self, chunk: Chunk, arrival: float) -> list[tuple[Chunk, float]]:
        """The chunks that are now whole, each with the arrival of its last sample."""
        repeats = np.count_nonzero(chunk.times[1:] == chunk.times[:-1])
        self._has_clumps |= bool(repeats > len(chunk.times) / 2)
        if not self._has_clumps:
            return [(chunk, arrival)]
        whole, self._held = self._held, []
        if whole and whole[0][0].times[-1] == chunk.times[0]:
            start, _ = whole.pop()
            chunk = Chunk(
                np.append(start.times, chunk.times), np.vstack((start.samples, chunk.samples))
            )
        cut = int(np.flatnonzero(chunk.times != chunk.times[-1]).max(initial=-1)) + 1
        if not 0 < len(chunk.times) - cut <= self._longest:
            return [*whole, (chunk, arrival)]
        self._held = [(Chunk(chunk.times[cut:], chunk.samples[cut:]), arrival)]
        return whole + [(Chunk(chunk.times[:cut], chunk.samples[:cut]), arrival)] * (cut > 0)
