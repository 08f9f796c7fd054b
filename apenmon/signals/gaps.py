"""Tells gaps in a stream from jittered, bunched or backward timestamps. Our own method.

It works on the lag: a sample's timestamp minus the time that its index implies, in seconds.
Late delivery raises the lag for a moment; a gap raises it for good.
"""

import numpy as np
import scipy  # Its parts load on first use, so a start does not wait for them.

from apenmon.core.streams import Floats

HISTORY_S = 4.0
_LOOK_AHEAD_S = 1.5
_LONGEST_LOOK_AHEAD_S = 12.0
_SMALLEST_GAP_SAMPLES = 0.6
_COUNTER_JITTER_S = 2e-5
_ROUNDING_SAMPLES = 0.1
_LARGEST_RATE_ERROR = 0.05
_JITTERED_GAP_S = (0.04, 0.1)
_DOUBTFUL_GAP_S = 0.25


def gap_candidates(lag: Floats, first: int, rate: float) -> list[int]:
    """The indices from `first` on whose lag clearly exceeds all of the recent past."""
    first = max(first, 1)
    margin = _SMALLEST_GAP_SAMPLES / rate
    if not np.any(np.diff(lag[first - 1 :]) > margin):
        return []
    width = max(2, round(HISTORY_S * rate))
    recent = scipy.ndimage.maximum_filter1d(lag, width, mode="nearest", origin=(width - 1) // 2)
    return (first + np.flatnonzero(lag[first:] > recent[first - 1 : -1] + margin)).tolist()


def gap_seconds(before: Floats, after: Floats, rate: float, *, ended: bool) -> float | None:
    """The time missing between two runs of lags: 0 for none, None if more must be seen."""
    if ended and len(after) == 1:
        # Older senders emit one sample of garbage as they close.
        return 0.0
    before = before[-max(2, round(HISTORY_S * rate)) :]
    threshold = before.max() + _margin(before, rate)
    step = max(2, round(_LOOK_AHEAD_S * rate))
    seen = step
    while True:
        ahead = after[:seen]
        if ahead.min() <= threshold:
            return 0.0
        if len(ahead) < seen and not ended:
            return None
        # A backlog that is still draining makes the lag fall: wait for where it settles.
        draining = ahead[-step:][0] - ahead[-step:].min() > 0.9 * (step - 1) / rate
        if len(ahead) < seen or not draining or seen >= _LONGEST_LOOK_AHEAD_S * rate:
            break
        seen += step
    if _is_from_counter(np.concatenate((before, ahead)), rate):
        return float(ahead[0] - before[-1])
    # A sender that sleeps between packets only ever falls behind, a little at each.
    steps = np.diff(before)
    doubtful = len(before) < rate or (
        steps.min() > np.median(steps) - _COUNTER_JITTER_S
        # Rounded stamps can step that way too, but they keep pace.
        and not _COUNTER_JITTER_S < np.ptp(before) < _ROUNDING_SAMPLES / rate
    )
    smallest = _DOUBTFUL_GAP_S if doubtful else _JITTERED_GAP_S[0]
    # Only falls show how much the stamps ahead jitter: a rise may be the next gap.
    jitter = np.max(np.maximum.accumulate(ahead[:step]) - ahead[:step])
    if ahead.min() <= before.max() + smallest + jitter / 4:
        return 0.0
    return float(ahead.min() - before[-step:].min())


def _is_from_counter(lag: Floats, rate: float) -> bool:
    """Whether timestamps come from a counter: evenly spaced, but for whole samples lost."""
    steps = np.diff(lag)
    if len(steps) < 2:
        return False
    usual = float(np.median(steps))
    if abs(usual) * rate > _LARGEST_RATE_ERROR:
        return False
    lost = np.maximum(np.round((steps - usual) / (1 / rate + usual)), 0)
    # The median step carries the stamps' rounding, which a long gap would multiply.
    drift = float(steps[lost == 0].mean())
    return bool(np.all(np.abs(steps - drift - lost * (1 / rate + drift)) <= _COUNTER_JITTER_S))


def _margin(before: Floats, rate: float) -> float:
    if _is_from_counter(before, rate):
        return _SMALLEST_GAP_SAMPLES / rate
    jitter = float(np.abs(np.diff(before)).max(initial=0))
    floor = float(np.clip(10 * jitter, *_JITTERED_GAP_S))
    return max(floor, _SMALLEST_GAP_SAMPLES / rate, float(np.ptp(before)) / 4)
