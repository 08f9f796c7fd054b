"""The formula of the depth index. It is our own, is not BIS, and has no clinical validation.

`python -m benchmarks.depth --fit` fits the `Model` again, and writes its file. The numbers in this
module were set by hand.
"""

import json
from functools import cache
from math import isnan, nan, tanh
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Floats

MODEL_FILE = Path(__file__).with_name("depth_model.json")
STEPS_IN_ONE = 100
"""The file holds the networks' constants as whole hundredths."""


class Network(NamedTuple):
    """One hidden layer, which turns features into log odds."""

    weights: Floats
    biases: Floats
    outputs: Floats
    offset: Floats


class Model(NamedTuple):
    """All that is fitted."""

    grade: list[float]
    """The factors of the two ApEns, and the offset."""
    signs: list[float]
    """The factors of `apen_fast` and the blinks in the signs of waking, and the offset."""
    noise: Network
    bursts: Network
    waking: Network
    not_muscle: Network

    def raw_grade(self, apen_broad: float, apen_upper: float) -> float:
        """The fitted line through the two ApEns, before any knee or limit."""
        per_broad, per_upper, offset = self.grade
        return per_broad * apen_broad + per_upper * apen_upper + offset


@cache
def fitted_model() -> Model:
    grade, signs, *networks = json.loads(MODEL_FILE.read_text("utf-8")).values()
    layers = (
        [np.asarray(np.divide(part, STEPS_IN_ONE)) for part in network] for network in networks
    )
    return Model(grade, signs, *map(Network._make, layers))


class Opinion(NamedTuple):
    """The second opinion, as log odds. They are NaN if no recent epoch shows the state."""

    noise_odds: float = nan
    """Of noise, or bursts amid noise, against EEG."""
    waking_odds: float = nan
    """Of waking against anaesthesia."""
    not_muscle_odds: float = nan
    """Of waking against anaesthesia with muscle activity."""
    features: tuple[float, ...] = ()
    objection: Message = NO_REASON
    """Why there must be neither an index nor a trend, if so."""

    @property
    def no_eeg(self) -> float:
        """This share, `awake` and `anaesthetised` add up to 1."""
        return _share(self.noise_odds)

    @property
    def awake(self) -> float:
        return (1 - self.no_eeg) * _share(min(self.waking_odds, self.not_muscle_odds))

    @property
    def anaesthetised(self) -> float:
        return (1 - self.no_eeg) * _share(-min(self.waking_odds, self.not_muscle_odds))


def _share(log_odds: float) -> float:
    return (1 + tanh(log_odds / 2)) / 2


class Terms(NamedTuple):
    """All that the index is made of, each smoothed. What is unknown is NaN."""

    apen_broad: float
    """ApEn at 2-32 Hz in the clean epochs, compensated for suppression."""
    apen_upper: float
    """The same at 8-32 Hz."""
    apen_fast: float
    blinks: float
    """Eye movements in an epoch."""
    suppression: float
    """The suppressed share of the last minute, from 0 to 1."""
    opinion: Opinion
    lost_hz: float = 0.0
    """How much a monitor's own filter takes from the top of the band."""


SUPPRESSION = Message("suppression", "suppression")
BLINKS = Message("blinks", "blinking")
MUSCLE = Message("muscle", "muscle")
WAKING_RHYTHMS = Message("waking_rhythms", "waking rhythms")
CONFLICT = Message("conflict", "the entropy is low, but there are signs of waking")
AWAKE, ANAESTHETISED = 93.0, 60.0
# The grade alone tells neither waking nor suppression. Under the knee it counts for less, unless
# suppression bears it out.
_LOWEST_GRADE, _HIGHEST_GRADE = 25.0, 70.0
_KNEE, _SLOPE_UNDER_KNEE = 35.0, 0.25
# With no clean epoch there is no grade, but clear waking needs none.
_UNKNOWN_GRADE, _CLEAR_WAKING = 60.0, 0.5
_MUSCLE_CEILING = 65.0
# As in clinical monitors, suppression alone sets the number once there is enough of it.
_BURST_SUPPRESSION = 42.0
_SUPPRESSION_TAKES_OVER = (0.0, 0.3)
_SUPPRESSION_RULES_OUT_WAKING = (0.1, 0.2)
# Each pair is a ramp from no sign to a sure one.
_WAKING_ODDS, _MUSCLE_ODDS, _BLINKING = (0.1, 1.5), (2.3, 0.3), (1.0, 2.0)
# Waking rhythms cannot overrule a low mean of the two ApEns, which is evidence of anaesthesia.
_LIGHT_APEN = (0.89, 1.04)
# A number of 60 or less needs log odds of waking under these, at a low ApEn and at a light one,
_MOST_WAKING_ODDS = (2.0, -1.8)
# and no more blinks in an epoch than this.
_MOST_BLINKS = 1.0
# A filter takes away fast activity, whose absence is then less evidence against waking.
_ODDS_PER_LOST_HZ = 0.3


def ramp(value: float, zero_at: float, one_at: float) -> float:
    """Rise from 0 to 1 in a straight line, and stay level beyond. NaN gives 0."""
    share = (value - zero_at) / (one_at - zero_at)
    return 1.0 if share > 1 else share if share > 0 else 0.0


def depth_index(terms: Terms, model: Model) -> tuple[float, Message]:
    """The index from 0 to 100 with a note on what shaped it, or NaN with the reason, if any."""
    opinion = terms.opinion
    if opinion.objection:
        return nan, opinion.objection
    suppressed = terms.suppression >= _SUPPRESSION_RULES_OUT_WAKING[1]
    if isnan(terms.apen_fast + opinion.waking_odds) and not suppressed:
        return nan, NO_REASON
    per_fast, per_blink, offset = model.signs
    signs = ramp(per_fast * terms.apen_fast + per_blink * terms.blinks + offset, 0, 1)
    grade = _grade(terms, model)
    light = 1.0 if isnan(grade) else ramp((terms.apen_broad + terms.apen_upper) / 2, *_LIGHT_APEN)
    awake = max(signs, light * ramp(opinion.waking_odds, *_WAKING_ODDS))
    awake *= 1 - ramp(terms.suppression, *_SUPPRESSION_RULES_OUT_WAKING)
    if isnan(grade):
        if not suppressed and awake < _CLEAR_WAKING:
            return nan, NO_REASON
        grade = _BURST_SUPPRESSION if suppressed else _UNKNOWN_GRADE
    index = grade + awake * (AWAKE - grade)
    muscle = ramp(opinion.not_muscle_odds, *_MUSCLE_ODDS)
    muscle *= 1 - ramp(terms.blinks, *_BLINKING)
    index -= muscle * max(0.0, index - _MUSCLE_CEILING)
    if taken_over := ramp(terms.suppression, *_SUPPRESSION_TAKES_OVER):
        index += taken_over * min(0.0, _BURST_SUPPRESSION * (1 - terms.suppression) - index)
    most_if_light = _MOST_WAKING_ODDS[1] - _ODDS_PER_LOST_HZ * terms.lost_hz
    most_odds = (1 - light) * _MOST_WAKING_ODDS[0] + light * most_if_light
    may_be_awake = opinion.waking_odds > most_odds or terms.blinks > _MOST_BLINKS
    if index <= ANAESTHETISED and may_be_awake and not suppressed:
        return nan, CONFLICT
    if terms.suppression >= _SUPPRESSION_RULES_OUT_WAKING[0]:
        return index, SUPPRESSION
    if awake < _CLEAR_WAKING:
        return index, NO_REASON
    if muscle >= 0.5:
        return index, MUSCLE
    if terms.blinks >= 0.5:
        return index, BLINKS
    return index, WAKING_RHYTHMS if signs < _CLEAR_WAKING else NO_REASON


def _grade(terms: Terms, model: Model) -> float:
    """Grade anaesthesia by entropy. NaN if that is unknown."""
    grade = model.raw_grade(terms.apen_broad, terms.apen_upper)
    slope = max(_SLOPE_UNDER_KNEE, ramp(terms.suppression, *_SUPPRESSION_TAKES_OVER))
    grade = max(grade, _KNEE + slope * (grade - _KNEE), _LOWEST_GRADE)
    return min(grade, _HIGHEST_GRADE)
