"""Marks each sample as active EEG, suppression, too quiet to tell, or a dead lead.

Suppression is a stretch within an amplitude limit. The allowances for waking EEG, drift, a
heartbeat and ground checks are our own method.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apenmon.core.jit import inner_kernel, kernel
from apenmon.core.streams import Floats

SUPPRESSED_SHARE = 0.1
"""An epoch counts as suppressed when this share of its samples is."""

# A stretch is recognised only some way into it, so a mark also covers the samples before it:
# it is the kind plus `_KINDS` times their number. Marks once made never change.
_ACTIVE, _SUPPRESSED, _DOUBTFUL, _DEAD = range(4)
_KINDS = 4
DEAD_MARK = _DEAD + _KINDS
_RUN_OF_MARKS = 256

# Waking EEG can stay within the limit too, but it has fast (8-30 Hz) activity. A quiet stretch
# is suppression if its fast RMS is under this share of the limit,
_SILENT = 0.19
# or under this share of that of the EEG before it.
_CONTRAST = 0.4
# The filters still ring with the burst for this long.
_SETTLING_S = 0.1
_STRETCH_MEMORY_S = 4.0
_BLOCK_S = 0.5
_BLOCKS_REMEMBERED = 60
_FLAT_S = 1.0
# A quiet lead with this much hum is off. Successive samples of hum differ by twice its RMS.
_LEAD_OFF_UV = 50.0
# A heartbeat breaks suppression into pieces. They are joined across spikes of fast activity
# that are over this share of the limit, no longer than this, and come at least this often,
_SPIKE = 0.9
_BEAT_S = 0.5
_SLOWEST_BEAT_S = 2.0
# if the pieces are silent, and their mean amplitude with T waves is under this times the limit.
_BETWEEN_BEATS = 1.5
MEDIAN_PER_RMS = 0.6745
# Real suppression drifts. It may pass the limit by this factor while 8-30 Hz stays silent.
_DRIFT = 1.5
_MOMENT_S = 0.128
# Fixed microvolts fit few patients, so the edges of suppression follow this patient's bursts. Once
# it has begun, it goes on within this many times the limit, while the fast RMS of the moment is
# under this share of the active EEG's and this share of the limit.
_HELD, _HELD_CONTRAST, _HELD_FAST = 3.0, 0.45, 0.6
# Over this share of the active EEG's fast RMS is a burst, however small.
_BURST_CONTRAST = 0.6
# Even a suppressed scalp is never as still as a shorted input, whose RMS is under `flat_uv`,
# and whose unfiltered noise is under this share of it.
_SHORTED_NOISE = 0.83
# A ground check begins with a step between two samples, and is over in this time. It leaves hum,
# so twice `flat_uv` is still enough, however large the unfiltered signal.
_SWITCH_UV = 50.0
_CHECK_S = 12.0
# After a step this large the amplifier is recovering, so quiet says nothing about the brain.
_OVERLOAD_UV, _RECOVERY_S = 400.0, 10.0
_STILL_MEMORY_S = 0.25
_STILL_S = 0.75
_SETTLED_S = 3.0

# Columns of the state.
_RUN, _FAST, _HUM, _LAST_RAW, _FLAT = range(5)  # the current quiet or flat stretch
_SINCE_SPIKE, _SINCE_PIECE, _PEAK = range(5, 8)  # the last QRS spike
_JOINED, _UNMARKED, _PIECES, _QUIET_SHARE, _PIECES_WIDE = range(8, 13)  # between the spikes
_BLOCK_COUNT, _BLOCK_WIDE, _BLOCK_FAST, _BLOCKS, _BASELINE = range(13, 18)  # the active EEG
_MOMENT = 18  # the fast power just now
_POWER, _NOISE, _STILL, _CHECK_LEFT, _RECOVERY_LEFT, _STARTED = range(19, 25)  # a shorted input
_IS_SUPPRESSED, _BLOCK_SUPPRESSED = range(25, 27)  # the last sample, and how many of its block
_COLUMNS = 27


class MarkCounts(NamedTuple):
    """The number of samples with each kind of mark."""

    active: int
    suppressed: int
    doubtful: int
    dead: int


def count_marks(marks: Floats) -> MarkCounts:
    return MarkCounts(*_count(marks))


def unsuppressed(marks: Floats) -> NDArray[np.bool_]:
    """Make a mask of the samples that are not suppressed."""
    chosen = np.empty(len(marks), np.bool_)
    _choose_unsuppressed(marks, chosen)
    return chosen


class SuppressionDetector:
    """Marks leads in µV. In a lead that is not `calibrated`, only flat lines are marked.

    Unless `refined`, drift ends a quiet stretch and a shorted input counts as suppression.
    """

    def __init__(
        self,
        rate: float,
        calibrated: list[bool],
        limit_uv: float,
        least_s: float,
        flat_uv: float,
        *,
        refined: bool = True,
    ) -> None:
        self._rate = rate
        self._refined = refined
        self._shortest = int(least_s * rate) + 1
        self._limits = np.where(calibrated, float(limit_uv), 0.0)
        self._flat_limits = np.where(calibrated, float(flat_uv), 0.0)
        self._state = np.zeros((len(calibrated), _COLUMNS))

    def restart(self) -> None:
        """End the current stretches, but keep the baseline of the active EEG."""
        self._state[:, :_BLOCKS] = self._state[:, _MOMENT:] = 0

    def process(self, wide: Floats, fast: Floats, raw: Floats, still: Floats) -> Floats:
        """Mark samples, given wide-band, at 8-30 Hz, unfiltered, and as flat-line lengths."""
        marks = np.empty(wide.shape)
        _mark(
            wide, fast, raw, still,
            self._rate, self._shortest, self._limits, self._flat_limits, self._refined,
            self._state, marks,
        )  # fmt: skip
        return marks


@kernel
def _mark(
    wide: Floats,
    fast: Floats,
    raw: Floats,
    still: Floats,
    rate: float,
    shortest: int,
    limits: Floats,
    flat_limits: Floats,
    refined: bool,
    states: Floats,
    marks: Floats,
) -> None:
    settling = int(_SETTLING_S * rate)
    for lead in range(wide.shape[0]):
        state, limit = states[lead], limits[lead]
        active = _active_power(state)
        for index in range(wide.shape[1]):
            amplitude = abs(wide[lead, index])
            step = raw[lead, index] - state[_LAST_RAW]
            state[_LAST_RAW] = raw[lead, index]
            state[_FLAT] = state[_FLAT] + 1 if amplitude < flat_limits[lead] else 0
            dead = 1.0 if np.isnan(amplitude) else still[lead, index]
            if state[_FLAT] > _FLAT_S * rate:
                dead = max(dead, state[_FLAT])
            quiet = amplitude < limit
            if refined and np.isnan(amplitude):
                state[_MOMENT:] = 0
            elif refined:
                state[_MOMENT] += (fast[lead, index] ** 2 - state[_MOMENT]) / (_MOMENT_S * rate)
                quiet = _is_quiet(state, amplitude, limit, active)
                dead = max(dead, _shorted(state, amplitude, step, flat_limits[lead], rate))
            state[_RUN] = state[_RUN] + 1 if quiet and dead == 0 else 0
            if state[_RUN] > settling:
                weight = 1 / min(state[_RUN] - settling, _STRETCH_MEMORY_S * rate)
                state[_FAST] += weight * (fast[lead, index] ** 2 - state[_FAST])
                state[_HUM] += weight * (step**2 / 4 - state[_HUM])
            else:
                state[_FAST] = state[_HUM] = 0

            if dead:
                marks[lead, index] = _DEAD + _KINDS * dead
                state[_JOINED:_BLOCK_COUNT] = state[_IS_SUPPRESSED] = 0
                continue
            kind, covered = _ACTIVE, 1
            if state[_RUN] >= shortest:
                kind = _classify_quiet(state, limit, active)
                covered = shortest if state[_RUN] == shortest else 1
            state[_IS_SUPPRESSED] = refined and kind == _SUPPRESSED
            joined = _bridge_beats(state, amplitude, fast[lead, index], limit, rate, shortest)
            if joined and state[_HUM] <= _LEAD_OFF_UV**2:
                kind, covered = _SUPPRESSED, max(covered, joined)
            if state[_RECOVERY_LEFT] and kind == _SUPPRESSED:
                kind = _DEAD
            marks[lead, index] = kind + _KINDS * covered
            state[_BLOCK_COUNT] += 1
            state[_BLOCK_WIDE] += amplitude**2
            state[_BLOCK_FAST] += fast[lead, index] ** 2
            state[_BLOCK_SUPPRESSED] += state[_IS_SUPPRESSED]
            if state[_BLOCK_COUNT] >= _BLOCK_S * rate:
                _update_baseline(state, limit)
                active = _active_power(state)


@inner_kernel
def _active_power(state: Floats) -> float:
    """The usual fast power of the active EEG, or 0 if there has been none."""
    return float(np.exp(state[_BASELINE])) if state[_BLOCKS] else 0.0


@inner_kernel
def _is_quiet(state: Floats, amplitude: float, limit: float, active: float) -> bool:
    moment = state[_MOMENT]
    is_silent = moment < (_SILENT * limit) ** 2
    is_low = is_silent or moment < min(_HELD_CONTRAST**2 * active, (_HELD_FAST * limit) ** 2)
    if state[_IS_SUPPRESSED] and is_low:
        return amplitude < _HELD * limit
    if is_silent:
        return amplitude < _DRIFT * limit
    return amplitude < limit and not (
        state[_IS_SUPPRESSED] and moment > _BURST_CONTRAST**2 * active
    )


@inner_kernel
def _shorted(state: Floats, amplitude: float, step: float, flat_uv: float, rate: float) -> float:
    """How many samples up to this one are known to be a ground check or an unplugged input."""
    if not state[_STARTED]:
        state[_STARTED], state[_POWER], state[_NOISE], step = 1, flat_uv**2, flat_uv**2, 0.0
    switched = abs(step) > _SWITCH_UV
    state[_CHECK_LEFT] = _CHECK_S * rate if switched else max(0, state[_CHECK_LEFT] - 1)
    overloaded = abs(step) > _OVERLOAD_UV and flat_uv > 0
    state[_RECOVERY_LEFT] = _RECOVERY_S * rate if overloaded else max(0, state[_RECOVERY_LEFT] - 1)
    # Capped, so that the means forget a large wave as quickly as a small one.
    weight, cap = 1 / (_STILL_MEMORY_S * rate), (4 * flat_uv) ** 2
    state[_POWER] += weight * (min(amplitude**2, cap) - state[_POWER])
    state[_NOISE] += weight * (min(step**2 / 4, cap) - state[_NOISE])
    if state[_CHECK_LEFT]:
        still = state[_POWER] < (2 * flat_uv) ** 2
    else:
        still = state[_POWER] < flat_uv**2 and state[_NOISE] < (_SHORTED_NOISE * flat_uv) ** 2
    state[_STILL] = state[_STILL] + 1 if still else 0
    if state[_STILL] < _STILL_S * rate:
        return 0.0
    # The quiet before it, while the filters settled, was no suppression either.
    state[_STILL] = max(state[_STILL], min(state[_RUN] + 1, int(_SETTLED_S * rate)))
    return float(state[_STILL])


@inner_kernel
def _classify_quiet(state: Floats, limit: float, active: float) -> int:
    if state[_HUM] > _LEAD_OFF_UV**2:
        return _DEAD
    silent = state[_FAST] < (_SILENT * limit) ** 2
    fallen = state[_FAST] < _CONTRAST**2 * active
    return _SUPPRESSED if silent or fallen else _DOUBTFUL


@inner_kernel
def _bridge_beats(
    state: Floats, amplitude: float, fast: float, limit: float, rate: float, shortest: int
) -> int:
    """How many samples up to this one are newly known to be suppression with ECG artefact."""
    state[_SINCE_SPIKE] += 1
    if abs(fast) >= _SPIKE * limit:
        state[_PEAK] = max(abs(fast), state[_PEAK] if state[_SINCE_PIECE] else 0.0)
        state[_SINCE_SPIKE] = 0
    in_piece = state[_SINCE_SPIKE] > _SETTLING_S * rate
    state[_SINCE_PIECE] = 0 if in_piece else state[_SINCE_PIECE] + 1
    # A T wave is smaller than the spike before it. An eye movement is larger.
    too_large = in_piece and amplitude > state[_PEAK]
    overdue = state[_SINCE_SPIKE] > _SLOWEST_BEAT_S * rate or state[_SINCE_PIECE] > _BEAT_S * rate
    if too_large or overdue:
        state[_JOINED:_BLOCK_COUNT] = 0
        return 0
    if state[_JOINED] or in_piece:
        state[_JOINED] += 1
        state[_UNMARKED] += 1
    if not in_piece:
        return 0
    # Counted, not averaged, so that the P and T waves weigh little.
    state[_PIECES] = min(state[_PIECES] + 1, _SLOWEST_BEAT_S * rate)
    quiet = abs(fast) < MEDIAN_PER_RMS * _SILENT * limit
    state[_QUIET_SHARE] += (quiet - state[_QUIET_SHARE]) / state[_PIECES]
    state[_PIECES_WIDE] += (amplitude - state[_PIECES_WIDE]) / state[_PIECES]
    # Long enough for three beats, which blinks seldom imitate.
    if state[_JOINED] <= max(2 * _SLOWEST_BEAT_S * rate, shortest):
        return 0
    covered, state[_UNMARKED] = int(state[_UNMARKED]), 0
    silent = state[_QUIET_SHARE] > 0.5 and state[_PIECES_WIDE] < _BETWEEN_BEATS * limit
    return covered if silent else 0


@inner_kernel
def _update_baseline(state: Floats, limit: float) -> None:
    """Average the logarithm of the fast power, over blocks that are clearly not suppressed."""
    power = state[_BLOCK_FAST] / state[_BLOCK_COUNT]
    is_large = state[_BLOCK_WIDE] / state[_BLOCK_COUNT] > (limit / 2) ** 2
    if is_large and power > 0 and 3 * state[_BLOCK_SUPPRESSED] < state[_BLOCK_COUNT]:
        state[_BLOCKS] = min(state[_BLOCKS] + 1, _BLOCKS_REMEMBERED)
        state[_BASELINE] += (np.log(power) - state[_BASELINE]) / state[_BLOCKS]
    state[_BLOCK_COUNT] = state[_BLOCK_WIDE] = state[_BLOCK_FAST] = state[_BLOCK_SUPPRESSED] = 0


@kernel
def _count(marks: Floats) -> tuple[int, int, int, int]:
    active = suppressed = doubtful = dead = 0
    left = len(marks)
    while left > 0:
        mark = marks[left - 1]
        kind, covered = int(mark) % _KINDS, min(int(mark) // _KINDS, left)
        # Most marks cover only their own sample, and come in long runs.
        if covered == 1:
            while covered < left and _all_equal(marks[: left - covered][-_RUN_OF_MARKS:], mark):
                covered = min(left, covered + _RUN_OF_MARKS)
            while covered < left and marks[np.uint64(left - covered - 1)] == mark:
                covered += 1
        active += covered * (kind == _ACTIVE)
        suppressed += covered * (kind == _SUPPRESSED)
        doubtful += covered * (kind == _DOUBTFUL)
        dead += covered * (kind == _DEAD)
        left -= covered
    return active, suppressed, doubtful, dead


@inner_kernel
def _all_equal(marks: Floats, mark: float) -> bool:
    """It has no branch, so that the processor takes several marks at a time."""
    same = 0
    for index in range(len(marks)):
        same += marks[index] == mark
    return same == len(marks)


@kernel
def _choose_unsuppressed(marks: Floats, chosen: NDArray[np.bool_]) -> None:
    kind = covered = 0
    for index in range(len(marks) - 1, -1, -1):
        if covered == 0:
            kind, covered = int(marks[index]) % _KINDS, int(marks[index]) // _KINDS
        chosen[index] = kind != _SUPPRESSED
        covered -= 1
