"""Finds heartbeats in a stream of ECG, of either polarity and in any unit."""

from collections import deque
from math import nan
from typing import Literal, NamedTuple

import numpy as np

from apenmon._streams import Floats
from apenmon.signals._beat_choice import BeatChooser
from apenmon.signals._ecg_bands import RATE, STEP, EcgBands
from apenmon.signals._heartbeat_evidence import HeartbeatEvidence
from apenmon.signals._qrs_peaks import AHEAD, BEHIND, SHAPE_LENGTH, Peak, find_peaks, locate

LOWEST_RATE_HZ = 100

_LOOK_AHEAD = round(1.1 * RATE)
_SECOND = round(RATE)
_KNOWN_SHAPES = 12


class Heartbeat(NamedTuple):
    time_s: float
    rr_ms: float
    """NaN for the first beat of a run."""
    next_ms: float
    """What the following interval seems to be so far; NaN if it is not in sight."""


class Silence(NamedTuple):
    """Once a second while no heartbeat is found."""

    time_s: float
    cause: Literal["noise", "flat line"]


class BeatDetector:
    """Follows one unbroken stretch of finite samples. Times count from its first sample.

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
        self._next_tick = _SECOND
        self._peaks: deque[Peak] = deque()
        self._chooser = BeatChooser()
        self._evidence = HeartbeatEvidence()
        self._shapes = np.zeros((_KNOWN_SHAPES, SHAPE_LENGTH))
        self._shape = np.zeros(SHAPE_LENGTH)
        self._chosen = 0
        self._last_s = nan

    def push(self, samples: Floats) -> list[Heartbeat | Silence]:
        rows = self._bands.push(samples)
        return self._advance(rows, AHEAD, _LOOK_AHEAD) if len(rows) else []

    def finish(self) -> list[Heartbeat | Silence]:
        """Decide on the last peaks with what there is."""
        return self._advance(self._bands.flush(), 0, 0)

    def _advance(self, rows: Floats, margin: int, look_ahead: int) -> list[Heartbeat | Silence]:
        self._rows = np.concatenate([self._rows, rows])
        stop = max(self._searched, self._first_row + len(self._rows) - margin)
        self._peaks.extend(find_peaks(self._rows, self._first_row, self._searched, stop))
        self._searched = stop
        decidable = stop - look_ahead
        events: list[Heartbeat | Silence] = []
        while self._peaks and _row_of(self._peaks[0]) < decidable:
            events += self._tick_until(_row_of(self._peaks[0]))
            events += self._decide()
            self._peaks.popleft()
        events += self._tick_until(decidable)
        spent = max(0, decidable - max(BEHIND, _SECOND) - self._first_row)
        self._rows, self._first_row = self._rows[spent:], self._first_row + spent
        return events

    def _decide(self) -> list[Heartbeat]:
        """Judge the oldest peak."""
        peak = self._peaks[0]
        if self._chooser.is_hopeless(peak):
            return []
        end = min(_row_of(peak) + _LOOK_AHEAD, self._searched)
        likeness: dict[Peak, float] = {}
        for other in self._peaks:
            if _row_of(other) >= end:
                break
            if not self._chooser.is_hopeless(other):
                likeness[other] = self._locate(other)[1]
        run = self._chooser.best_run(list(likeness.items()), end / RATE)
        if not run or run[0] is not peak:
            return []
        time_s = self._locate(peak)[0]
        self._shapes[self._chosen % _KNOWN_SHAPES] = self._shape
        self._chosen += 1
        self._chooser.accept(peak)
        if not self._evidence.weigh([(beat, likeness[beat]) for beat in run]):
            self._last_s = nan
            return []
        interval_s, self._last_s = time_s - self._last_s, time_s
        rr_ms = round(1000 * interval_s, 3) if interval_s <= self._longest_s else nan
        next_ms = 1000 * (self._locate(run[1])[0] - time_s) if len(run) > 1 else nan
        return [Heartbeat(time_s, rr_ms, next_ms)]

    def _locate(self, peak: Peak) -> tuple[float, float]:
        """The time of the R wave and its likeness to recent beats. Leaves its shape behind."""
        near = _row_of(peak) - self._first_row
        row, fraction, likeness = locate(self._rows, near, self._shapes, self._shape)
        return (row + self._first_row + fraction) / RATE, likeness

    def _tick_until(self, row: int) -> list[Silence]:
        silences = []
        while self._next_tick < row:
            tick, self._next_tick = self._next_tick, self._next_tick + _SECOND
            quiet_s = tick / RATE - self._last_s
            if quiet_s <= self._longest_s or tick < 2 * _SECOND:
                continue
            if quiet_s > self._longest_s:
                self._evidence.forget()
                self._last_s = nan
            end = tick - self._first_row
            moving = np.count_nonzero(self._rows[end - _SECOND : end, STEP])
            silences.append(
                Silence(tick / RATE, "noise" if moving > _SECOND // 10 else "flat line")
            )
        return silences


def _row_of(peak: Peak) -> int:
    return round(peak.time_s * RATE)
