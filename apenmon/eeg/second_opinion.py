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
from apenmon.eeg.depth_index import Network, Opinion, fitted_model, ramp
from apenmon.eeg.epochs import Epoch
from apenmon.eeg.rhythms import EpochMeter, RecentRhythms
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.waking import WakingResult

NOT_EEG = Message("not_eeg", "no EEG: it looks like noise or drift")
NOISY_BURSTS = Message("noisy_bursts", "it looks like suppression hidden by noise")

_STEP_S = 5.0
_LOWEST_RATE_HZ, _SHORTEST_EPOCH_S = 100.0, 4.0
# The baseline is the median of three minutes of sure anaesthesia, and needs half a minute. The
# grade must agree, or a resting person who is once mistaken would be held there.
_BASELINE_STEPS, _FEWEST_STEPS = 36, 6
_SURELY_ANAESTHETISED, _SURE_GRADE = -1.0, 55.0
# The change in log power from which the rhythms are gone, and that up to which they are as before.
_KEPT = (-1.2, -0.4)
# Rhythms as before lower the log odds of waking by this. They lower those against muscle by as
# much, from a start that is this much higher, so that their loss counts too.
_AS_BEFORE_ODDS, _ODDS_IF_GONE = 4.0, 3.0
# No one passes from waking to anaesthesia unseen. So once the log odds of waking beyond the first
# of these add up to the second, muscle is a tense patient's: the odds against it rise by the third.
_SURELY_AWAKE, _ENOUGH_WAKING, _STILL_AWAKE_ODDS = 2.5, 10.0, 6.0
_LEAST_WAKING_GRADE = 45.0
# Log odds over these count against the signal, and those under them for it.
_NOISE_ODDS = _BURSTS_ODDS = 2.0
# Quiet waking EEG is much like noise, so it takes more as the log odds of waking and the ApEn at
# 2-32 Hz pass these ranges. Drift has a lower ApEn.
_NOISE_ODDS_IF_AWAKE, _WAKING_ODDS, _WAKING_APEN = 7.0, (0.5, 2.5), (1.0, 1.15)
# Less so where they are unknown, or straight after anaesthesia, when a loose lead is as likely.
_NOISE_ODDS_IF_UNSURE = 3.5
# Their sum is carried from step to step within these limits, so that one odd step does not decide.
# No one wakes straight from suppression, so that is remembered longest.
_NOISE_CARRIED, _BURSTS_CARRIED = (-3.0, 3.0), (0.0, 10.0)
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
        self._was_anaesthetised = False
        self._for_waking, self._for_noise, self._for_bursts = 0.0, _NOISE_CARRIED[1], 0.0
        """Sums of log odds. A new signal must first show that it is EEG."""
        self._measured_to, self._length, self._step, self._high_hz = 0, 0, 1, nan

    def apply_settings(self, settings: EegSettings, high_hz: float, *, for_index: bool) -> None:
        """Without `for_index` it only tells EEG from noise, which takes no unit."""
        rate, epoch_s = settings.rate_hz, min(settings.epoch_s, rhythms.EPOCH_S)
        applies = settings.compensate and rate >= _LOWEST_RATE_HZ and epoch_s >= _SHORTEST_EPOCH_S
        self.meter = EpochMeter(epoch_s, rate, with_apen=for_index) if applies else None
        self._length, self._step, self._high_hz = settings.epoch, round(_STEP_S * rate), high_hz

    def is_due(self, end: int, last_end: int) -> bool:
        """Whether a step has begun between the ends of two epochs, in samples."""
        return (end - self._length) // self._step > (last_end - self._length) // self._step

    def update(
        self, epoch: Epoch, waking: WakingResult, known: Floats | None, *, shows: bool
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
            self._recent.add(time_s, self.meter.seconds, measures, waking)
        features = self._recent.features(time_s, self._high_hz)
        if features is None:
            self._opinion, self._for_waking = Opinion(), 0.0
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
        values = tuple(features.tolist())
        broad, upper = values[rhythms.APENS]
        grade = model.raw_grade(broad, upper)
        blinks = values[rhythms.BLINKS]
        is_sure = is_anaesthetised and grade < _SURE_GRADE and not blinks
        as_before = self._baseline.update(values, is_anaesthetised=is_sure)
        if not isnan(as_before):
            waking -= _AS_BEFORE_ODDS * as_before
            not_muscle += _ODDS_IF_GONE - _AS_BEFORE_ODDS * as_before
        # Blinks lower the entropy. Without them, a low grade is evidence of anaesthesia.
        is_light = grade > _LEAST_WAKING_GRADE or blinks >= 1
        if self._is_still_awake(waking, not_muscle, is_light=is_light):
            not_muscle += _STILL_AWAKE_ODDS
            self._was_anaesthetised = False
        self._was_anaesthetised |= is_anaesthetised
        objection = self._objection(noise, bursts, waking, broad)
        return Opinion(max(noise, bursts), waking, not_muscle, values, objection)

    def _is_still_awake(self, waking: float, not_muscle: float, *, is_light: bool) -> bool:
        """Whether waking has gone on unbroken since it was sure."""
        if not waking > 0:
            self._for_waking = 0.0
        elif self._for_waking < _ENOUGH_WAKING:
            total = self._for_waking + min(waking, not_muscle) - _SURELY_AWAKE
            self._for_waking = max(0.0, total) if is_light else 0.0
        return self._for_waking >= _ENOUGH_WAKING

    def _objection(self, noise: float, bursts: float, waking: float, apen: float) -> Message:
        most = _NOISE_ODDS_IF_UNSURE if self._was_anaesthetised else _NOISE_ODDS_IF_AWAKE
        awake = ramp(waking, *_WAKING_ODDS) * ramp(apen, *_WAKING_APEN)
        limit = _NOISE_ODDS + awake * (most - _NOISE_ODDS)
        limit = _NOISE_ODDS_IF_UNSURE if isnan(waking) else limit
        self._for_noise = _within(self._for_noise, *_NOISE_CARRIED) + noise - limit
        self._for_bursts = _within(self._for_bursts, *_BURSTS_CARRIED) + bursts - _BURSTS_ODDS
        if max(self._for_noise, self._for_bursts) <= 0:
            return NO_REASON
        return NOT_EEG if noise > bursts else NOISY_BURSTS


def _within(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


class _Baseline:
    """Remembers the size of this patient's slow waves and alpha under anaesthesia."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, float]] = deque(maxlen=_BASELINE_STEPS)
        self._slow = self._alpha = nan

    def update(self, features: tuple[float, ...], *, is_anaesthetised: bool) -> float:
        """Say how far both are as before: from 0, when one is gone, to 1. NaN with no baseline."""
        level = features[rhythms.LEVEL]
        levels = [shape + level for shape in features[: _ALPHA_BANDS.stop]]
        slow = sum(levels[_SLOW_BANDS]) / len(levels[_SLOW_BANDS])
        alpha = log(sum(map(exp, levels[_ALPHA_BANDS])))
        if is_anaesthetised:
            self._history.append((slow, alpha))
            if len(self._history) >= _FEWEST_STEPS:
                self._slow, self._alpha = map(median, zip(*self._history, strict=True))
        if isnan(self._slow):
            return nan
        return ramp(min(slow - self._slow, alpha - self._alpha), *_KEPT)
