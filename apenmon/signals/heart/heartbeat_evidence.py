"""Tells heartbeats from noise, in which a detector also finds peaks. Our own method."""

from collections import deque
from collections.abc import Sequence
from math import log

from apenmon.signals.heart.beat_shapes import Candidate

_THRESHOLD = 1.5
_LARGEST_TOTAL = 6.0
# What the tallest peaks of Gaussian noise reach.
_NOISE_CONTRAST = 3.7
_NOISE_BROAD_CONTRAST = 5.0
_NOISE_SIMILARITY = 0.88
_CLICK_INVERSION = 0.93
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
        self._clicking = False

    def add(self, run: Sequence[Candidate]) -> bool:
        """Add the first peak's evidence. Return whether it is a beat, given the later ones too."""
        weights = [evidence_of(beat) for beat in run]
        projected = self._total + sum(weights)
        self._total = min(max(self._total + weights[0], 0.0), _LARGEST_TOTAL)
        self._found = projected > 0 if self._found else projected >= _THRESHOLD and weights[0] > 0
        self._clicks.append(_is_click(run[0]))
        clicks = sum(self._clicks)
        self._clicking = clicks > 0 if self._clicking else clicks >= _TOO_MANY_CLICKS
        if self._clicking:
            self.reset()
        return self._found

    def reset(self) -> None:
        self._total, self._found = 0.0, False


def evidence_of(beat: Candidate) -> float:
    """The evidence that a peak is a beat: above 0 for one that noise would hardly give."""
    if _is_click(beat):
        return -_THRESHOLD
    peak = beat.peak
    # A swing of the baseline stands out among the slow waves alone.
    broad = min(peak.broad_contrast, 2.5 * peak.contrast)
    contrast = max(peak.contrast / _NOISE_CONTRAST, broad / _NOISE_BROAD_CONTRAST)
    return min(1.5 * log(contrast), _THRESHOLD) + 8 * max(0.0, beat.similarity - _NOISE_SIMILARITY)


def _is_click(beat: Candidate) -> bool:
    """Clicks stand out and repeat their shape too, but they point up and down by turns."""
    return beat.inversion > _CLICK_INVERSION and beat.peak.steepness > _CLICK_STEEPNESS
