"""Detects counter and timestamp channels, whose steps mostly go one way. Our own method."""

import numpy as np
from numpy.typing import NDArray

from apenmon.core.jit import kernel
from apenmon.core.streams import Floats

_MEMORY_S = 4.0
# A slow wave goes one way for a while too.
_SHORTEST_S = 2.0
_FEWEST_STEPS = 4.0
# EEG and tones fall as often as they rise. Rounding and jitter make the steps of a time stamp
# unequal, but this share of them still go one way.
_ONE_WAY = 0.9
# A counter that wraps after as few as four values has this share of equal steps one way.
_EQUAL = 0.7
# Keeps the counts from decaying into subnormal numbers, which are slow.
_TINY = 1e-30

# Columns of the state. The last four are exponentially decaying counts of steps.
_SEEN, _LAST, _LAST_RISE, _LAST_FALL, _RISES, _FALLS, _EQUAL_RISES, _EQUAL_FALLS = range(8)


class CounterDetector:
    """Takes raw samples at the input's rate in Hz, in any unit."""

    def __init__(self, leads: int, rate: float) -> None:
        self._rate = float(rate)
        self._state = np.zeros((leads, _EQUAL_FALLS + 1))

    def process(self, samples: Floats, rows: NDArray[np.int64]) -> Floats:
        """`samples` has a column per lead. Returns a row per lead: 1 if a counter at `rows`."""
        flags = np.empty((len(self._state), len(rows)))
        _detect(np.require(samples, np.float64, ("F", "W")).T, rows, self._rate, self._state, flags)
        return flags


@kernel
def _detect(
    samples: Floats, rows: NDArray[np.int64], rate: float, states: Floats, flags: Floats
) -> None:
    decay = 1 - 1 / (_MEMORY_S * rate)
    for lead in range(len(states)):
        seen, last, last_rise, last_fall, rises, falls, equal_rises, equal_falls = states[lead]
        output = 0
        for row in range(samples.shape[1]):
            step, last = samples[lead, row] - last, samples[lead, row]
            seen += 1
            rises = decay * rises + (step > 0) + _TINY
            falls = decay * falls + (step < 0) + _TINY
            equal_rises = decay * equal_rises + ((step > 0) & (step == last_rise)) + _TINY
            equal_falls = decay * equal_falls + ((step < 0) & (step == last_fall)) + _TINY
            last_rise = step if step > 0 else last_rise
            last_fall = step if step < 0 else last_fall
            while output < len(rows) and rows[output] == row:
                steps = rises + falls
                flags[lead, output] = (
                    seen > _SHORTEST_S * rate
                    and steps > _FEWEST_STEPS
                    and (
                        max(rises, falls) > _ONE_WAY * steps
                        or max(equal_rises, equal_falls) > _EQUAL * steps
                    )
                )
                output += 1
        state = states[lead]
        state[_SEEN], state[_LAST] = seen, last
        state[_LAST_RISE], state[_LAST_FALL] = last_rise, last_fall
        state[_RISES], state[_FALLS] = rises, falls
        state[_EQUAL_RISES], state[_EQUAL_FALLS] = equal_rises, equal_falls
