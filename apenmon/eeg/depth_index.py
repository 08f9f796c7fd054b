"""The formula of the depth index. It is our own, is not BIS, and has no clinical validation.

`python -m benchmarks.depth --fit` fits `Constants` again. The other numbers were set by hand.
"""

from math import isnan, nan
from typing import NamedTuple

from apenmon.core.messages import NO_REASON, Message


class Terms(NamedTuple):
    """All that the index is made of, each smoothed. What is unknown is NaN."""

    trend: float
    """ApEn of the wide band in the clean epochs, compensated for suppression."""
    apen_fast: float
    blinks: float
    """Eye movements in an epoch."""
    drug_signs: float
    """From 0 to 1: how surely the slow waves and alpha of anaesthesia are still there."""
    suppression: float
    """The suppressed share of the last minute, from 0 to 1."""


class Constants(NamedTuple):
    grade_slope: float
    grade_offset: float
    waking_fast: float
    waking_blinks: float
    waking_offset: float


FITTED = Constants(106.2, -78.05, 2.513, 0.569, -3.131)

SUPPRESSION = Message("suppression", "suppression")
BLINKS = Message("blinks", "blinking")
MUSCLE = Message("muscle", "muscle")
AWAKE = 93.0
# The wide band alone tells neither waking nor suppression. Under the knee it counts for less.
_LOWEST_GRADE, _HIGHEST_GRADE = 25.0, 70.0
_KNEE, _SLOPE_UNDER_KNEE = 35.0, 0.25
# With no clean epoch there is no grade, but clear waking needs none.
_UNKNOWN_GRADE, _CLEAR_WAKING = 60.0, 0.5
_MUSCLE_CEILING = 65.0
# As in clinical monitors, suppression alone sets the number once there is enough of it.
_BURST_SUPPRESSION = 42.0
_SUPPRESSION_TAKES_OVER = (0.0, 0.3)
_SUPPRESSION_RULES_OUT_WAKING = (0.1, 0.2)


def ramp(value: float, zero_at: float, one_at: float) -> float:
    """Rise from 0 to 1 in a straight line, and stay level beyond. NaN gives 0."""
    share = (value - zero_at) / (one_at - zero_at)
    return min(share, 1.0) if share > 0 else 0.0


def waking(terms: Terms, constants: Constants = FITTED) -> float:
    """The evidence of waking, from 0 to 1."""
    evidence = constants.waking_fast * terms.apen_fast + constants.waking_blinks * terms.blinks
    ruled_out = ramp(terms.suppression, *_SUPPRESSION_RULES_OUT_WAKING)
    return ramp(evidence + constants.waking_offset, 0, 1) * (1 - ruled_out)


def depth_index(terms: Terms, constants: Constants = FITTED) -> tuple[float, Message]:
    """The index from 0 to 100, or NaN if too little is known; and a note on what shaped it."""
    awake = waking(terms, constants)
    taken_over = ramp(terms.suppression, *_SUPPRESSION_TAKES_OVER)
    suppressed = terms.suppression >= _SUPPRESSION_RULES_OUT_WAKING[1]
    if isnan(terms.apen_fast) and not suppressed:
        return nan, NO_REASON
    if not isnan(terms.trend):
        grade = constants.grade_slope * terms.trend + constants.grade_offset
        grade = max(grade, _KNEE + _SLOPE_UNDER_KNEE * (grade - _KNEE), _LOWEST_GRADE)
        grade = min(grade, _HIGHEST_GRADE)
    elif suppressed:
        grade = _BURST_SUPPRESSION
    elif awake >= _CLEAR_WAKING:
        grade = _UNKNOWN_GRADE
    else:
        return nan, NO_REASON
    index = grade + awake * (AWAKE - grade)
    muscle = terms.drug_signs * max(0.0, index - _MUSCLE_CEILING)
    index -= muscle
    if taken_over:
        index += taken_over * min(0.0, _BURST_SUPPRESSION * (1 - terms.suppression) - index)
    if terms.suppression >= _SUPPRESSION_RULES_OUT_WAKING[0]:
        return index, SUPPRESSION
    if terms.drug_signs >= 0.5 and awake >= 0.5:
        return index, MUSCLE
    return index, BLINKS if terms.blinks >= 0.5 and awake >= 0.5 else NO_REASON
