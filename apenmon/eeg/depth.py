"""The stages that smooth epochs into a depth of anaesthesia: the trend, and the depth index.

The trend is ApEn, compensated for suppression. The index adds the signs of waking to it, by the
formula in `depth_index`. Muscle gives those signs too, so `DrugSigns` tells the two apart: muscle
adds fast activity to the slow waves and alpha of anaesthesia, whereas waking takes them away. That
is our own method.
"""

from collections import deque
from math import inf, isnan, nan, sqrt
from statistics import median
from typing import NamedTuple

from apenmon.core.messages import NO_REASON, Message
from apenmon.eeg.depth_index import Terms, depth_index, ramp
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.spectrum import Falls, SpectrumResult
from apenmon.eeg.suppression_ratio import SuppressionResult
from apenmon.eeg.waking import LOWEST_TOP_HZ, WAKING_APEN_FAST, WakingResult
from apenmon.entropy.settings import EntropySection
from apenmon.stats.trailing import TOO_LITTLE_USABLE, TrailingMean, TrailingMedians

_RECENTLY_HIDDEN = Message("recently_hidden", "lately too quiet to tell waking from suppression")


class TrendStage:
    """Averages the ApEn of the usable epochs, each times its unsuppressed share."""

    def __init__(self, settings: EegSettings) -> None:
        self._compensate = settings.compensate
        self._mean = TrailingMean(settings.trend_s, settings.trend_usable_percent / 100)

    def update(
        self, time_s: float, apen: float, suppression: SuppressionResult
    ) -> tuple[float, Message]:
        """The trend, and why it is blank or lacks this epoch. `apen` is NaN if it is unusable."""
        if not self._compensate:
            suppression = SuppressionResult()
        value = nan if suppression.uncertainty else apen * (1 - suppression.share)
        trend = self._mean.update(time_s, value)
        # What is left of the window is the EEG between the suppressions, which would mislead.
        if suppression.recently_hidden:
            return nan, suppression.uncertainty if suppression.hidden else _RECENTLY_HIDDEN
        if isnan(trend) and not isnan(value):
            return nan, TOO_LITTLE_USABLE
        return trend, suppression.uncertainty


FITTED_SETTINGS = EegSettings()
FILTERED = Message("filtered", "filtered EEG")
TOO_NARROW = Message("too_narrow", "the EEG seems filtered under 30 Hz")
_TOO_FEW_CLEAN = Message("too_few_clean", "too few clean epochs")
# What a band that ends lower takes from the ApEn of anaesthesia, measured from 125 to 100 Hz.
_APEN_PER_HZ = 0.007
# The share that a monitor's low-pass filter takes from `apen_fast`, awake or asleep.
_FAST_SHARE_PER_HZ = 0.013
_BANDWIDTH_S = 120.0
# A few epochs can fall steeply by chance, so it must last before the user is told.
_FILTERED_UNDER_HZ, _FILTERED_FOR_S = 37.0, 20.0
# These windows hold the ends of epochs, so each covers 8 s more of the signal.
_WAKING_S = 22.0
_SUPPRESSION_S = 57.0
_LEAST_USABLE = 0.25
# One movement of the cable must not count as much as steady blinking.
_MOST_BLINKS = 3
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
        return Message("rate_too_low", "needs EEG at 100 Hz or more")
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


def has_fitted_entropy(settings: EegSettings) -> bool:
    """Whether `apen` is the ApEn that the index was fitted on. If not, it needs its own."""
    names = EntropySection.model_fields.keys() - {"hop"}
    return all(getattr(settings, name) == getattr(FITTED_SETTINGS, name) for name in names)


class DepthStage:
    """Smooths the terms of the index, and says why it is blank when it is.

    Its windows are in seconds and its own, so neither the hop nor `trend_s` changes it.
    """

    def __init__(self, high_hz: float) -> None:
        self._high_hz = high_hz
        self._filtered_from_s = inf
        self._falls = [TrailingMean(_BANDWIDTH_S, least_usable=0) for _ in Falls._fields]
        self._trend = TrendStage(FITTED_SETTINGS)
        self._suppression = TrailingMean(_SUPPRESSION_S, least_usable=0)
        self._blinks = TrailingMean(_WAKING_S, _LEAST_USABLE)
        self._usable = TrailingMean(FITTED_SETTINGS.trend_s, least_usable=0)
        self._rhythms = TrailingMedians(_WAKING_S, len(Rhythms._fields))
        self._drug_signs = DrugSigns()

    def skip(self, time_s: float, reason: Message) -> DepthResult:
        """Let time pass for an epoch with no EEG in it."""
        self._trend.update(time_s, nan, SuppressionResult())
        self._blinks.update(time_s, nan)
        return DepthResult(reason=reason, signal_quality=100 * self._usable.update(time_s, 0))

    def update(
        self,
        time_s: float,
        apen: float,
        spectrum: SpectrumResult,
        waking: WakingResult,
        suppression: SuppressionResult,
        *,
        swamped: bool,
    ) -> DepthResult:
        """Add an epoch, and compute the index.

        `apen` is NaN unless the epoch is clean. A `swamped` one shows no sign of waking.
        """
        # Clipping and cautery would fill in what the filter took.
        clean = not isnan(apen) or (bool(waking.eye_movements) and not swamped)
        means = zip(self._falls, spectrum.falls, strict=True)
        falls = Falls(*(mean.update(time_s, fall if clean else nan) for mean, fall in means))
        top_hz = falls.top_hz(self._high_hz)
        apen += _APEN_PER_HZ * (FITTED_SETTINGS.high_hz - top_hz)
        apen_fast = waking.apen_fast * (1 + _FAST_SHARE_PER_HZ * (self._high_hz - top_hz))
        trend, why = self._trend.update(time_s, apen, suppression)
        count, background = len(waking.eye_movements), waking.background
        quiet = suppression.share > _MOST_SUPPRESSED or bool(suppression.uncertainty)
        shows_state = not (swamped or isnan(apen_fast)) and (count > 0 or not quiet)
        rhythms = None
        if shows_state and background:
            swing = background.steep_slope / background.slope
            tone = background.high / background.fast
            rhythms = Rhythms(apen_fast, background.slope, spectrum.alpha, swing, tone)
        medians = self._rhythms.update(time_s, rhythms)
        blinks = self._blinks.update(time_s, min(count, _MOST_BLINKS) if shows_state else nan)
        share = self._suppression.update(time_s, suppression.share)
        share *= 1 - ramp(blinks, *_BLINKS_AGAINST_SUPPRESSION)
        used = (count > 0 and shows_state) or not (isnan(apen) or suppression.uncertainty)
        quality = 100 * self._usable.update(time_s, used)

        terms = Terms(trend, nan, nan, 0.0, share)
        # The noise that hides suppression is as irregular as waking, so then it takes blinks.
        believed = blinks >= _BLINKS_AGAINST_SUPPRESSION[0] or not suppression.recently_hidden
        if medians and not isnan(blinks) and believed:
            usual = Rhythms(*medians)
            signs = self._drug_signs.update(time_s, usual, blinks)
            terms = Terms(trend, usual.apen_fast, blinks, signs, share)
        if falls.is_too_narrow:
            return DepthResult(nan, TOO_NARROW, NO_REASON, quality)
        value, note = depth_index(terms)
        if isnan(value):
            unsure = suppression.uncertainty or (why if suppression.recently_hidden else NO_REASON)
            return DepthResult(nan, unsure or _TOO_FEW_CLEAN, NO_REASON, quality, terms)
        if top_hz >= _FILTERED_UNDER_HZ:
            self._filtered_from_s = inf
        elif clean:
            self._filtered_from_s = min(self._filtered_from_s, time_s + _FILTERED_FOR_S)
        note = note or (FILTERED if time_s >= self._filtered_from_s else NO_REASON)
        return DepthResult(value, NO_REASON, note, quality, terms)


# The baseline is the median of three minutes of plain anaesthesia, and needs half a minute.
_STEP_S, _STEPS, _FEWEST_STEPS = 4.9, 36, 6
_RELAXED_TONE = 0.3
# Each pair below is a ramp from no sign to a sure one.
_SHARE_OF_BASELINE = (0.65, 0.85)
# Without a baseline they must be large, in µV, and there must be muscle to explain away.
_SIZE_UV = (2.2, 3.0)
_TONE = (0.25, 0.4)
# Eye movements are as large, but they come and go.
_SWING, _SWING_WITH_BASELINE = (7.5, 6.5), (9.0, 7.5)
_BLINKS = (1.0, 0.5)


class Rhythms(NamedTuple):
    """The rhythms of one epoch, or their medians over several. See `Background` for the slopes."""

    apen_fast: float
    slope_uv: float
    alpha_uv: float
    swing: float
    """The steep slope over the background's slope."""
    tone: float
    """The background above 30 Hz over that at 8-30 Hz."""


class DrugSigns:
    """Tells whether the slow waves and alpha of anaesthesia are still there."""

    def __init__(self) -> None:
        self._baselines: deque[tuple[float, float]] = deque(maxlen=_STEPS)
        self._slope_uv = self._alpha_uv = nan
        self._updated_s = -inf

    def update(self, time_s: float, rhythms: Rhythms, blinks: float) -> float:
        """Return how sure that is: from 0, when they are gone or were never there, to 1."""
        plain = rhythms.apen_fast < WAKING_APEN_FAST and rhythms.tone < _RELAXED_TONE and not blinks
        if plain and time_s >= self._updated_s + _STEP_S:
            self._updated_s = time_s
            self._baselines.append((rhythms.slope_uv, rhythms.alpha_uv))
            if len(self._baselines) >= _FEWEST_STEPS:
                self._slope_uv, self._alpha_uv = map(median, zip(*self._baselines, strict=True))
        kept = min(rhythms.slope_uv / self._slope_uv, rhythms.alpha_uv / self._alpha_uv)
        size_uv = sqrt(rhythms.slope_uv * rhythms.alpha_uv)
        large = ramp(size_uv, *_SIZE_UV) * ramp(rhythms.tone, *_TONE)
        as_before = ramp(kept, *_SHARE_OF_BASELINE) * ramp(rhythms.swing, *_SWING_WITH_BASELINE)
        return max(as_before, large * ramp(rhythms.swing, *_SWING)) * ramp(blinks, *_BLINKS)
