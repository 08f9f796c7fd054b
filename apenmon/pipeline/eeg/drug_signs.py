"""Tells whether the slow waves and alpha of anaesthesia are still there. Our own method.

Muscle adds fast activity to them, whereas waking takes them away.
"""

from collections import deque
from math import inf, nan, sqrt
from statistics import median
from typing import NamedTuple

from apenmon.pipeline.eeg.waking import WAKING_APEN_FAST
from apenmon.signals.eeg.depth_index import ramp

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
    """Of one epoch, or the medians of several. `Background` describes the slopes."""

    apen_fast: float
    slope_uv: float
    alpha_uv: float
    swing: float
    """The steep slope over the background's slope."""
    tone: float
    """The background above 30 Hz over that at 8-30 Hz."""


class DrugSigns:
    def __init__(self) -> None:
        self._baselines: deque[tuple[float, float]] = deque(maxlen=_STEPS)
        self._slope_uv = self._alpha_uv = nan
        self._updated_s = -inf

    def update(self, time_s: float, rhythms: Rhythms, blinks: float) -> float:
        """From 0, when they are gone or were never there, to 1."""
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
