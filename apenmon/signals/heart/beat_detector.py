"""Finds R peaks in streaming ECG of any polarity or unit. Our own method, not Pan-Tompkins."""

from collections import deque
from itertools import takewhile
from math import isnan, nan
from typing import Literal, NamedTuple

import numpy as np

from apenmon.core.streams import Floats
from apenmon.signals.heart.beat_choice import BeatChooser
from apenmon.signals.heart.beat_shapes import BeatShapes
from apenmon.signals.heart.ecg_bands import RATE, STEP, EcgBands
from apenmon.signals.heart.heartbeat_evidence import HeartbeatEvidence, evidence_of
from apenmon.signals.heart.qrs_peaks import AHEAD, BEHIND, Peak, find_peaks

LOWEST_RATE_HZ = 100

_LOOK_AHEAD = round(1.1 * RATE)
_SECOND = round(RATE)
_CHECK_EVERY = _SECOND // 4
_LEAD_OFF = _SECOND // 2
_DOUBTFUL = -0.2


class Heartbeat(NamedTuple):
    time_s: float
    rr_ms: float
    """NaN for the first beat of a run."""
    next_ms: float
    """What the following interval seems to be so far; NaN if it is not in sight."""
    noisy: bool
    """Whether this beat or the one before it could as well be a peak of noise."""


class NoHeartbeat(NamedTuple):
    """Emitted once a second while no heartbeat is found."""

    time_s: float
    cause: Literal["noise", "flat line"]


class BeatDetector:
    """Takes one unbroken stretch of finite samples. Times count from its first sample.

    Each step waits for a fixed number of rows and looks no further, so that the
    beats are the same in any chunking.
    """

    def __init__(self, rate: float, longest_s: float = 3.0) -> None:
        """More than `longest_s` without a beat ends a run."""
        self._longest_s = longest_s
        self._bands = EcgBands(rate)
        self._rows = np.empty((0, 4))
        self._first_row = 0
        self._searched = 0
        self._next_check = _LEAD_OFF
        self._peaks: deque[Peak] = deque()
        self._shapes = BeatShapes()
        self._chooser = BeatChooser()
        self._evidence = HeartbeatEvidence()
        self._last_s = nan
        self._doubtful = False
        self._went_flat = self._flat_before = False

    def push(self, samples: Floats) -> list[Heartbeat | NoHeartbeat]:
        rows = self._bands.push(samples)
        return self._advance(rows, AHEAD, _LOOK_AHEAD) if len(rows) else []

    def finish(self) -> list[Heartbeat | NoHeartbeat]:
        """Classify the last peaks without waiting for more samples."""
        return self._advance(self._bands.flush(), 0, 0)

    def _advance(self, rows: Floats, margin: int, look_ahead: int) -> list[Heartbeat | NoHeartbeat]:
        self._rows = np.concatenate([self._rows, rows])
        stop = max(self._searched, self._first_row + len(self._rows) - margin)
        self._peaks.extend(find_peaks(self._rows, self._first_row, self._searched, stop))
        self._searched = stop
        decidable = stop - look_ahead
        events: list[Heartbeat | NoHeartbeat] = []
        while self._peaks and (row := self._peaks[0].row) < decidable:
            events += self._check_silence(row)
            if not self._chooser.is_negligible(self._peaks[0]):
                events += self._decide(min(row + _LOOK_AHEAD, stop))
            self._peaks.popleft()
        events += self._check_silence(decidable)
        unneeded = max(0, decidable - max(BEHIND, _SECOND) - self._first_row)
        self._rows, self._first_row = self._rows[unneeded:], self._first_row + unneeded
        return events

    def _decide(self, end: int) -> list[Heartbeat]:
        """Decide whether the oldest peak is a beat, from all the peaks before row `end`."""
        end_s = end / RATE
        candidates = [
            self._shapes.compare(self._rows, self._first_row, peak)
            for peak in takewhile(lambda peak: peak.time_s < end_s, self._peaks)
            if not self._chooser.is_negligible(peak)
        ]
        run = self._chooser.best_sequence(candidates, end_s)
        if not run or run[0] is not candidates[0]:
            return []
        beat = run[0]
        interval_s = beat.time_s - self._last_s
        # A synthetic ECG can be flat between all of its beats.
        lead_off = self._went_flat and not self._flat_before
        broken = interval_s > self._longest_s or (
            lead_off and interval_s > 1.5 * self._chooser.usual_s > 0
        )
        self._flat_before, self._went_flat = self._went_flat and not broken, False
        self._shapes.remember(self._rows, self._first_row, beat.peak)
        self._chooser.accept(beat)
        if not self._evidence.add(run):
            self._last_s = nan
            return []
        self._last_s = beat.time_s
        doubtful_before, self._doubtful = self._doubtful, evidence_of(beat) < _DOUBTFUL
        rr_ms = nan if broken else round(1000 * interval_s, 3)
        next_ms = 1000 * (run[1].time_s - beat.time_s) if len(run) > 1 else nan
        return [Heartbeat(beat.time_s, rr_ms, next_ms, self._doubtful or doubtful_before)]

    def _check_silence(self, row: int) -> list[NoHeartbeat]:
        silences = []
        while self._next_check < row:
            tick, self._next_check = self._next_check, self._next_check + _CHECK_EVERY
            steps = self._rows[: tick - self._first_row, STEP]
            self._went_flat |= not np.count_nonzero(steps[-_LEAD_OFF:])
            if tick % _SECOND:
                continue
            # The R wave may lie a little before the peak of its envelope, which is still to come.
            if tick / RATE - self._last_s > self._longest_s + 0.1:
                self._evidence.reset()
                self._last_s = nan
            if isnan(self._last_s) and tick >= self._longest_s * RATE:
                moving = np.count_nonzero(steps[-_SECOND:]) > _SECOND // 10
                silences.append(NoHeartbeat(tick / RATE, "noise" if moving else "flat line"))
        return silences
