"""Gives the samples of a regular stream even times, and cuts the stream at its holes."""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from apenmon.core.streams import Floats
from apenmon.signals.holes import HISTORY_S, hole_seconds, suspects

_BLOCK_S = 10.0
_LARGEST_GAIN = 0.1
_NOTABLE_DRIFT = 0.02
_BLOCKS_TO_BE_SURE = 3
_TOLERATED_ERROR_S = 0.1


@dataclass(frozen=True, eq=False)
class Run:
    """Samples without a hole among them."""

    times: Floats
    samples: Floats
    after_hole: bool


class _Pace:
    """Counts samples into seconds, and steers gently after stamps that drift from the count."""

    def __init__(self, rate: float, start_s: float) -> None:
        self._rate = rate
        self._block = max(2, round(_BLOCK_S * rate))
        self._start_s = start_s
        self._count = 0
        self._lags: list[Floats] = []
        self._levels: Floats | None = None
        self.recent_drifts: deque[float] = deque(maxlen=_BLOCKS_TO_BE_SURE)
        self._drift = self._last_change = self._steered = self._steering = 0.0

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
                self._steer()
        return np.concatenate(pieces)

    def _times(self, length: int) -> Floats:
        index = self._count + np.arange(length)
        share = (index % self._block) / self._block
        return self._start_s + index / self._rate + (self._steered + self._steering * share)

    def _steer(self) -> None:
        levels = np.median(np.concatenate(self._lags), axis=0)
        self._lags = []
        limit = _LARGEST_GAIN * _BLOCK_S
        foreseen = 0.0
        if self._levels is not None:
            raw, corrected = levels - self._levels
            self.recent_drifts.append(raw * self._rate / self._block)
            # Stamps that fall far behind the count are a jump back, which moves no sample.
            if corrected >= -limit or abs(raw) <= limit:
                self._drift += corrected
                # The levels stand for mid-blocks, so a steady drift has gone two blocks further.
                steady = np.ptp([corrected, self._last_change]) < abs(corrected) / 2
                foreseen = 2 * corrected if steady and abs(corrected) > _TOLERATED_ERROR_S else 0.0
            self._last_change = corrected
        self._levels = levels
        self._steered += self._steering
        error = self._drift + foreseen - self._steered
        self._steering = 0.0 if abs(error) <= _TOLERATED_ERROR_S else max(float(error), -limit)


class Timeline:
    """The result depends on the stamps alone, never on how they were cut into chunks.

    A sample whose stamp might follow a hole is held back until the next 1.5 s tell.
    """

    def __init__(self, rate: float, *, exact: bool, not_before_s: float = -np.inf) -> None:
        self._rate = rate
        self._exact = exact
        self._end_s = not_before_s
        self._last_stamp = 0.0
        self._count = 0
        self._pace: _Pace | None = None
        self._history = np.empty(0)
        self._held: tuple[Floats, Floats] | None = None
        self._after_hole = False

    @property
    def stamped_rate(self) -> float | None:
        """The rate that the stamps imply, when they keep contradicting the nominal one."""
        drifts = np.array(self._pace.recent_drifts if self._pace else ())
        agree = np.all(drifts > _NOTABLE_DRIFT) or np.all(drifts < -_NOTABLE_DRIFT)
        if len(drifts) < _BLOCKS_TO_BE_SURE or not agree or drifts.min() <= -1:
            return None
        return self._rate / (1 + float(np.median(drifts)))

    def push(self, stamps: Floats, offset: float, samples: Floats) -> list[Run]:
        if not len(stamps):
            return []
        if self._exact:
            return self._split_exact(stamps + offset, samples)
        raw = self._mend(stamps) - (self._count + np.arange(len(stamps))) / self._rate
        self._count += len(stamps)
        lags = np.column_stack((raw, raw + offset))
        if self._held is not None:
            lags = np.concatenate((self._held[0], lags))
            samples = np.concatenate((self._held[1], samples))
        return self._release(lags, samples, ended=False)

    def flush(self) -> list[Run]:
        """Give up what is held. Whatever comes next starts afresh, at its own stamp."""
        runs = [] if self._held is None else self._release(*self._held, ended=True)
        self._pace, self._history = None, np.empty(0)
        return runs

    def _mend(self, stamps: Floats) -> Floats:
        """A stamp that is no number follows on from the one before."""
        known = np.isfinite(stamps)
        if not known.all():
            index = np.arange(len(stamps))
            source = np.maximum.accumulate(np.where(known, index, -1))
            last = np.where(source >= 0, stamps[source], self._last_stamp)
            stamps = last + (index - source) / self._rate
        self._last_stamp = stamps[-1]
        return stamps

    def _split_exact(self, times: Floats, samples: Floats) -> list[Run]:
        period = 1 / self._rate
        before = times[0] if self._end_s == -np.inf else self._end_s - period
        holes = np.flatnonzero(np.diff(times, prepend=before) > 1.5 * period).tolist()
        self._end_s = float(times[-1]) + period
        edges = sorted({0, *holes, len(times)})
        return [
            Run(times[start:stop], samples[start:stop], start in holes)
            for start, stop in pairwise(edges)
        ]

    def _release(self, lags: Floats, samples: Floats, *, ended: bool) -> list[Run]:
        runs = []
        self._held = None
        while len(lags):
            known = len(self._history)
            lag = np.concatenate((self._history, lags[:, 0]))
            stop, missing = self._next_hole(lag, known, ended)
            if stop > known:
                runs.append(self._run(lags[: stop - known], samples[: stop - known], len(lags)))
            lags, samples = lags[stop - known :], samples[stop - known :]
            self._history = lag[:stop][-max(2, round(HISTORY_S * self._rate)) :]
            if missing is None:
                self._held = lags, samples
                break
            if missing:
                # Raised by the hole, the history goes on telling how much this stream jitters.
                self._history = self._history + missing
                self._history[-1] = max(self._history[-1], lags[0, 0])
                self._pace, self._after_hole = None, True
        return runs

    def _next_hole(self, lag: Floats, known: int, ended: bool) -> tuple[int, float | None]:
        for index in suspects(lag, known, self._rate):
            missing = hole_seconds(lag[:index], lag[index:], self._rate, ended=ended)
            if missing != 0:
                return index, missing
        return len(lag), 0.0

    def _run(self, lags: Floats, samples: Floats, pending: int) -> Run:
        if self._pace is None:
            stamp = lags[0, 1] + (self._count - pending) / self._rate
            self._pace = _Pace(self._rate, max(round(float(stamp), 4), self._end_s))
        run = Run(self._pace.take(lags), samples, self._after_hole)
        self._end_s, self._after_hole = self._pace.next_s, False
        return run
