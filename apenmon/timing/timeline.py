"""Gives the samples of a regular stream evenly spaced times, and splits it at gaps.

Gaps are told from jittered, bunched or backward timestamps by the lag: a sample's timestamp minus
the time that its index implies, in seconds. Late delivery raises the lag for a moment; a gap
raises it for good. This is our own method.
"""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy  # Its parts load on first use, so a start does not wait for them.

from apenmon.core.streams import Floats

_BLOCK_S = 10.0
_LARGEST_SLEW = 0.1
_NOTABLE_DRIFT = 0.02
_BLOCKS_TO_BE_SURE = 3
_TOLERATED_ERROR_S = 0.1


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive samples with no gap among them. Times are in seconds."""

    times: Floats
    samples: Floats
    after_gap: bool
    missing_s: float = 0.0
    """The length of that gap, by the stamps."""


class Timeline:
    """Dejitters timestamps. The result never depends on how they were cut into chunks.

    A sample whose stamp might follow a gap is held back until the next 1.5 s settle it.
    """

    def __init__(self, rate: float, *, exact: bool, not_before_s: float = -np.inf) -> None:
        self._rate = rate
        self._exact = exact
        self._end_s = not_before_s
        self._last_stamp = 0.0
        self._count = 0
        self._clock: _SampleClock | None = None
        self._history = np.empty(0)
        self._held: tuple[Floats, Floats] | None = None
        self._missing_s = 0.0

    @property
    def stamped_rate(self) -> float | None:
        """The rate that the stamps imply, when they keep contradicting the nominal one."""
        drifts = np.array(self._clock.recent_drifts if self._clock else ())
        agree = np.all(drifts > _NOTABLE_DRIFT) or np.all(drifts < -_NOTABLE_DRIFT)
        if len(drifts) < _BLOCKS_TO_BE_SURE or not agree or drifts.min() <= -1:
            return None
        return self._rate / (1 + float(np.median(drifts)))

    def push(self, stamps: Floats, offset: float, samples: Floats) -> list[Segment]:
        if not len(stamps):
            return []
        if self._exact:
            return self._split_exact(stamps + offset, samples)
        raw = self._fill_missing(stamps) - (self._count + np.arange(len(stamps))) / self._rate
        self._count += len(stamps)
        lags = np.column_stack((raw, raw + offset))
        if self._held is not None:
            lags = np.concatenate((self._held[0], lags))
            samples = np.concatenate((self._held[1], samples))
        return self._release(lags, samples, ended=False)

    def flush(self) -> list[Segment]:
        """Return the samples held back. The next sample starts anew, at its own timestamp."""
        runs = [] if self._held is None else self._release(*self._held, ended=True)
        self._clock, self._history = None, np.empty(0)
        return runs

    def _fill_missing(self, stamps: Floats) -> Floats:
        """Replace each timestamp that is not finite by the one before plus a sampling period."""
        known = np.isfinite(stamps)
        if not known.all():
            index = np.arange(len(stamps))
            source = np.maximum.accumulate(np.where(known, index, -1))
            last = np.where(source >= 0, stamps[source], self._last_stamp)
            stamps = last + (index - source) / self._rate
        self._last_stamp = stamps[-1]
        return stamps

    def _split_exact(self, times: Floats, samples: Floats) -> list[Segment]:
        period = 1 / self._rate
        before = times[0] if self._end_s == -np.inf else self._end_s - period
        missing = np.diff(times, prepend=before) - period
        missing[missing <= period / 2] = 0
        gaps = np.flatnonzero(missing).tolist()
        self._end_s = float(times[-1]) + period
        edges = sorted({0, *gaps, len(times)})
        return [
            Segment(times[start:stop], samples[start:stop], start in gaps, float(missing[start]))
            for start, stop in pairwise(edges)
        ]

    def _release(self, lags: Floats, samples: Floats, *, ended: bool) -> list[Segment]:
        runs = []
        self._held = None
        while len(lags):
            known = len(self._history)
            lag = np.concatenate((self._history, lags[:, 0]))
            stop, missing = self._next_gap(lag, known, ended)
            if stop > known:
                runs.append(self._run(lags[: stop - known], samples[: stop - known], len(lags)))
            lags, samples = lags[stop - known :], samples[stop - known :]
            self._history = lag[:stop][-max(2, round(_HISTORY_S * self._rate)) :]
            if missing is None:
                self._held = lags, samples
                break
            if missing:
                # Shift the history by the gap, to keep its record of this stream's jitter.
                self._history = self._history + missing
                self._history[-1] = max(self._history[-1], lags[0, 0])
                self._clock, self._missing_s = None, self._missing_s + missing
        return runs

    def _next_gap(self, lag: Floats, known: int, ended: bool) -> tuple[int, float | None]:
        for index in _gap_candidates(lag, known, self._rate):
            missing = _gap_seconds(lag[:index], lag[index:], self._rate, ended=ended)
            if missing != 0:
                return index, missing
        return len(lag), 0.0

    def _run(self, lags: Floats, samples: Floats, pending: int) -> Segment:
        if self._clock is None:
            stamp = lags[0, 1] + (self._count - pending) / self._rate
            self._clock = _SampleClock(self._rate, max(round(float(stamp), 4), self._end_s))
        run = Segment(self._clock.take(lags), samples, self._missing_s != 0, self._missing_s)
        self._end_s, self._missing_s = self._clock.next_s, 0.0
        return run


class _SampleClock:
    """Times samples by counting them, and slowly corrects towards timestamps that drift."""

    def __init__(self, rate: float, start_s: float) -> None:
        self._rate = rate
        self._block = max(2, round(_BLOCK_S * rate))
        self._start_s = start_s
        self._count = 0
        self._lags: list[Floats] = []
        self._median_lags: Floats | None = None
        self.recent_drifts: deque[float] = deque(maxlen=_BLOCKS_TO_BE_SURE)
        self._drift = self._last_change = self._correction = self._slew = 0.0

    @property
    def next_s(self) -> float:
        return float(self._times(1)[0])

    def take(self, lags: Floats) -> Floats:
        """Times for the next samples. `lags` has a raw and a clock-corrected column."""
        pieces = []
        while len(lags):
            room = self._block - self._count % self._block
            piece, lags = lags[:room], lags[room:]
            pieces.append(self._times(len(piece)))
            self._lags.append(piece)
            self._count += len(piece)
            if len(piece) == room:
                self._correct_drift()
        return np.concatenate(pieces)

    def _times(self, length: int) -> Floats:
        index = self._count + np.arange(length)
        share = (index % self._block) / self._block
        return self._start_s + index / self._rate + (self._correction + self._slew * share)

    def _correct_drift(self) -> None:
        median_lags = np.median(np.concatenate(self._lags), axis=0)
        self._lags = []
        limit = _LARGEST_SLEW * _BLOCK_S
        predicted = 0.0
        if self._median_lags is not None:
            raw, corrected = median_lags - self._median_lags
            self.recent_drifts.append(raw * self._rate / self._block)
            # Stamps that fall far behind the count are a jump back, which moves no sample.
            if corrected >= -limit or abs(raw) <= limit:
                self._drift += corrected
                # The medians stand for mid-blocks, so a steady drift has gone two blocks further.
                steady = np.ptp([corrected, self._last_change]) < abs(corrected) / 2
                predicted = 2 * corrected if steady and abs(corrected) > _TOLERATED_ERROR_S else 0.0
            self._last_change = corrected
        self._median_lags = median_lags
        self._correction += self._slew
        error = self._drift + predicted - self._correction
        self._slew = 0.0 if abs(error) <= _TOLERATED_ERROR_S else max(float(error), -limit)


_HISTORY_S = 4.0
_LOOK_AHEAD_S = 1.5
_LONGEST_LOOK_AHEAD_S = 12.0
_SMALLEST_GAP_SAMPLES = 0.6
_COUNTER_JITTER_S = 2e-5
_ROUNDING_SAMPLES = 0.1
_LARGEST_RATE_ERROR = 0.05
_JITTERED_GAP_S = (0.04, 0.1)
_DOUBTFUL_GAP_S = 0.25


def _gap_candidates(lag: Floats, first: int, rate: float) -> list[int]:
    """The indices from `first` on whose lag clearly exceeds all of the recent past."""
    first = max(first, 1)
    margin = _SMALLEST_GAP_SAMPLES / rate
    if not np.any(np.diff(lag[first - 1 :]) > margin):
        return []
    width = max(2, round(_HISTORY_S * rate))
    recent = scipy.ndimage.maximum_filter1d(lag, width, mode="nearest", origin=(width - 1) // 2)
    return (first + np.flatnonzero(lag[first:] > recent[first - 1 : -1] + margin)).tolist()


def _gap_seconds(before: Floats, after: Floats, rate: float, *, ended: bool) -> float | None:
    """The time missing between two runs of lags: 0 for none, None if more must be seen."""
    if ended and len(after) == 1:
        # Older senders emit one sample of garbage as they close.
        return 0.0
    before = before[-max(2, round(_HISTORY_S * rate)) :]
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
