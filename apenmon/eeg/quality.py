"""The quality stage: is an epoch EEG at all, and is it clean enough to use?

Movement, cautery and hum are found from the RMS of half-seconds against the background. Clipping
is found at the declared limits, or where samples pile up at an extreme. Both are our own method.
"""

from collections import deque
from math import inf, isnan
from statistics import median
from typing import NamedTuple

import numpy as np

from apenmon.core.jit import inner_kernel, kernel
from apenmon.core.messages import NO_REASON, Message, joined
from apenmon.core.streams import Floats, Quality
from apenmon.eeg.amplitudes import extremes, fill_block_rms, kth_smallest, peak, step_power
from apenmon.eeg.epochs import Epoch
from apenmon.eeg.holes import HUM_RINGS, LARGEST_MISSING_SHARE, hum_rings
from apenmon.eeg.settings import EegSettings
from apenmon.eeg.suppression import SUPPRESSED_SHARE

COUNTER = Message("counter", "no EEG: the channel is a counter, a ramp or a time stamp")
FEW_LEVELS = Message(
    "few_levels", "no EEG: only two or three levels, as in a trigger channel or a lead that is off"
)
MOVEMENT = Message("movement", "movement or blinking")
CAUTERY = Message("cautery", "electrocautery or a burst of muscle")
HUM = Message("hum", "hum swamps the signal: is the lead off?")

_TRIGGER_LEVELS = 3
_BLOCK_S = 0.5
# The background is the median of epochs this far apart: about two minutes.
_BACKGROUND_STEP_S = 4.0
_BACKGROUND_EPOCHS = 30
# Induction enlarges the EEG and waking adds muscle, both for good. So that neither is taken
# for an artefact, the background counts as at least this large where the unit is known.
_LEAST_BACKGROUND_UV = 12.5
_LEAST_HIGH_BACKGROUND_UV = 2.0
# High frequencies below this share of the whole signal hardly move ApEn.
_HARMLESS_HIGH = 0.5
# No scalp gives this much above 30 Hz, however long it has gone on.
_LARGEST_HIGH_UV = 40.0
_LARGEST_HUM_RATIO = 100.0


class _Amplitudes(NamedTuple):
    """The RMS of the median and of the largest block, in the whole band and above 30 Hz."""

    level: float
    high_level: float
    largest: float
    largest_high: float
    peak: float
    hum: float


class QualityStage:
    """Labels the epochs of one lead. A limit of 0 in the settings turns its test off."""

    def __init__(self, settings: EegSettings, *, calibrated: bool) -> None:
        self._settings = settings
        self._calibrated = calibrated
        self._levels: deque[float] = deque(maxlen=_BACKGROUND_EPOCHS)
        self._high_levels: deque[float] = deque(maxlen=_BACKGROUND_EPOCHS)
        self._background = self._high_background = inf
        self._updated_s = -inf
        self.is_swamped = False
        """Whether the last epoch was too large for EEG or drowned in hum, and shows nothing."""

    def classify(self, epoch: Epoch) -> tuple[Quality, Message]:
        """Label an epoch, with the reason. One that is `gap` or `flat` cannot be measured."""
        length, dead = len(epoch.filtered), epoch.counts.dead
        # Missing samples are marked dead, so most epochs need no search for them.
        if dead and isnan(epoch.filtered.sum()):
            return "gap", Message("samples_missing", "samples are missing")
        if epoch.missing_share > LARGEST_MISSING_SHARE or not epoch.is_full:
            return "gap", Message(
                "too_many_holes",
                "{percent:.1f} % of the samples are missing",
                percent=_missing_percent(epoch),
            )
        if epoch.is_counter:
            return "flat", COUNTER
        if dead and 1 < len(np.unique(epoch.raw)) <= _TRIGGER_LEVELS:
            return "flat", FEW_LEVELS
        clipped = max(count_clipped(*channel) for channel in epoch.channels)
        # A clipped lead is flat too, and then `clipped` is the better description.
        constant = clipped >= length and epoch.raw.min() == epoch.raw.max()
        if constant or dead == length or dead > 2 * clipped:
            return "flat", Message("flat", "no EEG: the lead is flat or off")

        suppressed = epoch.suppressed_share >= SUPPRESSED_SHARE
        artefact = self._find_artefact(epoch, suppressed)
        if (percent := 100 * (clipped / length)) > self._settings.clipped_percent:
            return "clipped", Message(
                "clipped",
                "{percent:.1f} % of the samples are at the recorder's limit",
                percent=percent,
            )
        if artefact:
            return "artefact", artefact
        reason = NO_REASON
        if suppressed:
            percent = 100 * epoch.suppressed_share
            reason = Message(
                "suppressed", "{percent:.0f} % of the epoch is suppressed", percent=percent
            )
        if epoch.missing_share:
            if hum_rings(epoch.missing, epoch.raw, epoch.wide, epoch.high, self._settings.rate_hz):
                return "gap", HUM_RINGS
            bridged = Message(
                "bridged",
                "{percent:.1f} % of the samples were missing, and bridged",
                percent=_missing_percent(epoch),
            )
            reason = joined([reason, bridged], "; ")
        return "suppressed" if suppressed else "ok", reason

    def _find_artefact(self, epoch: Epoch, suppressed: bool) -> Message:
        """Name the epoch's artefact, if it has one, and update the background."""
        # A stand-in next to a spike can look like cautery.
        kept = epoch.kept
        filtered, high, raw = epoch.filtered[kept], epoch.high[kept], epoch.raw[kept]
        count = round(len(filtered) / (_BLOCK_S * self._settings.rate_hz))
        sizes = _Amplitudes(*_measure_amplitudes(filtered, high, raw, np.empty(max(1, count))))
        # Artefacts enter the background too, or a lasting change would be rejected for ever.
        if not suppressed and epoch.time_s >= self._updated_s + _BACKGROUND_STEP_S:
            self._updated_s = epoch.time_s
            self._levels.append(sizes.level)
            self._high_levels.append(sizes.high_level)
            self._background = median(self._levels)
            self._high_background = median(self._high_levels)
        artefact = self._name_artefact(sizes, suppressed)
        limit_uv = self._settings.artefact_uv or inf
        too_large = sizes.peak > limit_uv or sizes.high_level > _LARGEST_HIGH_UV
        # With no unit, only its suddenness tells of cautery, which would later pass for noise.
        is_drowned = too_large if self._calibrated else artefact is CAUTERY
        self.is_swamped = artefact is HUM or is_drowned
        return artefact

    def _name_artefact(self, sizes: _Amplitudes, suppressed: bool) -> Message:
        background, high_background = self._background, self._high_background
        if self._calibrated:
            background = max(background, _LEAST_BACKGROUND_UV)
            high_background = max(high_background, _LEAST_HIGH_BACKGROUND_UV)
        usual = min(sizes.level, background)
        usual_high = min(sizes.high_level, high_background)

        if self._calibrated and 0 < self._settings.artefact_uv < sizes.peak:
            return Message(
                "too_large",
                "larger than {limit_uv:g} µV: movement, cautery or a wrong unit",
                limit_uv=self._settings.artefact_uv,
            )
        if self._settings.cautery_ratio:
            if self._calibrated and sizes.high_level > _LARGEST_HIGH_UV:
                return CAUTERY
            # Against suppression any burst is sudden, so compare it with its own RMS.
            harmless = _HARMLESS_HIGH * (sizes.largest if suppressed else usual)
            if sizes.largest_high > max(self._settings.cautery_ratio * usual_high, harmless):
                return CAUTERY
        if suppressed:
            return NO_REASON
        if self._settings.movement_ratio and sizes.largest > self._settings.movement_ratio * usual:
            return MOVEMENT
        return HUM if sizes.hum > _LARGEST_HUM_RATIO * sizes.level else NO_REASON


def _missing_percent(epoch: Epoch) -> float:
    return round(max(100 * epoch.missing_share, 0.1), 1)


@kernel
def _measure_amplitudes(
    filtered: Floats, high: Floats, raw: Floats, blocks: Floats
) -> tuple[float, float, float, float, float, float]:
    """Measure the `_Amplitudes`. `blocks` is scratch, with a place for each block."""
    fill_block_rms(filtered, blocks)
    level, largest = kth_smallest(blocks, len(blocks) // 2), peak(blocks)
    fill_block_rms(high, blocks)
    high_level, largest_high = kth_smallest(blocks, len(blocks) // 2), peak(blocks)
    hum = np.sqrt(step_power(raw) / len(raw)) / 2
    return level, high_level, largest, largest_high, peak(filtered), hum


# About one step of a 16-bit converter, as a share of the range.
_NEAR = 2e-5
# A signal's own extremes are rarer than the values just inside them. At a rail they pile up.
_PILE_UP = 3
_SMALLEST_PILE = 5


def count_clipped(raw: Floats, limits: tuple[float, float] | None) -> int:
    """Count the unfiltered samples that lie at a rail. NaN is skipped."""
    one, other = limits or (-inf, inf)
    return _count_at_rails(raw, float(one), float(other))


@kernel
def _count_at_rails(raw: Floats, one_limit: float, other_limit: float) -> int:
    low, high = min(one_limit, other_limit), max(one_limit, other_limit)
    near = _NEAR * (high - low) if high - low < inf else 0.0
    bottom, top = extremes(raw)
    at_extremes = 0
    for index in range(len(raw)):
        at_extremes += (raw[index] == bottom) | (raw[index] == top)
    # Most epochs end here, after two passes that take several samples at a time.
    if low + near < bottom and top < high - near and at_extremes < _SMALLEST_PILE:
        return 0
    return _count_at_rail(raw, 1.0, high, near) + _count_at_rail(raw, -1.0, -low, near)


@inner_kernel
def _count_at_rail(raw: Floats, sign: float, limit: float, near: float) -> int:
    top = second = previous = -inf
    at_top = at_second = at_limit = 0
    held = False
    for index in range(len(raw)):
        value = sign * raw[index]
        at_limit += value >= limit - near
        if value >= second:
            if value > top:
                second, at_second = top, at_top
                top, at_top, held = value, 1, False
            elif value == top:
                at_top += 1
                held |= previous == top
            elif value > second:
                second, at_second = value, 1
            else:
                at_second += 1
        previous = value
    # A limit that the signal passes is no rail.
    declared = at_limit if top <= limit + near else 0
    piled_up = held and at_top >= _SMALLEST_PILE and at_top > _PILE_UP * at_second
    return max(declared, at_top if piled_up else 0)
