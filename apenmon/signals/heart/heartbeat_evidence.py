"""Tells a heart from noise, in which a detector also finds peaks."""

from collections import deque
from collections.abc import Sequence
from math import log

from apenmon.signals.heart.beat_shapes import Candidate

_ENOUGH = 1.5
_MOST = 6.0
# What the tallest peaks of Gaussian noise reach.
_NOISE_CONTRAST = 3.7
_NOISE_BROAD_CONTRAST = 5.0
_NOISE_LIKENESS = 0.88
_MIRRORED = 0.93
_CLICK_STEEPNESS = 0.75
_CLICK_MEMORY = 10
_TOO_MANY_CLICKS = 3


class HeartbeatEvidence:
    """Beats stand out from their background, or repeat their shape; peaks of noise do neither.

    The evidence is summed, so that a short burst of noise does not undo a heart that was found.
    """

    def __init__(self) -> None:
        self._total = 0.0
        self._found = False
        self._clicks: deque[bool] = deque(maxlen=_CLICK_MEMORY)
        self._crackling = False

    def weigh(self, run: Sequence[Candidate]) -> bool:
        """Count the first beat, and say with the help of those after it whether it is one."""
        weights = [weight_of(beat) for beat in run]
        outlook = self._total + sum(weights)
        self._total = min(max(self._total + weights[0], 0.0), _MOST)
        self._found = outlook > 0 if self._found else outlook >= _ENOUGH and weights[0] > 0
        self._clicks.append(_is_click(run[0]))
        clicks = sum(self._clicks)
        self._crackling = clicks > 0 if self._crackling else clicks >= _TOO_MANY_CLICKS
        if self._crackling:
            self.forget()
        return self._found

    def forget(self) -> None:
        self._total, self._found = 0.0, False


def weight_of(beat: Candidate) -> float:
    """Above 0 for a peak that noise would hardly give."""
    if _is_click(beat):
        return -_ENOUGH
    peak = beat.peak
    # A swing of the baseline stands out among the slow waves alone.
    broad = min(peak.broad_contrast, 2.5 * peak.contrast)
    contrast = max(peak.contrast / _NOISE_CONTRAST, broad / _NOISE_BROAD_CONTRAST)
    return min(1.5 * log(contrast), _ENOUGH) + 8 * max(0.0, beat.likeness - _NOISE_LIKENESS)


def _is_click(beat: Candidate) -> bool:
    """Clicks stand out and repeat their shape too, but they point up and down by turns."""
    return beat.mirroring > _MIRRORED and beat.peak.steepness > _CLICK_STEEPNESS
