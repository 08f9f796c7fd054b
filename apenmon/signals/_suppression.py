"""Marks each sample as active EEG, suppression, too quiet to tell, or a dead lead."""

from typing import NamedTuple

import numpy as np

from apenmon._jit import kernel
from apenmon._streams import Floats

# A stretch is recognised only some way into it, so a mark also claims the samples before it:
# it is the kind plus `_KINDS` times their number. Marks once made never change.
_ACTIVE, _SUPPRESSED, _DOUBTFUL, _DEAD = range(4)
_KINDS = 4
DEAD_MARK = _DEAD + _KINDS

# Waking EEG can stay within the limit too, but it has fast (8-30 Hz) activity. A quiet stretch
# is suppression if its fast RMS is under this share of the limit,
_SILENT = 0.2
# or under this share of that of the EEG around it,
_CONTRAST = 1 / 3
# or under this share of the limit, in a spectrum that is as level as an amplifier's noise.
_NOISY = 0.28
_LEVEL_SPECTRUM = 0.4
# The filters still ring with the burst for this long.
_SETTLING_S = 0.1
_STRETCH_MEMORY_S = 4.0
_BLOCK_S = 0.5
_BLOCKS_REMEMBERED = 60
_FAINT_S = 1.0
# A quiet lead with this much hum is an aerial. Successive samples of hum differ by twice its RMS.
_AERIAL_UV = 50.0

# Columns of the state.
_RUN, _FAST, _HIGH, _HUM, _LAST_RAW, _FAINT = range(6)
_BLOCK_COUNT, _BLOCK_WIDE, _BLOCK_FAST, _BLOCKS, _AROUND = range(6, 11)


class Census(NamedTuple):
    """Numbers of samples."""

    active: int
    suppressed: int
    doubtful: int
    dead: int


def census(marks: Floats) -> Census:
    return Census(*_count(marks))


class Suppression:
    """Follows leads in µV. For one that is not `calibrated`, only a standstill is marked."""

    def __init__(
        self, rate: float, calibrated: list[bool], limit_uv: float, least_s: float, flat_uv: float
    ) -> None:
        self._rate = rate
        self._shortest = int(least_s * rate) + 1
        self._limits = np.where(calibrated, float(limit_uv), 0.0)
        self._flat_limits = np.where(calibrated, float(flat_uv), 0.0)
        self._state = np.zeros((len(calibrated), _AROUND + 1))

    def restart(self) -> None:
        """End the current stretches, but remember how large the EEG was."""
        self._state[:, :_BLOCKS] = 0

    def process(
        self, wide: Floats, fast: Floats, high: Floats, raw: Floats, still: Floats
    ) -> Floats:
        """Mark the samples, given in three bands, unfiltered, and as `Stillness` saw them."""
        marks = np.empty(wide.shape)
        _mark(
            wide, fast, high, raw, still,
            self._rate, self._shortest, self._limits, self._flat_limits, self._state, marks,
        )  # fmt: skip
        return marks


@kernel
def _mark(
    wide: Floats,
    fast: Floats,
    high: Floats,
    raw: Floats,
    still: Floats,
    rate: float,
    shortest: int,
    limits: Floats,
    flat_limits: Floats,
    states: Floats,
    marks: Floats,
) -> None:
    settling = int(_SETTLING_S * rate)
    for lead in range(wide.shape[0]):
        state, limit = states[lead], limits[lead]
        for index in range(wide.shape[1]):
            size = abs(wide[lead, index])
            fast_power = fast[lead, index] ** 2
            step = raw[lead, index] - state[_LAST_RAW]
            state[_LAST_RAW] = raw[lead, index]
            state[_FAINT] = state[_FAINT] + 1 if size < flat_limits[lead] else 0
            dead = 1.0 if np.isnan(size) else still[lead, index]
            if state[_FAINT] > _FAINT_S * rate:
                dead = max(dead, state[_FAINT])
            state[_RUN] = state[_RUN] + 1 if size < limit and dead == 0 else 0
            if state[_RUN] > settling:
                weight = 1 / min(state[_RUN] - settling, _STRETCH_MEMORY_S * rate)
                state[_FAST] += weight * (fast_power - state[_FAST])
                state[_HIGH] += weight * (high[lead, index] ** 2 - state[_HIGH])
                state[_HUM] += weight * (step**2 / 4 - state[_HUM])
            else:
                state[_FAST] = state[_HIGH] = state[_HUM] = 0

            if dead:
                marks[lead, index] = _DEAD + _KINDS * dead
                continue
            if state[_RUN] >= shortest:
                claimed = shortest if state[_RUN] == shortest else 1
                marks[lead, index] = _judge_stretch(state, limit) + _KINDS * claimed
            else:
                marks[lead, index] = _ACTIVE + _KINDS
            state[_BLOCK_COUNT] += 1
            state[_BLOCK_WIDE] += size**2
            state[_BLOCK_FAST] += fast_power
            if state[_BLOCK_COUNT] >= _BLOCK_S * rate:
                _learn_from_block(state, limit)


@kernel
def _judge_stretch(state: Floats, limit: float) -> int:
    if state[_HUM] > _AERIAL_UV**2:
        return _DEAD
    fast = np.sqrt(state[_FAST])
    if fast < _SILENT * limit or (state[_BLOCKS] and fast < _CONTRAST * np.exp(state[_AROUND])):
        return _SUPPRESSED
    if fast < _NOISY * limit and state[_HIGH] > _LEVEL_SPECTRUM * state[_FAST]:
        return _SUPPRESSED
    return _DOUBTFUL


@kernel
def _learn_from_block(state: Floats, limit: float) -> None:
    """Follow the logarithm of the fast RMS, in blocks that are clearly not suppressed."""
    count = state[_BLOCK_COUNT]
    if state[_BLOCK_WIDE] / count > (limit / 2) ** 2 and state[_BLOCK_FAST] > 0:
        state[_BLOCKS] = min(state[_BLOCKS] + 1, _BLOCKS_REMEMBERED)
        state[_AROUND] += (np.log(state[_BLOCK_FAST] / count) / 2 - state[_AROUND]) / state[_BLOCKS]
    state[_BLOCK_COUNT] = state[_BLOCK_WIDE] = state[_BLOCK_FAST] = 0


@kernel
def _count(marks: Floats) -> tuple[int, int, int, int]:
    active = suppressed = doubtful = dead = 0
    left = len(marks)
    while left > 0:
        # By far the commonest mark, and one that needs no decoding.
        if marks[left - 1] == _ACTIVE + _KINDS:
            active += 1
            left -= 1
            continue
        mark = int(marks[left - 1])
        kind, claimed = mark % _KINDS, min(mark // _KINDS, left)
        suppressed += claimed * (kind == _SUPPRESSED)
        doubtful += claimed * (kind == _DOUBTFUL)
        dead += claimed * (kind == _DEAD)
        left -= claimed
    return active, suppressed, doubtful, dead
