"""The second opinion: is this waking EEG, anaesthetised EEG, or no EEG at all?

Four small fitted networks each answer one question about the features in `rhythms`. They know
other people only, so the patient's own slow waves and alpha under sure anaesthesia count as
evidence too, for as long as they last. The method is our own.
"""

from collections import deque
from math import exp, isnan, log, nan
from statistics import median
from typing import NamedTuple

import numpy as np

from apenmon.core.messages import NO_REASON, Message
from apenmon.core.streams import Floats
from apenmon.eeg import rhythms
from apenmon.eeg.depth_index import WAKING_ODDS, Network, Opinion, fitted_model, ramp
from apenmon.eeg.epochs import Epoch
from apenmon.eeg.rhythms import EpochMeter, RecentRhythms
from apenmon.eeg.settings import EegSettings

NOT_EEG = Message("not_eeg", "no EEG: it looks like noise or drift")
NOISY_BURSTS = Message("noisy_bursts", "it looks like suppression hidden by noise")

_STEP_S = 5.0
_LOWEST_RATE_HZ, _SHORTEST_EPOCH_S = 100.0, 4.0
# The baseline is the median of three minutes of sure anaesthesia, and needs half a minute. The
# grade must agree, or a resting person who is once mistaken would be held there.
_BASELINE_STEPS, _FEWEST_STEPS = 36, 6
_SURELY_ANAESTHETISED, _SURE_GRADE = -1.5, 55.0
# The change in log power from which the rhythms are gone, and that up to which they are as before.
_KEPT = (-1.2, -0.4)
# Rhythms as before lower the log odds of waking by this. Against muscle, their loss counts too.
_AS_BEFORE_ODDS, _ODDS_AGAINST_MUSCLE = 3.0, 2.0
# No one passes from waking to anaesthesia unseen. So once waking has been sure for two steps,
# muscle is a tense patient's, and the log odds against it are this much higher.
_SURELY_NOT_MUSCLE, _AWAKE_STEPS, _STILL_AWAKE_ODDS = 2.5, 2, 6.0
_LEAST_WAKING_GRADE = 45.0
# Over these log odds there is no number. Quiet waking EEG is much like noise, so it takes more
# where the rhythms are those of waking, or that is unknown.
_NOISE_ODDS, _NOISE_ODDS_IF_AWAKE, _BURSTS_ODDS = 2.0, 4.5, 1.5
# They must then fall to this, so that no number flickers up while the noise lasts.
_RECOVERED_ODDS = 0.5
_SLOW_BANDS, _ALPHA_BANDS = slice(1, 3), slice(3, 7)


def log_odds(network: Network, features: Floats) -> Floats:
    """Ask a network about a row of features, or many rows. It takes as many as it has inputs."""
    inputs = features[..., : len(network.weights)]
    odds: Floats = np.tanh(inputs.dot(network.weights) + network.biases).dot(network.outputs)
    return odds + float(network.offset)


class OpinionResult(NamedTuple):
    opinion: Opinion = Opinion()
    apens: tuple[float, float] | None = None
    """ApEn at 2-32 Hz and at 8-32 Hz, if this epoch was measured."""


class OpinionStage:
    """Measures one epoch in each step of 5 s, as those between largely overlap it."""

    def __init__(self) -> None:
        self._model = fitted_model()
        self.meter: EpochMeter | None = None
        self._recent = RecentRhythms()
        self._baseline = _Baseline()
        self._opinion = Opinion()
        self._has_slept, self._awake_steps = False, 0
        self._measured_to, self._length, self._step = 0, 0, 1

    def apply_settings(self, settings: EegSettings, *, for_index: bool) -> None:
        """Without `for_index` it only tells EEG from noise, which takes no unit."""
        rate, epoch_s = settings.rate_hz, min(settings.epoch_s, rhythms.EPOCH_S)
        applies = settings.compensate and rate >= _LOWEST_RATE_HZ and epoch_s >= _SHORTEST_EPOCH_S
        self.meter = EpochMeter(epoch_s, rate, with_apen=for_index) if applies else None
        self._length, self._step = settings.epoch, round(_STEP_S * rate)

    def is_due(self, end: int, last_end: int) -> bool:
        """Whether a step has begun between the ends of two epochs, in samples."""
        return (end - self._length) // self._step > (last_end - self._length) // self._step

    def update(
        self, epoch: Epoch, blinks: int, known: Floats | None, *, shows: bool
    ) -> OpinionResult:
        """Add an epoch. It enters the opinion only if it `shows` the patient's state.

        `known` are its measures, if they have been computed already.
        """
        time_s = epoch.time_s
        if not self.meter:
            return OpinionResult()
        if not self.is_due(epoch.end, self._measured_to):
            return OpinionResult(self._opinion)
        self._measured_to = epoch.end
        measures = self.meter.measure(epoch.wide[None])[0] if known is None else known
        if shows:
            self._recent.add(time_s, self.meter.seconds, measures, blinks)
        features = self._recent.features(time_s)
        if features is None:
            self._opinion, self._awake_steps = Opinion(), 0
        else:
            self._opinion = self._judge(features)
        return OpinionResult(self._opinion, (float(measures[-2]), float(measures[-1])))

    def _judge(self, features: Floats) -> Opinion:
        model = self._model
        noise, bursts, waking, not_muscle = (
            float(log_odds(network, features))
            for network in (model.noise, model.bursts, model.waking, model.not_muscle)
        )
        is_anaesthetised = waking < _SURELY_ANAESTHETISED and noise < 0
        self._has_slept |= is_anaesthetised
        grade = float(features[rhythms.APENS] @ model.grade[:2]) + model.grade[2]
        blinks = float(features[rhythms.BLINKS])
        is_sure = is_anaesthetised and grade < _SURE_GRADE and not blinks
        as_before = self._baseline.update(features, is_anaesthetised=is_sure)
        if not isnan(as_before):
            waking -= _AS_BEFORE_ODDS * as_before
            not_muscle += _ODDS_AGAINST_MUSCLE * (1 - 2 * as_before)
        # Blinks lower the entropy. Without them, a low grade is evidence of anaesthesia.
        is_light = grade > _LEAST_WAKING_GRADE or blinks >= 1
        if self._is_still_awake(waking, not_muscle, is_light=is_light):
            not_muscle += _STILL_AWAKE_ODDS
        objection = self._objection(noise, bursts, waking)
        return Opinion(max(noise, bursts), waking, not_muscle, tuple(features.tolist()), objection)

    def _is_still_awake(self, waking: float, not_muscle: float, *, is_light: bool) -> bool:
        """Whether waking has gone on unbroken since it was sure, before any anaesthesia."""
        if self._has_slept or not waking > 0:
            self._awake_steps = 0
        elif self._awake_steps < _AWAKE_STEPS:
            is_sure = is_light and waking > WAKING_ODDS[1] and not_muscle > _SURELY_NOT_MUSCLE
            self._awake_steps = self._awake_steps + 1 if is_sure else 0
        return self._awake_steps == _AWAKE_STEPS

    def _objection(self, noise: float, bursts: float, waking: float) -> Message:
        awake = 1.0 if isnan(waking) else ramp(waking, *WAKING_ODDS)
        limit = _NOISE_ODDS + awake * (_NOISE_ODDS_IF_AWAKE - _NOISE_ODDS)
        standing = self._opinion.objection
        if noise > (_RECOVERED_ODDS if standing == NOT_EEG else limit):
            return NOT_EEG
        is_bursting = bursts > (_RECOVERED_ODDS if standing else _BURSTS_ODDS)
        return NOISY_BURSTS if is_bursting else NO_REASON


class _Baseline:
    """Remembers the size of this patient's slow waves and alpha under anaesthesia."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, float]] = deque(maxlen=_BASELINE_STEPS)
        self._slow = self._alpha = nan

    def update(self, features: Floats, *, is_anaesthetised: bool) -> float:
        """Say how far both are as before: from 0, when one is gone, to 1. NaN with no baseline."""
        levels = (features[rhythms.SHAPE] + features[rhythms.LEVEL]).tolist()
        slow = sum(levels[_SLOW_BANDS]) / len(levels[_SLOW_BANDS])
        alpha = log(sum(map(exp, levels[_ALPHA_BANDS])))
        if is_anaesthetised:
            self._history.append((slow, alpha))
            if len(self._history) >= _FEWEST_STEPS:
                self._slow, self._alpha = map(median, zip(*self._history, strict=True))
        if isnan(self._slow):
            return nan
        return ramp(min(slow - self._slow, alpha - self._alpha), *_KEPT)
