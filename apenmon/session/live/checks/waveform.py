"""Checks that EEG or ECG comes at its stated rate, with nothing lost or sent twice."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from apenmon.core.streams import Chunk, Floats
from apenmon.formats.xdf.arrivals import RATE_TOLERANCE
from apenmon.session.live.checks.clumps import WholeClumps
from apenmon.session.live.checks.copies import copied_share
from apenmon.session.live.checks.pace import Pace, PaceLimits
from apenmon.session.live.checks.stream_check import Fault, StreamCheck

_LIMITS = PaceLimits(RATE_TOLERANCE, windows_s=(4.0, 8.0, 12.0, 24.0), least_drift_s=0.35)
# Loss that the stamps show is left to the pipeline, until there is too much of it for any epoch.
_SHOWN_LOSS_LIMITS = replace(_LIMITS, tolerance=0.15)
_COMMON_RATES_HZ = (50, 64, 100, 125, 128, 130, 160, 200, 250, 256, 300, 400, 500, 512, 600)
_GRID_PERIODS = 0.01
_CHUNKS_TO_BE_SURE = 5
_COPIES_SEARCHED_S = 4.0
_MOST_SEARCHED = 2048
_SEARCH_EVERY_S = 1.0
_MOST_COPIES = 0.25
_FEWEST_LEVELS = 16
_SEARCHES_TO_BE_SURE = 4
_CHANCE_COPIES = 0.07


class WaveformCheck(StreamCheck):
    def __init__(self, rate: float, column: int, *, is_replay: bool) -> None:
        super().__init__(_LIMITS, is_replay=is_replay)
        self._rate = rate
        self._column = column
        self._clumps = WholeClumps(rate)
        self._received = Pace(_SHOWN_LOSS_LIMITS)
        self._count = self._lost = self._chunks_on_grid = 0
        self._last_stamp = math.nan
        self._packets: deque[tuple[int, float, float]] = deque(maxlen=200)
        """The count, the stamp and the arrival at the end of each recent chunk."""
        self._values: Floats = np.empty(0)
        self._searched = min(_MOST_SEARCHED, round(_COPIES_SEARCHED_S * rate))
        self._searched_at = -math.inf, -math.inf
        self._searches_with_copies = 0
        self._cause = -math.inf, Fault("")

    def add(self, chunk: Chunk, arrival: float) -> None:
        for whole in self._clumps.regroup(chunk, arrival):
            super().add(*whole)

    def _take(self, chunk: Chunk, arrival: float) -> float:
        count, lost = len(chunk.times), self._count_lost(chunk)
        self._count, self._lost = self._count + count, self._lost + lost
        self._packets.append((self._count, self._last_stamp, arrival))
        self._received.add(self._count / self._rate, (self._count + self._lost) / self._rate)
        values = chunk.samples[-self._searched :, self._column]
        with np.errstate(invalid="ignore"):
            self._values = np.append(self._values, values.astype(float))[-self._searched :]
        return (count + lost) / self._rate

    def _count_lost(self, chunk: Chunk) -> int:
        """Samples missing in short holes, where stamps from a counter show them."""
        before, self._last_stamp = self._last_stamp, float(chunk.times[-1])
        periods = (self._last_stamp - before) * self._rate
        # Stamps of any other kind fall on the grid too, but only now and then.
        on_grid = math.isfinite(periods) and abs(periods - round(periods)) < _GRID_PERIODS
        self._chunks_on_grid = self._chunks_on_grid + 1 if on_grid else 0
        if self._chunks_on_grid < _CHUNKS_TO_BE_SURE or periods < len(chunk.times) + 0.5:
            return 0
        with np.errstate(all="ignore"):
            steps = np.round(np.diff(chunk.times, prepend=before) * self._rate)
        lost = np.sum(steps[(steps > 1) & (steps < self._rate)] - 1)
        return int(min(lost, round(periods) - len(chunk.times)))

    def _fault_in_values(self) -> Fault | None:
        if not self._is_replay and self._keeps_sending_copies():
            self._cause = self._signal_s, Fault("it sends packets twice")
            return self._cause[1]
        if self._lost:
            self._received.measure()
        speed = self._received.wrong_speed
        return self._explain(speed, by_stamps=True) if speed else None

    def _keeps_sending_copies(self) -> bool:
        """Hum on a few levels of the converter repeats by chance, and is let pass."""
        signal_s, arrival = self._searched_at
        now = self._packets[-1][2]
        if self._signal_s - signal_s >= _SEARCH_EVERY_S and now - arrival >= _SEARCH_EVERY_S / 10:
            self._searched_at = self._signal_s, now
            is_full = len(self._values) == self._searched
            share, distance = copied_share(self._values) if is_full else (0.0, 0)
            # At the right rate, doubled samples are a slower signal held, which the filter smooths.
            found = share > _MOST_COPIES and distance > 2
            found = found and len(np.unique(self._values)) >= _FEWEST_LEVELS
            self._searches_with_copies = self._searches_with_copies + 1 if found else 0
        return self._searches_with_copies >= _SEARCHES_TO_BE_SURE

    def _explain(self, speed: float, *, by_stamps: bool) -> Fault:
        if cause := self._cause_other_than_rate(speed, by_stamps=by_stamps):
            self._cause = self._signal_s, Fault(cause)
        # The speed stays wrong for a window's length after its cause has gone.
        if self.fault or cause:
            found_s, fault = self._cause
            if self._signal_s - found_s < _LIMITS.windows_s[-1]:
                return fault
        rate = _rounded(self._rate * speed)
        return Fault(f"it sends at {rate:g} Hz, not {self._rate:g} Hz", rate)

    def _cause_other_than_rate(self, speed: float, *, by_stamps: bool) -> str:
        if speed > 1:
            share, distance = copied_share(self._values)
            if share > max(_CHANCE_COPIES, (1 - 1 / speed) / 3):
                return f"it sends {'samples' if distance == 1 else 'packets'} twice"
        elif self._is_loss(speed, by_stamps=by_stamps):
            return f"{100 * (1 - speed):.0f} % of its samples are lost on the way"
        return ""

    def _is_loss(self, speed: float, *, by_stamps: bool) -> bool:
        """A slow device sends every packet late. On a lossy link, many follow on time."""
        with np.errstate(all="ignore"):
            counts, stamped, arrived = np.diff(np.array(self._packets), axis=0).T
            slowness = (stamped if by_stamps else arrived) * self._rate / counts
        margin = (1 / speed - 1) / 4
        on_time, late = (np.mean(np.abs(slowness - one) < margin) for one in (1, 1 / speed))
        return bool(on_time > max(0.3, 2 * late))


def _rounded(rate: float) -> float:
    common = [usual * times for usual in _COMMON_RATES_HZ for times in (1, 2, 4, 8)]
    nearest = min(common, key=lambda one: abs(one - rate))
    return float(nearest) if abs(nearest / rate - 1) < 0.012 else float(f"{rate:.3g}")
