"""The stages that smooth epochs into a depth of anaesthesia: the trend, and the depth index.

The trend is ApEn, compensated for suppression. The index grades anaesthesia by ApEn too, and adds
the signs of waking and the second opinion, by the formula in `depth_index`. That is our own method.
"""

from math import inf, isnan, nan
from typing import NamedTuple

from apenmon.core.messages import NO_REASON, Message
from apenmon.eeg.depth_index import Terms, depth_index, fitted_model, ramp
from apenmon.eeg.rhythms import MOST_BLINKS, WINDOW_S
from apenmon.eeg.second_opinion import OpinionResult
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.spectrum import Falls
from apenmon.eeg.suppression_ratio import SuppressionResult
from apenmon.eeg.waking import LOWEST_TOP_HZ, WakingResult
from apenmon.stats.trailing import TOO_LITTLE_USABLE, TrailingMean, TrailingMedian

_RECENTLY_HIDDEN = Message(
    "recently_hidden", "the EEG was recently too quiet to tell waking from suppression"
)


class TrendStage:
    """Averages the ApEn of the usable epochs, each times its unsuppressed share."""

    def __init__(self, settings: EegSettings) -> None:
        self._compensate = settings.compensate
        self._mean = TrailingMean(settings.trend_s, settings.trend_usable_percent / 100)

    def update(
        self,
        time_s: float,
        apen: float,
        suppression: SuppressionResult,
        objection: Message = NO_REASON,
    ) -> tuple[float, Message]:
        """The trend, and why it is blank or lacks this epoch. `apen` is NaN if it is unusable."""
        if not self._compensate:
            suppression = SuppressionResult()
        value = nan if suppression.uncertainty or objection else apen * (1 - suppression.share)
        trend = self._mean.update(time_s, value)
        # What is left of the window is the EEG between the suppressions, which would mislead.
        if suppression.recently_hidden:
            return nan, suppression.uncertainty if suppression.hidden else _RECENTLY_HIDDEN
        # Amid an artefact it may be that which looks like noise, and the trend leaves it out.
        if objection and not isnan(apen):
            return nan, objection
        if isnan(trend) and not isnan(value):
            return nan, TOO_LITTLE_USABLE
        return trend, suppression.uncertainty


FITTED_SETTINGS = EegSettings()
FILTERED = Message("filtered", "filtered EEG")
TOO_NARROW = Message("too_narrow", "the EEG seems filtered under 30 Hz")
_TOO_FEW_CLEAN = Message("too_few_clean", "too few clean epochs")
# The share that a monitor's low-pass filter takes from `apen_fast`, awake or asleep.
_FAST_SHARE_PER_HZ = 0.013
_BANDWIDTH_S = 120.0
# A few epochs can fall steeply by chance, so it must last before the user is told.
_FILTERED_UNDER_HZ, _FILTERED_FOR_S = 37.0, 20.0
_SUPPRESSION_S = 57.0
_LEAST_USABLE = 0.25
# The noise in an epoch with more suppression than this is as irregular as waking.
_MOST_SUPPRESSED = 0.25
# Quiet between this many blinks an epoch is doubtful as suppression, and then no suppression.
_BLINKS_AGAINST_SUPPRESSION = (0.25, 0.75)


class DepthResult(NamedTuple):
    depth_index: float = nan
    reason: Message = NO_REASON
    """Why it is blank."""
    note: Message = NO_REASON
    signal_quality: float = nan
    terms: Terms | None = None


def why_no_index(settings: EegSettings, high_hz: float, *, calibrated: bool) -> Message:
    """Say why there can be no index at all, if so. `high_hz` is where the band really ends."""
    fitted = FITTED_SETTINGS
    if not (settings.compensate and settings.suppression_uv):
        return Message("not_compensated", "suppression or its compensation is turned off")
    if not calibrated:
        return Message("unit_unknown", "unit not known")
    if high_hz < min(LOWEST_TOP_HZ, settings.high_hz):
        return Message("rate_too_low", "needs EEG at 80 Hz or more")
    in_band = settings.low_hz == fitted.low_hz and LOWEST_TOP_HZ <= high_hz <= fitted.high_hz
    if settings.rate_hz != fitted.rate_hz or not in_band:
        return Message(
            "other_band",
            "needs the band {to.low_hz:g}-{to.high_hz:g} Hz at {to.rate_hz:g} Hz",
            to=fitted,
        )
    if settings.epoch != fitted.epoch:
        return Message("other_epoch", "needs an epoch of {epoch} samples", epoch=fitted.epoch)
    return NO_REASON


def shows_state(waking: WakingResult, suppression: SuppressionResult) -> bool:
    """Whether an epoch that is not swamped can tell waking from anaesthesia."""
    quiet = suppression.share > _MOST_SUPPRESSED or bool(suppression.uncertainty)
    return bool(waking.eye_movements) or not quiet


class DepthStage:
    """Smooths the terms of the index, and says why it is blank when it is.

    Its windows are in seconds and its own, so neither the hop nor `trend_s` changes it.
    """

    def __init__(self, high_hz: float) -> None:
        self._high_hz = self._top_hz = high_hz
        self._is_too_narrow = False
        self._filtered_from_s = inf
        self._falls = [TrailingMean(_BANDWIDTH_S, least_usable=0) for _ in Falls._fields]
        self._model = fitted_model()
        self._apens = [TrailingMean(FITTED_SETTINGS.trend_s, _LEAST_USABLE) for _ in range(2)]
        self._epoch_apens = (nan, nan)
        self._suppression = TrailingMean(_SUPPRESSION_S, least_usable=0)
        self._blinks = TrailingMean(WINDOW_S, _LEAST_USABLE)
        self._usable = TrailingMean(FITTED_SETTINGS.trend_s, least_usable=0)
        self._fast = TrailingMedian(WINDOW_S)

    def skip(self, time_s: float, reason: Message) -> DepthResult:
        """Let time pass for an epoch with no EEG in it."""
        for mean in (*self._apens, self._blinks):
            mean.update(time_s, nan)
        return DepthResult(reason=reason, signal_quality=100 * self._usable.update(time_s, 0))

    def update(
        self,
        time_s: float,
        powers: list[float],
        waking: WakingResult,
        suppression: SuppressionResult,
        second: OpinionResult,
        *,
        usable: bool,
        swamped: bool,
    ) -> DepthResult:
        """Add an epoch, and compute the index. A `swamped` one shows no sign of waking."""
        count = len(waking.eye_movements)
        # Clipping and cautery would fill in what the filter took.
        clean = (usable or count > 0) and not swamped
        if second.apens:
            self._follow_band(time_s, Falls.of(powers) if clean else Falls(nan, nan, nan))
        top_hz = self._top_hz
        lost_hz = self._high_hz - top_hz
        apen_fast = waking.apen_fast * (1 + _FAST_SHARE_PER_HZ * lost_hz)
        shows = not (swamped or isnan(apen_fast)) and shows_state(waking, suppression)
        usual_fast = self._fast.update(time_s, apen_fast if shows else nan)
        blinks = self._blinks.update(time_s, min(count, MOST_BLINKS) if shows else nan)
        share = self._suppression.update(time_s, suppression.share)
        share *= 1 - ramp(blinks, *_BLINKS_AGAINST_SUPPRESSION)
        graded = usable and not (swamped or suppression.uncertainty or second.opinion.objection)
        quality = 100 * self._usable.update(time_s, graded or (count > 0 and shows))
        broad, upper = self._grade_apens(time_s, second, suppression, graded=graded)

        # The noise that hides suppression is as irregular as waking, so then it takes blinks.
        believed = blinks >= _BLINKS_AGAINST_SUPPRESSION[0] or not suppression.recently_hidden
        if isnan(usual_fast + blinks) or not believed:
            usual_fast = blinks = nan
        terms = Terms(broad, upper, usual_fast, blinks, share, second.opinion, lost_hz)
        if self._is_too_narrow:
            return DepthResult(nan, TOO_NARROW, NO_REASON, quality)
        value, note = depth_index(terms, self._model)
        if isnan(value):
            hidden = _RECENTLY_HIDDEN if suppression.recently_hidden else NO_REASON
            reason = suppression.uncertainty or hidden or note or _TOO_FEW_CLEAN
            return DepthResult(nan, reason, NO_REASON, quality, terms)
        if not top_hz < _FILTERED_UNDER_HZ <= self._high_hz:
            self._filtered_from_s = inf
        elif clean:
            self._filtered_from_s = min(self._filtered_from_s, time_s + _FILTERED_FOR_S)
        note = note or (FILTERED if time_s >= self._filtered_from_s else NO_REASON)
        return DepthResult(value, NO_REASON, note, quality, terms)

    def _follow_band(self, time_s: float, falls: Falls) -> None:
        means = zip(self._falls, falls, strict=True)
        usual = Falls(*(mean.update(time_s, fall) for mean, fall in means))
        self._top_hz, self._is_too_narrow = usual.top_hz(self._high_hz), usual.is_too_narrow

    def _grade_apens(
        self, time_s: float, second: OpinionResult, suppression: SuppressionResult, *, graded: bool
    ) -> list[float]:
        """Average the two ApEns as the trend is averaged. Each holds until the next is measured."""
        if not graded:
            self._epoch_apens = (nan, nan)
        elif second.apens:
            self._epoch_apens = second.apens
        pairs = zip(self._apens, self._epoch_apens, strict=True)
        means = [mean.update(time_s, apen * (1 - suppression.share)) for mean, apen in pairs]
        return [nan, nan] if suppression.recently_hidden else means
