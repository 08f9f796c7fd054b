"""Times samples by the board's packet counter, so that a loss is a gap of the right length.

BrainFlow stamps a sample on arrival, often in bursts, which hides a short loss. Counters go
up for each sample (Cyton, Unicorn) or for a packet of several (Muse), so the rule is learnt.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_REGULAR_SHARE = 0.6
_LONGEST_BURST_S = 0.5
# Such a pause may hide whole turns of the counter.
_PAUSE_S = 0.9
_LATEST_PACKETS = 3


@dataclass(frozen=True)
class Counter:
    """The rule by which a board's packet counter goes up."""

    step: float
    samples: int
    """How many samples share a value."""

    @classmethod
    def learn(cls, counts: Floats) -> "Counter | None":
        """Find the rule in a counter's first values, or return None if they follow none."""
        changes = np.flatnonzero(np.diff(counts))
        if len(changes) < 4:
            return None
        step, samples = _usual(np.diff(counts)[changes]), _usual(np.diff(changes))
        return cls(step, int(samples)) if step > 0 and samples > 0 else None


class SampleTimes:
    def __init__(self, counter: Counter, rate: float) -> None:
        self._counter = counter
        self._rate = rate
        self._last: tuple[float, float] | None = None
        self._highest = self._index = self._zero = 0.0

    def of(self, counts: Floats, stamps: Floats) -> Floats:
        """Return each sample's Unix time, or NaN if it comes after its place has passed."""
        times = np.empty(len(counts))
        for row, (count, stamp) in enumerate(zip(counts.tolist(), stamps.tolist(), strict=True)):
            before = -1.0 if self._last is None else self._index
            if self._last is None:
                self._zero, self._last = stamp, (count, stamp)
            else:
                self._advance(count, stamp, *self._last)
            self._highest = max(self._highest, count)
            is_new = self._index > before
            times[row] = self._zero + self._index / self._rate if is_new else np.nan
        return times

    def _advance(self, count: float, stamp: float, last_count: float, last_stamp: float) -> None:
        counter, paused_s = self._counter, stamp - last_stamp
        turn = 2.0 ** np.ceil(np.log2(max(self._highest + 1, 256)))
        packets = (count - last_count) % turn / counter.step
        lost = max(0.0, packets - 1) * counter.samples
        # A Muse spreads a packet's stamps over the pause, so its first shows only a share of it.
        longest_pause_s = paused_s * counter.samples
        if lost and paused_s - lost / self._rate > _PAUSE_S:
            lost = round(paused_s * self._rate)
        elif longest_pause_s - lost / self._rate < -_LONGEST_BURST_S:
            # Too little time has passed: the packet is late, or the counter began again.
            is_late = turn - packets * counter.step <= _LATEST_PACKETS * counter.step
            lost, count = 0.0, last_count if is_late else count
            self._index -= is_late
        self._index += 1 + lost
        self._last = count, stamp


def _usual(values: NDArray[np.generic]) -> float:
    """Return the value that most of them have, or 0 if there is none."""
    levels, counts = np.unique(values, return_counts=True)
    return float(levels[counts.argmax()]) if counts.max() > _REGULAR_SHARE * len(values) else 0.0
